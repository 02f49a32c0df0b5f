"""The transition law of short steps, and its Kalman filter.

In Lamperti's coordinate z = int e^-g dy sigma is 1, and the law stays Gaussian for as long as the
drift is nearly linear over its width. Its mean and variance follow the linearised flow: this
is local linearisation.
"""

import numpy as np
from scipy import special

from jaxdrift._checks.steps.laws.paths import Pieces
from jaxdrift._results.curves.diffusion import NODES, Diffusion, Scores, Smoothed

# The flow is linearised anew in each substep. These counts are rules of thumb.
SUBSTEPS_PER_RELAXATION = 10
MOST_FOR_RELAXATION = 16
SUBSTEPS_PER_TURN = 50
MOST_SUBSTEPS = 200

WIDE = 10
"""A normal law wider than 1 / WIDE of a turn is wrapped. Half a turn is then under 5 sd."""

HARMONICS = 8
"""Of the wrapped normal. At that width the next one has a weight of 2e-7."""


class Linearised:
    def __init__(self, model: Diffusion, wrapped: bool) -> None:
        self.model, self.wrapped = model, wrapped
        self.edges = np.append(0, np.cumsum(np.exp(-model.log_sigma))) / NODES
        self.turn = float(self.edges[-1])
        middles, even = (self.edges[1:] + self.edges[:-1]) / 2, np.arange(NODES) / NODES * self.turn
        self.drift, self.slope = (
            np.interp(even, middles, table, period=self.turn)
            for table in (model.lamperti_drift, model.lamperti_slope)
        )
        self.stiffness, self.speed = model.stiffness, abs(model.speed)

    def lamperti(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z and dz/dy."""
        cells = np.floor(y * NODES)
        turns, cell = np.divmod(cells.astype(int), NODES)
        dz_dy = np.exp(-self.model.log_sigma)[cell]
        return turns * self.turn + self.edges[cell] + (y - cells / NODES) * dz_dy, dz_dy

    def flow(self, z: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean after `steps`, its derivative with respect to z, and the variance."""
        longest = float(steps.max()) * self.model.sigma2
        wanted = min(SUBSTEPS_PER_RELAXATION * longest * self.stiffness, MOST_FOR_RELAXATION)
        wanted += SUBSTEPS_PER_TURN * longest * self.speed
        count = min(int(wanted) + 1, MOST_SUBSTEPS)
        tau, jacobian, variance = (
            steps * self.model.sigma2 / count,
            np.ones(z.shape),
            np.zeros(z.shape),
        )
        for _ in range(count):
            nearest = np.rint(z * (NODES / self.turn))
            node = nearest.astype(int) % NODES
            drift = self.drift[node] + self.slope[node] * (z - nearest * (self.turn / NODES))
            rate = np.minimum(self.slope[node] * tau, 1)
            factor, duration = np.exp(rate), tau * special.exprel(rate)
            z, jacobian = z + drift * duration, jacobian * factor
            variance = variance * factor**2 + duration * (1 + factor) / 2
        return z, jacobian, variance

    def score(self, start: np.ndarray, end: np.ndarray, steps: np.ndarray) -> Scores:
        mean, _, variance = self.flow(self.lamperti(start)[0], steps)
        z, dz_dy = self.lamperti(end)
        return self._scores(self._innovation(z - mean), variance, dz_dy)

    def filter(self, pieces: Pieces, smooth: bool) -> Scores | Smoothed:
        """The extended Kalman filter, and the Rauch-Tung-Striebel smoother.

        See the chapter "Smoothing" of Labbe, Kalman and Bayesian Filters in Python.
        """
        z, dz_dy = self.lamperti(pieces.y)
        noise, starts = (self.model.noise * dz_dy) ** 2, pieces.steps == 0
        innovation, predicted, jacobian, shift, variance = (np.zeros_like(z) for _ in range(5))
        for row in range(len(z)):
            mean, jacobian[row], added = self.flow(z[row - 1] + shift[row - 1], pieces.steps[row])
            innovation[row] = np.where(starts[row], 0, self._innovation(z[row] - mean))
            predicted[row] = np.where(
                starts[row], np.inf, jacobian[row] ** 2 * variance[row - 1] + added
            )
            noise_share = noise[row] / (predicted[row] + noise[row])
            shift[row], variance[row] = (
                -noise_share * innovation[row],
                noise[row] * (1 - noise_share),
            )
        predicted[starts], jacobian[starts] = 1, 0
        if not smooth:
            return self._scores(innovation, predicted + noise, dz_dy)
        for row in range(len(z) - 1, 0, -1):
            gain = variance[row - 1] * jacobian[row] / predicted[row]
            shift[row - 1] += gain * (shift[row] + innovation[row])
            variance[row - 1] += gain**2 * (variance[row] - predicted[row])
        return Smoothed(shift / dz_dy, variance / dz_dy**2)

    def _innovation(self, miss: np.ndarray) -> np.ndarray:
        return miss - self.turn * np.rint(miss / self.turn) if self.wrapped else miss

    def _scores(self, innovation: np.ndarray, variance: np.ndarray, dz_dy: np.ndarray) -> Scores:
        width = np.sqrt(variance)
        density = np.exp(-0.5 * innovation**2 / variance) / (width * np.sqrt(2 * np.pi))
        pit = special.ndtr(innovation / width)
        wide = self.wrapped & (width > self.turn / WIDE)
        if wide.any():
            # The wrapped normal, by its Fourier series.
            wave = 2 * np.pi * np.arange(1, HARMONICS + 1)[:, None] / self.turn
            weight, phase = 2 * np.exp(-0.5 * wave**2 * variance[wide]), wave * innovation[wide]
            density[wide] = (1 + (weight * np.cos(phase)).sum(axis=0)) / self.turn
            ripple = (weight * np.sin(phase) / wave).sum(axis=0)
            pit[wide] = 0.5 + (innovation[wide] + ripple) / self.turn
        return Scores(pit, density * dz_dy)
