"""What the slow motion shows with no diffusion, in either dimension. Under a bias it shows nothing,
since the motion is not the system's own."""

from functools import cached_property

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._evidence.cells import cells_of
from jaxdrift._evidence.cycle import Cycle, strongest_cycle
from jaxdrift._evidence.markov import MarkovModel, markov_model
from jaxdrift._evidence.relaxation import (
    Functions,
    Relaxation,
    least_relaxation,
    relaxation,
    waves_along,
)
from jaxdrift._evidence.states import States, find_states
from jaxdrift._evidence.trace import Trace, on_a_clock
from jaxdrift._model.units import standard_units

START_EFFECT = 0.1
"""In kT. Less is not worth the noise that a correction adds."""


class SlowEvidence:
    """Each part is worked out once, when first asked for."""

    def __init__(self, data: Observations) -> None:
        self.data = data

    @cached_property
    def traces(self) -> list[Trace]:
        """Of each coordinate, on one clock."""
        axes = self.data.axes
        return [on_a_clock(one, standard_units(one.values, one.steps, one.period)) for one in axes]

    @property
    def trace(self) -> Trace:
        return self.traces[0]

    def work_out(self) -> None:
        """All that the grades will ask for. A fit does this while it waits for the compiler."""
        if not self.data.biased:
            _ = self.steady_rows, self.cycle, self.relaxation, self.states

    @cached_property
    def markov(self) -> MarkovModel | None:
        found = None if self.data.biased else markov_model(self.trace, cells_of(self.traces))
        return found if found and found.scan else None

    @cached_property
    def _steady_weights(self) -> np.ndarray | None:
        several = np.count_nonzero(self.data.steps == 0) > 1
        return self.markov.steady_weights() if several and self.markov else None

    @cached_property
    def start_effect(self) -> float:
        """In kT: how far the runs' starts and ends move their histogram from the steady state."""
        weights = self._steady_weights
        return 0.0 if weights is None else float(np.log(weights[weights > 0]).std())

    @property
    def _starts_matter(self) -> bool:
        """Only a Markov model whose time has levelled off can show that, and allow for it."""
        return self.start_effect > START_EFFECT and self.implied_time is not None

    @cached_property
    def steady_rows(self) -> np.ndarray:
        """Rows, some twice or not at all, that lie where a long run would spend its time."""
        if (weights := self._steady_weights) is None or not self._starts_matter:
            return self.trace.row if self.data.uneven else np.arange(len(self.data.values))
        ends = np.cumsum(weights / weights.mean())
        return self.trace.row[np.searchsorted(ends, np.arange(0.5, ends[-1]))]

    def steady_points(self, most: int) -> np.ndarray:
        """At about so many of those rows, at most."""
        return self.data.points[self.steady_rows[:: len(self.steady_rows) // most + 1]]

    @cached_property
    def oscillation(self) -> Cycle | None:
        """One that two coordinates make between them."""
        return self.markov.oscillation(self.traces) if self.markov and self.data.further else None

    @cached_property
    def cycle(self) -> Cycle | None:
        if self.data.biased:
            return None
        each = filter(None, map(strongest_cycle, self.traces))
        return self.oscillation or max(each, key=lambda one: one.share, default=None)

    @cached_property
    def _functions(self) -> Functions | None:
        """Waves along one coordinate. In two, the Markov model's slowest functions."""
        if not self.data.further:
            return None if self.data.biased else waves_along(self.trace)
        if not self.markov:
            return None
        found = self.markov.functions
        return Functions(self.markov.cell.clip(0), np.hstack([np.real(found), np.imag(found)]))

    @cached_property
    def relaxation(self) -> Relaxation | None:
        """From the autocorrelation, which needs runs that start in the steady state."""
        if self._starts_matter:
            return None
        found = self._functions and relaxation(self.trace, self._functions)
        # A correlation that swings down with a cycle has not faded.
        return None if not found or (self.cycle and self.cycle.period > found.time) else found

    @cached_property
    def implied_time(self) -> Relaxation | None:
        """The Markov model's slowest time, where it levels off. A cycle that it lacks voids it."""
        found, cycle = self.markov and self.markov.relaxation(), self.cycle
        if found and cycle and not (self.oscillation or cycle.rotation):
            return None if cycle.period > found.time else found
        return found

    @cached_property
    def least_relaxation(self) -> float:
        """A lower bound on the slowest time, which a biased run does not raise above zero."""
        return 0.0 if self.data.biased else max(map(least_relaxation, self.traces))

    @cached_property
    def states(self) -> States | None:
        """Told apart along one direction: that in which they exchange most slowly."""
        each = () if self.data.biased else filter(None, map(find_states, self._directions()))
        found = max(each, key=lambda one: one.relaxation().time, default=None)
        # The two ends of a swing are no states.
        if not found or (self.oscillation and self.oscillation.period > found.relaxation().time):
            return None
        return found.seen_along(self.traces)

    def _directions(self) -> list[Trace]:
        """In the plane, the one that best follows the slowest function. Else each coordinate."""
        if any(one.periodic for one in self.traces) or not (self.traces[1:] and self.markov):
            return self.traces
        points, seen = np.column_stack([one.y for one in self.traces]), self.markov.cell >= 0
        slowest = self.markov.functions[self.markov.cell[seen], 0].real
        direction = np.linalg.lstsq(points[seen] - points[seen].mean(axis=0), slowest)[0]
        return [self.trace._replace(y=points @ direction / abs(direction).sum())]
