"""Biases that change in time, put on the clock of the fit and held against the series."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxdrift._data.series import Series
from jaxdrift._data.timing import Timing
from jaxdrift._notices import InputError, Notice


def own_clocks(series: Series, carried: bool) -> tuple[np.ndarray, ...] | None:
    """What the biases' times refer to, if not to the fit's own: the series' times or, for biases
    that it `carried` from its files, its step numbers."""
    return series.times if series.times is not None else series._counters if carried else None


def with_fit_clock(
    series: Series, clocks: tuple[np.ndarray, ...] | None, timings: list[Timing]
) -> tuple[Series, list[Notice]]:
    """`clocks` are those of the biases, or None if that is the fit's."""
    from jaxdrift._model.changing import on_the_clock, retimed

    biases, warnings = [], []
    for number, (bias, timing) in enumerate(zip(series.biases or (), timings, strict=True)):
        name = series.path_names[number] if series.path_names else f"path {number + 1}"
        times = timing.of_rows(slice(None))[0]
        if clocks is not None and len(times) > 1 and not np.array_equal(clocks[number], times):
            bias = retimed(bias, lambda t, a=clocks[number], b=times: _converted(t, a, b))
        biases.append(on_the_clock(bias, times, name))
        warnings += _check_overlap(bias, times, name)
    return replace(series, biases=tuple(biases)), warnings[:1]


def _converted(moments: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    beyond = moments - np.clip(moments, old[0], old[-1])
    return np.interp(moments, old, new) + beyond * np.ptp(new) / np.ptp(old)


def _check_overlap(bias: Any, times: np.ndarray, name: str) -> list[Notice]:
    from jaxdrift._model.bias import parts_of
    from jaxdrift._model.changing import Hills, Opes

    for hills in parts_of(bias):
        if not (isinstance(hills, Hills | Opes) and len(hills.times) and len(times) > 2):
            continue
        first, last = float(np.min(hills.times)), float(np.max(hills.times))
        apart = (
            f"The hills were laid from time {first:g} to {last:g}, but {name} runs from "
            f"{times[0]:g} to {times[-1]:g}"
        )
        advice = "Check that they are of this run, and in its unit of time."
        if first > times[-1]:
            raise InputError(f"{apart}: their times do not overlap, so none acts on it. {advice}")
        if first < last < (times[0] + times[-1]) / 2:
            said = "their times do not overlap" if last < times[0] else "they end early"
            return [Notice("bias_times", f"{apart}: {said}, so the bias is then fixed. {advice}")]
    return []
