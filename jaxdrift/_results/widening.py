"""Allowances for errors that the sampled posterior leaves out.

Those of times and of sigma are applied here, as an answer is read, and not to the saved draws.
"""

import numpy as np

Widening = dict[str, float]
"""The allowances in force, by the names in `MEANINGS`."""

MEANINGS = {
    "time": "Times and rates have a further error of {:.0%} (one standard deviation).",
    "sigma": "Sigma has a further error of {:.0%}, and D and the drift twice that.",
    "windows": "The windows disagree, so their errors count as {:.2g} times their own noise.",
    "blocks": "Blocks of time disagree, so F's band is {:.2g} times as wide as the sampler's own.",
    "saved_drift": "The drift's draws were saved {:.2g} times as wide as they were sampled.",
}
"""The last three are already in the draws: by the likelihood's weights, by a jackknife's errors,
or from format 2."""


def widened(values: np.ndarray, name: str, widening: Widening, axes: int = 2) -> np.ndarray:
    """Draws of a time or of sigma, counted by their first `axes` axes, with its allowance.

    Each draw gets a log-normal factor, which is the same at every call.
    """
    shape = values.shape[:axes] + (1,) * (values.ndim - axes)
    return values * np.exp(widening.get(name, 0) * np.random.default_rng(0).standard_normal(shape))
