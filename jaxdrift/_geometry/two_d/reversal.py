"""Whether a path in two coordinates differs from itself run backwards, with no model of it."""

import numpy as np
from scipy import special

from jaxdrift._geometry.two_d.trajectory import Trajectory
from jaxdrift._model.product import Product
from jaxdrift._problem.increments import first_rows, last_rows

WAVES = Product((1.5,), 1.0)
"""The areas that the path sweeps out are taken in every plane of two of these."""

LAGS, BLOCKS = (1, 4, 16), 40
SUGGESTIVE = 0.1
"""A p-value. Past it, no rotation is fitted: a misfit of another kind could pass for one."""

MOST_PAIRS = 1_000_000


def may_rotate(path: Trajectory) -> bool:
    """By Student's test on blocks of time, with Bonferroni's correction."""
    found = []
    for lag in LAGS:
        first = first_rows(path.data, lag, len(path.y) // MOST_PAIRS + 1)
        if len(first) < BLOCKS * lag:
            break
        ends = np.stack([first, last_rows(path.data, first, lag)])
        products = np.array(
            [
                WAVES.design(path.y[early])[:, 1:].T @ WAVES.design(path.y[late])[:, 1:]
                for early, late in np.array_split(ends, BLOCKS, axis=1)
            ]
        )
        areas = (products - products.swapaxes(1, 2))[:, *np.triu_indices(products.shape[1], 1)]
        found += list(abs(areas.mean(axis=0)) / (areas.std(axis=0, ddof=1) + 1e-300) * BLOCKS**0.5)
    return bool(found and 2 * len(found) * special.stdtr(BLOCKS - 1, -max(found)) < SUGGESTIVE)
