"""Whatever the user passes to `fit`, as checked observations."""

import math
import operator
from types import EllipsisType
from typing import Any

import numpy as np

from jaxdrift._data import periods
from jaxdrift._data.arrays import as_series, with_times, with_weights
from jaxdrift._data.biases import (
    changes,
    harmonic_windows,
    is_biased,
    is_restrained,
    numbered,
    with_biases,
)
from jaxdrift._data.clocks import own_clocks, with_fit_clock
from jaxdrift._data.observations import Observations
from jaxdrift._data.restraints import check_windows
from jaxdrift._data.series import Series, check_size, counted
from jaxdrift._data.stops import with_stop
from jaxdrift._data.timing import Timing, time_rows
from jaxdrift._notices import InputError, Notice

UNSET = ...
LEAST_WEIGHTED = 24
"""Rows: two for each block of time."""
LARGEST = 1e150
"""The square of a larger value overflows."""


def observe(
    x: Any,
    t: Any = None,
    dt: float | None = None,
    period: float | EllipsisType | None = UNSET,
    wrapped: bool | None = None,
    *,
    stride: int = 1,
    log: bool = False,
    bias: Any = None,
    discard: int = 0,
    stopped_at: float | None = None,
    log_weights: Any = None,
) -> Observations:
    """Check a series and put its paths end to end.

    Args:
        x: A 1-D array, a `Series`, a pandas or xarray object, or a list of these, one per path.
        t: The times, or a list of them for a list of paths.
        dt: The step between rows, before `stride`.
        period: None for a drift on the line. Required unless the series states it, or is a length.
        wrapped: Whether the values are angles of unknown winding. None decides from their span.
        stride: Keep every `stride`-th row of each path.
        log: Take the logarithm of the values.
        bias: A known bias for all paths, or a list with one (or None) for each.
        discard: Rows to drop from the start of each path, before `stride`.
        stopped_at: The value at which runs were stopped. None looks for one, and False does not.
        log_weights: One for each row, in place of a bias.
    """
    if t is not None and dt is not None:
        raise InputError("Both t and dt were given. Pass the times or one step, not both.")
    dt = None if dt is None else _positive(dt, "The step dt= (--dt)")
    stride = _whole(stride, 1, "stride= (--stride)")
    discard = _whole(discard, 0, "discard= (--discard)")
    series = as_series(x)
    if series._axes:
        raise InputError("This series has two coordinates. Pass it to jaxdrift.fit_joint.")
    check_size(len(series), "x")
    if not len(series):
        raise InputError("The series is empty. Pass at least 3 values.")
    clocks = own_clocks(series, is_biased(series)) if t is None or is_biased(series) else None
    if t is not None:
        series = with_times(series, t)
    if bias is not None:
        series = with_biases(series, bias)
    if log_weights is not None:
        series = with_weights(series, log_weights)
    if log and is_biased(series):
        raise InputError(
            "A bias is a function of the values, and not of their logarithm. "
            "Leave out log= (--log)."
        )
    period, warnings = _period(series, period, wrapped, log)
    # The free energy of windows or of weights needs no times, and WHAM asks for none.
    weighted = series._log_weights is not None
    by_rows = weighted or (is_restrained(series.biases) and not changes(series.biases))
    by_rows = by_rows and dt is None and series.times is None
    timings, time_unit, doubts = time_rows(series, 1.0 if by_rows else dt)
    time_unit = "row" if by_rows else time_unit
    if changes(series.biases):
        series, early = with_fit_clock(series, None if t is dt is None else clocks, timings)
        doubts += early
    kept, values, times, steps = _kept_rows(series, timings, stride, discard)
    del timings
    biases, names = _kept_biases(series, list(kept))
    given_rows = _numbers(series, kept) if biases or weighted else None
    windows = harmonic_windows(biases, names, values, steps) if biases else []
    warnings += doubts + _check_values(values, steps, series, period, wrapped, bool(windows))
    if windows:
        check_windows(windows, period)
    if log:
        values = _logarithm(values)
    if wrapped is None:
        span = float(np.ptp(values))
        wrapped = period is not None and (
            # A spring acts by the nearest image, and programs let a window's angle pass the seam.
            bool(windows) or periods.is_wrapped(span, period, series.period)
        )
    notes = [
        *_describe_selection(len(series.paths) - len(kept), discard, biases),
        *_describe(steps, time_unit, stride, period, bool(wrapped)),
    ]
    if by_rows:
        notes.append("No times are stated, so D and the rates are per row. See dt= (--dt).")
    data = Observations(
        values=values,
        times=times,
        steps=steps,
        period=period,
        wrapped=bool(wrapped),
        log=bool(log),
        name=series.name,
        unit=series.unit,
        time_unit=time_unit,
        notes=(*series.notes, *notes),
        warnings=(*series.warnings, *warnings),
        biases=biases,
        bias_numbers=numbered(biases or ()),
        path_names=names,
        temperature=series.temperature,
        energy_unit=series.energy_unit,
        log_weights=_kept_weights(series, given_rows),
        given_rows=given_rows,
        given_count=len(series),
        others=series._others,
    )
    return with_stop(data, stopped_at)


def _positive(value: Any, what: str) -> float:
    try:
        plain = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fiuO"
        number = float(value) if plain else math.nan
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"{what} must be one positive, finite number, not {value!r:.60}.")
    return number


def _whole(number: Any, least: int, what: str) -> int:
    if not hasattr(number, "__index__") or np.ndim(number) or number < least:
        raise InputError(f"{what} must be a whole number from {least} up, not {number!r}.")
    return operator.index(number)


def _period(
    series: Series, period: float | EllipsisType | None, wrapped: Any, log: bool
) -> tuple[float | None, list[Notice]]:
    if isinstance(period, EllipsisType):
        if series.period is None and not periods.is_length(series.unit):
            raise InputError(
                f"The period of {series.name!r} is not stated. Pass period=360 (--period 360) for "
                "degrees, period=2*np.pi (--period 2pi) for radians, or period=None "
                "(--period none) for a quantity that is not periodic."
            )
        period = series.period
    if period is not None:
        period = _positive(period, "period= (--period)")
    if wrapped is not None and not isinstance(wrapped, bool | np.bool_):
        raise InputError(f"wrapped= must be True, False or None, not {wrapped!r:.60}.")
    if wrapped and period is None:
        raise InputError("Wrapped values need a period. Pass period=, or leave out wrapped=.")
    if log and period is not None:
        raise InputError(
            "A logarithm has no period. Pass period=None (--period none), "
            "or leave out log= (--log)."
        )
    return period, periods.compare_with_source(period, series)


def _kept_rows(
    series: Series, timings: list[Timing], stride: int, discard: int
) -> tuple[dict[int, Any], np.ndarray, np.ndarray, np.ndarray]:
    """The rows of each path that has an increment; and their values, times and steps."""
    kept, parts = {}, []
    for number, (path, timing) in enumerate(zip(series.paths, timings, strict=True)):
        rows: slice | np.ndarray = slice(discard, None, stride)
        missing = np.isnan(path[rows])
        if missing.any():
            rows = discard + np.flatnonzero(~missing) * min(stride, len(path))
        if len(missing) - np.count_nonzero(missing) >= 2:
            kept[number] = rows
            parts.append((np.array(path[rows], np.float64), *timing.of_rows(rows)))
    increments = sum(len(part[0]) - 1 for part in parts)
    if increments < 2:
        absent = sum(np.count_nonzero(np.isnan(path)) for path in series.paths)
        cure = "a smaller stride= (--stride)." if stride > 1 else "a longer series."
        raise InputError(
            f"The series is too short: {counted(len(series), 'value')}, {absent:,} of them missing "
            f"(NaN), give {counted(increments, 'increment')}, and at least 2 are needed. Pass "
            + ("a smaller discard= (--discard)." if discard else cure)
        )
    if len(parts) == 1:
        return kept, *parts[0]
    values, times, steps = (np.concatenate(column) for column in zip(*parts, strict=True))
    return kept, values, times, steps


def _numbers(series: Series, kept: dict[int, Any]) -> np.ndarray:
    """Of the kept rows, among those of all paths."""
    firsts = np.cumsum([0, *map(len, series.paths)])
    return np.concatenate([np.arange(*firsts[k : k + 2])[rows] for k, rows in kept.items()])


def _kept_weights(series: Series, rows: np.ndarray | None) -> np.ndarray | None:
    if series._log_weights is None or rows is None:
        return None
    logs = np.concatenate(series._log_weights)[rows]
    if (wrong := np.isnan(logs) | (logs == np.inf)).any():
        raise InputError(
            f"log_weights= is {logs[wrong][0]} at index {rows[wrong][0]:,}, which has a value. "
            "Give a finite number there, or -inf to leave that row out."
        )
    if np.count_nonzero(np.isfinite(logs)) < LEAST_WEIGHTED:
        raise InputError(f"Reweighting needs at least {LEAST_WEIGHTED} rows. Pass a longer run.")
    return logs


def _kept_biases(series: Series, kept: list[int]) -> tuple[tuple[Any, ...] | None, tuple[str, ...]]:
    """The biases of the kept paths, if any of them is biased, and their names."""
    biases, names = series.biases, series.path_names or ("",) * len(series.paths)
    if biases is not None and not len(biases) == len(names) == len(series.paths):
        raise InputError("A Series needs one entry in biases, and in path_names, for each path.")
    named = dict(enumerate(names))
    own = tuple(named.get(i) or f"path {i + 1}" for i in kept)
    if biases is None or all(biases[i] is None for i in kept):
        return None, own
    return tuple(biases[i] for i in kept), own


def _check_values(
    values: np.ndarray,
    steps: np.ndarray,
    series: Series,
    period: float | None,
    wrapped: Any,
    restrained: bool,
) -> list[Notice]:
    infinite = np.count_nonzero(np.isinf(values))
    if infinite:
        raise InputError(
            f"The series has {counted(infinite, 'infinite value')}. "
            "Put NaN there, or pass --missing inf, to treat them as missing."
        )
    if max(-values.min(), values.max()) > LARGEST:
        raise InputError(
            f"The series has values beyond {LARGEST:g}, too large to square. Rescale it."
        )
    moves = np.diff(values)[steps[1:] > 0]
    if not moves.any():
        raise InputError(
            f"The series {series.name!r} is constant (at {values[0]:g}), so it tells nothing about "
            "a drift. Check that it is the right column."
        )
    periods.check_hills(values, period, series)
    warnings = periods.check_missing_codes(values, period)
    # Windows cover the circle evenly and overshoot it, which would pass for signs of degrees.
    overshooting = restrained and period is not None and period < np.ptp(values) < 2 * period
    if series.period is None and not overshooting:
        unwrapped = wrapped is not None and not wrapped
        warnings += periods.check_angle_unit(values, moves, period, unwrapped)
        if period is None and not (unwrapped or warnings):
            warnings += periods.check_box(values, steps, moves)
    return warnings


def _logarithm(values: np.ndarray) -> np.ndarray:
    bad = np.count_nonzero(values <= 0)
    if bad:
        raise InputError(
            f"The logarithm needs positive values, but the series has {counted(bad, 'value')} at "
            f"or below zero (the least is {values.min():g}). Leave out log= (--log), or mark them "
            "as missing with NaN or missing= (--missing)."
        )
    return np.log(values)


def _describe_selection(dropped: int, discard: int, biases: tuple[Any, ...] | None) -> list[str]:
    notes = []
    if discard:
        notes.append(f"Discarded {counted(discard, 'row')} from the start of each path.")
    if dropped:
        notes.append(f"Left out {counted(dropped, 'path')} with fewer than two values.")
    if biases:
        biased = counted(sum(bias is not None for bias in biases), "path")
        notes.append(f"A known bias acts on {biased}. The results are for the system without it.")
    return notes


def _describe(
    steps: np.ndarray, time_unit: str, stride: int, period: float | None, wrapped: bool
) -> list[str]:
    within = steps[steps > 0]
    unit = f" {time_unit}" if time_unit else ""
    shortest, longest = within.min(), within.max()
    longer = np.count_nonzero(within > shortest)
    if not longer:
        spacing = f"at a step of {shortest:g}{unit}"
    elif 2 * longer < len(within):
        spacing = (
            f"at a step of {shortest:g}{unit}, with {counted(longer, 'gap')} "
            f"of up to {longest:g}{unit}"
        )
    else:
        spacing = f"at steps from {shortest:g} to {longest:g}{unit}"
    paths = len(steps) - len(within)
    used = f"Using {len(steps):,} values" + (f" in {paths:,} paths" if paths > 1 else "")
    thinned = f" (one row in {stride})" if stride > 1 else ""
    notes = [f"{used}{thinned} {spacing}."]
    if period is not None:
        kind = "wrapped angles" if wrapped else "an unwrapped path"
        notes.append(f"The values are taken as {kind}, with period {period:g}.")
    return notes
