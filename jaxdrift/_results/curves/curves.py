"""Draws as functions of standard positions, in the user's units, a block of positions at a time."""

from collections.abc import Callable

import numpy as np

from jaxdrift._results.curves.fields import Fields, design, fields_at
from jaxdrift._results.curves.landscape import BLOCK, free_energy
from jaxdrift._results.draws import Draws


def drift(draws: Draws, y: np.ndarray) -> np.ndarray:
    return _in_blocks(draws.motion, y, lambda fields: _drift(draws, fields))


def sigma(draws: Draws, y: np.ndarray) -> np.ndarray:
    size = draws.sigma[..., None]
    if draws.gamma is None:
        return size * np.ones(len(y))
    return _in_blocks(draws, y, lambda fields: size * np.exp(fields.log_sigma))


def density(draws: Draws, y: np.ndarray) -> np.ndarray:
    energy = free_energy(draws, y)
    return np.exp(-np.maximum(energy, -690, out=energy), out=energy)


def mean_drift(draws: Draws, y: np.ndarray) -> np.ndarray:
    draws = draws.motion
    if draws.gamma is not None or draws.drift_unit:
        return _in_blocks(draws, y, lambda fields: _drift(draws, fields).mean(axis=(0, 1)))
    weights = draws.weighted_mean
    if weights is None:
        weights = (draws.sigma2[..., None] * draws.theta).mean(axis=(0, 1))
    parts = np.array_split(y, len(y) * len(weights) // BLOCK + 1)
    values = np.concatenate([design(draws, part) @ weights for part in parts])
    return values * draws.units.length / draws.units.step


def median_and_band(draws: Draws, y: np.ndarray, level: float) -> np.ndarray:
    """The drift's median, and the lower and upper ends of its band."""
    shares = [0.5, (1 - level) / 2, (1 + level) / 2]
    return _in_blocks(
        draws.motion, y, lambda fields: np.quantile(_drift(draws, fields), shares, (0, 1))
    )


def drift_band(draws: Draws, y: np.ndarray, level: float) -> np.ndarray:
    return median_and_band(draws, y, level)[1:]


def simultaneous_band(draws: Draws, y: np.ndarray, level: float) -> np.ndarray:
    """The pointwise band, stretched about the median until it holds that share of whole draws."""
    quantiles = median_and_band(draws, y, level)
    median, ends = quantiles[0], quantiles[1:]
    below, above = np.maximum(abs(ends - median), np.finfo(float).tiny)
    stretch = np.zeros(draws.theta.shape[:2])
    for part in np.array_split(np.arange(len(y)), len(y) * stretch.size // BLOCK + 1):
        apart = drift(draws, y[part]) - median[part]
        apart /= np.where(apart < 0, -below[part], above[part])
        stretch = np.maximum(stretch, apart.max(axis=-1, initial=0))
    return median + max(np.quantile(stretch, level), 1) * (ends - median)


def _drift(draws: Draws, fields: Fields) -> np.ndarray:
    standard = fields.force if draws.gamma is None else fields.drift
    return standard * (draws.sigma[..., None] ** 2 / draws.units.length)


def _in_blocks(draws: Draws, y: np.ndarray, read: Callable[[Fields], np.ndarray]) -> np.ndarray:
    width = max(1, 2 * BLOCK // max(draws.samples["sigma"].size, draws.theta.shape[-1]))
    values = np.empty((*read(fields_at(draws, np.zeros(1))).shape[:-1], len(y)))
    for first in range(0, len(y), width):
        values[..., first : first + width] = read(fields_at(draws, y[first : first + width]))
    return values
