"""The mean steps in bins, which the drift is held against."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxdrift._checks.steps import residuals
from jaxdrift._checks.steps.checks import MOST_STEPS
from jaxdrift._checks.steps.laws.paths import spaced_rows, standard_paths
from jaxdrift._data.observations import Observations
from jaxdrift._problem.increments import in_active_time, is_short
from jaxdrift._results.curves import domain
from jaxdrift._results.curves.diffusion import NODES, typical
from jaxdrift._results.draws import Draws

BINS, LEAST_PER_BIN = 20, 25
"""Bins of equal width are merged until each has so many steps, whose mean is then nearly normal."""

PLAIN_PAUSE = 0.95
"""The share of the time that counts, below which that is said. Chance takes less off it."""

LOG_GAIN = 0.03
"""In the log density of a step. A sigma that varies by a sixth, in proportion to x, gains that."""


class MeanSteps(NamedTuple):
    """For each bin, in the user's units: the mean start; the mean step per unit of time, and its
    standard error; the fitted drift's mean; and the number of steps."""

    x: np.ndarray
    velocity: np.ndarray
    error: np.ndarray
    fitted: np.ndarray
    steps: np.ndarray

    @property
    def misfit(self) -> float:
        """The root mean square by which they miss the drift, or 0 if that is within chance."""
        miss = self.velocity - self.fitted
        if special.chdtrc(len(miss), ((miss / self.error) ** 2).sum()) > residuals.SIGNIFICANCE:
            return 0.0
        return float(np.average(miss**2 - self.error**2, weights=self.steps).clip(0) ** 0.5)


def _coefficients(draws: Draws, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The typical drift and sigma, in the user's units."""
    model, units = typical(draws.motion), draws.units
    drift, sigma = (
        np.interp(units.position(x), (np.arange(NODES) + 0.5) / NODES, table, period=1)
        for table in (model.drift, np.exp(model.log_sigma))
    )
    size = units.sigma(np.array(model.sigma2))
    return drift * size**2 / units.length, sigma * size


def mean_steps(draws: Draws, found: dict[str, np.ndarray]) -> MeanSteps:
    """From the `residuals` of a check. Each step is the drift's part plus its residual's.

    For short steps that is the step itself. It takes out what the model puts down to a step's
    length, to noise or to a known bias, so that the means can be held against the drift.
    """
    low, high = domain.window(draws)
    x, step = domain.in_window(draws.units, draws.units.position(found["x"]), low), found["step"]
    drift, sigma = _coefficients(draws, x)
    miss = sigma * np.sqrt(step) * found["z"]
    cell = np.clip((x - low) / (high - low) * BINS, 0, BINS - 1).astype(int)
    number = _merged(np.bincount(cell, minlength=BINS))[cell]

    def total(values: Any) -> np.ndarray:
        return np.bincount(number, values)

    time, count = total(step), total(None)
    fitted = total(drift * step) / time
    error = np.sqrt(np.maximum(total(miss**2), total(sigma**2 * step) / 2)) / time
    return MeanSteps(total(x) / count, fitted + total(miss) / time, error, fitted, count)


def _merged(counts: np.ndarray) -> np.ndarray:
    """A number for each cell. Too few at the end join the bin before."""
    numbers, number, held = np.zeros(len(counts), int), 0, 0
    for cell, count in enumerate(counts):
        numbers[cell], held = number, held + count
        if held >= LEAST_PER_BIN:
            number, held = number + 1, 0
    return np.minimum(numbers, max(number - 1, 0))


def check_one_step(draws: Draws) -> dict[str, Any]:
    """Of a `step_drift`: are the steps about it normal and independent, as a diffusion's are?"""
    data = in_active_time(draws.observations)
    rows = spaced_rows(data, 1, MOST_STEPS)
    paths = standard_paths(data, draws.units, rows)
    kept, z = np.flatnonzero(is_short(paths.steps)), np.full(len(rows), np.nan)
    x, step = data.values[rows[kept - 1]], paths.steps[kept] * draws.units.step
    moves = paths.y[kept] - paths.y[kept - 1]
    moves = (moves - paths.wrapped * np.rint(moves)) * draws.units.length
    drift, sigma = _coefficients(draws, x)
    z[kept] = (moves - drift * step) / (sigma * np.sqrt(step))
    tests = [
        residuals.tails(z[kept]),
        residuals.memory(*residuals.autocorrelation(z)),
        residuals.shape(z[kept]),
        residuals.steady_size(z[kept]),
    ]
    said = [
        ("The steps have heavy tails: " if test.name == "jumps" else "") + test.message
        for test in tests
        if not test.passed
    ]
    said = said or ["No check of single steps fails."]
    if (share := data.steps.sum() / draws.observations.steps.sum()) < PLAIN_PAUSE:
        said.append(
            f"The series moves little in gaps, so only {share:.0%} of the calendar's time counts: "
            "multiply the times of a forecast by that."
        )
    return {
        "misfit": " ".join(said),
        "tests": [test.as_dict() for test in tests],
        "residuals": {"x": x, "step": step, "z": z[kept]},
    }


def logarithm_helps(data: Observations) -> bool:
    """Whether the steps are of a more even size in log x: a normal law fits those better."""
    if data.log or data.period is not None or data.biased or data.further or data.values.min() <= 0:
        return False
    within, logs = data.steps[1:] > 0, np.log(data.values)
    plain, relative = (
        np.mean(np.diff(one)[within] ** 2 / data.steps[1:][within]) for one in (data.values, logs)
    )
    return bool(np.log(plain / relative) / 2 - logs[1:][within].mean() > LOG_GAIN)
