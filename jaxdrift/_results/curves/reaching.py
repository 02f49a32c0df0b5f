"""The chance of reaching a level in time, from Kolmogorov's backward equation."""

from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.special import exprel

from jaxdrift._notices import InputError
from jaxdrift._results.curves.continued import Continued

REACH = 6
"""In standard deviations of a free path. One in 10^8 gets further."""

CELLS, CELLS_PER_PERIOD, MOST_PERIODS = 600, 200, 100
"""The least in all, and in each period, of the grid; and the longest grid."""

TIME_STEPS = 64
"""Implicit steps. Extrapolated from so many and twice as many, a chance is right to about 0.001."""

AT_THE_EDGE = 0.005
"""In standard positions. The true edge lies a little beyond the last value, so a goal that is so
near counts as within it."""


def chances_of_reaching(
    model: Continued,
    start: float,
    goal: float,
    time: float,
    wrapped: bool,
    walls: tuple[float, float] | None = None,
) -> np.ndarray:
    """For each draw. A wrapped angle may arrive from either side. `walls` reflect a path."""
    count = len(model.drifts)
    if wrapped:
        goal = start + (goal - start + 0.5) % 1 - 0.5
    if goal == start:
        return np.ones(count)
    side, apart = np.sign(goal - start), abs(goal - start)
    drift, sigma = (np.median(abs(table), axis=0).max() for table in (model.drifts, model.sigmas))
    # Past the tables, the drift grows with the distance.
    drift = max(drift, np.median(abs(model.drift(np.arange(count), np.array(start)))))
    reach = drift * time + REACH * sigma * time**0.5
    low, high = walls or (-np.inf, np.inf)
    if apart > 2 * reach or not low - AT_THE_EDGE <= goal <= high + AT_THE_EDGE:
        return np.zeros(count)
    # Behind the start, the grid ends where no path gets to, or at the goal's other side.
    if wrapped:
        behind = min(reach, 1 - apart)
    elif model.periodic:
        behind = reach
    else:
        behind = min(
            reach, 1 + max(side * (start - 0.5), 0), start - low if side > 0 else high - start
        )
    length = apart + behind
    if length > MOST_PERIODS:
        raise InputError(
            "In that time a path could go too far to follow. Check that within is in the data's "
            "unit of time, and the positions in its unit of length."
        )
    distance = np.linspace(0, length, max(CELLS, int(length * CELLS_PER_PERIOD)) + 1)
    y, draw = goal - side * distance[1:-1], np.arange(count)[:, None]
    spacing, diffusion = distance[1], model.sigma(draw, y) ** 2 / 2
    # Scharfetter and Gummel's rates stay positive under any drift.
    peclet = side * model.drift(draw, y) * spacing / diffusion
    toward, away = (time * diffusion / spacing**2 / exprel(sign * peclet) for sign in (-1, 1))
    far_end = float(wrapped and behind < reach)
    if not model.periodic:
        away[:, -1] = 0
    coarse, fine = (
        _stepped(toward / n, away / n, far_end, n) for n in (TIME_STEPS, 2 * TIME_STEPS)
    )
    chances = np.pad(2 * fine - coarse, ((0, 0), (1, 1)), constant_values=(1, far_end))
    return np.array([np.interp(apart, distance, one) for one in chances]).clip(0, 1)


def _stepped(toward: np.ndarray, away: np.ndarray, far_end: float, steps: int) -> np.ndarray:
    """By implicit Euler, with the rates per step. All draws share one tridiagonal system."""
    source, lower, upper = np.zeros_like(toward), -toward, -away
    source[:, 0], source[:, -1] = toward[:, 0], far_end * away[:, -1]
    lower[:, 0] = upper[:, -1] = 0
    routines: Any = get_lapack_funcs(("gttrf", "gttrs"), (toward,))
    factor, solve = routines
    *factors, _ = factor(lower.ravel()[1:], (1 + toward + away).ravel(), upper.ravel()[:-1])
    chances = np.zeros(source.size)
    for _ in range(steps):
        chances = solve(*factors, chances + source.ravel())[0]
    return chances.reshape(source.shape)
