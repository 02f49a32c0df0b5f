"""Diffusions in two coordinates with known answers. This shares no code with jaxdrift."""

from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

SUBSTEP, CELLS = 0.002, 512


class System(NamedTuple):
    """F in kT, a constant D, and the step. The square from -`half` to `half` holds every path."""

    energy: Callable[[np.ndarray, np.ndarray], np.ndarray]
    tensor: np.ndarray
    step: float
    half: float
    period: float | None

    def grid(self, count: int) -> np.ndarray:
        line = self.half * ((2 * np.arange(count) + 1) / count - 1)
        return np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.energy(points[..., 0], points[..., 1])


TORUS = System(
    lambda x, y: (
        1.6 * np.cos(2 * y)
        + 0.4 * np.cos(y)
        - 2 * np.cos(x - y)
        + 0.7 * np.cos(2 * x + 1)
        + 0.5 * np.sin(x + 2 * y)
    ),
    np.diag([1.0, 0.3]),
    0.5,
    np.pi,
    2 * np.pi,
)
PLANE = System(
    lambda x, y: 3 * (x**2 - 1) ** 2 + 0.3 * x + 2 * (y - 0.5 * x**2) ** 2,
    np.array([[0.2, 0.1], [0.1, 0.3]]),
    0.25,
    4.0,
    None,
)


@numba.njit(nogil=True)
def _euler(
    drift: np.ndarray,
    root: np.ndarray,
    half: float,
    x: np.ndarray,
    rows: int,
    substeps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Averaging two kicks keeps the stationary density to second order."""
    path, a, b = np.empty((rows, 2)), 0.0, 0.0
    for row in range(rows):
        for _ in range(substeps):
            i, j = (
                int((x[0] / half + 1) * CELLS / 2) % CELLS,
                int((x[1] / half + 1) * CELLS / 2) % CELLS,
            )
            u, v = rng.standard_normal(), rng.standard_normal()
            for k in range(2):
                x[k] += drift[i, j, k] * SUBSTEP + (root[k, 0] * (u + a) + root[k, 1] * (v + b)) / 2
                x[k] = (x[k] + half) % (2 * half) - half
            a, b = u, v
        path[row] = x
    return path


def simulate(
    system: System, seed: int, rows: int = 5000, push: tuple[float, float] = (0, 0)
) -> np.ndarray:
    """From a draw of the stationary law. `push` is a constant force, in kT per unit."""
    points, rng = system.grid(CELLS), np.random.default_rng(seed)
    slope = (
        np.stack([system.at(points + d) - system.at(points - d) for d in 1e-5 * np.eye(2)], -1)
        / 2e-5
    )
    weights = np.exp(-system.at(points)).ravel()
    start = rng.choice(points.reshape(-1, 2), p=weights / weights.sum())
    root = np.linalg.cholesky(2 * system.tensor * SUBSTEP)
    return _euler(
        (push - slope) @ system.tensor,
        root,
        system.half,
        start,
        rows,
        round(system.step / SUBSTEP),
        rng,
    )


def slowest_time(system: System, count: int = 200) -> float:
    """By finite differences, with the gradient taken at the cells' corners in both orders."""
    points, h = system.grid(count), 2 * system.half / count
    ahead = sparse.eye(count, k=1) + sparse.eye(count, k=1 - count)
    ahead = sparse.kron(ahead, sparse.eye(count)), sparse.kron(sparse.eye(count), ahead)
    slopes = [(one - sparse.eye(count**2)) / h for one in ahead]

    def weight(*offset: float) -> sparse.dia_matrix:
        return sparse.diags(
            np.exp(-np.minimum(system.at(points + h * np.array(offset)), 30)).ravel()
        )

    form = system.tensor[0, 0] * slopes[0].T @ weight(0.5, 0) @ slopes[0]
    form += system.tensor[1, 1] * slopes[1].T @ weight(0, 0.5) @ slopes[1]
    across, along = (slopes[k] + ahead[1 - k] @ slopes[k] for k in (0, 1))
    cross = system.tensor[0, 1] * across.T @ weight(0.5, 0.5) @ along / 4
    inside = np.flatnonzero(system.at(points).ravel() < 25)
    form = sparse.csr_matrix(form + cross + cross.T)[inside][:, inside]
    mass = sparse.csr_matrix(weight(0, 0))[inside][:, inside]
    return float(1 / np.sort(eigsh(form, 2, mass, sigma=-1e-4)[0])[1])
