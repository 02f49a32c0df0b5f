"""What a geometry must work out from draws, and the answers that then follow in any dimension."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from jaxdrift._cores import side_by_side
from jaxdrift._evidence.cycle import Cycle
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._notices import Notice
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import LEVEL, Estimate, estimate
from jaxdrift._results.model import FittedModel
from jaxdrift._results.rates.generator import Generator
from jaxdrift._results.widening import widened

CORE = 1.0
"""The data are counted as in a well within this many kT of its bottom, or half its depth."""

COUNTING_DRAWS = 24
"""For the expected passages. Each costs a solve for every pair of wells."""

TYPICAL_ROWS = 200
"""They give a root mean square over the data to about a tenth, which is enough for a grade."""

Passage = tuple[int, int]
"""From one well to another, by their places in `wells`."""


class Answers(ABC):
    """Of one fit, from evenly spaced draws, in the user's units. The defaults say that a geometry
    has no such answer or check.

    Attributes:
        energy: Draws of F in each cell of the geometry's grid.
        bottoms: The lowest cell of each well.
        limits: The ends of the range in which answers are shown, for each coordinate.
        is_partial: Whether part of that range has no data.
        turns_made: Round a period, net, in all the data.
        minor_population: A well with less decides neither the grade of F nor that of the rates.
        relaxation_times, passages: Draws with their allowance: of the slowest times, and of the
            mean time of each passage.
        counted_passages: By (from, to): in the data, under whatever bias there was.
        modes: The slow modes of the central draw.
        coefficients: Draws of D along each coordinate, with their allowance.
        residuals: The checks of single steps, as in `Posterior.checks`.
        windows, bias: The reviews of windows and of a bias that changes.
        one_step: The checks of a drift that only describes one step.
    """

    energy: np.ndarray
    bottoms: list[int]
    limits: Any
    is_partial: bool
    turns_made = 0.0
    minor_population = 0.0
    relaxation_times: Any
    passages: Any
    counted_passages: Any
    modes: Any
    coefficients: Any
    residuals: Any
    windows: Any = None
    bias: Any = None
    one_step: Any = None
    probability_linear: Any = None

    def __init__(self, draws: Draws, evidence: Evidence) -> None:
        self.draws, self.evidence, self.biased = draws, evidence, draws.observations.biased

    @staticmethod
    @abstractmethod
    def monitored(draws: Draws) -> dict[str, np.ndarray]:
        """What must converge, by name, each as (quantities, chains, draws)."""

    @abstractmethod
    def for_arviz(self) -> dict[str, Any]:
        """Variables in the user's units, as sampled, for the saved group `posterior`."""

    @abstractmethod
    def model(self, count: int | None) -> FittedModel:
        """A stack of so many draws, or else the mean."""

    @abstractmethod
    def wells(self, level: float) -> list[dict[str, Any]]: ...

    @abstractmethod
    def band(self) -> float:
        """F's half width, as a root mean square over where the data lie, up to a constant."""

    @abstractmethod
    def drift_errors(self) -> tuple[float, float]:
        """The half width of the drift's band, and its misfit to the mean steps.

        Both are root mean squares over the data, as shares of the drift's size. That size is at
        least what would hold the path to the data's spread, so that a drift of zero can be known.
        """

    @abstractmethod
    def exchanges(self, number: int) -> list[Passage]:
        """The passages that the `number`-th slowest relaxation rests on. It is empty for a motion
        within a well."""

    @abstractmethod
    def generators(self, count: int, step: float) -> tuple[Iterable[Generator], np.ndarray]:
        """Of so many draws, with that step in lags; and the well whose core each node is in, or
        -1. Every well has a node."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """The geometry's own entries."""

    def seen(self, passage: Passage) -> int | None:
        """The count that a time must rest on, if any."""
        return int(self.counted_passages[passage])

    def direct_error(self, converged: bool) -> float | None:
        """How far F lies from a direct estimate, in kT. None if there is none."""
        return None

    def notices(self) -> list[Notice | None]:
        return []

    def lacks(self, cycle: Cycle) -> str | None:
        """A sentence to say that the fit does not make this cycle of the data, if that is so."""
        return "A drift that depends on position alone cannot make one."

    def arrival(self) -> dict[str, Any] | None:
        """Of runs that were stopped: the mean time to the stop, from where they began."""
        return None

    def typical_rows(self, most: int = TYPICAL_ROWS) -> np.ndarray:
        """Standard positions that stand for where the time is spent."""
        return self.draws.units.position(self.evidence.steady_points(most))

    @cached_property
    def major_wells(self) -> set[int]:
        shares = [well["population"]["upper"] for well in self.wells(LEVEL)]
        return {k for k, share in enumerate(shares) if share >= self.minor_population}

    @cached_property
    def expected_passages(self) -> np.ndarray:
        """Draws of `counted_passages` in data that the model would make."""
        steps = self.draws.observations.steps
        # A long gap shows no more passages than a few steps do.
        step = np.minimum(steps[steps > 0], 10 * self.draws.row_step).mean() / self.draws.units.step
        generators, cores = self.generators(COUNTING_DRAWS, step)
        trace, visits = self.evidence.trace, None
        # One path's start hardly matters.
        if np.count_nonzero(steps == 0) > 1:
            points = self.draws.observations.points[trace.row[trace.pairs(1)]]
            nodes = self.modes.node(self.draws.units.position(points))
            visits = np.bincount(nodes, minlength=len(cores)) / max(len(nodes), 1)
        each = side_by_side(lambda one: one.passages(cores, len(self.bottoms), visits), generators)
        means = np.nan_to_num(each) * np.count_nonzero(steps)
        return np.random.default_rng(0).poisson(np.tile(means, (40, 1, 1)))

    def with_allowance(self, times: np.ndarray) -> np.ndarray:
        """Each draw is used with several of the allowance's factors, to steady the quantiles."""
        return widened(np.concatenate([times] * 5), "time", self.draws.widening, 1)

    def timescales(self, level: float) -> list[Estimate]:
        return [estimate(times, level) for times in self.relaxation_times.T]

    def passage_times(self, level: float) -> list[dict[str, Any]]:
        """Passages under a bias say nothing of the system's own, so they are not reported."""
        expected = self.expected_passages if self.passages and not self.biased else None
        return [
            {
                "from": a,
                "to": b,
                "time": estimate(times, level),
                "observed": 0 if self.biased else int(self.counted_passages[a, b]),
                "expected": None if expected is None else estimate(expected[:, a, b], level),
            }
            for (a, b), times in sorted(self.passages.items())
        ]
