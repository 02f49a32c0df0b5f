"""The warm-up of chains that sample a quadratic with no correction.

Their draws take a whole Newton step from the point about which the quadratic was fitted. Where the
data thin out, the likelihood can fall far below it. So each step is held against the likelihood.
"""

from typing import NamedTuple

import numpy as np

from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import CHUNK_SWEEPS, Chains
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._likelihood.pairwise import Scores
from jaxdrift._methods.surrogate.evaluator import Surrogate, Vectors
from jaxdrift._methods.surrogate.fisher import Scored, quadratic, tied
from jaxdrift._methods.surrogate.sweep import Effort, Sweep
from jaxdrift._methods.surrogate.warmup import first_state, sweep_of, vectors

MOST_TRIES = 5
"""Of one step. On alanine's two angles at too short a lag, three were the most that it took."""


class Centred(NamedTuple):
    """If `damped`, the last quadratic had to be stiffened, and so gives too narrow a posterior."""

    surrogate: Surrogate
    damped: bool = False


def centre_on_draws(chains: Chains, surrogate: Surrogate, sweeps: int | None) -> Job[Centred]:
    """Move the quadratic to the draws, once for each of the evaluator's `centrings`."""
    evaluator, mode = surrogate
    chains.use(_sweep(surrogate), [first_state(surrogate)] * chains.count)
    yield from chains.advance("Warming up", evaluator.warmup if sweeps is None else sweeps)
    if not evaluator.centrings:
        return Centred(surrogate)
    top = yield from evaluator.scored(mode.vector)
    found, draws, there = yield from _step(chains, surrogate, mode.vector, top.value)
    for pairs in evaluator.centrings:
        if there is None:
            break
        mean = (yield from _mean_scores(evaluator.scored, draws, pairs)) if pairs else there
        if not np.isfinite(mean.value):
            break
        centre = draws.mean(axis=0)
        surrogate = _use(chains, surrogate, quadratic(centre, mean))
        found, draws, there = yield from _step(chains, surrogate, centre, there.value)
    return found


def _sweep(surrogate: Surrogate) -> Sweep:
    return sweep_of(surrogate, Effort(surrogate.evaluator.rounds(0)), exact=False)


def _use(chains: Chains, surrogate: Surrogate, stats: Gaussian) -> Surrogate:
    surrogate = surrogate._replace(mode=surrogate.mode._replace(stats=stats))
    chains.use(_sweep(surrogate))
    return surrogate


def _step(
    chains: Chains, surrogate: Surrogate, centre: np.ndarray, value: float
) -> Job[tuple[Centred, Vectors, Scores | None]]:
    """With its draws, and the scores at their mean. Those are None if no try held.

    `value` is the log likelihood at `centre`. After a failure, theta is tied to the centre just
    firmly enough to have foretold it, as in Levenberg's method.
    """
    evaluator, draws = surrogate.evaluator, centre[None]
    for tried in range(MOST_TRIES):
        draws = vectors((yield from chains.advance("Warming up", CHUNK_SWEEPS)))
        (mu, gram), step = surrogate.mode.stats, draws.mean(axis=0) - centre
        there = yield from evaluator.scored(centre + step)
        promised = step @ (mu - gram @ (centre + step / 2))
        shortfall = promised - (there.value - value)
        if _holds(promised, shortfall, len(step)):
            return Centred(surrogate, tried > 0), draws, there
        if not np.isfinite(shortfall):
            break
        theta = evaluator.target.vector(theta=1)
        damping = theta * 2 * shortfall / (theta @ step**2)
        surrogate = _use(chains, surrogate, tied(surrogate.mode.stats, np.diag(damping), centre))
    return Centred(surrogate, True), draws, None


def _holds(promised: float, shortfall: float, parameters: int) -> bool:
    """A single draw loses up to half a unit for each parameter, so less than that is no failure."""
    return shortfall < max(abs(promised), parameters / 2)


def _mean_scores(scored: Scored, draws: Vectors, pairs: int) -> Job[Scores]:
    """Of so many opposite `pairs` of draws about their mean. They allow for a skewed likelihood."""
    centre, found = draws.mean(axis=0), []
    offsets = draws[:: len(draws) // pairs][:pairs] - centre
    for offset in (*offsets, *-offsets):
        found.append((yield from scored(centre + offset)))
    return Scores(*(np.mean(part, axis=0) for part in zip(*found, strict=True)))
