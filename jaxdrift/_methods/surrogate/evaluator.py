"""The likelihood that the surrogate method is given, and the quadratic that stands in for it."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import CHUNK_SWEEPS
from jaxdrift._methods.surrogate.mode import Mode
from jaxdrift._notices import Notice
from jaxdrift._results.draws import Draws

CHECKED_DRAWS = 32
"""For a numerical error, which is judged by the 10% and 90% quantiles. Among fewer, a few draws
with a high harmonic could sway it, and cost a compilation."""

Vectors = Float[np.ndarray, "n parameters"]


class Evaluator(ABC):
    """A problem's likelihood. Its `target` is a `Layout`, and for an exact sampler a `Target`.

    The class's attributes serve where the quadratic is sampled with no correction.

    Attributes:
        warmup: Sweeps from the mode, unless the caller gives their number.
        centrings: The mode is that of the largest model, and can lie far from the draws. So for
            each entry the quadratic is moved to them, and given the mean scores of so many opposite
            pairs of them, or with 0 of their mean. It then needs `scored`, as in `centring.py`.
        calibrated: Whether simulations show that the bands then hold, so that the grades may stand.
    """

    problem: Any
    target: Any

    warmup: ClassVar[int] = CHUNK_SWEEPS
    centrings: ClassVar[tuple[int, ...]] = ()
    calibrated: ClassVar[bool] = False

    @abstractmethod
    def guesses(self) -> list[Mode]:
        """Where a search for the mode may start. Their shapes are final."""

    @abstractmethod
    def fit(self, guesses: list[Mode]) -> Job["Surrogate"]: ...

    @abstractmethod
    def rounds(self, operations: float) -> int:
        """Of Moves I and II in a sweep, if its correction costs so many operations."""

    @abstractmethod
    def review(self, draws: Draws, vectors: Vectors, mode: Mode) -> Job[Draws]:
        """As `Method.review`. The `vectors` are those of all the draws."""


class Surrogate(NamedTuple):
    evaluator: Any
    mode: Mode


def spaced(vectors: Vectors, count: int) -> Vectors:
    return vectors[np.linspace(0, len(vectors) - 1, count).round().astype(int)]


def more_pairs(draws: Draws) -> str:
    """The advice that lifts a default fit's limit on the pairs that it solves."""
    rows = draws.lag.rows
    return f" For more of it, pass lag={rows} (--lag {rows})." * (draws.settings["lag"] == "auto")


def using_share(draws: Draws, share: float, cause: str, cure: str = "") -> Draws:
    """With a warning, if the likelihood left out part of the series."""
    message = (
        f"Only {100 * share:.2g}% of the series was used, evenly spaced, since {cause}. The "
        f"intervals are those of that part, and so wider than all of it could give.{cure}"
    )
    return draws.noting(Notice("thinned", message) if share < 1 else None, share_of_series=share)
