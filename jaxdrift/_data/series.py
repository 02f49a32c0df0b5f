"""A series as its source gives it, before it is checked for fitting."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdrift._notices import InputError, Notice

if TYPE_CHECKING:
    from jaxdrift._model.bias import Bias

MAX_VALUES = 100_000_000


def check_size(count: int, what: str) -> None:
    """Refuse more values than one fit can hold."""
    if count > MAX_VALUES:
        raise InputError(
            f"{what} has more than {MAX_VALUES:,} values, which is the limit. "
            "Keep a part of the series, or every K-th value."
        )


def counted(number: int | np.integer, noun: str) -> str:
    """A number with its noun, such as "1 gap" or "1,200 gaps"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """One quantity over time, as `jaxdrift.read` understood it. Pass it to `jaxdrift.fit`.

    `len(series)` counts the rows of all paths, and `np.asarray(series)` gives them end to end.

    Attributes:
        paths: One array of values for each path, forwards in time. NaN is a missing value.
        times: One array of times for each path, or None if the source gives no times.
        period: The period that the source states, or None if it states none.
        notes: What was understood, one sentence each.
        warnings: Reasons for doubt, each with a `code` and a `message`.
        biases: The known bias on each path (None for a path without one), or None if none is known.
        temperature: In kelvin, if it was given.
        energy_unit: The unit in which the source gives energies. The biases are in kT.
        path_names: Where each path came from, such as its file or its id. It may be empty.
    """

    paths: tuple[np.ndarray, ...]
    times: tuple[np.ndarray, ...] | None = None
    period: float | None = None
    name: str = "x"
    unit: str = ""
    time_unit: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    biases: "tuple[Bias | None, ...] | None" = None
    temperature: float | None = None
    energy_unit: str = ""
    path_names: tuple[str, ...] = ()
    # Frame or step numbers: not a time, but they show where rows are absent.
    _counters: tuple[np.ndarray, ...] | None = None
    # Why there are no times, for the message that asks for a step.
    _untimed: str = ""
    # How to ask for this column and another of its file, for the advice on a failed fit.
    _others: tuple[str, ...] = ()
    # Of each path's rows, where the bias is known only by its value at those.
    _log_weights: tuple[np.ndarray, ...] | None = None
    # The period, or None, under which hills from a file acted. `...` if there are none, or unknown.
    _hill_period: Any = ...
    # Of two coordinates, each with its name, unit and period. The paths then have two columns.
    _axes: tuple[dict[str, Any], ...] = ()

    def __len__(self) -> int:
        return sum(len(path) for path in self.paths)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if len(self.paths) == 1:
            return np.array(self.paths[0], dtype=dtype, copy=copy)
        if copy is False:
            raise ValueError("Several paths cannot be joined without a copy.")
        return np.concatenate(self.paths, dtype=dtype)

    def __repr__(self) -> str:
        facts = [f"{counted(len(self), 'value')} in {counted(len(self.paths), 'path')}"]
        if self.unit:
            facts.append(f"unit {self.unit}")
        periods = [axis["period"] for axis in self._axes] or [self.period]
        facts += ["no period stated" if one is None else f"period {one:g}" for one in periods]
        if self.times is None:
            facts.append("no times")
        else:
            facts.append(f"times in {self.time_unit}" if self.time_unit else "with times")
        if self.biases is not None:
            facts.append(f"{sum(bias is not None for bias in self.biases):,} with a known bias")
        if self._log_weights is not None:
            facts.append("with weights")
        lines = [*self.notes, *(f"Warning: {notice.message}" for notice in self.warnings)]
        return "\n  ".join([f"Series {self.name!r}: {', '.join(facts)}", *lines])
