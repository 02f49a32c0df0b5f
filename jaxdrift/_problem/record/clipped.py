"""Values that an instrument has clipped to its range. Each gets a plausible one beyond that."""

import numpy as np
from scipy import special

from jaxdrift._data.observations import Observations
from jaxdrift._problem.record.rows import subject, warning, with_axis, with_unit

LEAST_PILE, PILE, LEVELS = 10, 4, 5
"""An extreme value is a limit if at least the first number of rows have it, and that is the second
number times as many as have any of the next few values."""

NEAR, LEAST_NEAR = 2, 200
"""The recorded rows nearest a limit that teach its local model: so many times the clipped ones, and
at least the second number."""

SWEEPS = 40
"""Of Gibbs' sampler, with the local model fitted anew at each. They settle a stay of several rows;
longer ones keep the shape of a Brownian excursion."""


def _is_piled(x: np.ndarray) -> bool:
    """At the largest value."""
    pile = np.count_nonzero(x == x.max())
    if pile < LEAST_PILE:
        return False
    counts = np.unique(x, return_counts=True)[1]
    return len(counts) > 2 * LEVELS and pile > PILE * counts[-1 - LEVELS : -1].max()


def _excursions(hidden: np.ndarray, joined: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each hidden row, in steps: the length of a Brownian bridge in three dimensions."""
    rows = np.flatnonzero(hidden)
    begins = (np.diff(rows, prepend=-2) > 1) | ~joined[rows]
    stay, firsts = np.cumsum(begins) - 1, np.flatnonzero(begins)
    lengths, normals = np.bincount(stay), rng.standard_normal((3, len(rows)))
    walks = np.cumsum(normals, axis=1)
    walks -= (walks - normals)[:, firsts[stay]]
    ends = walks[:, firsts + lengths - 1] + rng.standard_normal((3, len(firsts)))
    shares = (np.arange(len(rows)) - firsts[stay] + 1) / (lengths[stay] + 1)
    return np.linalg.norm(walks - shares * ends[:, stay], axis=0)


def _beyond(x: np.ndarray, joined: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With the rows at the largest value, which is 0, drawn from above it.

    Near the limit the series is taken for an autoregression, which stochastic EM fits. `joined`
    says which rows follow another.
    """
    hidden, x = x == 0, x.copy()
    count = int(hidden.sum())
    near = np.argsort(-x)[: count + max(NEAR * count, LEAST_NEAR)]
    followed = np.append(joined[1:], False)
    near, seen = near[followed[near]], np.flatnonzero(joined & ~hidden)
    height = x.std()
    free = np.std(x[seen] - x[seen - 1]) * _excursions(hidden, joined, rng)
    x[hidden] = height * np.tanh(free / height)
    rows = np.flatnonzero(hidden)
    for _ in range(SWEEPS):
        start, end = x[near], x[near + 1]
        memory = float(np.clip(np.cov(start, end)[0, 1] / start.var(ddof=1), 0, 1))
        shift, spread = np.mean(end - memory * start), np.std(end - memory * start)
        for own in (rows[rows % 2 == 0], rows[rows % 2 == 1]):
            before, after = np.where(joined[own], x[own - 1], x[own]), x[(own + 1) % len(x)]
            precision = 1 + followed[own] * memory**2
            mean = (memory * before + shift + followed[own] * memory * (after - shift)) / precision
            deviation = spread / np.sqrt(precision)
            tail = special.log_ndtr(mean / deviation) - rng.exponential(size=len(own))
            x[own] = mean - deviation * special.ndtri_exp(tail)
    return x


def unclipped(data: Observations) -> Observations:
    joined, rng = data.steps > 0, np.random.default_rng(0)
    for number, axis in enumerate(data.axes):
        # Runs that all start from one value are not clipped there.
        given = axis.as_given
        sides = [s for s in (-1, 1) if axis.period is None and _is_piled(s * given[joined])]
        if not sides:
            continue
        values, limits = axis.values, []
        for side in sides:
            limit = side * (side * given[joined]).max()
            inside = np.where(given == limit, 0, -abs(values - limit))
            values = np.where(given == limit, limit + side * _beyond(inside, joined, rng), values)
            limits.append(with_unit(np.exp(limit) if axis.log else limit, axis.unit))
        message = (
            f"{subject(data, axis, 'values')} pile up at {' and at '.join(limits)}, as if clipped: "
            f"{np.mean(values != axis.values):.1%} of the rows. Those were drawn from beyond, to "
            "go on as their neighbours do, so all that is shown there is a guess. Record a wider "
            "range. If the series really rests there, it is no diffusion: go by the states."
        )
        data = with_axis(data, number, values=values, recorded=given)
        data = warning(data, "clipped", message)
    return data
