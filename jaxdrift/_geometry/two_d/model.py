"""The model in two coordinates: its bases and its parameters.

In standard units, with J the quarter turn that takes (u, v) to (v, -u), the drift is

    b = D (c - grad U) + J grad Q - Q J grad U,    Q = q sqrt(det D).

The terms in Q leave the density exp(-U) as it is, and so make the current. The tilt c drives the
path round a period. Where it is zero, U is the free energy. The series `theta` is that of U, and
`flow` that of q.
"""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._model.arrays import Namespace
from jaxdrift._model.parameters import Layout
from jaxdrift._model.priors import Hierarchy, Prior, optional_series
from jaxdrift._model.product import Product
from jaxdrift._model.pytree import pytree, static
from jaxdrift._model.units import Units
from jaxdrift._problem.model import Model

SURFACE = Product(tuple(k / 2 for k in range(21)), "fit")
"""For U: 317 functions, which draw wells down to a thirtieth of a period in standard deviation."""

LINE_SCALE = {"a": 0.5, "b": 5.0}
"""Of the prior on s^2, if a coordinate is on the line. The path is then held by several kT over its
range. It matches the prior in one coordinate, where the series is of the slope."""

FLOW = Product((0, 1, 2, 3), 1.5, empty=True)
"""For q: none, a constant, and then three levels of waves."""

LEVEL_COST = 0.02
"""Of one more function of U, in the log of the prior: 6 for them all, as in one coordinate."""

SPREADS = {"tensor": (2.0, 2.0, 1.0), "tilt": 30.0}
"""Of the normal priors on the extras. Those of log D are about the variance of the steps."""


def model_of(
    data: Observations, chart: Units, lag: int, equilibrium: bool, tails: str = "horseshoe"
) -> Model:
    prior = Prior(c=LEVEL_COST, tails=tails)
    units, basis = chart._replace(step=lag * chart.step), surface_basis(~chart.periodic)
    if any(basis.on_line):
        prior = replace(prior, **LINE_SCALE)
    return Model(data, units, basis, prior, equilibrium, flow_basis=FLOW)


def surface_basis(on_line: Any) -> Product:
    return replace(SURFACE, on_line=tuple(map(bool, on_line)))


def tensor_of(block: Any, guess: Any, xp: Namespace = np) -> Any:
    """D, from the logs of its diagonal over a first `guess`, and artanh of its correlation."""
    spread, correlation = (
        xp.sqrt(guess * xp.exp(block[..., :2])),
        xp.tanh(block[..., 2, None, None]),
    )
    correlations = xp.eye(2) * (1 - correlation) + correlation
    return spread[..., :, None] * spread[..., None, :] * correlations


@pytree
class SurfaceLayout(Layout):
    """With no `guess` of D's diagonal, it has U alone. Each `driven` coordinate has a tilt."""

    basis: Product = static()
    guess: Any = None
    driven: tuple[bool, ...] = static(default=(False, False))
    rotating: bool = static(default=False)

    @property
    def sizes(self) -> dict[str, int]:
        motion = {"tensor": 0 if self.guess is None else 3, "tilt": sum(self.driven)}
        return motion | {
            "flow": FLOW.sizes[-1] if self.rotating else 0,
            "theta": self.basis.sizes[-1],
        }

    @property
    def priors(self) -> dict[str, Hierarchy]:
        return (
            {"flow": optional_series(FLOW, np.ones(len(FLOW.sizes) - 1))} if self.rotating else {}
        )

    def reported(self, vector: Any, xp: Namespace = jnp) -> dict[str, Any]:
        if self.guess is None:
            return {}
        given = self.split(vector)
        tilt = (given.tilt[..., None] * np.eye(2)[list(self.driven)]).sum(axis=-2)
        return {"tensor": tensor_of(given.tensor, self.guess, xp), "tilt": tilt}


EVERY_BLOCK = SurfaceLayout(surface_basis((True, True)), 1.0, (True, True), True)
"""The likelihood's program takes this, so that one serves every model."""
