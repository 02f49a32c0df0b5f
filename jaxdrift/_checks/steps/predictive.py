"""What the posterior predicts: for held-out data, and for the path behind noisy data."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from jaxdrift._checks.steps.laws.lattice import MOST_TURNS
from jaxdrift._checks.steps.laws.law import Law, law_of
from jaxdrift._checks.steps.laws.paths import Paths, standard_paths
from jaxdrift._data.arrays import as_series
from jaxdrift._data.observe import observe
from jaxdrift._notices import JaxdriftWarning
from jaxdrift._results.curves.continued import continued
from jaxdrift._results.curves.diffusion import some
from jaxdrift._results.curves.domain import MARGIN
from jaxdrift._results.draws import Draws

PREDICTING_DRAWS = 8
SMOOTHING_DRAWS = 4
"""Posterior draws averaged over. They are few because each costs a pass over the data."""

LEAST_DENSITY = 1e-9
"""In standard units. Far tails are not resolved, and one wild value must not decide a score."""


def log_predictive(draws: Draws, x: object, t: ArrayLike | None, dt: float | None) -> np.ndarray:
    """One score for each row of x. It is NaN where a path starts, or a value is missing."""
    fitted, series = draws.observations, as_series(x)
    if t is None and dt is None and series.times is None:
        dt = draws.row_step
    data = observe(series, t, dt, fitted.period, fitted.wrapped, log=fitted.log, stopped_at=False)
    held_out, outside = (
        standard_paths(data, draws.units),
        draws.units.is_outside(data.values, MARGIN),
    )
    beyond = (data.steps > 0) & (outside | np.roll(outside, 1))
    density = _within(draws.motion, held_out._replace(steps=held_out.steps * ~beyond))
    if beyond.any():
        y, rows = (data.values - draws.units.origin) / draws.units.length, np.flatnonzero(beyond)
        density[rows] = _extrapolated(draws, y[rows - 1], y[rows], held_out.steps[rows])
        _warn(
            f"{outside.sum():,} of {len(y):,} held-out values lie outside the fitted range, so "
            "their scores extrapolate. If unexpected, check that both are in the same units."
        )
    scores = np.log((density + LEAST_DENSITY) / draws.units.length)
    used = [~np.isnan(path) & (np.count_nonzero(~np.isnan(path)) > 1) for path in series.paths]
    by_row = np.full(len(series), np.nan)
    by_row[np.concatenate(used)] = scores - data.values if fitted.log else scores
    return by_row


def _within(draws: Draws, paths: Paths) -> np.ndarray:
    if not paths.steps.any():
        return np.full(len(paths.y), np.nan)
    laws = (law_of(model, draws) for model in some(draws, PREDICTING_DRAWS))
    densities, folded = zip(*((law.score(paths).density, law.folded) for law in laws), strict=True)
    if any(folded):
        message = (
            f"Some held-out steps spread over more than {MOST_TURNS} periods, and are scored as "
            "angles. Compare this score only with those of other unwrapped fits."
        )
        _warn(message, stacklevel=5)
    return np.mean(densities, axis=0)


def _extrapolated(draws: Draws, start: np.ndarray, end: np.ndarray, step: np.ndarray) -> np.ndarray:
    """By the normal law of the linearised drift. Past the data's range, that is exact."""
    draws = draws.thinned(PREDICTING_DRAWS)
    model, draw = continued(draws), np.arange(draws.theta.shape[1])[:, None]
    drift, spread = model.drift(draw, start), model.sigma(draw, start) * np.sqrt(step)
    change = model.drift(draw, start + spread) - model.drift(draw, start - spread)
    rate = np.minimum(change / (2 * spread) * step, 0)
    noise = draws.samples.get("noise", np.zeros((1, 1))).T / draws.units.length
    variance = spread**2 * special.exprel(2 * rate) + 2 * noise**2
    miss = end - start - drift * step * special.exprel(rate)
    return np.mean(np.exp(-(miss**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance), axis=0)


def denoise(draws: Draws, level: float) -> dict[str, np.ndarray]:
    """A normal band, with the mean and variance of the smoothing laws of a few draws together."""
    data, models = draws.observations, some(draws, SMOOTHING_DRAWS)
    whole, (shift, square) = standard_paths(data, draws.units), np.zeros((2, len(data.values)))
    for model in models:
        smoothed = Law(model, data.wrapped).smooth(whole)
        shift += smoothed.shift / len(models)
        square += (smoothed.variance + smoothed.shift**2) / len(models)
    mean = data.as_given + shift * draws.units.length
    half = special.ndtri((1 + level) / 2) * np.sqrt(square - shift**2) * draws.units.length
    return {"times": data.times.copy(), "mean": mean, "lower": mean - half, "upper": mean + half}


def _warn(message: str, stacklevel: int = 4) -> None:
    warnings.warn(message, JaxdriftWarning, stacklevel=stacklevel)
