"""The sweep as an `init` and `step` pair, for a user's own loop."""

import dataclasses
from collections.abc import Callable
from types import EllipsisType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdrift._api.fit import observed
from jaxdrift._engine.chains import Chains
from jaxdrift._engine.checkpoint import Checkpoint
from jaxdrift._engine.driver import run_alone
from jaxdrift._geometry.one_d.geometry import OneCoordinate
from jaxdrift._model.bases import force_table
from jaxdrift._model.priors import SIGMA_BASIS
from jaxdrift._model.tables import read_table, slope
from jaxdrift._notices import InputError
from jaxdrift._problem.options import BY_POSITIONS, Options
from jaxdrift._progress import silent

REPORTED = ("theta", "level", "s2", "beta", "gamma", "sigma_level", "acceptance")


class Sampler(NamedTuple):
    """Pure JAX functions, which run in the caller's precision.

    Attributes:
        init: `init()` gives a state that is already warmed up. The state is an opaque pytree.
        step: `step(key, state)` gives `(state, info)` after one sweep. `info` is a dict with
            `theta` (coefficients in standard units) and the entries of `Posterior.samples`.
        drift: `drift(info, grid)` gives that draw's drift, in the user's units.
    """

    init: Callable[[], Any]
    step: Callable[[Array, Any], tuple[Any, dict[str, Array]]]
    drift: Callable[[dict[str, Array], Any], Array]


def _in_callers_precision(leaf: np.ndarray) -> Array:
    return jnp.asarray(leaf.astype(jax.dtypes.canonicalize_dtype(leaf.dtype)))


def sampler(
    x: Any,
    t: Any = None,
    dt: float | None = None,
    period: float | EllipsisType | None = ...,
    wrapped: bool | None = None,
    **options: Any,
) -> Sampler:
    """Prepare and tune the sampler of `fit`, and return it for your own `lax.scan`.

    `options` are those of `fit` from `sigma` to `jumps`, with `warmup`, `seed`, `bias`, `discard`
    and `lag`, which here is 1 by default. No convergence or model check is made.
    """
    if "chains" in options or "draws" in options:
        raise InputError("Your own loop sets the chains and the draws: leave those options out.")
    unknown = options.keys() - ({*Options.__dataclass_fields__, "bias", "discard"} - {"any_route"})
    if unknown:
        raise TypeError(f"sampler() got an unexpected keyword argument {min(unknown)!r}")
    checked = Options.of_call({**options, "chains": 1}, lag=1)
    if checked.method in BY_POSITIONS:
        raise InputError(f'method="{checked.method}" does more than its sweeps. Use fit for it.')
    data = observed(x, {"t": t, "dt": dt, "period": period, "wrapped": wrapped, **options})
    geometry = OneCoordinate(data, dataclasses.replace(checked, any_route=False))
    problem, method, *_ = run_alone(geometry.by_motion(run_alone(geometry.choose_lag(silent))))
    chains = Chains(1, checked.seed, silent, Checkpoint())
    run_alone(method.warm_up(chains, problem, checked.warmup))
    tuned, start = chains.sampler, chains.states[0]
    units, basis = problem.units, problem.basis

    def init() -> Any:
        return jax.tree.map(_in_callers_precision, start)

    @jax.jit
    def advance(tuned: Any, key: Array, state: Any) -> tuple[Any, dict[str, Array]]:
        state, record = tuned.sweep(key, state, jnp.zeros(()))
        info = {name: record[name] for name in REPORTED if name in record}
        info["sigma"] = units.length * jnp.sqrt(record["sigma2"] / units.step)
        if problem.noise_variance != 0:
            info["noise"] = units.length * jnp.sqrt(record["noise_variance"])
        return state, info

    def step(key: Array, state: Any) -> tuple[Any, dict[str, Array]]:
        return advance(jax.tree.map(_in_callers_precision, tuned), key, state)

    def drift(info: dict[str, Array], grid: Any) -> Array:
        table = force_table(basis, info["theta"], basis.nodes, problem.equilibrium)
        if "gamma" in info:
            a = jnp.exp(2 * force_table(SIGMA_BASIS, info["gamma"], basis.nodes, True))
            on_drift = problem.drift_unit / units.sigma2(info["sigma"])
            table = on_drift * table if problem.drift_unit else a * table + slope(a) / 2
        values = read_table(table, grid, units.origin, units.length)
        return info["sigma"] ** 2 / units.length * values

    return Sampler(init, step, drift)
