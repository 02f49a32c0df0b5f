"""Arrays, lists, and pandas and xarray objects as a `Series`."""

import datetime
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdrift._data.series import Series, check_size
from jaxdrift._data.stamps import elapsed
from jaxdrift._notices import InputError


def as_series(x: Any) -> Series:
    """One path or a list of paths, with the times and names that they carry."""
    if isinstance(x, Series):
        return x
    parts = [_one_path(path) for path in x] if _is_list_of_paths(x) else [_one_path(x)]
    series = _joined(parts)
    if series.times is None:
        return series
    times, unit, notes = _as_numbers(list(series.times))
    unit = unit or series.time_unit
    return replace(series, times=tuple(times), time_unit=unit, notes=series.notes + notes)


def with_times(series: Series, t: Any) -> Series:
    """The series with the caller's times in place of its own."""
    times = [_time_array(one) for one in (t if _is_list_of_paths(t) else [t])]
    if len(times) != len(series.paths):
        raise InputError(
            f"x has {len(series.paths)} path(s) but t has {len(times)}. "
            "Pass a list with one array of times for each path, or one step as dt=."
        )
    for path, stamps in zip(series.paths, times, strict=True):
        if len(path) != len(stamps):
            raise InputError(
                f"x has length {len(path):,} but t has length {len(stamps):,}. "
                "Pass one time for each value."
            )
    times, unit, notes = _as_numbers(times)
    return replace(series, times=tuple(times), time_unit=unit, notes=series.notes + notes)


def with_weights(series: Series, log_weights: Any) -> Series:
    """The series with the caller's weights: an array, or a list with one for each path."""
    if series._log_weights is not None or series.biases is not None:
        raise InputError("The series already has its bias or its weights. Leave out log_weights=.")
    try:
        given = log_weights if _is_list_of_paths(log_weights) else [log_weights]
        logs = np.concatenate([np.asarray(one, float) for one in given])
    except (TypeError, ValueError):
        logs = np.array(np.nan)
    if logs.shape != (len(series),):
        raise InputError(
            f"log_weights= must hold one number for each of the {len(series):,} rows, not "
            f"{log_weights!r:.60}."
        )
    ends = np.cumsum([len(path) for path in series.paths])
    kept = tuple(notice for notice in series.warnings if notice.code != "biased")
    return replace(series, _log_weights=tuple(np.split(logs, ends[:-1])), warnings=kept)


def _is(x: Any, module: str, name: str) -> bool:
    """Like isinstance, without importing a library that the caller has not imported."""
    return module in sys.modules and isinstance(x, getattr(sys.modules[module], name, ()))


def _is_list_of_paths(x: Any) -> bool:
    if not isinstance(x, list | tuple) or not x:
        return False
    return isinstance(x[0], list | tuple | range | Series) or getattr(x[0], "ndim", 0) > 0


def _joined(parts: list[Series]) -> Series:
    if len(parts) == 1:
        return parts[0]
    for fact in ("period", "unit", "time_unit", "temperature"):
        stated = {getattr(part, fact) for part in parts} - {None, ""}
        if len(stated) > 1:
            raise InputError(
                f"The paths differ in {fact.replace('_', ' ')}: {sorted(stated)}. Convert them to "
                "one, or read all their files in one call of jaxdrift.read."
            )

    def gathered(field: str) -> Any:
        groups = [getattr(part, field) for part in parts]
        return None if any(g is None for g in groups) else tuple(i for g in groups for i in g)

    fields = ("paths", "times", "_counters", "notes", "warnings")
    if len({part._log_weights is None for part in parts}) > 1:
        raise InputError("Only some of the paths have weights. Read all their files in one call.")
    joined = replace(parts[0], **{field: gathered(field) for field in (*fields, "_log_weights")})
    biases = [bias for part in parts for bias in part.biases or [None] * len(part.paths)]
    names = [name for part in parts for name in part.path_names or [""] * len(part.paths)]
    return replace(
        joined,
        biases=tuple(biases) if any(part.biases for part in parts) else None,
        path_names=tuple(names) if any(names) else (),
        # Biases are held in kT, so the unit only says how to report energies.
        temperature=next((part.temperature for part in parts if part.temperature), None),
        energy_unit=next((part.energy_unit for part in parts if part.energy_unit), ""),
    )


def _one_path(x: Any) -> Series:
    if isinstance(x, Series):
        return x
    if _is(x, "pandas", "DataFrame"):
        return _one_path(x.iloc[:, _only(list(x.columns), "DataFrame")])
    if _is(x, "xarray", "Dataset"):
        names = list(x.data_vars)
        return _one_path(x[names[_only(names, "Dataset")]])
    if _is(x, "pandas", "Series"):
        return _labelled(Series((_values(x),)), x.name, x.index)
    if _is(x, "xarray", "DataArray"):
        series = Series((_values(x.values),), unit=str(x.attrs.get("units", "")))
        axis = x.coords.get(x.dims[0])
        if axis is not None:
            series = replace(series, time_unit=str(axis.attrs.get("units", "")))
        return _labelled(series, x.name, axis)
    return Series((_values(x),))


def _only(names: list[Any], kind: str) -> int:
    if len(names) != 1:
        listed = ", ".join(map(repr, names[:20]))
        raise InputError(f"The {kind} has {len(names)} columns ({listed}). Pass one: x[name].")
    return 0


def _labelled(series: Series, name: Any, axis: Any) -> Series:
    """Add the name, and the index as times unless it only numbers or labels the rows."""
    series = replace(series, name="x" if name is None else str(name))
    if axis is None or not (axis.dtype.kind in "fMm" or _holds_dates(axis)):
        return replace(series, _untimed="Its index holds no dates, durations or floats.")
    times = _time_array(axis)
    if times.dtype.kind == "M" and len(times) > 1 and np.all(times[1:] < times[:-1]):
        note = "The newest row came first, so the rows were reversed."
        return replace(series, paths=(series.paths[0][::-1],), times=(times[::-1],), notes=(note,))
    return replace(series, times=(times,))


def _holds_dates(t: Any) -> bool:
    if _is(getattr(t, "dtype", None), "pandas", "PeriodDtype"):
        return True
    head = np.asarray(t[:1])
    return head.size == 1 and isinstance(head.item(), datetime.date) and head.dtype.kind == "O"


def _vector(x: Any, name: str) -> np.ndarray:
    if isinstance(x, list | tuple | range):
        check_size(len(x), name)
    try:
        array = np.asanyarray(x)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be a 1-D array of numbers, or a list of them.") from error
    if array.ndim == 0:
        cure = "For a file, pass jaxdrift.read(path)." if name == "x" else "For one step, pass dt=."
        raise InputError(f"{name} must be a 1-D array, not one {type(x).__name__}. {cure}")
    if array.ndim > 1:
        raise InputError(
            f"{name} must be 1-D, but has shape {array.shape}. Pass one column, such as "
            f"{name}[:, 0], or list({name}) if each row is a separate path."
        )
    check_size(array.size, name)
    return array


def _floats(array: np.ndarray, name: str) -> np.ndarray:
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex. Pass real numbers, such as np.angle({name}).")
    text = array.dtype.kind == "O" and any(isinstance(item, str | bytes) for item in array)
    # Kind V without fields is one of JAX's small floats.
    if not text and array.dtype.kind in "fiuOV" and array.dtype.names is None:
        try:
            return np.ma.filled(array.astype(np.float64, copy=False), np.nan)
        except (ValueError, TypeError, OverflowError):
            pass
    raise InputError(
        f"{name} is not numeric (its type is {array.dtype}). "
        "Convert it to real numbers, with NaN for a missing value."
    )


def _values(x: Any) -> np.ndarray:
    if _is(x, "pandas", "Series") and x.dtype.kind in "fiuO" and x.hasnans:
        x = x.to_numpy(np.float64 if x.dtype.kind != "O" else object, na_value=np.nan)
    return _floats(_vector(x, "x"), "x")


def _time_array(t: Any) -> np.ndarray:
    """Times as floats, dates or durations. Single precision is kept: it tells the rounding."""
    if _is(getattr(t, "dtype", None), "pandas", "PeriodDtype"):
        t = t.array.to_timestamp()
    if _is(getattr(t, "dtype", None), "pandas", "DatetimeTZDtype"):
        t = t.array.tz_convert(None)
    array = _vector(t, "t")
    if array.dtype.kind in "Mm":
        return array
    if array.dtype == np.float32:
        return np.ma.filled(array, np.nan)
    try:
        if _holds_dates(array):
            return np.array([_naive(stamp) for stamp in array], "datetime64[us]")
        if len(array) and isinstance(array[0], datetime.timedelta):
            return array.astype("timedelta64[us]")
    except (ValueError, TypeError) as error:
        raise InputError("t mixes dates with other things. Pass one kind of time.") from error
    return _floats(array, "t")


def _naive(stamp: Any) -> Any:
    if getattr(stamp, "tzinfo", None) is None:
        return stamp
    return stamp.astimezone(datetime.UTC).replace(tzinfo=None)


def _as_numbers(times: list[np.ndarray]) -> tuple[list[np.ndarray], str, tuple[str, ...]]:
    kinds = {path.dtype.kind for path in times}
    if len(kinds) > 1:
        raise InputError("The paths mix dates, durations and numbers. Pass one kind of time.")
    if kinds == {"f"}:
        return times, "", ()
    numbers, unit, note = elapsed(times)
    return numbers, unit, (note,)
