"""The warnings on a run's weights, and on a fit of the motion that is held against them."""

from typing import Any

import numpy as np

from jaxdrift._checks.changing import WEIGHTED_ROWS
from jaxdrift._checks.grades.doubts import ENERGY_LIMITS, NORMAL_90
from jaxdrift._notices import Notice


def weight_warnings(found: dict[str, Any]) -> list[Notice]:
    """Of the entry "reweighting" of the summary."""
    if found["difference"] is not None:
        message = (
            f"F from the motion and from the rows' weights differ by {found['difference']:.2g} kT, "
            f"where the second is uncertain by {found['error']:.2g}. Either may be wrong. Run "
            'longer, and compare with method="reweight" (--method reweight).'
        )
        return [Notice("routes_disagree", message)] * (beyond_chance(found) > ENERGY_LIMITS[0])
    message = (
        f"A few rows carry the weight: all together are worth {found['effective_rows']:.0f} of "
        "equal weight. So the populations, and F where those rows lie, rest on them. Run longer."
    )
    return [Notice("few_weights", message)] * (found["effective_rows"] < WEIGHTED_ROWS[0])


def beyond_chance(found: dict[str, Any]) -> float:
    """In kT: as much of the difference between the two routes as the weights' error leaves."""
    return float(np.sqrt(max(found["difference"] ** 2 - (NORMAL_90 * found["error"]) ** 2, 0)))
