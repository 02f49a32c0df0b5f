"""Changes to the rows of observations, in all their coordinates at once."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._notices import Notice

BY_ROW = ("values", "times", "recorded", "log_weights", "given_rows")


def path_numbers(data: Observations) -> np.ndarray:
    """Of each row, from 0."""
    return np.cumsum(data.steps == 0) - 1


def path_name(data: Observations, number: int) -> str:
    return data.path_names[number] if data.path_names else f"path {number + 1}"


def subject(data: Observations, axis: Observations, noun: str) -> str:
    """Such as "The values", or "The values of phi" if there is another coordinate."""
    return f"The {noun} of {axis.name}" if data.further else f"The {noun}"


def with_unit(value: float, unit: str) -> str:
    return f"{value:.4g} {unit}".rstrip()


def warning(data: Observations, code: str, message: str) -> Observations:
    return replace(data, warnings=(*data.warnings, Notice(code, message)))


def with_axis(data: Observations, number: int, **changes: Any) -> Observations:
    """With changes to one coordinate."""
    axes = [replace(one, **changes) if k == number else one for k, one in enumerate(data.axes)]
    return replace(axes[0], further=tuple(axes[1:]))


def with_rows(data: Observations, kept: np.ndarray, steps: np.ndarray) -> Observations:
    """The `kept` rows, with these of the `steps`. A new path is named after the one it was in."""

    def cut(axis: Observations) -> Observations:
        own = {name: one[kept] for name in BY_ROW if (one := getattr(axis, name)) is not None}
        return replace(axis, steps=steps[kept], **own)

    first, *further = map(cut, data.axes)
    if not data.biased:
        path = path_numbers(data)
        names = (
            path_name(data, path[row]) + (f" from {data.times[row]:g}" if data.steps[row] else "")
            for row in np.flatnonzero(kept & (steps == 0)).tolist()
        )
        first = replace(first, path_names=tuple(names))
    return replace(first, further=tuple(further))
