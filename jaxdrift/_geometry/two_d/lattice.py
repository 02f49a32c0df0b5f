"""A diffusion in two coordinates as a walk on a lattice, with six neighbours to a node.

Each link conducts by the density at its middle. So the stationary law is exact, and the slow rates
converge far faster than the spacing falls. The diagonal links carry D's off-diagonal part, and the
rotation is a flow about the cells' corners, which has no divergence.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdrift._model.arrays import AnyArray, Namespace

SHIFTS = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (0, 0))
"""From a node's neighbours to it, and last from itself."""

STEEPEST = 1.6
"""In kT, from a node down to a link's middle. A steeper link conducts no faster, which keeps the
series below short, and matters only where no path stays."""

MOST_TERMS = 254
DIGITS = 18
"""Chebyshev's terms fall as exp(-k^2 / norm). They are summed until that is exp(-DIGITS)."""

MOST_GROWTH = 8
"""Rotation makes the terms grow first, by exp(Im(lambda)^2 / norm). A wider interval limits it."""

KEPT_EVERY = 6
"""In turns of two terms. Under rotation the terms grow, by up to 2.5 times each, so a recurrence
that ran all the way back would keep no digit. Keeping them all takes two fifths longer."""

PerNode = Float[AnyArray, "... nodes nodes"]
Stencil = Sequence[PerNode]
"""For each shift, the rate into each node."""


class GridFields(NamedTuple):
    """On a lattice's half grid: the lines of the nodes, and then those half a spacing further on.

    Times are those of one step. `spacing` may be negative. `is_open` says whether each node is
    joined to the next along each coordinate, of shape (..., nodes, 2).
    """

    energy: Any
    rotation: Any
    tensor: Any
    tilt: Any
    spacing: Any
    is_open: Any


def half_grid(nodes: int) -> Float[np.ndarray, "lines 1"]:
    """In spacings from node 0."""
    return np.append(np.arange(nodes), np.arange(nodes) + 0.5)[:, None]


def _rolled(grid: Any, shift: tuple[int, int], xp: Namespace = jnp) -> Any:
    return xp.roll(grid, shift, axis=(-2, -1))


def _stored(grids: Any) -> Any:
    """Unchanged, but through a branch, which XLA cannot fuse across. It would otherwise work out
    each exponential again for every neighbour that uses it, and take twice as long."""
    anything = jax.tree.leaves(grids)[0].ravel()[0]
    return jax.lax.cond(
        jnp.isnan(anything), partial(jax.tree.map, jnp.negative), lambda same: same, grids
    )


_stored_both_ways = jax.custom_vjp(_stored)
_stored_both_ways.defvjp(lambda grids: (_stored(grids), None), lambda _, slopes: (_stored(slopes),))


def stencil(fields: GridFields, xp: Namespace = jnp, clipped: bool = False) -> tuple[Stencil, Any]:
    """`rotation` is q at the cells' corners, and `energy` is on the whole half grid.

    Where the spacings do not suit a strong correlation, the diagonal links carry more than all of
    D along one axis. Unless that is `clipped`, negative links take the excess back, by the least
    density about them, so that no mode grows. With the rates comes a rough bound on the imaginary
    part of any eigenvalue.
    """
    energy, h = fields.energy, fields.spacing[..., None, None, :]
    keep: Any = (lambda same: same) if xp is np else _stored_both_ways
    on, half = slice(fields.is_open.shape[-2]), slice(fields.is_open.shape[-2], None)
    node = energy[..., on, on]
    right, above, beyond = keep([_rolled(node, shift, xp) for shift in SHIFTS[1:6:2]])
    open_x, open_y = fields.is_open[..., :, None, 0], fields.is_open[..., None, :, 1]
    highest = xp.maximum(xp.maximum(node, right), xp.maximum(above, beyond))
    middles = [
        xp.maximum(middle, top - STEEPEST)
        for middle, top in (
            (energy[..., half, on], xp.maximum(node, right)),
            (energy[..., on, half], xp.maximum(node, above)),
            (energy[..., half, half], highest),
        )
    ]
    d = fields.tensor[..., None, None, :, :] / (h[..., :, None] * h[..., None, :])
    xx, yy, xy = d[..., 0, 0], d[..., 1, 1], d[..., 0, 1]
    across, along, corner = keep([xp.exp(-middle) for middle in keep(middles)])
    corner = corner * open_x * open_y
    stream = corner * fields.rotation * xp.sqrt(xx * yy - xy**2) * xp.sign(h[..., 0] * h[..., 1])
    push = xp.exp(fields.tilt[..., None, None, :] * h / 2)
    links = []
    for own, density, side, sign, axis in (
        (xx - xy, across * open_x, (0, 1), 1, 0),
        (yy - xy, along * open_y, (1, 0), -1, 1),
    ):
        flow = sign * (stream - _rolled(stream, side, xp)) / 2
        # A link conducts at least as much as flows along it, or a rate would be negative.
        conductance = xp.maximum(own * density, abs(flow))
        if not clipped:
            least = xp.minimum(density, xp.minimum(corner, _rolled(corner, side, xp)))
            conductance = conductance + xp.minimum(own, 0) * least
        links.append((conductance, flow, push[..., axis]))
    links.append((xy * corner, 0, push[..., 0] * push[..., 1]))
    links = keep([[one + xp.zeros_like(node) for one in link] for link in links])
    inverse_density, rates, out, imaginary = keep(xp.exp(node)), [], 0, 0
    for (conductance, flow, tilted), ahead, back in zip(
        links, SHIFTS[0:6:2], SHIFTS[1:6:2], strict=True
    ):
        up = (conductance * tilted + flow) * inverse_density
        down = (conductance / tilted - flow) * _rolled(inverse_density, back, xp)
        rates += [_rolled(up, ahead, xp), down]
        out = out + up + _rolled(down, ahead, xp)
        imaginary = imaginary + abs(flow + conductance * (tilted - 1))
    return keep([*rates, -out]), (imaginary * inverse_density).max()


def _applied(rates: Stencil, grid: Any) -> Any:
    return sum(rate * _rolled(grid, shift) for rate, shift in zip(rates, SHIFTS, strict=True))


def _interval(rates: Stencil, imaginary: Any) -> tuple[Array, Array]:
    """The length of an interval that holds the spectrum, and the terms that unit time needs."""
    out = [abs(_rolled(r, (-i, -j))) for r, (i, j) in zip(rates, SHIFTS[:-1], strict=False)]
    norm = jnp.maximum(2.1 * jnp.max(jnp.asarray(sum(out))), imaginary**2 / MOST_GROWTH)
    return norm, imaginary + jnp.sqrt(imaginary**2 + DIGITS * norm)


def terms_needed(rates: Stencil, imaginary: Any) -> Array:
    return _interval(rates, imaginary)[1]


def share_solved(terms: Array) -> Array:
    """Of a step that needs so many. With over the most it is cut short, and the fit warns of it."""
    return jnp.minimum((MOST_TERMS - 6) / terms, 1) ** 2


def _forward(rates: Stencil, imaginary: Any, start: Any) -> tuple[Array, Any]:
    norm, needed = _interval(rates, imaginary)
    scale, norm = 2 / norm, norm * share_solved(needed)
    count = jnp.nan_to_num(jnp.minimum(needed, MOST_TERMS - 6) / 2 + 3).astype(int)
    angles = np.pi * (np.arange(MOST_TERMS + 2) + 0.5) / (MOST_TERMS + 2)
    cosines = np.cos(np.arange(MOST_TERMS + 2)[:, None] * angles) * 2 / len(angles)
    terms = jnp.matmul(cosines, jnp.exp(norm / 2 * (np.cos(angles) - 1)), precision="highest")
    terms = terms.at[0].multiply(0.5)
    twice = [*(2 * scale * rate for rate in rates[:-1]), 2 * scale * rates[-1] + 2]

    # Two terms a turn, so that the two grids need not trade places.
    def turn(k: Array, carry: Any) -> Any:
        even, odd, total, kept = carry
        total = total + terms[2 * k] * even + terms[2 * k + 1] * odd
        kept = tuple(
            own.at[k // KEPT_EVERY].set(one) for own, one in zip(kept, (even, odd), strict=True)
        )
        even = _applied(twice, odd) - even
        return even, _applied(twice, even) - odd, total, kept

    blank = jnp.zeros((MOST_TERMS // 2 // KEPT_EVERY + 1, *start.shape), start.dtype)
    first = start, _applied(twice, start) / 2, 0 * start, (blank, blank)
    *_, total, kept = jax.lax.fori_loop(0, count, turn, first)
    return total, (twice, scale, terms, count, kept, start)


@jax.custom_vjp
def propagated(rates: Stencil, imaginary: Any, start: Any) -> Array:
    """The chances after unit time, by Chebyshev's series. It has no forward derivative."""
    return _forward(rates, imaginary, start)[0]


def _backward(saved: Any, slopes: Array) -> tuple[Stencil, None, None]:
    """The recurrence is run backwards beside its adjoint, from the terms that were kept."""
    twice, scale, terms, count, kept, start = saved
    turned = [_rolled(twice[SHIFTS.index((-i, -j))], (i, j)) for i, j in SHIFTS]

    def turn(k: Array, carry: Any) -> Any:
        even, odd, of_even, of_odd, sums = carry
        number = count - 1 - k
        index, is_kept = 2 * number, (k == 0) | ((number + 1) % KEPT_EVERY == 0)
        odd = jnp.where(is_kept, kept[1][number // KEPT_EVERY], _applied(twice, even) - odd)
        even = jnp.where(is_kept, kept[0][number // KEPT_EVERY], _applied(twice, odd) - even)
        of_odd = terms[index + 1] * slopes + _applied(turned, of_even) - of_odd
        sums = [
            total + of_even * _rolled(odd, shift) + of_odd * _rolled(even, shift)
            for total, shift in zip(sums, SHIFTS, strict=True)
        ]
        return even, odd, terms[index] * slopes + _applied(turned, of_odd) - of_even, of_odd, sums

    zero = jnp.zeros_like(start)
    *_, of_first, sums = jax.lax.fori_loop(
        0, count, turn, (zero, zero, zero, zero, [zero] * len(SHIFTS))
    )
    return (
        [
            scale * (2 * total - of_first * _rolled(start, shift))
            for total, shift in zip(sums, SHIFTS, strict=True)
        ],
        None,
        None,
    )


propagated.defvjp(_forward, _backward)
