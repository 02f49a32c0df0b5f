"""The law of one pair under a bias of its own, as a walk on a ring of nodes about its start.

The rates are Scharfetter and Gummel's. The exponential is a contour integral of the resolvent, by
the rule of Trefethen, Weideman and Schmelzer (2006, BIT 46, 653). So a pair costs eight tridiagonal
solves, however long its step and however steep its bias.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxdrift._likelihood.transition import floored_log
from jaxdrift._model.arrays import AnyArray, Namespace, Number
from jaxdrift._model.tables import cubic

POINTS = 16
"""On the contour, in conjugate pairs. The error falls as 3.89^-POINTS, to 4e-10."""

STEEPEST = 50.0
"""In kT from one node to the next. No walk climbs that, and its exponential is still finite."""

LEAST_LINK = 1e-3
"""In spacings: a node that lies on an absorbing end is taken to lie this far inside it."""

PerPair = Float[AnyArray, " pairs"]
PerNode = Float[AnyArray, "nodes pairs"]


def _contour() -> tuple[np.ndarray, np.ndarray]:
    """The poles in the upper half plane, and their weights."""
    angle = np.pi * np.arange(1, POINTS, 2) / POINTS
    cot = 1 / np.tan(0.6407 * angle)
    poles = POINTS * (0.5017 * angle * cot - 0.6122 + 0.2645j * angle)
    slopes = 0.5017 * (cot - 0.6407 * angle * (1 + cot**2)) + 0.2645j
    return poles[:, None], (-2j * np.exp(poles) * slopes)[:, None]


POLES, WEIGHTS = _contour()


class Rings(NamedTuple):
    """Node 0 is a pair's start. The next `right` lie above it, and the rest below.

    Attributes:
        closed: Whether the highest node is joined to the lowest, round the circle. If not, both
            reflect.
        bias_rise: In kT, along the link from each node to the next one up.
        stop: The offset of an absorbing end, or infinity if there is none.
        absorbed: Whether the pair ends there.
    """

    start: PerPair
    increment: PerPair
    step: PerPair
    spacing: PerPair
    right: PerPair
    closed: Bool[AnyArray, " pairs"]
    bias_rise: PerNode
    stop: PerPair
    absorbed: Bool[AnyArray, " pairs"]

    def places(self, xp: Namespace = jnp) -> PerNode:
        """Of the nodes, in spacings from the start."""
        count = len(self.bias_rise)
        node = xp.arange(count, dtype=self.spacing.dtype)[:, None]
        return node - count * (node > self.right)

    def links(self, xp: Namespace = jnp) -> PerNode:
        """The standard position of each link's middle."""
        return self.start + (self.places(xp) + 0.5) * self.spacing


class Field(NamedTuple):
    """A diffusion along each link of each ring: the rise of F, and log(sigma^2) in its middle."""

    rise: PerNode
    log_sigma2: PerNode


def _scan(step: Callable[[Any, Any], Any], carry: Any, rows: Any, xp: Namespace, back: bool) -> Any:
    if xp is not np:
        return jax.lax.scan(step, carry, rows, reverse=back)[1]
    found = []
    for index in range(len(rows[0]))[:: -1 if back else 1]:
        carry, outputs = step(carry, [row[index] for row in rows])
        found.append(outputs)
    return [np.stack(part) for part in zip(*found[:: -1 if back else 1], strict=True)]


def _reciprocal(z: Any) -> Any:
    """XLA's own complex division guards against overflow, and is several times slower."""
    return z.conj() * (1 / (z.real**2 + z.imag**2))


def _resolvent(up: PerNode, down: PerNode, xp: Namespace) -> tuple[Any, Any]:
    """For each pole, the weighted column of node 0, and the reciprocal pivots that gave it."""
    kind = xp.result_type(up.dtype, xp.complex64)
    poles, weights = xp.asarray(POLES, kind), xp.asarray(WEIGHTS, kind)
    below, out = xp.roll(up, 1, axis=0), up + xp.roll(down, 1, axis=0)

    # Each node's value is `ratio` times the next one's, plus `share` times that of node 0.
    def eliminate(carry: Any, row: Any) -> Any:
        (ratio, share), (out, below, above) = carry, row
        pivot = _reciprocal(poles + out - below * ratio)
        return (above * pivot, below * share * pivot), (pivot, below * share * pivot)

    one = xp.ones((len(poles), up.shape[1]), kind)
    pivots, shares = _scan(eliminate, (0 * one, one), (out[1:], below[1:], down[1:]), xp, False)
    values = _substituted(one, down[1:], pivots, shares, xp)
    first = weights * _reciprocal(poles + out[0] - down[0] * values[0] - below[0] * values[-1])
    return xp.concatenate([one[None], values]) * first, pivots


def _substituted(last: Any, above: Any, pivots: Any, shares: Any, xp: Namespace) -> Any:
    def substitute(following: Any, row: Any) -> Any:
        value = row[0] * row[1] * following + row[2]
        return value, (value,)

    return _scan(substitute, last, (above, pivots, shares), xp, True)[0]


def propagated(up: PerNode, down: PerNode, xp: Namespace = jnp) -> PerNode:
    """The chances after unit time from node 0. Link k leads `up` from node k and `down` to it."""
    return _resolvent(up, down, xp)[0].real.sum(axis=1)


@jax.custom_vjp
def propagated_with_adjoint(up: PerNode, down: PerNode) -> PerNode:
    """The same, with a gradient from one transposed solve. It has no forward derivative."""
    return propagated(up, down)


def _forward(up: PerNode, down: PerNode) -> tuple[PerNode, Any]:
    values, pivots = _resolvent(up, down, jnp)
    return values.real.sum(axis=1), (up, down, values, pivots)


def _backward(saved: Any, slopes: PerNode) -> tuple[PerNode, PerNode]:
    up, down, values, pivots = saved

    def eliminate(share: Any, row: Any) -> Any:
        share = (row[0] + row[1] * share) * row[2]
        return share, (share,)

    first = (values * slopes[:, None]).sum(axis=0) * jnp.asarray(1 / WEIGHTS, values.dtype)
    (shares,) = _scan(eliminate, first, (slopes[1:], down[:-1], pivots), jnp, False)
    rest = _substituted(first, up[1:], pivots, shares, jnp)
    gains = jnp.diff(jnp.concatenate([first[None], rest, first[None]]), axis=0)
    return (values * gains).real.sum(axis=1), -(jnp.roll(values, -1, 0) * gains).real.sum(axis=1)


propagated_with_adjoint.defvjp(_forward, _backward)

Moving = Callable[[PerNode, PerNode], PerNode]


def chances(
    rings: Rings, field: Field, move: Moving, xp: Namespace = jnp
) -> tuple[PerNode, PerPair]:
    """Of being at each node after the step, and of having been absorbed."""
    places, rise = rings.places(xp), xp.clip(field.rise + rings.bias_rise, -STEEPEST, STEEPEST)
    level = abs(rise) < 1e-3
    safe = xp.where(level, 1, rise)
    uphill = xp.where(level, 1 - rise / 2, safe / xp.expm1(safe))
    rate = xp.exp(field.log_sigma2) * rings.step / (2 * rings.spacing**2)
    rate = rate * (rings.closed | (places != rings.right))
    # The link across an absorbing end is cut short there, and leads one way.
    side, end = xp.sign(rings.stop), rings.stop / rings.spacing
    room = xp.minimum(side * (end - places), 1), xp.minimum(side * (end - places - 1), 1)
    up, down = (xp.where(one > 0, rate / xp.maximum(one, LEAST_LINK), 0) for one in room)
    up, down = (
        xp.where(side > 0, up, rate * (room[0] > 0)),
        xp.where(side < 0, down, rate * (room[1] > 0)),
    )
    found = move(up * uphill, down * xp.maximum(uphill + rise, 0))
    return found * (room[0] > 0), (found * (room[0] <= 0)).sum(axis=0)


def _from_end(rings: Rings, xp: Namespace) -> PerNode:
    """How far each node lies above the pair's end, in spacings."""
    count, apart = len(rings.bias_rise), rings.places(xp) - rings.increment / rings.spacing
    return apart - rings.closed * count * xp.round(apart / count)


def log_densities(rings: Rings, field: Field, floor: Number, move: Moving = propagated) -> PerPair:
    """Per period, by cubic interpolation; or of the chance of absorption. Both level off."""
    inside, absorbed = chances(rings, field, move)
    density = (inside * cubic(_from_end(rings, jnp), jnp)).sum(axis=0) / rings.spacing
    return floored_log(jnp.where(rings.absorbed, absorbed, density), floor)


def probability_below(rings: Rings, field: Field) -> np.ndarray:
    """The chance of an increment below each pair's own, among those that are not absorbed."""
    inside = np.maximum(chances(rings, field, partial(propagated, xp=np), np)[0], 0)
    share = np.clip(rings.increment / rings.spacing - rings.places(np) + 0.5, 0, 1)
    return (inside * share).sum(axis=0) / (inside.sum(axis=0) + 1e-300)
