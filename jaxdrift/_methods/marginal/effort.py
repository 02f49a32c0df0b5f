"""How much work a sweep of the marginal method does, as judged before any draw is made."""

import numpy as np

from jaxdrift._engine.calls import Job
from jaxdrift._methods.cost import DEAR, ROUND_OPERATIONS
from jaxdrift._methods.marginal.surrogate import Surrogate
from jaxdrift._methods.marginal.sweep import Effort
from jaxdrift._methods.marginal.walls import CELLS

HORSESHOE_MEMORY = (3, 6)
"""The rounds that Moves I and II take to forget a draw under the horseshoe: if the data cover the
whole circle, and if they leave much of it empty, so that several sets of harmonics fit them alike.
Empirical, on dihedrals of alanine dipeptide and on a trapped bead. Under normal tails it is one."""

MOST_ROUNDS = 25

FURTHER_STEPS = 6
"""In a sweep: local steps, or those of the extras when nothing else moves them."""

PLATEAU = (3.0, 10.0)
"""The likelihood has levelled off, high enough for a chain to go there, if this far up in
log sigma^2 it has fallen by less than the second number. The values are then nearly independent."""

CLEAR_NOISE = 4
"""In standard deviations. Closer to zero, the noise's posterior has a long tail."""


def odd(rounds: float) -> int:
    return min(int(rounds) // 2 * 2 + 1, MOST_ROUNDS)


def rounds_for(surrogate: Surrogate, operations: float) -> int:
    """The time per effective draw is least at about the root of (memory x cost of a correction)."""
    problem = surrogate.evaluator.problem
    covered = problem.survey.time.reshape(CELLS, -1).any(axis=1).mean()
    memory = np.interp(1 - covered, [0, 1 / 3], HORSESHOE_MEMORY)
    memory = 0 if problem.walk else memory if problem.hierarchy.horseshoe else 1
    rounds = np.sqrt(memory * (2 + operations / ROUND_OPERATIONS))
    # Sigma's level moves in every other round.
    return odd(max(min(rounds, 4 * memory), 3 * problem.varying))


def first_effort(surrogate: Surrogate) -> Job[Effort]:
    (evaluator, mode), target = surrogate, surrogate.evaluator.target
    affordable = int(np.clip(DEAR / (evaluator.operations + ROUND_OPERATIONS), 1, FURTHER_STEPS))
    effort = Effort(rounds_for(surrogate, evaluator.operations), local_steps=affordable)
    if target.fit_sigma:
        faster = mode.vector + target.vector(log_sigma2=PLATEAU[0])
        (here, there), _ = yield from evaluator.evaluate(np.stack([mode.vector, faster]))
        if here - there < PLATEAU[1]:
            return effort._replace(extra_steps=affordable, holds_extras=True)
    noise = target.noise_map
    faint = noise is not None and noise.origin + target.split(mode.vector).noise.sum() < CLEAR_NOISE
    return effort._replace(extra_steps=int(faint))
