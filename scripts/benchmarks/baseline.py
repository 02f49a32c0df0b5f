"""The paper's algorithm as published, compiled: the denominator of every speed ratio.

Fourier basis, Moves I-III, Brownian-bridge proposals, a +-1 walk on the level.
It works only on the levels it needs, evaluates the basis by recurrence and
builds the Gram matrix with BLAS, as a careful C or Julia program would.
"""

import numba
import numpy as np
from scipy.linalg import solve_triangular

BLOCK = 512


@numba.njit(fastmath=True, cache=False)
def fill_design(x: np.ndarray, level: int, out: np.ndarray) -> None:
    n = len(x)
    for i in range(n):
        out[0, i] = 1.0
    if level > 1:
        s, c = np.sin(2 * np.pi * x), np.cos(2 * np.pi * x)
        for i in range(n):
            out[1, i], out[2, i] = np.sqrt(2) * s[i], np.sqrt(2) * c[i]
        for k in range(2, level):
            for i in range(n):
                out[2 * k - 1, i] = out[2 * k - 3, i] * c[i] + out[2 * k - 2, i] * s[i]
                out[2 * k, i] = out[2 * k - 2, i] * c[i] - out[2 * k - 3, i] * s[i]


@numba.njit(fastmath=True)
def statistics(
    left: np.ndarray, steps: np.ndarray, delta: float, level: int
) -> tuple[np.ndarray, np.ndarray]:
    m = 2 * level - 1
    mu, gram = np.zeros(m), np.zeros((m, m))
    for a in range(0, len(left), BLOCK):
        x = left[a : a + BLOCK]
        design = np.empty((m, len(x)))
        fill_design(x, level, design)
        mu += design @ steps[a : a + BLOCK]
        gram += design @ design.T
    return mu, gram * delta


@numba.njit(fastmath=True)
def log_girsanov(path: np.ndarray, theta: np.ndarray, delta: float, design: np.ndarray) -> float:
    fill_design(path[:-1], (len(theta) + 1) // 2, design)
    b = theta @ design
    return (b * (path[1:] - path[:-1] - 0.5 * delta * b)).sum()


@numba.njit(fastmath=True)
def update_bridges(
    paths: np.ndarray, theta: np.ndarray, delta: float, rng: np.random.Generator
) -> None:
    steps = paths.shape[1] - 1
    design, new = np.empty((len(theta), steps)), np.zeros(steps + 1)
    for path in paths:
        new[0] = path[0]
        for k in range(steps):
            new[k + 1] = new[k] + np.sqrt(delta) * rng.standard_normal()
        new += (path[-1] - new[-1]) * np.arange(steps + 1) / steps
        ratio = log_girsanov(new, theta, delta, design) - log_girsanov(path, theta, delta, design)
        if np.log(rng.random()) < ratio:
            path[:] = new


def sample(
    x: np.ndarray, dt: float, impute: int, sweeps: int, seed: int = 0, max_level: int = 32
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (coefficients, levels, s2), one row per sweep."""
    rng = np.random.default_rng(seed)
    delta = dt / (impute + 1)
    paths = x[:-1, None] + np.diff(x)[:, None] * np.linspace(0, 1, impute + 2)
    xi2 = np.arange(1.0, 2 * max_level) ** -4
    theta, level = np.zeros(1), 1
    thetas, levels, scales = np.zeros((sweeps, len(xi2))), np.zeros(sweeps), np.zeros(sweeps)
    for i in range(sweeps):
        s2 = (2.5 + 0.5 * (theta**2 / xi2[: len(theta)]).sum()) / rng.gamma(2.5 + len(theta) / 2)
        new = level + rng.choice([-1, 0, 0, 1])
        new = new if 1 <= new <= max_level else level
        top = max(level, new)
        mu, gram = statistics(paths[:, :-1].ravel(), np.diff(paths).ravel(), delta, top)
        variance = s2 * xi2[: len(mu)]
        chol = np.linalg.cholesky(gram + np.diag(1 / variance))
        z = solve_triangular(chol, mu, lower=True)
        score = np.cumsum(z * z / 2 - np.log(np.diag(chol)) - np.log(variance) / 2 + np.log(0.95))
        if np.log(rng.random()) < score[2 * new - 2] - score[2 * level - 2]:
            level = new
        m = 2 * level - 1
        theta = solve_triangular(chol[:m, :m].T, z[:m] + rng.standard_normal(m))
        if impute:
            update_bridges(paths, theta, delta, rng)
        thetas[i, :m], levels[i], scales[i] = theta, level, s2
    return thetas, levels, scales
