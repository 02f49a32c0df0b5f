"""An allowance for blocks of time that disagree, from the jackknife over their quadratics.

A likelihood takes its terms as independent. Anything slow that it does not know of moves whole
blocks together, and so shows in how far the answer moves when each is left out.
"""

from dataclasses import replace

import numpy as np

from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._methods.surrogate.mode import Mode
from jaxdrift._model.parameters import Layout
from jaxdrift._results.draws import Draws, Stretches

STRETCH_DRAWS = 200
"""Of F from each part of the rows."""


class Blocks:
    """`each` holds the quadratics of the blocks along its first axis, about one point. `rest` is
    that of whatever else is known, beside the `mode`'s prior."""

    def __init__(
        self, each: Gaussian, mode: Mode, layout: Layout, rest: Gaussian | None = None
    ) -> None:
        self.each, self.mode, self.layout = each, mode, layout
        self.rest, self.count = rest or Gaussian(np.zeros(()), np.zeros(())), len(each.mu)

    def _posterior(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Theta's mean and a root of its covariance, from these blocks under the mode's prior."""
        stats = Gaussian(
            *(a[which].sum(axis=0) + b for a, b in zip(self.each, self.rest, strict=True))
        )
        root = self.mode._replace(stats=stats).root()
        theta = root[self.layout.blocks.theta]
        return theta @ (stats.mu @ root), theta

    def errors(self) -> np.ndarray:
        """Of theta, one for each block. The sum of their squares is its variance."""
        numbers = np.arange(self.count)
        means = np.array([self._posterior(numbers != one)[0] for one in numbers])
        return (means - means.mean(axis=0)) * ((self.count - 1) / self.count) ** 0.5

    def widened(self, draws: Draws, measure: np.ndarray) -> tuple[Draws, np.ndarray]:
        """The draws, with as much of those errors as their own spread does not explain; and that.

        `measure` takes theta to terms whose sum of squares is F's variance over the data.
        """
        errors, apart = self.errors(), draws.theta - draws.theta.mean(axis=(0, 1))
        own = np.mean(np.sum((apart[:, :: apart.shape[1] // 100 + 1] @ measure.T) ** 2, axis=-1))
        ratio = float(np.sum((errors @ measure.T) ** 2) / (own + 1e-300))
        errors = errors * np.sqrt(1 - 1 / max(ratio, 1))
        if ratio > 1 and draws.theta[..., 0].size > 1:
            theta = draws.theta + self._student(draws.theta.shape[:2]) @ errors
            widening = draws.widening | {"blocks": ratio**0.5}
            draws = replace(draws, theta=theta.astype(draws.theta.dtype), widening=widening)
        return draws, errors

    def allowed_for(self, draws: Draws, measure: np.ndarray, ends: np.ndarray) -> Draws:
        """Widened, and with F from the rows up to each of the times `ends` of the blocks."""
        draws, errors = self.widened(draws, measure)
        return replace(draws, stretches=self._stretches(errors, ends))

    def _student(self, shape: tuple[int, ...]) -> np.ndarray:
        """A factor for each block, with the heavy tails of a variance that so few blocks give."""
        rng, freedom = np.random.default_rng(0), max(self.count - 1, 1)
        scales = np.sqrt(freedom / rng.chisquare(freedom, (*shape, 1)))
        return scales * rng.standard_normal((*shape, self.count))

    def _stretches(self, errors: np.ndarray, ends: np.ndarray) -> Stretches:
        numbers, rng = np.arange(self.count), np.random.default_rng(0)
        normals = rng.standard_normal((STRETCH_DRAWS // 2, len(self.mode.vector) + self.count))

        def drawn(which: np.ndarray) -> np.ndarray:
            mean, root = self._posterior(which)
            root = np.hstack([root, errors.T / np.mean(which) ** 0.5])
            return (mean + np.vstack([normals, -normals]) @ root.T).astype(np.float32)

        so_far = np.stack([drawn(numbers <= end) for end in numbers])
        return Stretches(np.asarray(ends), so_far, drawn(numbers >= self.count // 2))


def measure_of(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For `allowed_for`, from F's design at some places that have these weights."""
    held, shares = weights > 0, weights / weights.sum()
    return (design - shares @ design)[held] * shares[held, None] ** 0.5
