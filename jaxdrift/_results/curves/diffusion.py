"""One diffusion out of the posterior, as tables in standard units."""

from typing import NamedTuple

import numpy as np

from jaxdrift._model.tables import slope
from jaxdrift._problem.groups import Domain
from jaxdrift._results.curves.fields import Fields, fields_at
from jaxdrift._results.draws import Draws

NODES = 1536


class Scores(NamedTuple):
    """For each observation, given those before it: the predictive CDF and density there.

    Both are NaN at the start of a path.
    """

    pit: np.ndarray
    density: np.ndarray


class Smoothed(NamedTuple):
    """The mean and variance of the hidden position less the observed one, given all the data."""

    shift: np.ndarray
    variance: np.ndarray


class Diffusion(NamedTuple):
    """dy = e^(2g) (f + g') dtau + e^g dW, seen with `noise`; tables at the middles of NODES cells.

    The lengths `step`, `well` and the rates `stiffness`, `speed` are averages over the data. They
    choose between the transition laws and set their resolution.
    """

    force: np.ndarray
    log_sigma: np.ndarray
    log_sigma_slope: np.ndarray
    sigma2: float
    noise: float
    occupancy: np.ndarray

    @property
    def step(self) -> float:
        """How far it diffuses in one step, weighted to where sigma is small."""
        return float(np.sqrt(self.sigma2 / (self.occupancy @ np.exp(-2 * self.log_sigma))))

    @property
    def well(self) -> float:
        """The distance over which the potential changes by 1: a harmonic well's width."""
        return float((4 * self.occupancy @ self.force**2 + 1) ** -0.5)

    @property
    def drift(self) -> np.ndarray:
        """Ito's, per unit of tau."""
        return Fields(self.force, self.log_sigma, self.log_sigma_slope).drift

    @property
    def lamperti_drift(self) -> np.ndarray:
        """The drift of z = int e^-g dy, which has sigma 1."""
        return np.exp(self.log_sigma) * (self.force + self.log_sigma_slope / 2)

    @property
    def lamperti_slope(self) -> np.ndarray:
        return slope(self.lamperti_drift, np) * np.exp(self.log_sigma)

    @property
    def stiffness(self) -> float:
        return float(np.sqrt(self.occupancy @ self.lamperti_slope**2))

    @property
    def speed(self) -> float:
        """The net velocity."""
        return float(self.occupancy @ self.drift)


def on_domain(model: Diffusion, domain: Domain, cells: int = NODES) -> Diffusion:
    """In the units in which the domain is one period, with so many cells and no noise."""
    middles, y = (np.arange(NODES) + 0.5) / NODES, domain.standard((np.arange(cells) + 0.5) / cells)
    force, log_sigma, slope, occupancy = (
        np.interp(y, middles, table, period=1) for table in (*model[:3], model.occupancy)
    )
    sigma2, occupancy = model.sigma2 / domain.width**2, occupancy / (occupancy.sum() + 1e-300)
    return Diffusion(domain.width * force, log_sigma, domain.width * slope, sigma2, 0.0, occupancy)


def typical(draws: Draws) -> Diffusion:
    return some(draws.central(), 1)[0]


def some(draws: Draws, count: int) -> list[Diffusion]:
    """About `count` evenly spaced draws, from all chains alike."""
    chains, length = draws.theta.shape[:2]
    each = min(length, -(-count // chains))
    which = (2 * np.arange(each) + 1) * length // (2 * each)
    fields = fields_at(draws, (np.arange(NODES) + 0.5) / NODES, which)
    sigma2 = draws.sigma2[:, which]
    noise = draws.samples.get("noise", 0 * draws.sigma2)[:, which] / draws.units.length
    occupancy = _occupancy(draws)
    return [
        Diffusion(
            fields.force[at],
            fields.log_sigma[at],
            fields.log_sigma_slope[at],
            float(sigma2[at]),
            float(noise[at]),
            occupancy,
        )
        for at in list(np.ndindex(chains, each))[: max(count, 1)]
    ]


def _occupancy(draws: Draws) -> np.ndarray:
    values = draws.observations.values
    y = draws.units.position(values[:: len(values) // 20_000 + 1])
    return np.bincount((y * NODES).astype(int) % NODES, minlength=NODES) / len(y)
