"""Paths of dX = b(X) dt + sigma(X) dW, by Platen's explicit scheme of weak order two.

QuTiP has the same scheme as `platen`, in qutip/solver/sode/_sode.pyx, after Breuer and Petruccione,
The Theory of Open Quantum Systems, equation 7.47.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jaxdrift._model.arrays import AnyArray, Number, Scalar
from jaxdrift._model.pytree import check_count, check_number, is_traced
from jaxdrift._notices import InputError

SUBSTEPS = (8, 64, 512)
"""The choices open under `jit`, where each is compiled. Outside it, there are finer ones."""
MOST_SUBSTEPS = 2**18
MOST_STEPS = 2**33
"""Caps on the work, between two times and in all, so that a hopeless request fails, not hangs."""
DIVERGENT_SUBSTEPS = 4096
"""A path that still overflows with this many is put down to the drift, not to the scheme."""
TOLERANCE = 0.1
"""The share by which the drift may change within a substep. The error is about its square / 4."""
PROBES = 512
"""The points of a path at which that change is measured."""

Function = Callable[[Scalar], Number]
ScalarFunction = Callable[[Scalar], Scalar]
Times = AnyArray | Sequence[float]
Path = Float[Array, " times"]
Position = tuple[Scalar, Scalar]


def integrate(
    drift: ScalarFunction,
    sigma: ScalarFunction,
    x0: Scalar,
    steps: Float[Array, " times-1"],
    key: PRNGKeyArray,
    substeps: int,
) -> Path:
    """The position is carried with the remainder that rounding took from it (Kahan's sum), so
    that moves too small for its precision still add up."""

    def exists(x: Scalar) -> Array:
        """A model such as sigma = sqrt(x) ends where sigma is NaN."""
        return ~jnp.isnan(jax.lax.stop_gradient(sigma(x))) | ~jnp.isfinite(x)

    def substep(h: Scalar, position: Position, z: Scalar) -> tuple[Position, None]:
        x, remainder = position

        def sigma_or_zero(y: Scalar) -> Scalar:
            # Sigma is not read past its end, where its derivative would spoil a gradient.
            return jnp.where(exists(y), sigma(jnp.where(exists(y), y, x)), 0)

        b, s, root = drift(x), sigma(x), jnp.sqrt(h)
        ahead = x + b * h
        up, down = sigma_or_zero(ahead + s * root), sigma_or_zero(ahead - s * root)
        diffusive = root / 4 * ((up + down + 2 * s) * z + (up - down) * (z * z - 1))
        guess = ahead + s * root * z
        move = (drift(jnp.where(exists(guess), guess, x)) + b) * h / 2 + diffusive + remainder
        move = jnp.where(exists(x + move), move, remainder)
        return (x + move, move - ((x + move) - x)), None

    @jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
    def interval(position: Position, gap: tuple[PRNGKeyArray, Scalar]) -> tuple[Position, Scalar]:
        # Drawn in float32 so that a seed gives one path in either precision.
        z = jax.random.normal(gap[0], (substeps,), jnp.float32).astype(x0.dtype)
        position, _ = jax.lax.scan(partial(substep, gap[1] / substeps), position, z)
        return position, position[0]

    start = jnp.where(exists(x0), x0, jnp.nan), jnp.zeros_like(x0)
    _, path = jax.lax.scan(interval, start, (jax.random.split(key, len(steps)), steps))
    return jnp.concatenate([x0[None], path])


def _roughness(drift: ScalarFunction, sigma: ScalarFunction, path: Path, h: Scalar) -> Scalar:
    """How much the drift, through its slope and its curvature, and sigma change in a substep h."""
    x = path[np.linspace(0, len(path) - 1, PROBES).astype(int)]
    # Unequal distances, so that a periodic drift cannot look flat at all of them.
    reach = jax.vmap(sigma)(x) * jnp.sqrt(h) * jnp.linspace(0.5, 1.5, len(x))
    rounding = 4 * jnp.finfo(x.dtype).eps * abs(x)
    reach = jnp.maximum(reach, 1e-4 * jnp.ptp(x) + rounding + 1e-30)
    below, here, above = jax.vmap(jax.vmap(drift))(jnp.stack([x - reach, x, x + reach]))
    # Past the end of a model, the drift is taken to be as it is at the path.
    below, above = (jnp.where(jnp.isnan(one), here, one) for one in (below, above))
    slope = h * jnp.max(jnp.abs(above - below) / (2 * reach))
    ratios = jax.vmap(sigma)(x + reach) / jax.vmap(sigma)(x)
    noise = jnp.nan_to_num(jnp.minimum((ratios - 1) ** 2, 1)).mean()
    curvature = jnp.abs(above + below - 2 * here).mean() / (jnp.abs(above) + jnp.abs(below)).mean()
    return jax.lax.stop_gradient(slope + jnp.nan_to_num(curvature) + noise)


def _refined(run: Callable[[int], Path], rough: Callable[[Path, int], Scalar]) -> Path:
    """Run with the fewest substeps that follow the drift."""
    pilot = run(SUBSTEPS[0])
    fine = [rough(pilot, substeps) <= TOLERANCE for substeps in SUBSTEPS[:-1]] + [True]
    if is_traced(fine):
        choice = jnp.argmax(jnp.array(fine))
        return jax.lax.switch(choice, [partial(run, substeps) for substeps in SUBSTEPS])
    substeps = SUBSTEPS[fine.index(True)]
    while substeps <= MOST_SUBSTEPS and substeps * len(pilot) <= MOST_STEPS:
        path = pilot if substeps == SUBSTEPS[0] else run(substeps)
        if rough(path, substeps) <= 2 * TOLERANCE:
            return path
        if substeps >= DIVERGENT_SUBSTEPS and not jnp.isfinite(path).all():
            break
        substeps *= 8
    raise InputError(
        "The path leaves the finite numbers, or the drift is too steep for the gaps in t. "
        "Check the drift, use closer times, or pass substeps=."
    )


def _steps(t: Times) -> Float[AnyArray, " times-1"]:
    """Differences of the times, taken in float64 where they are known."""
    t = jnp.asarray(t) if is_traced(t) else np.asarray(t, dtype=float)
    if np.ndim(t) != 1 or len(t) < 2:
        raise InputError("t must be a 1-D array of at least two times.")
    steps = t[1:] - t[:-1]
    if not is_traced(t) and not (np.isfinite(t).all() and (steps > 0).all()):
        raise InputError("The times t must be finite and must increase.")
    return steps


def simulate(
    drift: Function,
    t: Times,
    sigma: Number | Function = 1.0,
    x0: Number = 0.0,
    seed: int | PRNGKeyArray = 0,
    *,
    substeps: int | None = None,
) -> Any:
    """Simulate dX = drift(X) dt + sigma dW (Ito) at the times `t`, from X = x0 at `t[0]`.

    Args:
        drift: A JAX function of one position.
        t: Increasing times.
        sigma: A number, or a JAX function of one position. Paths stay out of where it is NaN.
        x0: The first value.
        seed: An integer or a JAX key.
        substeps: Integration steps between two times. By default, enough to follow the drift;
            under `jit` or `vmap` that choice stops at 512.

    Returns:
        The unwrapped path: a float64 NumPy array or, under `jit`, `grad` or `vmap`, a JAX array
        in the caller's precision.
    """
    if not callable(drift):
        raise InputError(f"drift must be a function of the position, not {drift!r}.")
    if not callable(sigma):
        check_number("sigma", sigma, zero=True)
    if substeps is not None:
        check_count("substeps", substeps, 1, MOST_SUBSTEPS)
    if np.ndim(x0) != 0 or not (is_traced(x0) or np.isfinite(x0)):
        raise InputError(f"x0 must be one finite number, not {x0!r}.")
    steps = _steps(t)
    sigma_at = sigma if callable(sigma) else lambda _: sigma
    probe = jnp.asarray(x0, dtype=float)
    first = drift(probe), sigma_at(probe)
    if any(np.size(value) != 1 for value in first):
        raise InputError(
            "drift and sigma must give one number for one position. For a stack of models, use "
            "jax.vmap."
        )
    traced = is_traced(first, probe, steps, seed)
    if not traced and np.isnan(first[1]):
        raise InputError(f"sigma is NaN at x0 = {x0}. Start where the model exists.")

    def scalar(function: Function) -> ScalarFunction:
        return lambda x: jnp.asarray(function(x), x.dtype).reshape(())

    with nullcontext() if traced else jax.enable_x64(True):
        b, s = scalar(drift), scalar(sigma_at)
        is_key = isinstance(seed, Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key)
        key = seed if is_key else jax.random.key(seed)
        start, longest = jnp.asarray(x0, dtype=float), steps.max()
        compiled = jax.jit(partial(integrate, b, s), static_argnums=3)
        run = partial(compiled, start, jnp.asarray(steps, dtype=float), key)
        rough = jax.jit(lambda path, substeps: _roughness(b, s, path, longest / substeps))
        path = _refined(run, rough) if substeps is None else run(substeps)
        return path if traced else np.array(path)
