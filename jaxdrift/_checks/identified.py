"""What data in one coordinate leave to the prior: sigma, or a part of the circle."""

import numpy as np

from jaxdrift._checks.steps.advice import undetermined
from jaxdrift._checks.steps.laws.lattice import Lattice
from jaxdrift._checks.steps.scoring import Scorer
from jaxdrift._notices import Notice
from jaxdrift._results.curves import domain
from jaxdrift._results.curves.diffusion import Diffusion
from jaxdrift._results.draws import Draws

WIDE = 1.5
"""Sigma is poorly known if the ends of its 90% interval differ by this factor."""

UNVISITED_SHARE = 0.25

PLAIN_CORRELATION = 0.2
"""Between successive values. However few they are, a model with more is not without memory."""


def unbounded_sigma(draws: Draws) -> Notice | None:
    """Could sigma be as large as it likes? Then the data hold no memory of the step before."""
    data, sigma = draws.observations, draws.samples["sigma"]
    if not (draws.shows_motion and isinstance(draws.settings.get("sigma", "constant"), str)):
        return None
    lower, median, upper = np.quantile(sigma, [0.05, 0.5, 0.95])
    if data.changing:
        return undetermined(sigma, draws.lag.rows) if upper > WIDE * lower else None
    # An unwrapped path shows its windings, whose spread tells sigma at any step.
    if data.period is not None and not data.wrapped and upper < WIDE * lower:
        return None
    models = [law.model for _, law in Scorer(draws).groups]
    fastest = [m._replace(sigma2=m.sigma2 * (upper / median) ** 2) for m in models]
    detectable = min((len(data.values) / draws.lag.rows) ** -0.5, PLAIN_CORRELATION) * (
        2 if upper > WIDE * lower else 1
    )
    if any(m.step < m.well / 2 or _persistence(m) > detectable for m in fastest):
        return None
    return undetermined(sigma, draws.lag.rows)


def _persistence(model: Diffusion, cells: int = 96) -> float:
    """The largest correlation over one step of any function of position: the slowest decay.

    It is taken where the data lie, so that a well which they never visit does not count.
    """
    occupancy = model.occupancy.reshape(cells, -1).sum(axis=1)
    joint = occupancy[:, None] * Lattice(model, cells, 1).transition(0)
    scale = np.sqrt(np.outer(occupancy, joint.sum(axis=0))) + 1e-300
    return float(np.linalg.svd(joint / scale, compute_uv=False)[1])


def unvisited_share(draws: Draws) -> Notice | None:
    share = sum(end - start for start, end in domain.unvisited(draws))
    if share < UNVISITED_SHARE:
        return None
    return Notice(
        "unvisited",
        f"The data never visit {share:.0%} of the circle. The drift and free energy there, and any "
        "barrier or rotation through it, come from the prior alone; populations and passage times "
        "are those of the visited part. To learn the rest, add a longer run or one started there.",
    )
