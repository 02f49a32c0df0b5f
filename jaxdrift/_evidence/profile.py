"""A smooth D(x) through the windows' own values, under the usual prior on a varying sigma.

log D is linear in the coefficients, so given the level, the scale and the windows' scatter about
the curve, they are Gaussian. Those three are summed over a grid, and the draws are independent.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular

from jaxdrift._evidence.evidence import Evidence
from jaxdrift._model.bases import NODES
from jaxdrift._model.priors import SIGMA_BASIS, sigma_hierarchy
from jaxdrift._problem.survey import whitened_cholesky

SCATTERS = np.append(0, np.geomspace(0.05, 3.2, 13))
"""Of log D about the curve, beyond the windows' own errors. Each is as likely as the others."""

SCALES = np.geomspace(0.03, 100, 12)
"""The values of s^2. They hold all but a thousandth of its prior."""

FLAT = 10.0
"""The prior standard deviation of the mean of log D, about the windows' median."""

BOUND_ERROR = 1.0
"""Of log D, in a window whose rows only bound it."""


class Profile(NamedTuple):
    """Draws along the first axis, with `sigma2` per typical row. `scatter` is a posterior mean."""

    sigma2: Float[np.ndarray, " draws"]
    gamma: Float[np.ndarray, "draws functions"]
    level: np.ndarray
    scatter: float


def smooth_diffusion(evidence: Evidence, varying: bool, count: int, seed: int) -> Profile:
    held, seen, prior = np.flatnonzero(evidence.held), evidence.histograms, sigma_hierarchy()
    motions, waves = (
        [evidence.motions[k] for k in held],
        SIGMA_BASIS.design(np.arange(NODES) / NODES),
    )
    design = 2 * np.array([seen.share[k] @ waves[seen.node[k]] for k in held])
    design[:, 0] = 1
    logs = np.log([one.diffusion for one in motions])
    centre, errors = np.median(logs), np.array([one.error for one in motions])
    # A window that looks fast by chance also looks precise. Pooling its error undoes that pull.
    errors = np.sqrt((errors**2 + np.mean(errors**2)) / 2)
    errors = np.where([one.resolved for one in motions], errors, BOUND_ERROR)
    sizes = np.array(prior.sizes if varying else prior.sizes[:1])
    cells, scores, factors = list(product(SCATTERS, SCALES)), [], []
    for scatter, s2 in cells:
        weight = 1 / (errors**2 + scatter**2)
        scale = np.sqrt(s2 * np.exp(prior.log_xi2 - prior.beta * prior.decay))
        scale[0] = FLAT
        lower = whitened_cholesky((design.T * weight) @ design, scale)
        z = solve_triangular(lower, scale * ((weight * (logs - centre)) @ design), lower=True)
        rest = (np.log(weight) - weight * (logs - centre) ** 2).sum() / 2
        rest -= prior.a * np.log(s2) + prior.b / s2
        by_level = np.cumsum(z**2 / 2 - np.log(np.diag(lower)))[sizes - 1]
        scores.append(by_level + prior.log_level[: len(sizes)] + rest)
        factors.append((scale, lower, z))
    chances, rng = np.exp(scores - np.max(scores)).ravel(), np.random.default_rng(seed)
    cell, level = np.divmod(rng.choice(len(chances), count, p=chances / chances.sum()), len(sizes))
    gamma = rng.standard_normal((count, design.shape[1]))
    for index in np.unique(cell):
        (scale, lower, z), mine = factors[index], cell == index
        masked = (z + gamma[mine]) * (np.arange(len(z)) < sizes[level[mine], None])
        gamma[mine] = scale * solve_triangular(lower.T, masked.T).T
    sigma2, gamma[:, 0] = 2 * np.exp(centre + gamma[:, 0]), 0
    return Profile(sigma2, gamma, level + 1, float(np.array(cells)[cell, 0].mean()))
