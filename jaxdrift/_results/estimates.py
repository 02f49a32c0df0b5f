"""Draws as estimates: a mean, a median and a central credible interval."""

import numbers
from typing import Any

import numpy as np

from jaxdrift._notices import InputError

LEVEL = 0.9

Estimate = dict[str, Any]


def estimate(values: np.ndarray, level: float) -> Estimate:
    """Of draws along the first axis. Those of a point or a tensor give lists of its shape."""
    lower, median, upper = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    mean = np.where(np.ptp(values, axis=0), np.mean(values, axis=0), median)
    found = {"mean": mean, "median": median, "lower": lower, "upper": upper}
    return {name: value.tolist() for name, value in found.items()}


def checked_level(level: Any) -> float:
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.9 for 90%, not {level!r}.")
    return float(level)
