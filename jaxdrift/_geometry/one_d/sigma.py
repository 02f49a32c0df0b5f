"""The steps' size: whether sigma varies, at each lag, and whether noise would serve."""

import numpy as np

from jaxdrift._checks.steps.residuals import SIGNIFICANCE
from jaxdrift._data.observations import Observations
from jaxdrift._engine.calls import Job
from jaxdrift._geometry.one_d.exact import Exact
from jaxdrift._geometry.one_d.rough import RoughFitter
from jaxdrift._methods.cost import OPERATIONS_PER_SECOND
from jaxdrift._methods.lag.plateau import MARGIN, failures, is_markovian
from jaxdrift._methods.lag.rough import UNDETERMINED, Rough
from jaxdrift._notices import InputError
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import MOST_NOISY, pose

NOISE_LIKE = 0.25
"""Noise correlates only neighbouring steps. Others may have this share of their correlation."""


NOISY_EVALUATIONS = 2000
"""Passes of the filter in a typical fit, for a rough estimate of its time."""

PLAINLY_VARYING = (0.05, MARGIN[1] * SIGNIFICANCE)
"""The effect and the p-value of the test for a varying sigma at which it is tried. At that effect
a constant D is off by a tenth from place to place. At that p-value the scan would reject the lag,
and go on to one at which the test has lost its power."""


def like(fitter: RoughFitter, lag: int, other: Rough) -> Job[Rough | None]:
    """The rough fit with the `other` one's kind of sigma, unless the data do not determine that."""
    fit = yield from fitter.fit(lag, other.varying)
    if not fit or (fit.varying and fit.local_error > UNDETERMINED):
        return None
    return fit._replace(sigma_reason=other.sigma_reason)


def choose_sigma(fitter: RoughFitter, lag: int) -> Job[Rough]:
    """The rough fit with the simplest sigma that serves at this lag, and why it is that one."""
    fit = yield from fitter.fit(lag, varying=False)
    assert fit is not None
    if not (fitter.options.chooses_sigma or fitter.options.varying):
        return fit
    (test,) = (test for test in fit.checks["tests"] if test["name"] == "varying_sigma")
    if test["effect"] <= PLAINLY_VARYING[0] or test["p_value"] >= PLAINLY_VARYING[1]:
        return fit._replace(sigma_reason="The steps' size does not plainly change with position.")
    if any(one.code == "paths_differ" for one in fitter.observations.warnings):
        outcome = "but the paths differ, which could pass for that"
    elif "memory" in failures(fit):
        outcome = "but they have memory, which a varying sigma would only hide"
    elif (
        not (trial := (yield from fitter.fit(lag, varying=True)))
        or trial.local_error > UNDETERMINED
    ):
        outcome = "but at this lag the data do not determine a varying sigma"
    elif not is_markovian(trial):
        outcome = "but a varying sigma does not make the series a diffusion"
    else:
        fit, outcome = trial, "and a varying sigma explains that"
    reason = f"The steps' size changes with position by {test['effect']:.0%}, {outcome}."
    return fit._replace(sigma_reason=reason)


def noise_advice(observations: Observations, first: Rough) -> str:
    correlation = first.checks["autocorrelation"]["value"]
    noise_like = np.all(abs(correlation[1:]) < -NOISE_LIKE * correlation[0])
    if not noise_like or observations.biased or len(observations.values) > MOST_NOISY:
        return ""
    problem = pose(observations, Options(noise="fit"))
    try:
        operations = Exact.suited(problem).operations
    except InputError:
        return ""
    minutes = NOISY_EVALUATIONS * operations / OPERATIONS_PER_SECOND / 60
    cost = "under a minute" if minutes < 1 else f"roughly {minutes:.0f} minute(s)"
    return (
        ' The memory looks like measurement noise, so noise="fit" (--noise fit) could use every '
        f"row and give narrower intervals. That fit would take {cost} on a CPU."
    )
