"""Double the lag until the answers stop moving."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._checks.changing import CHANGE_LIMITS, change_within
from jaxdrift._checks.checks import LEAST_PAIRS
from jaxdrift._data.observations import Observations
from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import Watcher
from jaxdrift._methods.cost import OPERATIONS_PER_SECOND
from jaxdrift._methods.lag import plateau
from jaxdrift._methods.lag.rough import UNDETERMINED, Rough, RoughFitter
from jaxdrift._methods.lag.sigma import choose_sigma
from jaxdrift._methods.marginal.exact import Exact, first_resolution
from jaxdrift._notices import InputError
from jaxdrift._problem.increments import first_rows
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import MOST_NOISY, pose
from jaxdrift._results.answers import estimate
from jaxdrift._results.lags import Lag
from jaxdrift._results.summary import LEVEL
from jaxdrift._results.widening import Widening

FALLBACK_PAIRS = 200
"""If no lag serves, the longest that leaves this many stands for the series."""


NOISE_LIKE = 0.25
"""Noise correlates only neighbouring steps. Others may have this share of their correlation."""


NOISY_EVALUATIONS = 2000
"""Passes of the filter in a typical fit, for a rough estimate of its time."""


class Choice(NamedTuple):
    """`options` have sigma decided, `modes` are any that were compiled, and `rough` is any fit
    that was made at this lag."""

    lag: Lag
    widening: Widening
    options: Options
    sigma_reason: str
    modes: int
    rough: Rough | None


def wraps(observations: Observations) -> bool:
    """Whether values that were said to have no period were seen to have one."""
    warned = any(notice.code == "period" for notice in observations.warnings)
    return warned and observations.period is None


def is_determined(fit: Rough) -> bool:
    return bool(np.log(fit.sigma**2).std() < UNDETERMINED)


class Fitter(NamedTuple):
    """What a scan needs of a geometry: the rows' `steps`, a rough fit at a lag given that at the
    last, and how much the bias changes within a lag."""

    steps: np.ndarray
    fit: Callable[[int, Rough | None], Job[Rough]]
    change_within: Callable[[int], float]


def _scan(fitter: Fitter, watch: Watcher, first_only: bool) -> Job[tuple[list[Rough], int | None]]:
    scan, lag = [], 1
    while True:
        watch(f"Trying lag {lag:,}", 0, 0)
        fit = yield from fitter.fit(lag, scan[-1] if scan else None)
        if is_determined(fit) or not scan:
            scan.append(fit)
        index = plateau.first_plateau(scan)
        if first_only and index != 0:
            return scan, None
        if index is not None and scan[-1].rows >= plateau.horizon(scan[index]):
            return scan, index
        lag *= 2
        pairs = len(first_rows(fitter.steps, lag)) / lag
        # Past the slowest relaxation, a fitted time scale only follows the lag.
        served = any(map(plateau.is_markovian, scan))
        outlasted = fit.time > np.median(fit.timescale) and served
        outrun = fitter.change_within(lag) > CHANGE_LIMITS[not served]
        if pairs < LEAST_PAIRS or outlasted or outrun or fit.is_last or not is_determined(fit):
            return scan, 0 if first_only else plateau.best_of(scan)


def scan_lags(
    fitter: Fitter, watch: Watcher, first_only: bool = False
) -> Job[tuple[Lag, Widening, list[Rough]]]:
    """The lag, the allowances for what longer ones may still change, and the fits up to it."""
    scan, found = yield from _scan(fitter, watch, first_only)
    tested = (i for i, fit in enumerate(scan) if fit.pairs >= FALLBACK_PAIRS)
    index = max(tested, default=0) if found is None else found
    time, sigma, energy = plateau.errors_left(scan, index)
    lag = Lag(
        scan[index].rows, _reason(scan, found), tuple(map(_entry, scan)), found is not None, energy
    )
    return (
        lag,
        {name: size for name, size in (("time", time), ("sigma", sigma)) if size},
        scan[: index + 1],
    )


def choose_lag(
    observations: Observations, options: Options, watch: Watcher, first_only: bool = False
) -> Job[Choice]:
    """With `first_only`, the scan gives up as soon as the first lag fails."""
    fitter, fit, widening = RoughFitter(observations, options), None, {}
    if not isinstance(options.lag, str):
        lag = Lag(int(options.lag), "It was given, or follows from the options that were.")
        if options.chooses_sigma:
            fit = yield from choose_sigma(fitter, lag.rows)
    elif wraps(observations):
        lag = Lag(1, "No scan was made: the values seem to wrap, which no lag would cure.")
    else:
        parts = partial(choose_sigma, fitter), partial(change_within, fitter.observations)
        lag, widening, scan = yield from scan_lags(
            Fitter(observations.steps, *parts), watch, first_only
        )
        fit = scan[-1]
        if lag.settled and scan[1:]:
            lag = lag._replace(reason=lag.reason + _noise_advice(observations, scan[0]))
    sigma_reason = "It was asked for."
    if isinstance(options.sigma, str) and options.sigma == "auto":
        tested = fit if options.chooses_sigma else None
        sigma_reason = tested.sigma_reason if tested else "These options leave it untested."
        varies = tested is not None and tested.varying
        options = dataclasses.replace(options, sigma="varying" if varies else "constant")
    return Choice(lag, widening, options, sigma_reason, fitter.modes, fit)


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
        return f"No lag up to {scan[-1].rows:,} rows makes the series a diffusion."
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
    if not noise_like or observations.biased or len(observations.values) > MOST_NOISY:
        return ""
    problem = pose(observations, Options(noise="fit"))
    try:
        operations = Exact.at(problem, first_resolution(problem)).operations
    except InputError:
        return ""
    minutes = NOISY_EVALUATIONS * operations / OPERATIONS_PER_SECOND / 60
    cost = "under a minute" if minutes < 1 else f"roughly {minutes:.0f} minute(s)"
    return (
        ' The memory looks like measurement noise, so noise="fit" (--noise fit) could use every '
        f"row and give narrower intervals. That fit would take {cost} on a CPU."
    )
