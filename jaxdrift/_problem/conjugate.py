"""The exact posterior of a series under a Gaussian likelihood and normal tails, with NumPy.

The level, and a grid of cases such as the values of s^2, are summed. The draws are independent.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._model.priors import Hierarchy
from jaxdrift._problem.survey import whitened_cholesky

SCALES = 2.0 ** np.arange(-5, 24)
"""The values of s^2, as multiples of the prior's own: up to wells of thousands of kT."""


class Case(NamedTuple):
    """`log_weight` is its prior probability's, plus any term of the likelihood that is constant."""

    stats: Gaussian
    variance: np.ndarray
    log_weight: float


def over_scales(
    stats: Gaussian, prior: Hierarchy, log_weight: float = 0.0, factors: np.ndarray = SCALES
) -> Iterator[Case]:
    """At the prior's first value of beta. The `factors` are evenly spaced in their logarithm."""
    for factor in factors if prior.fit_s2 else [1.0]:
        s2 = factor * prior.s2
        log_prior = -prior.a * np.log(s2) - prior.b / s2
        yield Case(stats, factor * prior.typical_variance, log_weight + log_prior)


class Conjugate:
    """`log_evidence` is up to a constant, and `chances` are those of each case and level."""

    def __init__(self, cases: Iterable[Case], sizes: Iterable[int], log_level: np.ndarray) -> None:
        self.sizes, self.factors, scores = np.array(sizes), [], []
        for stats, variance, log_weight in cases:
            scale = np.sqrt(variance)
            lower = whitened_cholesky(stats.gram, scale)
            z = solve_triangular(lower, scale * stats.mu, lower=True)
            by_level = np.cumsum(z**2 / 2 - np.log(np.diag(lower)))[self.sizes - 1]
            scores.append(by_level + log_level + log_weight)
            self.factors.append((scale, lower, z))
        self.log_evidence = np.asarray(logsumexp(scores)).item()
        self.chances = np.exp(np.array(scores) - self.log_evidence)

    def draws(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """The coefficients, the level (from 1), and the number of the case."""
        drawn = rng.choice(self.chances.size, count, p=self.chances.ravel() / self.chances.sum())
        case, level = np.divmod(drawn, len(self.sizes))
        theta = rng.standard_normal((count, len(self.factors[0][0])))
        for index in np.unique(case):
            (scale, lower, z), mine = self.factors[index], case == index
            masked = (z + theta[mine]) * (np.arange(len(z)) < self.sizes[level[mine], None])
            theta[mine] = scale * solve_triangular(lower.T, masked.T).T
        return theta, level + 1, case
