"""What a fit produced."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._model.units import typical_step
from jaxdrift._notices import Notice
from jaxdrift._problem.model import Model
from jaxdrift._problem.options import BY_POSITIONS
from jaxdrift._results.lags import Lag
from jaxdrift._results.widening import Widening, widened


class Stretches(NamedTuple):
    """Rough draws of theta from parts of runs under a changing bias: from all rows up to each of
    the times `ends`, and from the second half alone."""

    ends: np.ndarray
    so_far: np.ndarray
    late: np.ndarray

    @property
    def halves(self) -> tuple[np.ndarray, np.ndarray]:
        return self.so_far[max(len(self.ends) // 2 - 1, 0)], self.late


NO_MOTION = (
    "This fit rests on where the points lie, which gives the free energy alone. To fit the motion "
    "all the same, pass a lag= (--lag)."
)

BLOCKS = {
    "theta": ("function",),
    "gamma": ("sigma_function",),
    "flow": ("rotation_function",),
    "tensor": ("row", "column"),
    "tilt": ("row",),
    "step_drift": ("function",),
}
"""The arrays of parameters, with their axes after (chains, draws)."""


@dataclass(frozen=True, eq=False)
class Draws(Model):
    """The sampler's output in any dimension, just as it was drawn, with all needed to read it.

    Attributes:
        theta, gamma, flow, tilt: As in `Parameters`, in standard units. A series is zero above its
            level, but for any allowance for blocks of time. One that the model lacks is None.
        tensor: D in two coordinates, likewise.
        step_drift: The series for the mean step, where theta rests on the positions alone. Sigma
            then describes one step too.
        samples: Scalars of shape (chains, draws): `level` and `s2`, and in one coordinate `sigma`
            (in the user's units; its geometric mean if it varies). Where sampled: `beta`, `noise`
            (also when known and not zero), `sigma_level`, `rotation_level` and `step_level`. Levels
            count from 1.
        stats: How the sampler fared at each draw, such as `acceptance`; shape (chains, draws).
        weighted_mean: The Rao-Blackwellised mean of sigma2 * theta, or None if there is none.
        settings: The options in force and what was chosen, as JSON values.
        checks: The outcome of any checks that only the fit could make: `passed`, `verdict`,
            `advice`, `tests`, and the number of `steps` that they saw.
        slow: The tests of the slow motion that were made, as in the summary.
        least_wells: 1, but 0 from a file of a release that could find none.
        solved_on_cells: Whether a driven surface's density is as format 3 defined it.
        trust: The grades as they were saved, or None if they are still to be worked out.
    """

    theta: np.ndarray
    samples: dict[str, np.ndarray]
    gamma: Any = None
    flow: Any = None
    tensor: Any = None
    tilt: Any = None
    step_drift: Any = None
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    weighted_mean: np.ndarray | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    lag: Lag = field(default_factory=Lag)
    widening: Widening = field(default_factory=dict)
    checks: dict[str, Any] | None = None
    slow: tuple[dict[str, Any], ...] = ()
    stretches: Stretches | None = None
    least_wells: int = 1
    solved_on_cells: bool = False
    trust: dict[str, dict[str, str]] | None = None

    @classmethod
    def of(cls, model: Model, **parts: Any) -> "Draws":
        return cls(**{one.name: getattr(model, one.name) for one in fields(Model)}, **parts)

    @property
    def blocks(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in BLOCKS if getattr(self, name) is not None}

    @property
    def codes(self) -> list[str]:
        return [notice.code for notice in self.warnings]

    @property
    def shows_motion(self) -> bool:
        """If not, the draws rest on the positions alone."""
        return self.settings.get("method") not in BY_POSITIONS

    @cached_property
    def motion(self) -> "Draws":
        """The draws whose theta gives the drift. They differ only if there is a `step_drift`."""
        if self.step_drift is None:
            return self
        samples = self.samples | {"level": self.samples["step_level"]}
        series = {"theta": self.step_drift, "step_drift": None, "drift_unit": 1.0}
        return replace(self, **series, samples=samples, equilibrium=False)

    @cached_property
    def sigma(self) -> np.ndarray:
        """For answers, so with its allowance."""
        return widened(self.samples["sigma"], "sigma", self.widening)

    @cached_property
    def row_step(self) -> float:
        """The typical time between two rows. `units.step` is that of the lag."""
        return typical_step(self.observations.steps)

    @property
    def sigma2(self) -> np.ndarray:
        """The clock of the model. It is as sampled, since times have an allowance of their own."""
        return self.samples["sigma"] ** 2 * self.units.sigma2(1.0)

    def noting(self, *notices: Notice | None, **settings: Any) -> "Draws":
        """With more warnings and settings."""
        warnings = (*self.warnings, *filter(None, notices))
        return replace(self, warnings=warnings, settings=self.settings | settings)

    def central(self) -> "Draws":
        """One draw, with the mean of each block of parameters, and the median of each scalar."""
        blocks = {name: one.mean(axis=(0, 1), keepdims=True) for name, one in self.blocks.items()}
        samples = {name: np.median(one, keepdims=True) for name, one in self.samples.items()}
        return replace(self, samples=samples, **blocks)

    def thinned(self, most: int) -> "Draws":
        """At most so many evenly spaced draws, as one chain."""
        return self.picked(
            np.unique(np.linspace(0, np.prod(self.theta.shape[:2]) - 1, most).astype(int))
        )

    def picked(self, numbers: np.ndarray) -> "Draws":
        """Those with these places among all the draws, as one chain."""
        which = np.unravel_index(numbers[None], self.theta.shape[:2])
        samples = {name: values[which] for name, values in self.samples.items()}
        return replace(self, samples=samples, **{n: one[which] for n, one in self.blocks.items()})
