"""Figures that describe the drift as a whole: whether it is linear, and how well it is known."""

import numpy as np
from scipy.special import softmax

from jaxdrift._model.bases import Line
from jaxdrift._results.curves.curves import median_and_band
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import LEVEL


def probability_linear(draws: Draws) -> float | None:
    """At even prior odds, if the prior has a level for a straight line.

    The draws give that level far less. At even odds, a short series would often get the narrow
    band of a line, and a drift with a bend would lie outside it.
    """
    if not isinstance(draws.basis, Line) or len(draws.basis.sizes) == 1:
        return None
    linear, settings = draws.samples["level"] == 1, draws.settings
    if not draws.drift_unit:
        linear &= draws.samples.get("sigma_level", 1) == 1
    before, after = softmax(draws.hierarchy.log_level)[0], linear.mean()
    if "prior_on" in settings:
        after = settings["prior_probability"] * after + settings["linear_if_other"]
    return float(after / before / (after / before + (1 - after) / (1 - before)))


def half_width_and_size(draws: Draws, y: np.ndarray, coefficient: float) -> tuple[float, float]:
    """Of the band and of the drift, over the positions y. See `Answers.drift_errors`."""
    median, lower, upper = median_and_band(draws, y, LEVEL)
    spread = draws.units.length * (y.std() + 1 / draws.units.cells)
    return float(np.mean((upper - lower) ** 2) ** 0.5) / 2, max(
        float(np.mean(median**2) ** 0.5), coefficient / spread
    )
