"""What a statistician would use on the line: a kernel estimate, or pymle with the true family."""

import io
from contextlib import redirect_stdout
from typing import Any

import numpy as np

WIDTHS = 2.0 ** np.arange(-3, 2.1, 0.5)
FOLDS = 10

FAMILIES: dict[str, Any] = {
    "OU": (lambda p, x: p[0] + p[1] * x, lambda p, x: p[2] + 0 * x, [0, -1, 1]),
    "CIR": (lambda p, x: p[0] + p[1] * x, lambda p, x: p[2] * x**0.5, [3, -0.5, 1]),
    "CKLS": (lambda p, x: p[0] + p[1] * x, lambda p, x: p[2] * (x / 6) ** p[3], [1, -0.2, 1, 1]),
    "Thermal": (
        lambda p, x: (
            -(p[1] - p[2] * np.exp(-p[3] * x**2)) * 4 * p[0] * x * (x**2 - 1)
            + 2 * p[2] * p[3] * x * np.exp(-p[3] * x**2)
        ),
        lambda p, x: np.sqrt(2 * np.maximum(p[1] - p[2] * np.exp(-p[3] * x**2), 1e-6)),
        [2, 1, 0.8, 3],
    ),
}
"""The drift, sigma and a start near the truth."""


def _local_line(x: np.ndarray, velocity: np.ndarray, grid: np.ndarray, width: float) -> np.ndarray:
    apart = x - grid[:, None]
    weight = np.exp(-0.5 * (apart / width) ** 2) + 1e-12
    first, second = ((weight * apart**power).sum(axis=1, keepdims=True) for power in (1, 2))
    weight = weight * (second - apart * first)
    return weight @ velocity / weight.sum(axis=1)


def kernel_drift(path: np.ndarray, step: float, grid: np.ndarray) -> np.ndarray:
    """A local linear regression of the steps, with the width by cross-validation over blocks."""
    x, velocity = path[:-1], np.diff(path) / step
    fold, knots = np.arange(len(x)) * FOLDS // len(x), np.linspace(x.min(), x.max(), 60)

    def loss(width: float) -> float:
        total = 0.0
        for out in fold == np.arange(FOLDS)[:, None]:
            curve = _local_line(x[~out], velocity[~out], knots, width)
            total += ((velocity[out] - np.interp(x[out], knots, curve)) ** 2).sum()
        return total

    return _local_line(x, velocity, grid, min(WIDTHS * x.std(), key=loss))


def parametric_drift(family: str, path: np.ndarray, step: float, grid: np.ndarray) -> np.ndarray:
    """Maximum likelihood, with Euler's density."""
    from pymle.core.Model import Model1D
    from pymle.core.TransitionDensity import EulerDensity
    from pymle.fit.AnalyticalMLE import AnalyticalMLE
    from pymle.fit.Minimizer import ScipyMinimizer

    drift, sigma, start = FAMILIES[family]

    class Model(Model1D):
        def drift(self, x: Any, t: Any) -> Any:
            return drift(self.params, x)

        def diffusion(self, x: Any, t: Any) -> Any:
            return abs(sigma(self.params, x))

    minimizer = ScipyMinimizer(method="L-BFGS-B", tol=1e-10, options={"maxiter": 200})
    bounds = [(-20, 20)] * len(start)
    estimator = AnalyticalMLE(path, bounds, step, EulerDensity(Model()), minimizer)
    with redirect_stdout(io.StringIO()):
        return drift(estimator.estimate_params(np.array(start, float)).params, grid)
