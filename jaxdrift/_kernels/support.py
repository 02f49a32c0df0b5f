"""Which coefficients are large: moves of the horseshoe's scales with theta integrated out.

Where the data cover only part of the circle, several sets of harmonics fit them alike, and the
horseshoe's posterior has a mode for each. Given theta, the scales cannot leave their mode. With
theta integrated out, one scale can be redrawn, or two can trade their variances, at the cost of a
few multiplications. The algebra is that of Tipping and Faul (2003), "Fast marginal likelihood
maximisation for sparse Bayesian models": the sparsity and the quality are their S and Q.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxdrift._devices import platform
from jaxdrift._kernels.cholesky import Factor, Gaussian
from jaxdrift._kernels.horseshoe import local_density
from jaxdrift._kernels.terms import Terms
from jaxdrift._kernels.uniform import uniforms
from jaxdrift._model.priors import Hierarchy

SITES = 32
"""The leading coefficients that take part. An accepted move costs the square of this."""

PROPOSALS = 320
"""Empirical, on pieces of alanine dipeptide's phi: these cost about as much as the rest of a
round, and change the mode every few rounds."""

LOOKAHEAD = 24
"""Proposals scored side by side. About one in this many is accepted."""

DEVICE_TURNS = 8
"""Turns of the loop between two tests for its end, off the CPU. At each test the host waits for
the device. About 27 turns are needed, and a turn past the end changes nothing."""

NEIGHBOURS = 4
"""A site trades with one at most this far off: two harmonics, whose waves are most like its own."""

INFORMED = 0.5
"""A coefficient is in the support if the data remove this share of its prior variance. A move
counts only if it changes the support: `move_tails` makes the others for less."""


class Evidence(NamedTuple):
    """What the marginal likelihood needs to know of the sites, at the prior variances `variance`.

    `table` is the sparsity, with the quality as a last row.
    """

    table: Float[Array, "sites+1 sites"]
    variance: Float[Array, " sites"]


class Proposals(NamedTuple):
    """Each has two sites trade their variances, or else gives the first the variance `redrawn`.

    A `unit` is the site's variance at a scale of one.
    """

    first: Int[Array, "*n"]
    second: Int[Array, "*n"]
    trade: Bool[Array, "*n"]
    first_unit: Float[Array, "*n"]
    second_unit: Float[Array, "*n"]
    redrawn: Float[Array, "*n"]
    log_uniform: Float[Array, "*n"]


def _at(table: Array, *index: Array) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _redrawn_density(local: Array) -> Array:
    """Of log lambda^2: a logistic law with tails twice as long as the prior's, to reach the large
    scales that data can ask for."""
    odds = jnp.sqrt(jnp.sqrt(local))
    return odds / (1 + odds) ** 2


def _propose(key: PRNGKeyArray, sites: Int[Array, ""], unit: Float[Array, " sites"]) -> Proposals:
    """Low harmonics are the likeliest to be large, so a uniform draw's square picks the site."""
    u = uniforms(key, (2, PROPOSALS + LOOKAHEAD), unit)
    # In float64, one draw has the digits for three choices.
    place = jnp.floor(8192 * u[0])
    other, digits = 8192 * u[0] - place, place.astype(jnp.int32)
    first = (sites * ((digits >> 1) / 4096) ** 2).astype(jnp.int32)
    offset = (2 * NEIGHBOURS * other).astype(jnp.int32) - NEIGHBOURS
    second = (first + offset + (offset >= 0)) % sites.astype(jnp.int32)
    trade, units = (digits & 1) > 0, (_at(unit, first), _at(unit, second))
    real = (jnp.arange(u.shape[1]) < PROPOSALS) & ~(trade & (first == second))
    redrawn = units[0] * (other / (1 - other)) ** 4
    return Proposals(first, second, trade, *units, redrawn, jnp.where(real, jnp.log(u[1]), jnp.inf))


class Exchange:
    """What proposals would do, each from the same state. A pair is of the two sites.

    By Woodbury's identity the evidence loses a term of rank two. Its 2 x 2 matrix is `weights`
    (first, cross, second) over `determinant`.
    """

    def __init__(self, now: Evidence, moves: Proposals) -> None:
        j, k, self.moves = moves.first, moves.second, moves
        self.old = _at(now.variance, j), _at(now.variance, k)
        self.new = (
            jnp.where(moves.trade, self.old[1], moves.redrawn),
            jnp.where(moves.trade, self.old[0], self.old[1]),
        )
        self.quality = _at(now.table[-1], j), _at(now.table[-1], k)
        self.sparsity = s_j, s_k = _at(now.table, j, j), _at(now.table, k, k)
        self.change = c_j, c_k = self.new[0] - self.old[0], self.new[1] - self.old[1]
        self.cross = cross = _at(now.table, j, k)
        self.weights = c_j * (1 + c_k * s_k), -c_j * c_k * cross, c_k * (1 + c_j * s_j)
        self.determinant = (1 + c_j * s_j) * (1 + c_k * s_k) - c_j * c_k * cross**2

    def _switches(self, site: int) -> Bool[Array, "*n"]:
        """Whether this one of the two enters or leaves the support."""
        minor = self.sparsity[0] * self.sparsity[1] - self.cross**2
        sparsity_after = self.sparsity[site] + self.change[1 - site] * minor
        was = self.old[site] * self.sparsity[site] > INFORMED
        return was ^ (self.new[site] * sparsity_after > INFORMED * self.determinant)

    def _prior_odds(self) -> Float[Array, "*n"]:
        """With the correction for the law from which a scale is redrawn."""
        first, second = self.moves.first_unit, self.moves.second_unit
        old, new = self.old[0] / first, self.new[0] / first
        traded = local_density(self.new[1] / second) / local_density(self.old[1] / second)
        redrawn = _redrawn_density(old) / _redrawn_density(new)
        return (
            local_density(new) / local_density(old) * jnp.where(self.moves.trade, traded, redrawn)
        )

    def passes(self) -> Bool[Array, "*n"]:
        (w_j, w_cross, w_k), (q_j, q_k) = self.weights, self.quality
        fit = (w_j * q_j**2 + 2 * w_cross * q_j * q_k + w_k * q_k**2) / self.determinant
        log_ratio = (fit - jnp.log(self.determinant / self._prior_odds() ** 2)) / 2
        counts = self._switches(0) | (self.moves.trade & self._switches(1))
        return counts & (log_ratio > self.moves.log_uniform)

    def applied(self, now: Evidence, taken: Bool[Array, ""]) -> Evidence:
        """For a single proposal. The barriers keep XLA from redoing this for every entry."""
        j, k, barrier = self.moves.first, self.moves.second, jax.lax.optimization_barrier
        numbers = jnp.stack([*(w / self.determinant for w in self.weights), *self.new])
        w_j, w_cross, w_k, new_j, new_k = barrier(jnp.where(taken, numbers, 0))
        first, second = (
            jax.lax.dynamic_index_in_dim(now.table, i, 1, allow_negative_indices=False)
            for i in (j, k)
        )
        columns = w_j * first + w_cross * second, w_cross * first + w_k * second
        rows, columns = barrier(((first[:-1].T, second[:-1].T), columns))
        site = jnp.where(taken, jnp.arange(len(now.variance)), -1)
        return Evidence(
            now.table - columns[0] * rows[0] - columns[1] * rows[1],
            jnp.where(site == j, new_j, jnp.where(site == k, new_k, now.variance)),
        )


def move_support(
    key: PRNGKeyArray, terms: Terms, prior: Hierarchy, stats: Gaussian, factor: Factor
) -> Terms:
    """Random-scan Metropolis-Hastings steps on the local scales, at a fixed level.

    `factor` is that of `stats` at `terms`. The steps are taken in turn, but scored ahead: up to
    the first that passes, all start from the same state.
    """
    lead, count = len(stats.mu) - len(terms.local), min(SITES, len(terms.local))
    sites, active = slice(lead, lead + count), prior.active(terms.level)
    rows = jnp.concatenate([jnp.ones(lead, bool), active])[:, None]
    columns = factor.scale[:, None] * stats.gram[:, sites]
    explained = rows * solve_triangular(factor.lower, columns, lower=True)
    whole = jnp.vstack([stats.gram[sites, sites], stats.mu[sites]])
    table = whole - jnp.matmul(jnp.vstack([explained.T, factor.z]), explained, precision="highest")
    unit = (terms.s2 * prior.xi2(terms.beta))[:count]
    proposals = _propose(key, jnp.minimum(active.sum(), count), unit)

    def advance(carry: tuple[Array, Evidence]) -> tuple[Array, Evidence]:
        done, now = carry
        ahead = Proposals(
            *(
                jax.lax.dynamic_slice(p, [done], [LOOKAHEAD], allow_negative_indices=False)
                for p in proposals
            )
        )
        wait = jnp.where(Exchange(now, ahead).passes(), np.arange(LOOKAHEAD), LOOKAHEAD).min()
        taken = wait < LOOKAHEAD
        move = Proposals(*(_at(p, done + wait * taken) for p in proposals))
        return jnp.minimum(done + wait + taken, PROPOSALS), Exchange(now, move).applied(now, taken)

    def several(carry: tuple[Array, Evidence]) -> tuple[Array, Evidence]:
        return jax.lax.fori_loop(0, DEVICE_TURNS, lambda _, carry: advance(carry), carry)

    turn = advance if platform() == "cpu" else several
    start = jnp.array(0), Evidence(table, unit * terms.local[:count])
    end = jax.lax.while_loop(lambda carry: carry[0] < PROPOSALS, turn, start)[1]
    return terms._replace(local=terms.local.at[:count].set(end.variance / unit))
