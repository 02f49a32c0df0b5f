"""The warnings that follow from the draws and the data."""

import dataclasses
from typing import Any

import numpy as np

from jaxdrift._checks.analysis import Analysis
from jaxdrift._checks.changing import bias_warnings
from jaxdrift._checks.convergence import Convergence
from jaxdrift._checks.laws.lattice import Lattice
from jaxdrift._checks.scoring import Scorer
from jaxdrift._checks.windows import window_warnings
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._notices import Notice
from jaxdrift._results import domain
from jaxdrift._results.diffusion import Diffusion
from jaxdrift._results.draws import Draws

LARGEST_RHAT = 1.05
LEAST_ESS = 100
"""A run aims for better. Short of these, a band's ends are off by over a fifth of a deviation."""

WIDE = 1.5
"""Sigma is poorly known if the ends of its 90% interval differ by this factor."""

UNVISITED_SHARE = 0.25

PLAIN_CORRELATION = 0.2
"""Between successive values. However few they are, a model with more is not without memory."""


def assess(draws: Draws, obstacle: str = "", evidence: Evidence | None = None) -> Analysis:
    """The draws, with any reasons to doubt them added to their warnings.

    `obstacle` is the method's own account of why its chains do not mix, if it has one.
    """
    analysis = Analysis(draws, evidence)
    if slow := analysis.slow_motion:
        analysis.draws = draws = dataclasses.replace(
            draws, slow=tuple(test.as_dict() for test in slow.tests)
        )
    found = [_not_converged(analysis, obstacle), _cycle(analysis) or _hidden_states(analysis)]
    if draws.verdict is None:
        found += [_misfit(analysis.checks), _undetermined(draws)]
    found.append(_unvisited(draws))
    if analysis.windows:
        found += window_warnings(analysis.windows, {notice.code for notice in draws.warnings})
    if analysis.bias:
        found += bias_warnings(analysis.bias, draws)
    analysis.draws = dataclasses.replace(draws, warnings=(*draws.warnings, *filter(None, found)))
    return analysis


def _misfit(checks: dict[str, Any]) -> Notice | None:
    return None if checks["passed"] else Notice("misfit", f"{checks['verdict']} {checks['advice']}")


def _cycle(analysis: Analysis) -> Notice | None:
    """A vibration that the lag steps over needs no word."""
    draws, cycle = analysis.draws, analysis.evidence.cycle
    if not cycle or cycle.rotation or (not draws.verdict and cycle.period < 2 * draws.units.step):
        return None
    period = f"{cycle.period:.4g} {draws.observations.time_unit}".rstrip()
    return Notice(
        "cycle",
        f"A cycle with a period of {period} holds {cycle.share:.0%} of the variance. A drift that "
        "depends on position alone cannot make one. If it comes from outside, as from a day or a "
        "drive, subtract it or fit each part of the cycle by itself.",
    )


def _hidden_states(analysis: Analysis) -> Notice | None:
    states, wells = analysis.evidence.states, len(analysis.answers.bottoms)
    if not states or len(states.peaks) <= wells:
        return None
    return Notice(
        "hidden_states",
        f"The free energy has {wells} well{'s' * (wells > 1)}, but averaging the series separates "
        f"{len(states.peaks)} long-lived states. Noise or a hidden coordinate merges them in the "
        "histogram. Take populations and lifetimes from the states.",
    )


def _not_converged(analysis: Analysis, obstacle: str) -> Notice | None:
    return not_converged(
        analysis.draws, analysis.convergence, analysis.step_checks["passed"], obstacle
    )


def not_converged(draws: Any, found: Convergence, fits: bool, obstacle: str = "") -> Notice | None:
    """For draws in one coordinate or two. `fits` says whether the model passed its checks."""
    worst, table = found
    if worst.rhat <= LARGEST_RHAT and worst.least_ess >= LEAST_ESS:
        return None
    name = min(table, key=lambda name: table[name].least_ess, default="the draws")
    longer = draws.theta.shape[1] * int(np.clip(round(4 * LEAST_ESS / worst.least_ess), 2, 10))
    advice = f"Run longer, with draws={max(longer, 1000)} (--draws {max(longer, 1000)})"
    if draws.settings.get("method") == "bridge":
        advice += ', or use method="marginal" (--method marginal), which mixes better at long steps'
    if not fits:
        advice += ". But cure the misfit first: under a wrong model, chains may never converge"
    return Notice(
        "not_converged",
        f"The chains have not converged: the least effective sample size is {worst.least_ess:.0f} "
        f"(for {name}; at least {LEAST_ESS} is wanted) and the largest R-hat is {worst.rhat:.2f} "
        f"(at most {LARGEST_RHAT}). Means and bands may be off. {obstacle} {advice}.".replace(
            "  ", " "
        ),
    )


def _undetermined(draws: Draws) -> Notice | None:
    """Could sigma be as large as it likes? Then the data hold no memory of the step before."""
    data, sigma = draws.observations, draws.samples["sigma"]
    if not isinstance(draws.settings.get("sigma", "constant"), str):
        return None
    lower, median, upper = np.quantile(sigma, [0.05, 0.5, 0.95])
    if data.changing:
        return undetermined(sigma) if upper > WIDE * lower else None
    # An unwrapped path shows its windings, whose spread tells sigma at any step.
    if data.period is not None and not data.wrapped and upper < WIDE * lower:
        return None
    models = [law.model for _, law in Scorer(draws).groups]
    fastest = [m._replace(sigma2=m.sigma2 * (upper / median) ** 2) for m in models]
    detectable = min((len(data.values) / draws.lag.rows) ** -0.5, PLAIN_CORRELATION) * (
        2 if upper > WIDE * lower else 1
    )
    if any(m.step < m.well / 2 or _persistence(m) > detectable for m in fastest):
        return None
    return undetermined(sigma)


def undetermined(sigma: np.ndarray) -> Notice:
    lower, upper = np.quantile(sigma, [0.05, 0.95])
    return Notice(
        "undetermined",
        "The observations are so far apart that they are nearly independent. They tell the "
        "stationary density and the free energy, but not sigma, the size of the drift or any "
        f"rate: the interval for sigma, {lower:.3g} to {upper:.3g}, is largely the prior's. "
        "Sample more often, or pass sigma= (--sigma) if it is known.",
    )


def _persistence(model: Diffusion, cells: int = 96) -> float:
    """The largest correlation over one step of any function of position: the slowest decay.

    It is taken where the data lie, so that a well which they never visit does not count.
    """
    occupancy = model.occupancy.reshape(cells, -1).sum(axis=1)
    joint = occupancy[:, None] * Lattice(model, cells, 1).transition(0)
    scale = np.sqrt(np.outer(occupancy, joint.sum(axis=0))) + 1e-300
    return float(np.linalg.svd(joint / scale, compute_uv=False)[1])


def _unvisited(draws: Draws) -> Notice | None:
    share = sum(end - start for start, end in domain.unvisited(draws))
    if share < UNVISITED_SHARE:
        return None
    return Notice(
        "unvisited",
        f"The data never visit {share:.0%} of the circle. The drift and free energy there, and any "
        "barrier or rotation through it, come from the prior alone; populations and passage times "
        "are those of the visited part. To learn the rest, add a longer run or one started there.",
    )
