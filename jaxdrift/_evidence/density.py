"""The free energy that best explains where the values lie, and how well the groups agree with it.

Group k's values have the density exp(-F - U_k) / Z_k. That likelihood is log-concave in F, and in
a factor common to all the biases U_k, so Newton's method finds its mode in a few steps.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import logsumexp

from jaxdrift._evidence.histograms import Histograms, potential
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._model.bases import NODES
from jaxdrift._model.priors import Hierarchy
from jaxdrift._problem.survey import best_scale, whitened_cholesky

MOST_STEPS, ARRIVED = 60, 0.01
"""Of Newton's method, which ends once a step gains less than this in the log posterior."""

FACTOR_VARIANCE = 100.0**2
"""Of the prior on the biases' common factor, where that is fitted: as good as flat."""

PerGroup = Float[np.ndarray, " groups"]


class Density(NamedTuple):
    """A mode, and the quadratic about it. The first parameter is the biases' factor, less one.

    Attributes:
        shift: Each group's mean less the fitted one, in its own standard deviations.
        freedom: The share of a chance shift that the fit does not absorb.
    """

    vector: Float[np.ndarray, " parameters"]
    stats: Gaussian
    s2: float
    variance: Float[np.ndarray, " parameters"]
    covariance: Float[np.ndarray, "parameters parameters"]
    shift: PerGroup
    freedom: PerGroup


class Positions:
    """The likelihood of the histograms, under a series whose functions' forces are `design`."""

    def __init__(self, seen: Histograms, design: np.ndarray, prior: Hierarchy) -> None:
        self.seen, self.prior, self.basis = seen, prior, potential(design, np)
        self.basis -= self.basis.mean(axis=0)

    def fit(
        self, sizes: PerGroup, free_factor: bool = False, start: Density | None = None
    ) -> Density:
        """Each group counts for `sizes` independent values."""
        vector = np.zeros(1 + self.basis.shape[1]) if start is None else start.vector.copy()
        vector[0] *= free_factor
        lead, found = np.array([FACTOR_VARIANCE * free_factor]), None
        for step in range(MOST_STEPS):
            # Far from the mode, the data's own curvature is the safer guide.
            at = self.seen.share if start is None and not step else None
            stats = self._quadratic(vector, sizes, at)
            s2, variance = best_scale(stats, self.prior, lead)
            root = np.linalg.solve(
                whitened_cholesky(stats.gram, variance**0.5), np.diag(variance**0.5)
            )
            found = stats, s2, variance, root.T @ root
            vector, gain = self._line_search(vector, found[-1] @ stats.mu, sizes, variance)
            if gain < ARRIVED and at is None:
                break
        assert found is not None
        return Density(vector, *found, *self._shifts(vector, sizes, found[-1]))

    def energy(self, fit: Density) -> Float[np.ndarray, " nodes"]:
        return self.basis @ fit.vector[1:]

    def _log_shares(self, vector: np.ndarray) -> np.ndarray:
        seen = self.seen
        logs = seen.log_width - (1 + vector[0]) * seen.energy - (self.basis @ vector[1:])[seen.node]
        return logs - logsumexp(logs, axis=1, keepdims=True)

    def _sums(self, weights: np.ndarray) -> Float[np.ndarray, "groups parameters"]:
        """For each group, of the weights times the energy that each parameter adds."""
        node, groups = self.seen.node, len(weights)
        rows = weights.ravel(), node.ravel(), np.arange(groups + 1) * node.shape[1]
        series = sparse.csr_array(rows, shape=(groups, NODES)) @ self.basis
        return np.column_stack([(weights * self.seen.energy).sum(axis=1), series])

    def _quadratic(self, vector: np.ndarray, sizes: PerGroup, at: np.ndarray | None) -> Gaussian:
        """With the gradient at `vector`, and the curvature of the shares `at` or the model's."""
        seen, model = self.seen, np.exp(self._log_shares(vector))
        gradient = sizes @ self._sums(model - seen.share)
        shares = model if at is None else at
        gram, means = np.zeros((len(vector), len(vector))), self._sums(shares)
        gram[1:, 1:] = (self.basis.T * seen.total(sizes[:, None] * shares)) @ self.basis
        gram[0] = gram[:, 0] = sizes @ self._sums(shares * seen.energy)
        values, vectors = np.linalg.eigh(gram - (means.T * sizes) @ means)
        gram = (vectors * values.clip(0)) @ vectors.T
        return Gaussian(gradient + gram @ vector, gram)

    def _line_search(
        self, vector: np.ndarray, aim: np.ndarray, sizes: PerGroup, variance: np.ndarray
    ) -> tuple[np.ndarray, float]:
        def score(vector: np.ndarray) -> float:
            fit = sizes @ (self.seen.share * self._log_shares(vector)).sum(axis=1)
            return float(fit - (vector**2 / (variance + 1e-300)).sum() / 2)

        before = score(vector)
        for length in 0.5 ** np.arange(20):
            if (gain := score(trial := vector + length * (aim - vector)) - before) > 0:
                return trial, gain
        return vector, 0.0

    def _shifts(
        self, vector: np.ndarray, sizes: PerGroup, covariance: np.ndarray
    ) -> tuple[PerGroup, PerGroup]:
        model, place = np.exp(self._log_shares(vector)), np.arange(self.seen.node.shape[1])
        share = self.seen.share
        offset, own = (place - (weights @ place)[:, None] for weights in (model, share))
        # A node's own width keeps a group that never moves from having none.
        fitted, seen = ((w * d**2).sum(axis=1) + 1 / 12 for w, d in ((model, offset), (share, own)))
        response = self._sums(model * offset)
        absorbed = sizes * ((response @ covariance) * response).sum(axis=1) / fitted
        return (share * offset).sum(axis=1) / seen**0.5, (1 - absorbed).clip(0, 1)


def scatter(fit: Density, own: PerGroup, judged: np.ndarray) -> float:
    """How far the groups' means stray beyond their own noise, in their standard deviations.

    Each gets a random offset of this size, at which their weighted shifts are as large as chance
    would make them: the estimator of Paule and Mandel. Chance is allowed one standard deviation
    more than its mean, so that sound groups, and those that hardly overlap, seldom get a scatter.
    """
    freedom = judged @ fit.freedom

    def excess(size: float) -> float:
        return float(
            judged @ (fit.shift**2 / (1 / own + size**2)) - freedom - (2 * freedom + 1) ** 0.5
        )

    most = float(np.linalg.norm(fit.shift))
    return float(brentq(excess, 0, most)) if excess(0) > 0 else 0.0  # pyright: ignore[reportArgumentType]
