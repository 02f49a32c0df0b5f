"""Allowances for errors that the sampled posterior leaves out.

They are applied here, as an answer is read, and never to the draws that are kept or saved.
"""

import numpy as np

Widening = dict[str, float]
"""The allowances in force, by the names in `MEANINGS`."""

MEANINGS = {
    "time": "Times and rates may still move with the lag, by {:.0%} (one standard deviation).",
    "sigma": "Sigma may still move with the lag, by {:.0%}; D and the drift by twice that.",
    "drift": "The drift's draws are spread {:.2g} times as wide, to give a longer lag's band.",
    "saved_drift": "The drift's draws were saved {:.2g} times as wide as they were sampled.",
}


def widened(values: np.ndarray, name: str, widening: Widening, axes: int = 2) -> np.ndarray:
    """Draws, counted by their first `axes` axes, with the allowance `name` if it is in force.

    Times and sigma get a log-normal factor for each draw, which is the same at every call.
    """
    if name not in widening:
        return values
    if name == "drift":
        centre = values.mean(axis=tuple(range(axes)))
        return centre + widening[name] * (values - centre)
    shape = values.shape[:axes] + (1,) * (values.ndim - axes)
    return values * np.exp(widening[name] * np.random.default_rng(0).standard_normal(shape))
