"""What comes next from a given start, with the posterior's uncertainty."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdrift._model.pytree import check_number
from jaxdrift._notices import InputError, JaxdriftWarning
from jaxdrift._results.curves import domain
from jaxdrift._results.curves.continued import continued
from jaxdrift._results.curves.reaching import chances_of_reaching
from jaxdrift._results.curves.simulation import (
    MOST_VALUES,
    Schedule,
    checked_position,
    checked_times,
    is_outside,
    unwrapped_paths,
    walls,
)
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import Estimate, estimate

PATHS = (2000, 40_000)
"""They place the end of a 90% interval to 0.05 and to 0.01 standard deviations."""
WORK = 2e7
"""Substeps of all paths together, past which there are fewer paths: about a second's worth."""

REACHING_DRAWS = 200
BEYOND = 0.05
"""The share of the paths outside the data's range at which an end of a 90% interval lies there."""

NO_DIFFUSION = ("lag", "misfit", "undetermined")


def forecast(draws: Draws, x0: float, times: ArrayLike, level: float, seed: int) -> Estimate:
    start, ahead = _fitted_position(draws, "x0", x0), checked_times("times", times, least=1)
    if ahead[0] < 0 or ahead[-1] == 0:
        raise InputError("times count from the start at x0, so they must be positive, or first 0.")
    schedule = Schedule(draws, np.diff(np.union1d(0, ahead)))
    count = int(np.clip(min(WORK / schedule.work, MOST_VALUES / schedule.pieces.sum()), *PATHS))
    x = unwrapped_paths(draws, schedule, seed, start, count)
    warn_of_doubts(draws, x)
    x = x[:, -len(ahead) :]
    found = estimate(np.exp(x) if draws.observations.log else x, level)
    return {name: np.array(values) for name, values in found.items()}


def probability_of_reaching(
    draws: Draws, target: float, x0: float, within: float, level: float
) -> Estimate:
    ends = np.array([_fitted_position(draws, "x0", x0), _fitted_position(draws, "target", target)])
    check_number("within", within)
    warn_of_doubts(draws, ends[None])
    units, model = draws.units, continued(draws.thinned(REACHING_DRAWS))
    start, goal = (ends - units.origin) / units.length
    chances = chances_of_reaching(
        model, start, goal, within / units.step, draws.observations.wrapped, walls(draws, start)
    )
    return estimate(chances, level)


def _fitted_position(draws: Draws, name: str, value: Any) -> float:
    x = checked_position(name, value)
    if draws.observations.log and x <= 0:
        raise InputError(f"{name} is in x itself, not its logarithm, so it must be positive.")
    return float(np.log(x)) if draws.observations.log else x


def warn_of_doubts(draws: Draws, x: np.ndarray, stacklevel: int = 4) -> None:
    """Of a forecast that rests on the positions x, of shape (paths, times)."""
    if is_outside(draws, x).mean(axis=0).max() > BEYOND:
        low, high = np.exp(domain.window(draws)) if draws.observations.log else domain.window(draws)
        message = (
            f"This extrapolates past the data's range, {low:.4g} to {high:.4g}. There sigma "
            "stays as it was, and the drift pulls back in proportion to the distance."
        )
        warnings.warn(message, JaxdriftWarning, stacklevel=stacklevel)
    if codes := [code for code in NO_DIFFUSION if code in draws.codes]:
        basis = f"a diffusion that the data do not bear out (warning: {codes[0]})"
    elif draws.step_drift is not None:
        basis = "a drift and a sigma that describe one step, and were not checked as a diffusion"
    else:
        return
    message = (
        f"This rests on {basis}. Score it on rows that were held out, with log_predictive, before "
        "you rely on it."
    )
    warnings.warn(message, JaxdriftWarning, stacklevel=stacklevel)
