"""How much work a sweep of the exact sampler does, as judged before any draw is made."""

import numpy as np

from jaxdrift._engine.calls import Job
from jaxdrift._methods.cost import DEAR, ROUND_OPERATIONS
from jaxdrift._methods.surrogate.evaluator import Surrogate
from jaxdrift._methods.surrogate.sweep import Effort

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


def first_effort(surrogate: Surrogate) -> Job[Effort]:
    (evaluator, mode), target = surrogate, surrogate.evaluator.target
    affordable = int(np.clip(DEAR / (evaluator.operations + ROUND_OPERATIONS), 1, FURTHER_STEPS))
    effort = Effort(evaluator.rounds(evaluator.operations), local_steps=affordable)
    if target.fit_sigma:
        faster = mode.vector + target.vector(log_sigma2=PLATEAU[0])
        (here, there), _ = yield from evaluator.evaluate(np.stack([mode.vector, faster]))
        if here - there < PLATEAU[1]:
            return effort._replace(extra_steps=affordable, holds_extras=True)
    noise = target.noise_map
    faint = noise is not None and noise.origin + target.split(mode.vector).noise.sum() < CLEAR_NOISE
    return effort._replace(extra_steps=int(faint))
