"""What `sample_posterior` needs around its sweeps: checked arguments, a start, and the draws.

Shapes and settings are decided at trace time. No value is read on the host.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PRNGKeyArray

from jaxdrift._data.traced import Domain, StandardPairs, Values, standard_pairs
from jaxdrift._engine.chains import CHUNK_SWEEPS, FIRST_GAIN
from jaxdrift._engine.records import Record
from jaxdrift._kernels.bridge import Segments
from jaxdrift._kernels.imputed import MOST_POINTS, MOST_WINDINGS, Bridges, Imputed, batched
from jaxdrift._kernels.observed import Observed
from jaxdrift._kernels.statistics import spread, statistics
from jaxdrift._kernels.terms import Terms
from jaxdrift._model.arrays import Number, Scalar
from jaxdrift._model.bases import AnyBasis, Schauder
from jaxdrift._model.priors import AnyPrior, Hierarchy, hierarchy, plain_model
from jaxdrift._model.pytree import check_choice, check_count, check_number
from jaxdrift._notices import InputError
from jaxdrift._problem.options import MOST_DENSE, MOST_STORED
from jaxdrift._results.samples import Samples

DEFAULT_IMPUTE = 15
"""Euler's bias between the imputed points is then a sixteenth of that between the observations."""
BATCH_POINTS = 2**14
"""Path points of one series handled at once on a CPU. `vmap` multiplies them, so they are fewer
than in a fit."""


class Settings(NamedTuple):
    """What is fixed at trace time. `impute` is None for an observed path."""

    fit_sigma: bool
    equilibrium: bool
    walk: float | None
    impute: int | None
    turns: int
    warmup: int
    draws: int

    @classmethod
    def checked(
        cls,
        key: Any,
        problem: "TracedProblem",
        equilibrium: bool,
        method: str,
        jumps: str,
        impute: int | None,
        turns: int,
        warmup: int,
        draws: int,
    ) -> "Settings":
        _check_key(key)
        check_choice("method", method, ("continuous", "bridge"))
        check_choice("jumps", jumps, ("gibbs", "walk"))
        check_count("turns", turns, 0, MOST_WINDINGS)
        check_count("warmup", warmup, 0, 2**30)
        basis, pairs = problem.basis, problem.pairs
        check_count("draws", draws, 1, MOST_STORED // basis.sizes[-1])
        if method == "bridge":
            impute = DEFAULT_IMPUTE if impute is None else impute
            check_count("impute", impute, 0, MOST_POINTS // len(pairs.step))
        elif impute is not None:
            raise InputError('Only bridges impute: pass method="bridge", or leave out impute.')
        equilibrium = bool(equilibrium) and pairs.periodic
        if basis.sizes[-1] > MOST_DENSE and (equilibrium or not isinstance(basis, Schauder)):
            raise InputError(f"At most {MOST_DENSE:,} basis functions fit here: lower max_level.")
        walk = basis.walk_probability if jumps == "walk" else None
        turns = turns if pairs.may_be_wrapped else 0
        return cls(problem.sigma is None, equilibrium, walk, impute, turns, warmup, draws)

    def gain(self, index: Array) -> Scalar:
        """It falls as in a fit's warm-up, and is zero afterwards."""
        return jnp.where(index < self.warmup, FIRST_GAIN / (1 + index // CHUNK_SWEEPS), 0)

    def empty_record(self, prior: Hierarchy) -> Record:
        """With no bridge to propose, none is rejected."""
        zeros = jnp.zeros(self.draws)
        return {
            "theta": jnp.zeros((self.draws, prior.sizes[-1])),
            "level": zeros.astype(jnp.int32),
            "s2": zeros,
            "sigma2": zeros,
            "acceptance": zeros + 1,
        }

    def kept(self, draws: Record, entries: Record, index: Array) -> Record:
        """Warm-up writes over the first row. So it needs no memory, and no program of its own."""
        row = jnp.maximum(index - self.warmup, 0)
        return {
            name: rows.at[row].set(entries[name]) if name in entries else rows
            for name, rows in draws.items()
        }


def _check_key(key: Any) -> None:
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    typed = dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key)
    if not (shape == () if typed else dtype == np.uint32 and len(shape or ()) == 1):
        raise InputError(
            "The first argument must be one JAX key, such as jax.random.key(0). "
            "For several, use jax.vmap."
        )


class TracedProblem(NamedTuple):
    """`sigma` is None where it is unknown."""

    pairs: StandardPairs
    sigma: Number | None
    basis: AnyBasis
    prior: Hierarchy

    def start(
        self, key: PRNGKeyArray, settings: Settings
    ) -> tuple[Observed | Imputed, Terms, Scalar, Bridges | None]:
        """The path, and a first state: the lowest model, with Brownian bridges."""
        pairs, prior, equilibrium = self.pairs, self.prior, settings.equilibrium
        used = pairs.step > 0
        count = used.sum(dtype=float)
        squares = (pairs.increment**2 / jnp.where(used, pairs.step, 1)).sum()
        sigma2 = squares / count if self.sigma is None else pairs.sigma2(self.sigma)
        sigma2 = jnp.where(pairs.valid & (sigma2 > 0), sigma2, jnp.nan).astype(float)
        level = jnp.argmax(jnp.asarray(prior.log_level)).astype(jnp.int32)
        theta = jnp.sqrt(prior.s2 * prior.xi2(prior.beta)) * prior.active(level)
        terms = Terms(theta, level, prior.s2, prior.beta, jnp.ones_like(theta))
        if settings.impute is None:
            occupation = spread(pairs.start, pairs.increment, pairs.step, self.basis.nodes)
            stats = statistics(self.basis, occupation, equilibrium)
            return Observed(stats, count, squares), terms, sigma2, None
        gaps = Segments(pairs.start, pairs.increment, pairs.step)
        segments = batched(gaps, len(pairs.step), settings.impute, BATCH_POINTS, jnp)
        path = Imputed(self.basis, segments, pairs.wrapped, settings.turns, equilibrium)
        return path, terms, sigma2, path.brownian_bridges(key, settings.impute)

    def samples(
        self, draws: Record, path: Observed | Imputed, bridges: Bridges, settings: Settings
    ) -> Samples:
        pairs, worst = self.pairs, jnp.ones(())
        if isinstance(path, Imputed):
            worst = path.worst_acceptance(bridges.taken / settings.draws, jnp)
        return Samples(
            theta=draws["theta"],
            level=draws["level"],
            s2=draws["s2"],
            sigma=jnp.sqrt(draws["sigma2"] / pairs.typical_step) * pairs.length,
            acceptance=draws["acceptance"],
            worst_acceptance=worst,
            pairs=(pairs.step > 0).sum(),
            origin=pairs.origin,
            length=pairs.length,
            basis=self.basis,
            periodic=pairs.periodic,
            equilibrium=settings.equilibrium,
        )


def pose(
    x: Values,
    t: Values | None,
    dt: Number | None,
    sigma: Number | str,
    period: Number | None,
    domain: Domain | None,
    wrapped: bool | None,
    basis: AnyBasis | None,
    prior: AnyPrior | None,
) -> TracedProblem:
    check_number("sigma", sigma, words=("constant",))
    pairs = standard_pairs(x, t, dt, period, domain, wrapped)
    basis, prior = plain_model(basis, prior, pairs.periodic)
    known_sigma = None if isinstance(sigma, str) else sigma
    return TracedProblem(pairs, known_sigma, basis, hierarchy(basis, prior, jnp))
