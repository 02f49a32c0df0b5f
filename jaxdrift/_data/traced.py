"""Data for the differentiable functions: reduced in float64 where known, in JAX where traced."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxdrift._data.periods import is_wrapped
from jaxdrift._model.arrays import AnyArray, Namespace, Number
from jaxdrift._model.pytree import check_number, is_traced, pytree, static
from jaxdrift._model.units import ring_about
from jaxdrift._notices import InputError

Values = AnyArray | Sequence[float] | Sequence[AnyArray] | Sequence[Sequence[float]]
"""The values or the times of one path, or a list of them for several."""
Domain = Sequence[Number] | AnyArray
"""The least and the greatest position, on the line."""


class RawPairs(NamedTuple):
    """Consecutive pairs in the user's units. A pair with a missing end has zero weight."""

    start: Float[AnyArray, " pairs"]
    end: Float[AnyArray, " pairs"]
    change: Float[AnyArray, " pairs"]
    step: Float[AnyArray, " pairs"]
    weight: Float[AnyArray, " pairs"]
    span: Number


def known(value: Number) -> Any:
    """The value as NumPy, even under `grad`; None under `jit` or `vmap`, where there is none."""
    value = jax.lax.stop_gradient(value) if is_traced(value) else value
    return None if is_traced(value) else np.asarray(value)


def namespace(*values: object) -> Namespace:
    return jnp if is_traced(values) else np


def _steps(seen: Bool[AnyArray, " rows"], t: Values | None, dt: Number | None) -> AnyArray:
    """A missing value needs no time. The steps beside it are then the shortest of the others."""
    if (t is None) == (dt is None):
        raise InputError("Pass either one step dt, or the times t.")
    if dt is not None:
        check_number("The step dt", dt)
        if np.ndim(dt) != 0:
            raise InputError(f"The step dt must be one number, not of shape {np.shape(dt)}.")
        return dt * namespace(dt).ones(len(seen) - 1)
    xp = namespace(t)
    times = xp.asarray(t, dtype=float)
    if times.shape != seen.shape:
        raise InputError(f"t has shape {times.shape}, but x has {len(seen)} values.")
    if not is_traced(times, seen):
        needed = times[seen]
        if not (np.isfinite(needed).all() and (np.diff(needed) > 0).all()):
            raise InputError("The times t must be finite and must increase.")
    xp, paired = namespace(times, seen), seen[:-1] & seen[1:]
    steps = namespace(times).diff(times)
    if not is_traced(steps) and (steps > 0).all():
        return steps
    least = xp.where(paired, steps, np.inf).min()
    return xp.where(paired, steps, xp.where(paired.any(), least, 1.0))


def _path(values: Values, t: Values | None, dt: Number | None) -> tuple[AnyArray, ...]:
    xp = namespace(values)
    x = xp.asarray(values, dtype=float)
    if x.ndim != 1 or len(x) < 2:
        advice = " For many series, use jax.vmap." if x.ndim > 1 else ""
        raise InputError(
            f"x must be a 1-D array of two values or more, not of shape {x.shape}.{advice}"
        )
    if xp is np and (np.isinf(x).any() or np.isnan(x).all()):
        raise InputError("x has infinite values, or none at all. Mark missing values with NaN.")
    seen = ~xp.isnan(x)
    x = xp.where(seen, x, xp.nan_to_num(xp.nanmean(x)))
    return x[:-1], x[1:], xp.diff(x), _steps(seen, t, dt), 1.0 * (seen[:-1] & seen[1:]), x


def listed_paths(x: Any, t: Any) -> tuple[list[Any], list[Any]]:
    """One path or several, and the times of each."""
    several = isinstance(x, list | tuple) and len(x) > 0 and np.ndim(x[0]) > 0
    paths: Any = x if several else [x]
    times: Any = t if several and t is not None else [t] * len(paths)
    if len(times) != len(paths):
        raise InputError(f"t has {len(times)} entries for {len(paths)} paths. Give one each.")
    return list(paths), list(times)


def raw_pairs(x: Values, t: Values | None, dt: Number | None) -> RawPairs:
    paths, times = listed_paths(x, t)
    parts = zip(*(_path(*path, dt) for path in zip(paths, times, strict=True)), strict=True)
    *arrays, values = (namespace(part).concatenate(part) for part in parts)
    return RawPairs(*arrays, span=values.max() - values.min())


def decide_wrapped(
    pairs: RawPairs, period: Number, wrapped: bool | None
) -> bool | Bool[AnyArray, ""]:
    """As `fit` decides it. The answer is traced if the data are."""
    if wrapped is not None:
        return bool(wrapped)
    span, length = known(pairs.span), known(period)
    if span is None or length is None:
        return is_wrapped(pairs.span, period, None)  # pyright: ignore[reportArgumentType]
    return is_wrapped(float(span), float(length), None)


def on_circle(
    pairs: RawPairs, period: Number, wrapped: bool | Bool[AnyArray, ""]
) -> tuple[Float[AnyArray, " pairs"], Float[AnyArray, " pairs"]]:
    """Starts and increments in periods; increments take the short way round if wrapped."""
    xp = namespace(pairs.start, period, wrapped)
    turns = pairs.change / period
    return pairs.start % period / period, turns - xp.where(wrapped, xp.round(turns), 0)


def domain_ends(period: Number | None, domain: Domain | None) -> tuple[Number, Number] | None:
    """Checked against the period. On a circle there are none."""
    if domain is None:
        if period is None:
            raise InputError(
                "Pass period= for a periodic drift or, on the line, domain=(low, high). "
                "The range cannot be taken from the data, which may be traced."
            )
        check_number("period", period)
        return None
    if period is not None:
        raise InputError("Pass a period or a domain, not both: a domain is for the line.")
    ends = namespace(domain).asarray(domain, dtype=float)
    if ends.shape != (2,) or not (
        is_traced(ends) or (np.isfinite(ends).all() and ends[0] < ends[1])
    ):
        raise InputError(f"domain must be two finite numbers, low and then high, not {domain!r}.")
    return ends[0], ends[1]


@pytree
class StandardPairs:
    """Pairs in standard units (see `_model/units.py`). One that is left out has a step of zero.

    `valid` is false where traced values hold what would otherwise have been refused.
    """

    start: Float[Array, " pairs"]
    increment: Float[Array, " pairs"]
    step: Float[Array, " pairs"]
    origin: Number
    length: Number
    typical_step: Number
    wrapped: bool | Bool[AnyArray, ""]
    valid: Bool[AnyArray, ""]
    periodic: bool = static()
    may_be_wrapped: bool = static()

    def sigma2(self, sigma: Number) -> Any:
        return jnp.sign(sigma) * (sigma / self.length) ** 2 * self.typical_step


def standard_pairs(
    x: Values,
    t: Values | None,
    dt: Number | None,
    period: Number | None,
    domain: Domain | None,
    wrapped: bool | None,
) -> StandardPairs:
    ends, pairs = domain_ends(period, domain), raw_pairs(x, t, dt)
    used = pairs.weight > 0
    if ends is None:
        origin, length = 0.0, cast(Number, period)
        unknown_winding = decide_wrapped(pairs, length, wrapped)
    else:
        (origin, length), unknown_winding = ring_about(*ends), False
        used = used & (pairs.start >= ends[0]) & (pairs.start <= ends[1])
    start, increment = on_circle(
        pairs._replace(start=pairs.start - origin), length, unknown_winding
    )
    typical = pairs.step[0]
    if t is not None:
        median = jnp.nanquantile(jnp.where(used, pairs.step, np.nan), 0.5, method="lower")
        typical = jnp.nan_to_num(median, nan=1.0)
    valid = jnp.isfinite(pairs.span) & (pairs.step > 0).all() & (length > 0)
    arrays = (jnp.where(used, a, 0).astype(float) for a in (start, increment, pairs.step / typical))
    chart = origin, length, typical, unknown_winding, valid
    return StandardPairs(*arrays, *chart, ends is None, unknown_winding is not False)  # pyright: ignore
