"""What the posterior predicts: for held-out data, and for the path behind noisy data."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from jaxdrift._checks.steps.laws.lattice import MOST_TURNS
from jaxdrift._checks.steps.laws.law import Law
from jaxdrift._checks.steps.laws.paths import standard_paths
from jaxdrift._data.arrays import as_series
from jaxdrift._data.observe import observe
from jaxdrift._notices import InputError, JaxdriftWarning
from jaxdrift._results.curves.diffusion import some
from jaxdrift._results.curves.domain import MARGIN
from jaxdrift._results.draws import Draws

PREDICTING_DRAWS = 8
SMOOTHING_DRAWS = 4
"""Posterior draws averaged over. They are few because each costs a pass over the data."""

LEAST_DENSITY = 1e-9
"""In standard units. Far tails are not resolved, and one wild value must not decide a score."""


def log_predictive(draws: Draws, x: object, t: ArrayLike | None, dt: float | None) -> float:
    fitted, series = draws.observations, as_series(x)
    if t is None and dt is None and series.times is None:
        dt = draws.row_step
    data = observe(series, t, dt, fitted.period, fitted.wrapped, log=fitted.log)
    outside = draws.units.is_outside(data.values, MARGIN)
    scored = (data.steps > 0) & ~outside & ~np.roll(outside, 1)
    if not scored.any():
        raise InputError(
            "The held-out values lie outside the range of the fitted data, where the fit tells "
            "nothing. Check that both are in the same units."
        )
    if outside.any():
        _warn(f"{outside.sum():,} held-out values lie outside the fitted range and are left out.")
    held_out = standard_paths(data, draws.units)
    held_out = held_out._replace(steps=held_out.steps * scored)
    models, total, folded = some(draws, PREDICTING_DRAWS), np.zeros(scored.sum()), False
    for model in models:
        law = Law(model, data.wrapped)
        total += law.score(held_out).density[scored]
        folded |= law.folded
    if folded:
        _warn(
            f"Some held-out steps spread over more than {MOST_TURNS} periods, and are scored as "
            "angles. Compare this score only with those of other unwrapped fits."
        )
    logs = np.log((total / len(models) + LEAST_DENSITY) / draws.units.length)
    return float(np.mean(logs - data.values[scored] if data.log else logs))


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


def _warn(message: str) -> None:
    warnings.warn(message, JaxdriftWarning, stacklevel=4)
