"""The tests of single steps, on the residuals of both coordinates."""

from typing import Any

import numpy as np

from jaxdrift._checks.steps import residuals
from jaxdrift._geometry.two_d.trajectory import Pairs, Trajectory

REGIONS = (3, 4)
"""Parts of the first coordinate, and of the second within each, that hold equally many steps."""

DRIFT_SCALE = 0.5
"""A step's mean move in its standard deviations, where it is long. A miss counts against this."""

ADVICE = (
    "A longer run may allow a longer lag. Otherwise D may vary much from place to place, or a "
    "third slow coordinate may be at work."
)


def _regions(y: np.ndarray) -> np.ndarray:
    def parts(values: np.ndarray, count: int) -> np.ndarray:
        return np.argsort(np.argsort(values)) * count // max(len(values), 1)

    found = parts(y[:, 0], REGIONS[0]) * REGIONS[1]
    for first in np.unique(found)[::-1]:
        found[found == first] += parts(y[found == first, 1], REGIONS[1])
    return found


def check_steps(path: Trajectory, pairs: Pairs, chances: np.ndarray) -> dict[str, Any]:
    """Of pairs that do not overlap. Each test is given for the coordinate where it does worse."""
    region, breaks = _regions(pairs.start), 1 + np.flatnonzero(pairs.first[1:] != pairs.last[:-1])
    each = [
        [
            test._replace(
                message=f"In {axis.name}: {test.message[0].lower()}{test.message[1:]}",
                p_value=min(2 * test.p_value, 1),
            )
            for test in (
                residuals.memory(*residuals.autocorrelation(np.insert(z, breaks, np.nan))),
                *residuals.of_one_step(z, region, DRIFT_SCALE),
            )
        ]
        for axis, z in zip(path.data.axes, residuals.normal_residuals(chances).T, strict=True)
    ]
    tests = [
        min(both, key=lambda test: (test.passed, test.p_value)) for both in zip(*each, strict=True)
    ]
    return residuals.outcome(tests, len(chances), ADVICE)
