"""Checked observations: what every layer below the readers works from."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxdrift._data.biases import changes
from jaxdrift._notices import Notice

if TYPE_CHECKING:
    from jaxdrift._model.bias import Bias


@dataclass(frozen=True, eq=False)
class Observations:
    """All paths end to end, forwards in time, without missing values.

    Attributes:
        values: Finite float64 values in the user's units (their logarithm if `log`).
        times: The time of each value, for plots. It increases within a path.
        steps: The time since the previous value, and 0 at the start of each path. Steps that
            differ only by rounding are exactly equal here, and a gap in a regular series is a
            whole multiple of its step.
        period: The drift's period, or None for a drift on the line.
        wrapped: Whether the values are angles whose winding is unknown.
        notes: What was understood, one sentence each.
        biases: The bias on each path, or None in its place. None if no path has one.
        bias_numbers: For each path of biased data. Paths that share one bias share a number.
        path_names: What to call each path. Once a record is reviewed, only biased data have
            them.
        temperature: In kelvin, if it was given.
        energy_unit: The user's unit of energy, or "".
        recorded: The values that were given, if they were rounded or clipped, and `values` are
            drawn about them.
        uneven: Whether the rows are denser in some places than in others.
        edges: Whether the least value, and the largest, is at a hard edge that the model reflects.
        breaks: The number of steps at which paths were split, since no diffusion could make them.
        step_limit: In standard deviations, the length at which steps were cut off. 0 if none were.
        stop: The value at which runs were stopped, if they were. Those that arrived end on it.
        log_weights: Of each row in the system without its bias, if they can be reweighted. Those
            that are left out have minus infinity.
        given_rows, given_count: Under a bias: each row's number among all that were given, and
            how many those were.
        others: How to ask for this column and another of its file, if that has one.
        further: In a joint fit, the other coordinate on the same rows. All that the two share, such
            as biases, notes and warnings, is here and not there.
    """

    values: np.ndarray
    times: np.ndarray
    steps: np.ndarray
    period: float | None
    wrapped: bool
    log: bool = False
    name: str = "x"
    unit: str = ""
    time_unit: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    biases: "tuple[Bias | None, ...] | None" = None
    bias_numbers: tuple[int, ...] = ()
    path_names: tuple[str, ...] = ()
    temperature: float | None = None
    energy_unit: str = ""
    recorded: np.ndarray | None = None
    uneven: bool = False
    edges: tuple[bool, bool] = (False, False)
    breaks: int = 0
    step_limit: float = 0.0
    stop: float | None = None
    log_weights: np.ndarray | None = None
    given_rows: np.ndarray | None = None
    given_count: int = 0
    others: tuple[str, ...] = ()
    further: "tuple[Observations, ...]" = ()

    @property
    def axes(self) -> "tuple[Observations, ...]":
        return self, *self.further

    @property
    def points(self) -> np.ndarray:
        """The position at each row: a number in one coordinate, and a pair in two."""
        return np.column_stack([a.values for a in self.axes]) if self.further else self.values

    @property
    def label(self) -> str:
        """The name of the quantity that the answers are about."""
        return f"log {self.name}" if self.log else self.name

    @property
    def biased(self) -> bool:
        return self.biases is not None or self.weighted

    @property
    def weighted(self) -> bool:
        return self.log_weights is not None

    @property
    def changing(self) -> bool:
        """Whether any bias changes in time."""
        return changes(self.biases)

    @property
    def has_fixed_biases(self) -> bool:
        """Whether there are biases, and all are fixed."""
        return self.biases is not None and not self.changing

    @property
    def windowed(self) -> bool:
        """Whether those are taken as umbrella windows, and not reweighted as a wall is."""
        return self.has_fixed_biases and not self.weighted

    @property
    def as_given(self) -> np.ndarray:
        return self.values if self.recorded is None else self.recorded
