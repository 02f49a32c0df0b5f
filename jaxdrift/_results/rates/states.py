"""Long-lived states, with intervals from the number of stays in each."""

from typing import Any

import numpy as np

from jaxdrift._evidence.dwells import spread
from jaxdrift._evidence.states import States
from jaxdrift._results.curves import domain
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import estimate

DRAWS = 4000


def in_order(states: States, draws: Draws) -> np.ndarray:
    """The states' own numbers, from left to right as the user sees them."""
    return np.argsort(domain.in_window(draws, states.peaks, domain.window(draws)[0]))


def state_estimates(states: States, draws: Draws, level: float) -> list[dict[str, Any]]:
    """A rate of leaving has a Gamma law, under Jeffreys' prior, and the averaging's error."""
    rng, stays, count = np.random.default_rng(0), states.stays, len(states.peaks)
    # Stays of uneven length are worth fewer.
    left = np.bincount(stays.state, stays.next >= 0, count) / max(spread(stays)[0], 1) ** 2
    chance = left / rng.gamma(left, size=(DRAWS, count))
    lifetimes = states.lifetimes * chance * np.exp(states.error * rng.standard_normal(chance.shape))
    shares = states.time * chance / (states.time * chance).sum(axis=1, keepdims=True)
    start = domain.window(draws)[0]
    found = []
    for k in in_order(states, draws):
        mean, error, visits = _level(states, k)
        offsets = error * rng.standard_t(visits - 1, DRAWS) * draws.units.length
        found.append(
            {
                "position": estimate(domain.in_window(draws, mean, start) + offsets, level),
                "population": estimate(shares[:, k], level),
                "lifetime": estimate(lifetimes[:, k], level),
                "visits": visits,
            }
        )
    return found


def _level(states: States, k: int) -> tuple[np.ndarray, float, int]:
    """The mean position in a core, its standard error from stay to stay, and the stays' number."""
    trace, own = states.blocks.trace, states.stays.state == k
    offsets = np.where(states.core == k, trace.apart(trace.y - states.peaks[k]), np.nan)
    start = states.stays.start[own]
    total, number = (
        np.diff(np.append(0, np.cumsum(values))[[start, start + states.stays.length[own]]], axis=0)[
            0
        ]
        for values in (np.nan_to_num(offsets), np.isfinite(offsets))
    )
    mean = total.sum() / number.sum()
    error = np.std(total - mean * number, ddof=1) / number.mean() / len(start) ** 0.5
    return states.peaks[k] + mean, float(error), len(start)
