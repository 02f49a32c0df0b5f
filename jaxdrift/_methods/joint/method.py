"""The paper's moves on a product basis, under a Gaussian that stands in for the likelihood."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import CHUNK_SWEEPS, Chains
from jaxdrift._engine.records import Record
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._likelihood.target import Parameters
from jaxdrift._methods.base import Method, Review, initial_terms
from jaxdrift._methods.cost import DEFAULT_SHARE, MOST_OPERATIONS, ROUND_OPERATIONS
from jaxdrift._methods.joint.scoring import LEAD, JointScoring
from jaxdrift._methods.marginal.fisher import about_draws, quadratic
from jaxdrift._methods.marginal.mode import Mode
from jaxdrift._methods.marginal.sweep import ANGLES, Effort, Point, State, Sweep
from jaxdrift._methods.marginal.walls import no_walls
from jaxdrift._methods.marginal.warmup import vectors
from jaxdrift._model.plane import EXTRAS, ROTATION_PRIOR, SURFACE, SURFACE_PRIOR
from jaxdrift._model.pytree import pytree, static

ROUNDS = 3
"""In a sweep: the fewest in which the rotation's level moves too."""

CENTRINGS = 3
"""Times that the quadratic is moved to the draws' mean."""


@pytree
class Blocks:
    """All that a sweep on a quadratic alone needs to know of its target. The rotation's series
    takes the place that sigma's has in one coordinate."""

    count: int = static()
    rotating: bool = static()

    @property
    def extras(self) -> slice:
        return slice(0, self.count)

    @property
    def blocks(self) -> Parameters[slice]:
        lead = self.count + self.rotating * (LEAD - EXTRAS)
        return Parameters(
            self.extras, slice(0), slice(self.count, lead), slice(lead, lead + SURFACE.sizes[-1])
        )

    def scalars(self, vector: Any) -> tuple[Any, ...]:
        return (jnp.zeros((), vector.dtype),) * 3


class JointMethod(Method):
    """Without `scoring`, the quadratic of the `mode` is final."""

    budget = DEFAULT_SHARE * MOST_OPERATIONS

    def __init__(self, mode: Mode, scoring: JointScoring | None) -> None:
        self.mode, self.scoring = mode, scoring
        # With pairs enough to pool, the horseshoe's tails gain nothing, and would stall the chains.
        self.prior = dataclasses.replace(SURFACE_PRIOR, horseshoe=not (scoring and scoring.sampled))
        self.lead = scoring.lead if scoring else np.zeros(LEAD)
        self.free = np.append(self.lead > 0, np.ones(SURFACE.sizes[-1], bool))
        self.target: Any = Blocks(int(self.free[:EXTRAS].sum()), bool(self.free[LEAD - 1]))

    def sweep(self, stats: Gaussian) -> Sweep:
        gram = stats.gram.copy()
        extras = np.flatnonzero(self.free[:EXTRAS])
        gram[extras, extras] += 1 / self.lead[extras]
        own = Gaussian(stats.mu[self.free], gram[self.free][:, self.free])
        priors = self.prior, ROTATION_PRIOR
        return Sweep(self.target, own, no_walls(len(own.mu)), *priors, Effort(ROUNDS), None, False)

    def first_state(self) -> State:
        extras, gamma, theta = np.split(self.mode.vector, [EXTRAS, LEAD])
        rotation = (
            initial_terms(ROTATION_PRIOR, ROTATION_PRIOR.s2, gamma)
            if self.target.rotating
            else None
        )
        surface = initial_terms(self.prior, self.mode.s2, theta)
        return State(Point(extras[self.free[:EXTRAS]], rotation, surface), 0.0, ANGLES[1])  # pyright: ignore[reportArgumentType]

    def vectors(self, records: Record) -> np.ndarray:
        """Of shape (chains, draws, parameters), with zeros for what the model lacks."""
        found = np.zeros((records["level"].size, len(self.free)))
        found[:, self.free] = vectors(records, len(found))
        return found.reshape(*records["level"].shape, -1)

    def warm_up(self, chains: Chains, problem: Any, sweeps: int | None) -> Job[None]:
        """As under a changing bias, the quadratic is moved from the mode to the draws."""
        chains.use(self.sweep(self.mode.stats), [self.first_state()] * chains.count)
        yield from chains.advance("Warming up", CHUNK_SWEEPS if sweeps is None else sweeps)
        for _ in range(CENTRINGS):
            records = yield from chains.advance("Warming up", CHUNK_SWEEPS)
            if self.scoring:
                draws = np.concatenate(self.vectors(records))
                centre, mean = yield from about_draws(self.scoring.scored, draws, 0)
                if np.isfinite(mean.value):
                    chains.use(self.sweep(quadratic(centre, mean)))
        yield from chains.advance("Warming up", CHUNK_SWEEPS)

    def sweep_operations(self, chains: Chains) -> float:
        return ROUNDS * ROUND_OPERATIONS * (self.free.sum() / 64) ** 2 / 2

    def review(self, chains: Chains, problem: Any, records: Record) -> Job[Review]:
        yield from ()
        if not self.scoring:
            return {"likelihood": "gaussian"}, []
        details = {
            "rotation_fitted": bool(self.lead[3:].any()),
            "nodes": self.scoring.shape.nodes,
            "share_of_series": self.scoring.share,
        }
        return {"likelihood": "gaussian", "pooled": bool(self.scoring.sampled), **details}, []
