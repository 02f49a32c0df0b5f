"""Families of 1-periodic functions psi_l, grouped into nested levels.

Each family gives its level sizes m_j, the decay of its prior variances xi_l^2, and its values:
`design` at any points with NumPy, and `tabulate` on an even grid with JAX. The samplers only
ever tabulate, so their cost per observation does not depend on the basis. `walk_probability`
is the chance that the paper's Move II proposes the next level up, and likewise the next down.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy import special

from jaxdrift._model.arrays import AnyArray, ArrayT, Namespace, Number
from jaxdrift._model.pytree import check_count, check_number, is_traced, pytree, static
from jaxdrift._model.units import RING_SHARE
from jaxdrift._notices import InputError

NODES = 4096
"""Points of the grid on which a drift is tabulated and a path is binned, at the least."""

NODES_PER_FUNCTION = 32
"""A larger basis gets a finer grid, so that binning stays fine beside its narrowest function."""

RAMP_SLOPE, SEAM_WIDTH = 4.0, 0.04
"""Of `Line`, per period and in periods. The step lies four widths from the last answer, and its
harmonics have faded by the fifteenth. Saved files depend on both: change neither."""

CONTINUED = 0.1
"""On the line, a user's functions go straight on for this share of the data's range, then level."""

Decay = tuple[Float[AnyArray, " size"], Float[np.ndarray, " size"]]
"""(u, v) such that log xi_l^2 = u_l - beta v_l."""


def fourier_design(
    y: Float[ArrayT, "*points"], size: int, xp: Namespace = np
) -> Float[ArrayT, "*points size"]:
    """The first `size` of 1, sqrt(2) sin(2 pi y), sqrt(2) cos(2 pi y), ..., on a new last axis."""
    index = np.arange(size)
    frequency = xp.asarray((index + 1) // 2, dtype=y.dtype)
    phase = xp.asarray(index % 2 / 4, dtype=y.dtype)
    amplitude = xp.asarray(np.where(index == 0, 1, np.sqrt(2)), dtype=y.dtype)
    return amplitude * xp.cos(2 * np.pi * (y[..., None] * frequency - phase))


def fourier_slopes(waves: np.ndarray) -> np.ndarray:
    """The derivatives of a `fourier_design`. Each is a multiple of its partner."""
    index = np.arange(waves.shape[-1])
    sign = 2 * (index % 2) - 1
    return waves[..., np.maximum(index + sign, 0)] * 2 * np.pi * ((index + 1) // 2) * sign


@pytree
class Fourier:
    """The constant, then a sine and a cosine at each level: m_j = 2j - 1, xi_l^2 = l^(-1-2 beta).

    Args:
        beta: The prior's smoothness, or "fit" to learn it.
        max_level: The highest level.
    """

    beta: Number | Literal["fit"] = 1.5
    max_level: int = static(default=32)

    walk_probability = 0.25

    def __post_init__(self) -> None:
        check_number("beta", self.beta, zero=True, words=("fit",))
        check_count("The Fourier basis's max_level", self.max_level, 1, 512)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(range(1, 2 * self.max_level, 2))

    @property
    def nodes(self) -> int:
        return max(NODES, 1 << (NODES_PER_FUNCTION * self.sizes[-1] - 1).bit_length())

    def decay(self) -> Decay:
        log_index = np.log(np.arange(1, self.sizes[-1] + 1))
        return -log_index, 2 * log_index

    def design(self, y: Float[np.ndarray, "*points"]) -> Float[np.ndarray, "*points size"]:
        return fourier_design(y % 1, self.sizes[-1])

    def tabulate(self, theta: Float[Array, " size"], nodes: int) -> Float[Array, " nodes"]:
        waves = jax.lax.complex(theta[2::2], -theta[1::2]) / 2**0.5
        return jnp.fft.irfft(jnp.concatenate([theta[:1] + 0j, waves]), nodes) * nodes


def closed_on_ring(function: Callable[[np.ndarray], ArrayT], y: np.ndarray) -> ArrayT:
    """A function on the line, made periodic by a smooth step across the seam at y = 0.

    It gives its values along the first axis, and is left as it is wherever there are data.
    """
    offset = y % 1 - 0.5
    own, other = function(0.5 + offset), function(0.5 + offset - np.where(offset < 0, -1, 1))
    beyond = special.ndtr((abs(offset) - 0.5) / SEAM_WIDTH)
    return own + beyond.reshape(beyond.shape + (1,) * (own.ndim - y.ndim)) * (other - own)


def ramp(y: np.ndarray) -> np.ndarray:
    """A straight line over the data, of about the size of the other functions."""
    return closed_on_ring(lambda y: RAMP_SLOPE * (y - 0.5), y)


@pytree
class Line(Fourier):
    """The default on the line: the constant and the `ramp`, then the waves of `Fourier`.

    So the lowest level is a straight line. Frequency k has xi^2 = k^(-1-2 beta).
    """

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(range(2, 2 * self.max_level + 1, 2))

    def decay(self) -> Decay:
        log_frequency = np.log(np.maximum(np.arange(self.sizes[-1]) // 2, 1))
        return -log_frequency, 2 * log_frequency

    def design(self, y: Float[np.ndarray, "*points"]) -> Float[np.ndarray, "*points size"]:
        waves = fourier_design(y % 1, self.sizes[-1] - 1)
        return np.concatenate([waves[..., :1], ramp(y)[..., None], waves[..., 1:]], axis=-1)

    def tabulate(self, theta: Float[Array, " size"], nodes: int) -> Float[Array, " nodes"]:
        waves = Fourier.tabulate(self, jnp.concatenate([theta[:1], theta[2:]]), nodes)
        return waves + theta[1] * jnp.asarray(ramp(np.arange(nodes) / nodes), theta.dtype)


@pytree
class Schauder:
    """The constant, then one generation g of hats at each level: m_j = 2^(j-1), xi = 2^(-beta g).

    Args:
        beta: The prior's smoothness, or "fit" to learn it.
        max_level: The highest level; 11 has 1,024 functions.
    """

    beta: Number | Literal["fit"] = 1.5
    max_level: int = static(default=7)

    walk_probability = 0.05

    def __post_init__(self) -> None:
        check_number("beta", self.beta, zero=True, words=("fit",))
        check_count("The Schauder basis's max_level", self.max_level, 1, 13)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(2**level for level in range(self.max_level))

    @property
    def nodes(self) -> int:
        return max(NODES, NODES_PER_FUNCTION * self.sizes[-1])

    def decay(self) -> Decay:
        generation = np.array([index.bit_length() for index in range(self.sizes[-1])])
        return np.zeros(len(generation)), 2 * np.log(2) * generation

    def design(self, y: Float[np.ndarray, "*points"]) -> Float[np.ndarray, "*points size"]:
        y = (y % 1)[..., None]
        hats = [np.maximum(1 - abs(2 * (n * y - np.arange(n)) - 1), 0) for n in self.sizes[:-1]]
        return np.concatenate([np.ones_like(y), *hats], axis=-1)

    def tabulate(self, theta: Float[Array, " size"], nodes: int) -> Float[Array, " nodes"]:
        values = theta[:1]
        for n in self.sizes[:-1]:
            middles = (values + jnp.roll(values, -1)) / 2 + theta[n : 2 * n]
            values = jnp.stack([values, middles], axis=1).ravel()
        share = jnp.arange(nodes // len(values), dtype=theta.dtype) / (nodes // len(values))
        return (jnp.outer(values, 1 - share) + jnp.outer(jnp.roll(values, -1), share)).ravel()


@pytree
class Basis:
    """Your own basis. It is tabulated once, on 4,096 points of the period.

    Args:
        functions: A JAX function from one position y in [0, 1) to the values of all the basis
            functions there. y is x / period or, on the line, the share of the way from the least
            value to the largest, or across the `domain`.
        scales: The prior standard deviation xi_l of each coefficient, before scaling by s.
        sizes: The number of functions in each nested model. By default each level adds one.
    """

    table: Float[AnyArray, "nodes size"]
    scales: Float[AnyArray, " size"]
    sizes: tuple[int, ...] = static()

    beta = 0.0
    nodes = NODES
    walk_probability = 0.25

    def __init__(
        self,
        functions: Callable[[Array], AnyArray | Sequence[Number]],
        scales: AnyArray | Sequence[float],
        sizes: Sequence[int] | None = None,
    ) -> None:
        scales = jnp.asarray(scales) if is_traced(scales) else np.asarray(scales, dtype=float)
        values = jax.vmap(lambda y: jnp.asarray(functions(y)))(jnp.arange(NODES) / NODES)
        if np.ndim(scales) != 1 or values.shape != (NODES, len(scales)):
            raise InputError(
                f"The basis gives values of shape {values.shape[1:]} at one position, and scales "
                f"has shape {np.shape(scales)}: give one scale for each function."
            )
        check_count("The number of basis functions", len(scales), 1, 1024)
        if not is_traced(scales) and not np.all(np.greater(scales, 0) & np.isfinite(scales)):
            raise InputError("The basis's scales must be positive and finite.")
        if not is_traced(values) and not np.isfinite(values).all():
            raise InputError("The basis functions must be finite everywhere on [0, 1).")
        sizes = tuple(range(1, len(scales) + 1) if sizes is None else map(int, sizes))
        if not sizes or sizes[-1] != len(scales) or np.any(np.diff([0, *sizes]) <= 0):
            raise InputError(f"sizes must increase and end at {len(scales)}, not be {sizes}.")
        table = values if is_traced(values) else np.asarray(values, dtype=float)
        vars(self).update(table=table, scales=scales, sizes=sizes)

    @classmethod
    def from_table(cls, table: AnyArray, scales: AnyArray, sizes: Sequence[int]) -> "Basis":
        """Rebuild a saved basis, whose function is gone."""
        self = object.__new__(cls)
        vars(self).update(table=table, scales=scales, sizes=tuple(map(int, sizes)))
        return self

    def on_the_line(self) -> "Basis":
        """With its functions laid on the data's share of the ring."""

        def continued(y: np.ndarray) -> AnyArray:
            place = NODES * np.clip((y - 0.5) / RING_SHARE + 0.5, -CONTINUED, 1 + CONTINUED)
            cell = np.clip(place.astype(int), 0, NODES - 2)
            left, right = self.table[cell], self.table[cell + 1]
            return left + (place - cell)[:, None] * (right - left)

        table: Any = closed_on_ring(continued, np.arange(NODES) / NODES)
        return Basis.from_table(table, self.scales, self.sizes)

    def __repr__(self) -> str:
        return f"Basis({self.sizes[-1]} functions in {self.max_level} levels)"

    @property
    def max_level(self) -> int:
        return len(self.sizes)

    def decay(self) -> Decay:
        log = jnp.log if is_traced(self.scales) else np.log
        return 2 * log(self.scales), np.zeros(self.sizes[-1])

    def design(self, y: Float[np.ndarray, "*points"]) -> Float[np.ndarray, "*points size"]:
        cell, share = np.divmod(y % 1 * NODES, 1)
        cell, share = cell.astype(int), share[..., None]
        return (1 - share) * self.table[cell % NODES] + share * self.table[(cell + 1) % NODES]

    def tabulate(self, theta: Float[Array, " size"], nodes: int) -> Float[Array, " nodes"]:
        rows = jnp.asarray(self.table[:: NODES // nodes], theta.dtype)
        return jnp.matmul(rows, theta, precision="highest")


AnyBasis = Fourier | Schauder | Basis


def force_table(
    basis: AnyBasis, theta: Float[Array, " size"], nodes: int, equilibrium: bool
) -> Float[Array, " nodes"]:
    """The series on an even grid. In equilibrium its mean is removed, so it has a potential."""
    table = basis.tabulate(theta, nodes)
    return table - table.mean() if equilibrium else table
