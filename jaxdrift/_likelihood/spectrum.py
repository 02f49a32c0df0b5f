"""The slowest relaxation times of a tabulated diffusion, differentiably.

They come from the largest eigenvalues of the generator's inverse, whose entries are products of
masses and resistances. Those are summed in logarithms, so a time keeps its digits under any
barrier, where the generator's own smallest eigenvalue would be lost in rounding.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxdrift._likelihood.lamperti import Table

CELLS_PER_NODE = 8
"""Of the table, in the finer of the two walks."""
CUT = 40.0
"""The line is a circle with one link whose log resistance is this far above all others."""
SPARE_MODES = 3
"""Modes are found by their modulus, and one that rotates may be slower than its modulus says."""
SUBSPACE_ROUNDS = 16
"""With twice as many vectors as modes, each round halves the error at the least."""
ROOT_ROUNDS = 40
"""Of Aberth's iteration. Even at a double root, each cuts the error to a third."""
RESOLVED = 100
"""A mode counts if its eigenvalue is this many roundings of the largest one."""

_product = partial(jnp.matmul, precision="highest")


def _walk(table: Table, nodes: int, periodic: bool) -> tuple[Array, Array, Array]:
    """Log masses of the nodes; log resistances of the links that follow them; and the rise of the
    potential over one turn."""
    potential = (table.potential[1:] + table.potential[:-1]) / 2
    width, turn = jnp.diff(table.edges), table.potential[-1] * periodic
    log_mass = jax.nn.logsumexp(
        potential.reshape(nodes, -1), axis=1, b=(width / table.sigma**2).reshape(nodes, -1)
    )
    half = len(width) // nodes // 2
    ahead = jnp.concatenate([potential[half:], potential[:half] + turn])
    log_resistance = jax.nn.logsumexp(
        -ahead.reshape(nodes, -1), axis=1, b=2 * jnp.roll(width, -half).reshape(nodes, -1)
    )
    if not periodic:
        log_resistance = log_resistance.at[-1].set(log_resistance[:-1].max() + CUT)
    return log_mass, log_resistance, turn


def _sums(logs: Array) -> tuple[Array, Array]:
    """For each node but the first, the log sums of the terms before it and from it on.

    `cumlogsumexp` would save a matrix, but takes seconds to compile.
    """
    earlier = jnp.arange(len(logs)) < jnp.arange(1, len(logs))[:, None]
    sides = jnp.where(jnp.stack([earlier, ~earlier]), logs, -jnp.inf)
    before, after = jax.nn.logsumexp(sides, axis=2)
    return before, after


def _inverse_generator(
    log_mass: Array, log_resistance: Array, turn: Array, periodic: bool
) -> tuple[Float[Array, "nodes nodes"], Array]:
    """On functions of mean zero, scaled to be symmetric in equilibrium; and its log scale."""
    nodes, log_share = np.arange(len(log_mass)), log_mass
    if periodic:
        before, after = _sums(log_resistance)
        round_trips = jnp.logaddexp(after, before - turn)
        log_share = log_mass + jnp.append(jax.nn.logsumexp(log_resistance), round_trips)

    # Green's function of the walk that stops at the fullest node, which is put first.
    order = (nodes + jnp.argmax(log_share)) % len(nodes)
    past_seam = turn * (order < order[0])
    log_mass, log_resistance = log_mass[order] + past_seam, log_resistance[order] - past_seam
    log_root = jax.nn.log_softmax(log_share[order]) / 2
    (before, after), total = _sums(log_resistance), jax.nn.logsumexp(log_resistance)
    upper = before[:, None] + (after - total)
    logs = jnp.where(nodes[1:, None] <= nodes[1:], upper, upper.T) + log_mass[1:]
    logs += log_root[1:, None] - log_root[1:]
    log_scale = jax.lax.stop_gradient(logs.max())
    green, root = jnp.pad(jnp.exp(logs - log_scale), (1, 0)), jnp.exp(log_root)
    green -= root[:, None] * _product(root, green)
    return green - _product(green, root)[:, None] * root, log_scale


def _leading_subspace(matrix: Array, size: int) -> tuple[Array, Array]:
    """An orthonormal basis, and the matrix within it."""
    start = jnp.asarray(np.random.default_rng(0).normal(size=(len(matrix), size)), matrix.dtype)
    basis = jax.lax.fori_loop(
        0, SUBSPACE_ROUNDS, lambda _, q: jnp.linalg.qr(_product(matrix, q))[0], start
    )
    return basis, _product(basis.T, _product(matrix, basis))


def _resolvents(small: Array, values: Array) -> Complex[Array, "values size size"]:
    return jnp.linalg.inv(values[:, None, None] * np.eye(len(small), dtype=bool) - small)


def _eigenvalues(small: Array) -> Complex[Array, " size"]:
    """Largest first, as the roots of the characteristic polynomial: on a GPU, `jnp.linalg.eig`
    would go back to the host."""
    others = ~np.eye(len(small), dtype=bool)

    def improved(_: Array, values: Array) -> Array:
        repulsion = jnp.where(others, 1 / (values[:, None] - values), 0).sum(axis=1)
        step = 1 / (jnp.trace(_resolvents(small, values), axis1=1, axis2=2) - repulsion)
        return values - jnp.where(jnp.isfinite(step), step, 0)

    # Subspace iteration leaves the matrix nearly triangular. Real guesses could not turn complex.
    moduli = jnp.linalg.norm(jnp.tril(small), axis=0)
    guesses = moduli * jnp.exp(0.5j * jnp.cos(jnp.arange(len(small), dtype=small.dtype) * 2.5))
    values = jax.lax.fori_loop(0, ROOT_ROUNDS, improved, guesses)
    return values[jnp.argsort(-abs(values))]


def _leading_eigenvalues(matrix: Array, count: int) -> Complex[Array, " count"]:
    """With their first derivatives, from the left and right eigenvectors."""
    fixed = jax.lax.stop_gradient(matrix)
    (right, left), (small, small_left) = jax.vmap(partial(_leading_subspace, size=2 * count))(
        jnp.stack([fixed, fixed.T])
    )
    values = _eigenvalues(small)[:count]
    # Beside an eigenvalue, the resolvent projects on its eigenvector.
    beside = values * (1 + 1j * float(jnp.finfo(matrix.dtype).eps) ** (2 / 3))
    v = _product(_resolvents(small, beside).sum(axis=2), right.T)
    v /= abs(v).max(axis=1, keepdims=True)
    w = (_resolvents(small_left, beside) * _product(v.conj(), left)[:, None]).sum(axis=2)
    w = _product(w / abs(w).max(axis=1, keepdims=True), left.T)
    weights = jnp.nan_to_num(w / (w * v).sum(axis=1, keepdims=True))
    return values + (_product(weights, matrix - fixed) * jnp.nan_to_num(v)).sum(axis=1)


@partial(jax.jit, static_argnames=("count", "periodic"))
def relaxation_times(
    table: Table, count: int, periodic: bool
) -> tuple[Float[Array, " count"], Float[Array, " count"]]:
    """Extrapolated from two walks, whose errors fall as their spacing squared; and the share by
    which those differ. A time that is lost in the rounding of the slowest is NaN."""

    def inverse(size: int) -> tuple[Array, Array]:
        """Padded, so that one program serves both walks."""
        matrix, log_scale = _inverse_generator(*_walk(table, size, periodic), periodic)
        return jnp.pad(matrix, (0, nodes - size)), log_scale

    def rates(matrix: Array) -> tuple[Array, Array]:
        values = _leading_eigenvalues(matrix, count + SPARE_MODES)
        resolved = abs(values) > RESOLVED * jnp.finfo(matrix.dtype).eps * abs(values[0])
        decay = (1 / jnp.where(resolved, values, 1)).real
        slowest = jnp.argsort(jnp.where(resolved, decay, jnp.inf))[:count]
        return decay[slowest], resolved[slowest]

    nodes = len(table.sigma) // CELLS_PER_NODE
    matrices, (coarse_scale, log_scale) = zip(inverse(nodes // 2), inverse(nodes), strict=True)
    (coarse, fine), found = jax.lax.map(rates, jnp.stack(matrices))
    resolved = found.all(axis=0)
    change = 1 - coarse / fine * jnp.exp(log_scale - coarse_scale)
    times = jnp.exp(log_scale) / (fine * (1 + change / 3))
    return jnp.where(resolved, times, np.nan), jnp.where(resolved, abs(change), 0)
