"""What the scan needs of a rough fit at one lag."""

from typing import Any, NamedTuple

import numpy as np

DRAWS, POINTS = 48, 64
"""These give a standard error to within a seventh."""

UNDETERMINED = 0.3
"""The standard deviation of log D past which the data do not determine it."""


class Rough(NamedTuple):
    """Draws of the answers that the choice of lag watches, and the checks of their mean.

    `sigma` is the root mean square over the data, and `energy` is at the data's own quantiles.
    `local_error` is the standard deviation of log D at those, as a root mean square.
    `look_ahead`, if not 0, says up to what multiple of this lag the others must agree with it.
    `is_last` says that no longer lag is worth its cost.
    """

    rows: int
    time: float
    pairs: float
    varying: bool
    timescale: np.ndarray
    sigma: np.ndarray
    local_error: float
    energy: np.ndarray
    checks: dict[str, Any]
    sigma_reason: str = ""
    look_ahead: int = 0
    is_last: bool = False

    @property
    def is_determined(self) -> bool:
        return bool(np.log(self.sigma**2).std() < UNDETERMINED)


def opposite_normals(size: int) -> np.ndarray:
    """The same at every lag, and in opposite pairs, so that chance moves no answer."""
    half = np.random.default_rng(0).standard_normal((size, DRAWS // 2)).T
    half /= np.sqrt(np.mean(half**2, axis=0))
    return np.concatenate([half, -half])
