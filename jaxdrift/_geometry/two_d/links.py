"""The generator of a diffusion in two coordinates, from its fields on a grid.

The drift is div D - D grad U + v. Selling's reduction writes any D as a sum of w e e', over offsets
e between nodes with weights w >= 0: Fehrenbach and Mirebeau (2014), Journal of Mathematical Imaging
and Vision 49, 123. Each such link conducts by the density exp(-U) at its middle. So no rate is
negative, that density is exact, and slow rates converge far faster than the spacing falls.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxdrift._results.rates.generator import Generator
from jaxdrift._results.rates.kinetics import LARGEST_LOG

ALONG_AXES = 0.2
"""The share of D's least eigenvalue that links to the four nearest nodes carry. Longer links alone
could leave a node at the edge with none."""

STEEPEST = 5.0
"""In kT, from a node down to a link's middle. A steeper link conducts no faster, which keeps the
matrix well scaled, and matters only where no path stays."""

UPSTREAM = 0.25
"""The least share of a link's plain rate that is left against a flow. A link that would keep less
conducts more, or a node at the edge could trap every path."""


class Fields(NamedTuple):
    """Lengths are in the grid's spacings. The half grid has the nodes at its even places.

    Attributes:
        energy, velocity: U, and v or None, on the half grid.
        tensor: D, at the nodes or the same for all.
        inside: The nodes that paths may visit. The edge reflects.
        lift: For each of those, in kT. It lowers the node's mass, and leaves its links.
    """

    energy: Float[np.ndarray, "2*rows 2*columns"]
    velocity: Any
    tensor: Float[np.ndarray, "... 2 2"]
    inside: Bool[np.ndarray, "rows columns"]
    periodic: Bool[np.ndarray, " 2"]
    lift: Any = 0.0


def links_of(tensors: np.ndarray) -> tuple[Int[np.ndarray, "n 5 2"], Float[np.ndarray, "n 5"]]:
    """The offsets and weights of each of a list of tensors."""
    floor = ALONG_AXES * np.linalg.eigvalsh(tensors)[:, :1]
    rest = tensors - floor[..., None] * np.eye(2)
    base, each = np.tile([[1, 0], [0, 1], [-1, -1]], (len(rest), 1, 1)), np.arange(len(rest))
    while True:
        # For each of the three vectors, the product of the other two.
        products = np.einsum("nki,nij,nkj->nk", np.roll(base, 1, 1), rest, np.roll(base, 2, 1))
        worst = np.argmax(products, axis=1)
        acute = each[products[each, worst] > 1e-12 * floor[:, 0]]
        if not len(acute):
            break
        k = worst[acute]
        first, second = base[acute, k - 1], base[acute, k - 2]
        base[acute, k - 1], base[acute, k] = -first, first - second
    axes = np.broadcast_to(np.eye(2, dtype=int), (len(rest), 2, 2))
    offsets = np.concatenate([base[..., ::-1] * [-1, 1], axes], axis=1)
    return offsets, np.hstack([np.maximum(-products, 0), floor, floor])


def generator_of(fields: Fields) -> Generator:
    """Among the nodes that are inside, row by row."""
    nodes, shape = np.argwhere(fields.inside), np.array(fields.inside.shape)
    number = np.where(fields.inside, np.cumsum(fields.inside).reshape(shape) - 1, -1)
    tensors = fields.tensor[fields.inside] if fields.tensor.ndim > 2 else fields.tensor[None]
    offsets, weights = links_of(tensors)
    # Each node makes half of each of its links, both ways, so that D may vary.
    offsets, weights = np.hstack([offsets, -offsets]), np.hstack([weights, weights]) / 2
    ends = nodes[:, None] + offsets
    on_grid = np.all(fields.periodic | ((ends >= 0) & (ends < shape)), axis=-1)
    other = np.where(on_grid, number[*np.moveaxis(ends % shape, -1, 0)], -1)
    start, link = np.nonzero(other >= 0)
    end, own = other[start, link], start % len(tensors)
    middle = tuple(((2 * nodes[start] + offsets[own, link]) % (2 * shape)).T)
    energy = fields.energy[*(2 * nodes).T]
    height = np.maximum(fields.energy[middle], np.maximum(energy[start], energy[end]) - STEEPEST)
    work, drive = 0.0, 0.0
    if fields.velocity is not None:
        directions = offsets @ np.linalg.inv(tensors)
        work = (directions[own, link] * fields.velocity[middle]).sum(axis=1)
        mass = np.exp(energy.min() - energy - fields.lift)
        drive = float((mass[start] * weights[own, link]) @ work**2 / mass.sum())
    conductance, lifted = np.maximum(1, abs(work) / 2 + UPSTREAM), energy + fields.lift
    forwards, backwards = (
        weights[own, link]
        * np.exp(np.maximum(lifted[node] - height, -LARGEST_LOG))
        * (conductance + sign * work / 2)
        for node, sign in ((start, 1), (end, -1))
    )
    places = np.append(start, end), np.append(end, start)
    rates = sparse.csc_array((np.append(forwards, backwards), places), (len(nodes),) * 2)
    return Generator(rates - sparse.diags_array(rates.sum(axis=1)), drive=drive)
