"""Long-lived states, with intervals from the number of stays in each."""

from typing import Any

import numpy as np

from jaxdrift._evidence.dwells import spread
from jaxdrift._evidence.states import States
from jaxdrift._evidence.trace import Trace
from jaxdrift._results.curves.domain import in_window, window, window_of
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import estimate

DRAWS = 4000


def in_order(states: States, draws: Draws) -> np.ndarray:
    """The states' own numbers, from left to right as the user sees them."""
    trace = states.along[0]
    means = [_level(states, trace, k)[0] for k in range(len(states.peaks))]
    return np.argsort(in_window(trace.units, np.array(means), window(draws)[0]))


def state_estimates(states: States, draws: Draws, level: float) -> list[dict[str, Any]]:
    """A rate of leaving has a Gamma law, under Jeffreys' prior, and the averaging's error."""
    rng, stays, count = np.random.default_rng(0), states.stays, len(states.peaks)
    # Stays of uneven length are worth fewer.
    left = np.bincount(stays.state, stays.next >= 0, count) / max(spread(stays)[0], 1) ** 2
    chance = left / rng.gamma(left, size=(DRAWS, count))
    lifetimes = states.lifetimes * chance * np.exp(states.error * rng.standard_normal(chance.shape))
    shares = states.populations * chance
    shares /= shares.sum(axis=1, keepdims=True)
    found, starts = [], [window_of(axis)[0] for axis in draws.observations.axes]
    for k in in_order(states, draws):
        visits, places = int(np.sum(stays.state == k)), []
        for start, trace in zip(starts, states.along, strict=True):
            mean, error = _level(states, trace, k)
            scatter = error * trace.units.length * rng.standard_t(visits - 1, DRAWS)
            places.append(in_window(trace.units, mean, start) + scatter)
        found.append(
            {
                "position": estimate(np.squeeze(np.transpose(places)), level),
                "population": estimate(shares[:, k], level),
                "lifetime": estimate(lifetimes[:, k], level),
                "visits": visits,
            }
        )
    return found


def _level(states: States, trace: Trace, k: int) -> tuple[np.ndarray, float]:
    """The mean position in a core, and its standard error from stay to stay."""
    inside, starts = states.core == k, states.stays.start
    centre = trace.position(trace.points()[inside].mean())
    stay = np.searchsorted(starts, np.flatnonzero(inside), side="right") - 1
    total, number = (
        np.bincount(stay, weights, len(starts))[states.stays.state == k]
        for weights in (trace.apart(trace.y[inside] - centre), None)
    )
    mean = total.sum() / number.sum()
    error = np.std(total - mean * number, ddof=1) / number.mean() / len(total) ** 0.5
    return centre + mean, float(error)
