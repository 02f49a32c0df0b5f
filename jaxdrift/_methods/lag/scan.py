"""Double the lag until the answers stop moving."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxdrift._checks.changing import CHANGE_LIMITS
from jaxdrift._checks.steps.residuals import LEAST_PAIRS
from jaxdrift._data.observations import Observations
from jaxdrift._engine.calls import Job
from jaxdrift._methods.cost import ONE_STAGE, Budget
from jaxdrift._methods.lag import plateau
from jaxdrift._methods.lag.rough import Rough
from jaxdrift._notices import Notice
from jaxdrift._problem.increments import first_rows
from jaxdrift._progress import Watcher
from jaxdrift._results.estimates import LEVEL, estimate
from jaxdrift._results.lags import Lag
from jaxdrift._results.widening import Widening

FALLBACK_PAIRS = 200
"""If no lag serves, the longest that leaves this many stands for the series."""


class Choice(NamedTuple):
    """`widening` allows for what longer lags may still change. `scan` holds any rough fits up to
    this lag."""

    lag: Lag
    widening: Widening
    scan: list[Rough]


class Fitter(Protocol):
    """What a scan needs of a geometry."""

    data: Observations
    budget: Budget
    lag_operations: float

    def rough_fit(self, lag: int) -> Job[Rough]: ...

    def rough_fit_like(self, lag: int, other: Rough) -> Job[Rough | None]: ...

    def change_within(self, lag: int) -> float: ...

    def lags_to_try(self, first: Rough) -> tuple[int, float]: ...


def _extended(fitter: Fitter, scan: list[Rough], lag: int) -> Job[list[Rough] | None]:
    """With one more lag, and one kind of sigma at all: else the answers would jump, and that would
    pass for memory. None if a varying sigma has served, and this lag does not determine it."""
    if scan and scan[-1].varying:
        fit = yield from fitter.rough_fit_like(lag, scan[-1])
        return fit and [*scan, fit]
    fit, alike = (yield from fitter.rough_fit(lag)), []
    for shorter in scan if fit.varying else ():
        if not (again := (yield from fitter.rough_fit_like(shorter.rows, fit))):
            constant = yield from fitter.rough_fit_like(lag, shorter)
            return constant and [*scan, constant]
        alike.append(again)
    return [*(alike or scan), fit]


def _scan(fitter: Fitter, watch: Watcher, first_only: bool) -> Job[tuple[list[Rough], int | None]]:
    scan, lag, budget = [], 1, fitter.budget
    while True:
        watch(f"Trying lag {lag:,}", 0, 0)
        before = budget.spent
        budget.charge(fitter.lag_operations)
        longer = yield from _extended(fitter, scan, lag)
        if not longer or (scan and not longer[-1].is_determined):
            return scan, 0 if first_only else plateau.best_of(scan)
        scan, fit = longer, longer[-1]
        index = plateau.first_plateau(scan)
        if first_only and index != 0:
            return scan, None
        if index is not None and scan[-1].rows >= plateau.horizon(scan[index]):
            return scan, index
        second, longest = fitter.lags_to_try(scan[0])
        lag = 2 * lag if lag > 1 else second
        pairs = len(first_rows(fitter.data, lag)) / lag
        # Past the slowest relaxation, a fitted time scale only follows the lag.
        served = any(map(plateau.is_markovian, scan))
        outlasted = lag > longest or (fit.time > np.median(fit.timescale) and served)
        outrun = fitter.change_within(lag) > CHANGE_LIMITS[not served]
        ended = pairs < LEAST_PAIRS or outlasted or outrun or fit.is_last or not fit.is_determined
        # The next lag will cost about as much as the last.
        if not ended and 2 * budget.spent - before > ONE_STAGE:
            budget.cuts.append(_cut_short(fit.rows, lag))
            ended = True
        if ended:
            return scan, 0 if first_only else plateau.best_of(scan)


def _cut_short(last: int, following: int) -> Notice:
    return Notice(
        "budget",
        f"To keep the wait short, the scan ended at lag {last:,}. Longer lags might fit better, or "
        f"give slower rates. To try the next, pass lag={following} (--lag {following}).",
    )


def scan_lags(fitter: Fitter, watch: Watcher, first_only: bool = False) -> Job[Choice]:
    """With `first_only`, the scan gives up as soon as the first lag fails."""
    scan, found = yield from _scan(fitter, watch, first_only)
    tested = (i for i, fit in enumerate(scan) if fit.pairs >= FALLBACK_PAIRS)
    index = max(tested, default=0) if found is None else found
    time, sigma, energy = plateau.errors_left(scan, index)
    if fitter.budget.cuts:
        # No later lag is left to show that a drift in the slowest time was chance.
        time = max(time, abs(next(plateau.changes(scan[index], scan[-1])).size))
    entries = tuple(map(_entry, scan))
    lag = Lag(
        scan[index].rows,
        _reason(scan, found, bool(fitter.budget.cuts)),
        entries,
        found is not None,
        energy,
    )
    widening = {name: size for name, size in (("time", time), ("sigma", sigma)) if size}
    return Choice(lag, widening, scan[: index + 1])


def _entry(fit: Rough) -> dict[str, Any]:
    return {
        "rows": fit.rows,
        "time": fit.time,
        "timescale": estimate(fit.timescale, LEVEL),
        "sigma": estimate(fit.sigma, LEVEL),
        "passed": fit.checks["passed"],
    }


def _reason(scan: list[Rough], found: int | None, cut_short: bool) -> str:
    if found is None and len(scan) == 1 and not cut_short:
        return "The series is no diffusion from row to row, and allows no longer lag."
    if found is None:
        return f"No lag up to {scan[-1].rows:,} rows makes the series a diffusion."
    memory = "The series has memory at shorter lags." if found else "The series shows no memory."
    if cut_short:
        return f"{memory} Of the lags that there was time for, this one did best."
    if found == len(scan) - 1:
        return f"{memory} It is too short, or forgets too fast, for a longer lag to be tried."
    if plateau.moves_plainly(scan, found):
        return "The checks pass, but the answers go on moving. Their intervals allow for that."
    if not found:
        return "The series is a diffusion from row to row, and longer lags give the same answers."
    return f"{memory} From this one on, the answers stop moving."
