"""Double the lag until the answers stop moving, and then decide whether sigma varies."""

import dataclasses
from typing import Any

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import Watcher
from jaxdrift._methods.lag import plateau
from jaxdrift._methods.lag.rough import Rough, RoughFitter
from jaxdrift._methods.marginal.surrogate import Discretised
from jaxdrift._methods.marginal.targets import first_resolution
from jaxdrift._notices import InputError
from jaxdrift._problem.increments import first_rows
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import MOST_NOISY, pose
from jaxdrift._results.answers import estimate
from jaxdrift._results.lags import Lag
from jaxdrift._results.summary import LEVEL

LEAST_PAIRS = 100
"""That do not overlap, for a lag to be tried. They fix D to within 14% at best."""

FALLBACK_PAIRS = 200
"""If no lag serves, the longest that leaves this many is used: its bands are the least narrow."""

MOST_WIDENING = 3
"""A judgement: a band far narrower than the honest one comes with wiggles that are only noise."""

UNDETERMINED = 0.3
"""The standard deviation of log D past which values are nearly independent, and a scan ends."""

NOISE_LIKE = 0.25
"""Noise correlates only neighbouring steps. Others may have this share of their correlation."""

MUCH_SHORTER = 8
"""The lag from which a fit of the noise, which uses every step, is worth a mention."""

NOISY_EVALUATIONS, OPERATIONS_PER_SECOND = 2000, 2e10
"""Passes of the filter in a typical fit, and one core's pace, for a rough estimate of its time."""


def wraps(observations: Observations) -> bool:
    """Whether values that were said to have no period were seen to have one."""
    warned = any(notice.code == "period" for notice in observations.warnings)
    return warned and observations.period is None


def _is_determined(fit: Rough) -> bool:
    return bool(np.log(fit.sigma**2).std() < UNDETERMINED)


def _scan(fitter: RoughFitter, watch: Watcher) -> Job[tuple[list[Rough], int | None]]:
    """A richer model can hide memory, so sigma is let vary only if that is all that the first lag
    lacks. A true diffusion with a varying sigma can then stay there."""
    scan, lag = [], 1
    while True:
        watch(f"Trying lag {lag:,}", 0, 0)
        fit = (yield from fitter.fit(lag, True)) if scan and scan[0].varying else None
        fit = fit or (yield from fitter.constant(lag))
        if not scan and fit.may_vary and plateau.wants_only_varying(fit):
            fit = (yield from fitter.fit(lag, True)) or fit
        if _is_determined(fit) or not scan:
            scan.append(fit)
        index = plateau.first_plateau(scan)
        if index is not None and scan[-1].rows >= plateau.horizon(scan[index]):
            return scan, index
        lag *= 2
        pairs = len(first_rows(fitter.observations.steps, lag)) / lag
        # Past the slowest relaxation, a fitted time scale only follows the lag.
        outlasted = fit.time > np.median(fit.timescale) and any(map(plateau.is_markovian, scan))
        if pairs < LEAST_PAIRS or outlasted or not _is_determined(fit):
            return scan, plateau.best_of(scan)


def choose_lag(
    observations: Observations, options: Options, watch: Watcher
) -> Job[tuple[Lag, Options, int]]:
    """The lag; the options with sigma decided; and the modes that were compiled, if any."""
    return _choose(RoughFitter(observations, options), observations, watch)


def _choose(
    fitter: RoughFitter, observations: Observations, watch: Watcher
) -> Job[tuple[Lag, Options, int]]:
    options, varies = fitter.options, False
    if isinstance(options.lag, str) and wraps(observations):
        lag = Lag(1, "No scan was made: the values seem to wrap, which no lag would cure.")
    elif not isinstance(options.lag, str):
        lag = Lag(int(options.lag), "It was given, or follows from the options that were.")
        if options.chooses_sigma:
            varies = plateau.needs_varying((yield from fitter.constant(lag.rows)))
    else:
        scan, found = yield from _scan(fitter, watch)
        biased = observations.biases is not None
        index, widening = _fallback(scan, biased) if found is None else (found, 1.0)
        fit, reason = scan[index], _reason(scan, found)
        if found is not None and fit.rows >= MUCH_SHORTER:
            reason += _noise_advice(observations, scan[0])
        entries, errors = tuple(map(_entry, scan)), plateau.errors_left(scan, index)
        lag = Lag(fit.rows, reason, entries, found is not None, *errors, widening)
        if options.chooses_sigma and fit.varying and index:
            fit = yield from fitter.constant(fit.rows)
        varies = fit.varying or (found is not None and plateau.needs_varying(fit))
    if varies and options.chooses_sigma and lag.rows > 1:
        trial = yield from fitter.fit(lag.rows, True)
        if trial is None or trial.local_error > UNDETERMINED or not plateau.is_markovian(trial):
            # The lag outlasts the motion that would show D(x), or D(x) was not what was lacking.
            fitter.options = dataclasses.replace(options, sigma="constant")
            return (yield from _choose(fitter, observations, watch))
    if isinstance(options.sigma, str) and options.sigma == "auto":
        sigma = "varying" if varies and options.chooses_sigma else "constant"
        options = dataclasses.replace(options, sigma=sigma)
    return lag, options, fitter.modes


def _fallback(scan: list[Rough], biased: bool) -> tuple[int, float]:
    """The place of the lag to use when none serves, and the factor by which to widen its band.

    Windows tell the free energy by their mean positions, which memory does not bias. A long lag
    would only weigh them less against the prior, and so smooth away what they show. They get a
    short lag's estimate, with the long lag's band.
    """
    longest = max((i for i, fit in enumerate(scan) if fit.pairs >= FALLBACK_PAIRS), default=0)
    bands = [(fit.energy.T - fit.energy.mean(axis=1)).std(axis=1).mean() for fit in scan]
    close = (i for i in range(longest) if biased and bands[longest] < MOST_WIDENING * bands[i])
    index = next(close, longest)
    return index, max(float(bands[longest] / bands[index]), 1.0)


def _entry(fit: Rough) -> dict[str, Any]:
    return {
        "rows": fit.rows,
        "time": fit.time,
        "timescale": estimate(fit.timescale, LEVEL),
        "sigma": estimate(fit.sigma, LEVEL),
        "passed": fit.checks["passed"],
    }


def _reason(scan: list[Rough], found: int | None) -> str:
    if found is None and len(scan) == 1:
        return "The series is no diffusion from row to row, and allows no longer lag."
    if found is None:
        return (
            f"No lag up to {scan[-1].rows:,} rows makes the series a diffusion, "
            "so the bands are those of a long one. The free energy may still hold."
        )
    memory = "The series has memory at shorter lags." if found else "The series shows no memory."
    if found == len(scan) - 1:
        return f"{memory} It is too short, or forgets too fast, for a longer lag to be tried."
    if plateau.moves_plainly(scan, found):
        return "The checks pass, but the answers go on moving. Their intervals allow for that."
    if not found:
        return "The series is a diffusion from row to row, and longer lags give the same answers."
    return f"{memory} From this one on, the answers stop moving."


def _noise_advice(observations: Observations, first: Rough) -> str:
    correlation = first.checks["autocorrelation"]["value"]
    noise_like = np.all(abs(correlation[1:]) < -NOISE_LIKE * correlation[0])
    if not noise_like or observations.biases is not None or len(observations.values) > MOST_NOISY:
        return ""
    problem = pose(observations, Options(noise="fit"))
    try:
        operations = Discretised(problem, first_resolution(problem)).operations
    except InputError:
        return ""
    minutes = NOISY_EVALUATIONS * operations / OPERATIONS_PER_SECOND / 60
    cost = "under a minute" if minutes < 1 else f"roughly {minutes:.0f} minute(s)"
    return (
        ' The memory looks like measurement noise, so noise="fit" (--noise fit) could use every '
        f"row and give narrower intervals. That fit would take {cost} on a CPU."
    )
