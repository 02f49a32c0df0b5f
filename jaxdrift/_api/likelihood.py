"""`log_likelihood`: the exact transition density of any drift, differentiably."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdrift._api.biased import biased_drift, each_with_bias
from jaxdrift._api.changing import pair_by_pair, row_times
from jaxdrift._data.traced import (
    RawPairs,
    decide_wrapped,
    known,
    listed_paths,
    namespace,
    on_circle,
    raw_pairs,
)
from jaxdrift._likelihood import line, transition
from jaxdrift._likelihood.direct import PAIRS_AT_ONCE, Direct, whole_ticks
from jaxdrift._likelihood.exponential import exponential
from jaxdrift._likelihood.lamperti import Coefficients, tabulate
from jaxdrift._likelihood.resolution import MODES, modes_for, odd_laps, shortest_tau
from jaxdrift._likelihood.short import NODES, bin_short
from jaxdrift._likelihood.transition import Process
from jaxdrift._model.bias import parts_of, summed
from jaxdrift._model.in_force import Frame
from jaxdrift._model.pytree import check_count, check_number, is_traced
from jaxdrift._notices import InputError
from jaxdrift._problem.increments import Increments

TRACED_MODES, TRACED_LAPS = 47, 5
"""Where values are traced, and cannot choose: enough for the paper's drifts at a step of 0.1."""
LINE_NODES = (256, 512, 1024)
"""Tried in turn. Traced values take the first."""
MOST_LAPS = 255
UNRESOLVED = 0.01
"""What may be left of the last modes after the shortest step. More means that they matter."""
SEAM = (0.42, 0.015)
"""Under a changing bias on the line, the drift fades out this far from the ring's middle, over
this width. The data and five standard deviations of a step lie within 0.4."""
MARGIN = 1.25
"""Modes beyond what a fit needs, so that single densities are accurate, not only their sum."""


class Steps(NamedTuple):
    """Pairs in periods, with each step split into whole ticks and a rest."""

    start: Any
    increment: Any
    step: Any
    weight: Any
    ticks: Any
    rest: Any
    tick: Any


def _floor(dtype: Any) -> float:
    return 1e-9 if dtype == jnp.float64 else 1e-5


@partial(jax.jit, static_argnames=("modes", "laps", "digits"))
def _evaluate(
    process: Process, steps: Steps, wrapped: Array, modes: int, laps: int, digits: int
) -> tuple[Array, Array]:
    """The log likelihood, and how much the last modes still matter (one means fully)."""
    floor, count = _floor(process.force.dtype), len(steps.start)
    g = jnp.zeros(1) if process.log_sigma is None else process.log_sigma
    tau = process.sigma2 * steps.step
    short = tau * jnp.exp(2 * g.min()) < shortest_tau(modes) * MARGIN**2
    # The expansion and the ring cannot tell how unlikely a wild step is; it gets the floor.
    surprise = steps.increment**2 / (2 * tau * jnp.exp(2 * g.max()))
    wild = jnp.where(
        short, surprise > -2 * np.log(floor), ~wrapped & (abs(steps.increment) > laps / 2)
    )
    total = np.log(floor) * (steps.weight * wild).sum()
    binned = bin_short(
        steps.start, steps.increment, steps.step, steps.weight * (short & ~wild), jnp
    )
    total += binned.log_likelihood(process)

    def chunks(array: Any) -> Any:
        size = min(count, PAIRS_AT_ONCE)
        return None if array is None else jnp.pad(array, (0, -count % size)).reshape(-1, size)

    weight = steps.weight * ~(short | wild)
    end = (steps.start + steps.increment) % laps
    arrays = steps.start, end, weight, steps.ticks, steps.rest
    pairs = Direct(*map(chunks, arrays), tick=steps.tick, digits=digits)  # pyright: ignore
    blocks = transition.generator(process, modes, laps)
    total += (pairs.weight * pairs.log_densities(blocks, laps, floor)).sum()
    least = jnp.where(weight > 0, steps.step, steps.step.max()).min()
    edge = exponential(blocks[:1], least)[0][0, :, -4:] + jnp.eye(2 * modes + 1)[:, -4:]
    return total, jnp.where(weight.any(), jnp.abs(edge).max(), 0)


def _window(pairs: RawPairs, sigma: Callable[[Any], Any]) -> tuple[Array, Array]:
    """The origin and length of a ring whose seam lies far from data on the line."""
    ends = jnp.concatenate([pairs.start, pairs.end])
    middle = (ends.min() + ends.max()) / 2
    reach = jnp.minimum(5 * sigma(middle) * jnp.sqrt(pairs.step.max()), 2 * pairs.span)
    length = 1.25 * jnp.maximum(1.5 * pairs.span, pairs.span + 2 * reach)
    length = jnp.where(length > 0, length, 12 * sigma(middle) * jnp.sqrt(pairs.step.max()))
    return jax.lax.stop_gradient((middle - length / 2, length))


def _process(drift: Any, sigma: Any, origin: Any, length: Any, periodic: bool) -> Process:
    y = jnp.arange(NODES) / NODES
    x = origin + length * y
    # On the line, fade the drift out towards the seam, so that it is smooth on the ring.
    fade = 1 if periodic else jax.scipy.special.ndtr((SEAM[0] - abs(y - 0.5)) / SEAM[1])
    b = jax.vmap(lambda x: jnp.asarray(drift(x), float).reshape(()))(x) * fade / length
    if not callable(sigma):
        sigma2 = jnp.asarray((sigma / length) ** 2, float)
        return Process(b / sigma2, None, sigma2)
    log_sigma = jnp.log(jax.vmap(lambda x: jnp.asarray(sigma(x), float).reshape(()))(x) / length)
    g = (log_sigma - log_sigma.mean()) * fade
    sigma2 = jnp.exp(2 * log_sigma.mean())
    slope = jnp.fft.irfft(2j * np.pi * jnp.arange(NODES // 2 + 1) * jnp.fft.rfft(g), NODES)
    return Process(b / (sigma2 * jnp.exp(2 * g)) - slope, g, sigma2)


def _split(step: Any, regular: bool) -> tuple[Any, Any, Any, int]:
    if regular:
        return np.ones(len(step), np.int32), None, step[0], 1
    if (values := known(step)) is None:
        raise InputError("Irregular times t must be known values here, not traced by jit or vmap.")
    ticks, rest, tick, digits = whole_ticks(np.maximum(values, values.max() / 2**24), parts=16)
    return (
        ticks,
        None if rest is None and not is_traced(step) else step - ticks * tick,
        tick,
        digits,
    )


def _taus(steps: Steps, sigma2: Any) -> tuple[float, float] | None:
    """The least and the largest tau, from sigma or else from the increments, if either is known."""
    sigma2, step, increment = known(sigma2), known(steps.step), known(steps.increment)
    if step is None or (sigma2 is None and increment is None):
        return None
    if sigma2 is None:
        rate = np.mean(increment**2 / step)
        return rate * step.min() / 2, 3 * rate * step.max()
    return sigma2 * step.min(), sigma2 * step.max()


def _laps(steps: Steps, taus: tuple[float, float] | None) -> int:
    """A ring on which a step's nearest alias lies seven standard deviations away."""
    if taus is None:
        return TRACED_LAPS
    spread, increment = np.sqrt(taus[1]), known(steps.increment)
    reach = 6 * spread + 0.2
    if increment is not None:
        typical = abs(np.median(increment))
        reach = min(abs(increment).max(), 2 * typical + 8 * spread + 1)
    return odd_laps(max(reach, (reach + 7 * spread) / 2), MOST_LAPS)


def _on_the_line(
    drift: Any, sigma: Any, pairs: RawPairs, modes: int | None, regular: bool
) -> Array:
    xp, end = namespace(pairs.start), pairs.end
    low, high = xp.minimum(pairs.start, end).min(), xp.maximum(pairs.start, end).max()
    # Zero, where a model often ends, or else the nearest value.
    origin = xp.clip(0, low, high) if xp is np else jax.lax.stop_gradient(jnp.clip(0, low, high))
    model = Coefficients(drift, sigma, origin)
    shifted = pairs.start - origin, end - origin, pairs.step, pairs.weight
    shifted = [jnp.asarray(array, float) for array in shifted]
    steps = line.Pairs(*shifted, sigma=model.sigma_at(shifted[1]))
    ends = line.extent(model, low - origin, high - origin, steps.step.max())
    for nodes in LINE_NODES if modes is None else (max(4 * modes, LINE_NODES[0] // 2),):
        table = tabulate(model, ends[0], ends[1], nodes * line.CELLS_PER_NODE)
        total, too_coarse = line.log_likelihood(table, steps, regular)
        if not known(too_coarse):
            return total * jnp.where(too_coarse, jnp.nan, 1)
    raise InputError(
        "The drift's wells are too narrow beside the range of the data, or many values lie at a "
        "zero of sigma. Check the model's units, or pass a larger modes=."
    )


def log_likelihood(
    drift: Callable[[Any], Any],
    x: Any,
    t: Any = None,
    dt: Any = None,
    *,
    sigma: Any,
    period: Any = None,
    wrapped: bool | None = None,
    modes: int | None = None,
    laps: int | None = None,
    bias: Any = None,
) -> Array:
    """The sum of log p(x_i+1 | x_i) for dX = drift(X) dt + sigma dW, exact at any step.

    It works under `jit`, `grad` and `vmap`, in the caller's precision. Densities are per unit of
    x. With a period they level off at 1e-9 per period (1e-5 in float32), so a wild value stays
    finite. On the line, the model need exist only where the data lie: paths are reflected where
    the drift stops being finite, or sigma positive.

    Args:
        drift: A JAX function of one position.
        x, t, dt, period, wrapped: As for `fit`. Pairs with a missing end are left out.
        sigma: A number, or a JAX function of one position.
        modes: The highest frequency resolved. By default it is raised until it suffices. Under
            `jit` or `vmap` it cannot be: it is then at least 47, and a drift too sharp for it
            gives NaN. On the line, the grid has four nodes for each, and 256 by default.
        laps: An odd number of periods that holds any step of an unwrapped path. By default it
            follows from sigma or the data. If both are traced it is 5, and too few give NaN.
        bias: As for `fit`. `drift` is then the unbiased system's, and the bias U adds
            -sigma^2 U' / 2 to it. A list of biases is evaluated path by path. Under one that
            changes, each pair has the bias of its start, and is solved on a lattice of its own:
            `modes` and `laps` are then unused.
    """
    if not callable(drift):
        raise InputError(f"drift must be a function of the position, not {drift!r}.")
    if not callable(sigma):
        check_number("sigma", sigma)
    if modes is not None:
        check_count("modes", modes, 8, 511)
    if laps is not None:
        check_count("laps", laps, 1, MOST_LAPS)
        if laps % 2 == 0:
            raise InputError(f"laps must be odd, not {laps}.")
    changing = summed(part for part in parts_of(bias) if getattr(part, "changes", False))
    if changing is not None and (count := len(listed_paths(x, t)[0])) > 1:
        bias = [bias] * count
    if isinstance(bias, list | tuple):
        shared = {
            "sigma": sigma,
            "period": period,
            "wrapped": wrapped,
            "modes": modes,
            "laps": laps,
        }
        totals = [
            log_likelihood(drift, path, times, dt, bias=own, **shared)
            for path, times, own in each_with_bias(x, t, bias)
        ]
        return jnp.stack(totals).sum()
    for part in parts_of(bias):
        if not getattr(part, "changes", False):
            drift = biased_drift(drift, sigma, part, period, x)
    pairs = raw_pairs(x, t, dt)
    if period is None and changing is None:
        return _on_the_line(drift, sigma, pairs, modes, regular=t is None)
    if period is None:
        origin, length = _window(pairs, sigma if callable(sigma) else lambda _: sigma)
        pairs, is_wrapped = pairs._replace(start=pairs.start - origin), False
    else:
        check_number("period", period)
        origin, length, is_wrapped = 0.0, period, decide_wrapped(pairs, period, wrapped)
    process = _process(drift, sigma, origin, length, period is not None)
    start, increment = on_circle(pairs, length, is_wrapped)
    jacobian = pairs.weight.sum() * namespace(length).log(length)
    if changing is not None:
        each: Any = start, increment, pairs.step
        known_bias = changing, row_times(x, t, dt), Frame(origin, length, period)
        floor = _floor(process.force.dtype)
        return (
            pair_by_pair(process, Increments(*each), pairs.weight, *known_bias, is_wrapped, floor)
            - jacobian
        )
    ticks, rest, tick, digits = _split(pairs.step, regular=t is None)
    steps = Steps(start, increment, pairs.step, pairs.weight, ticks, rest, tick)
    taus = _taus(steps, process.sigma2 if callable(sigma) else (sigma / length) ** 2)
    ring_laps = laps or _laps(steps, taus)

    def at(modes: int) -> tuple[Array, Array]:
        def run(laps: int, wrapped: bool) -> tuple[Array, Array]:
            return _evaluate(process, steps, jnp.array(wrapped), modes, laps, digits)

        def unwrapped() -> tuple[Array, Array]:
            total, edge = run(ring_laps, False)
            room = 7 * jnp.sqrt(process.sigma2 * pairs.step.max()) <= ring_laps
            return jnp.where(room, total, jnp.nan), edge

        if is_traced(is_wrapped):
            return jax.lax.cond(is_wrapped, partial(run, 1, True), unwrapped)
        return run(1, True) if is_wrapped else unwrapped()

    return _resolved(at, process, taus, modes) - jacobian


def _resolved(
    at: Callable[[int], tuple[Array, Array]],
    process: Process,
    taus: tuple[float, float] | None,
    modes: int | None,
) -> Array:
    """Evaluate at the first number of modes whose last few no longer matter."""
    least = np.inf if taus is None else max(taus[0], taus[1] / 1e4)
    if process.log_sigma is not None:
        g = known(process.log_sigma)
        least *= 0.25 if g is None else np.exp(2 * g.min())
    options = [m for m in modes_for(least / MARGIN**2) if m > MODES[0]]
    if not options:
        # Steps that no resolution serves go to the expansion; any longer ones still need modes.
        options = [MODES[-1] if taus and taus[1] > shortest_tau(MODES[-1]) else MODES[0]]
    if modes is not None:
        options = [modes]
    elif known(process.force) is None or taus is None:
        options = [max(options[0], TRACED_MODES)]
    total, edge = at(options[0])
    for finer in options[1:]:
        if (size := known(edge)) is None or size < 30 * _floor(total.dtype):
            break
        total, edge = at(finer)
    if (size := known(edge)) is not None and size > UNRESOLVED:
        raise InputError(
            f"The drift's wells are too narrow for {options[-1]} modes. Check its units, or pass "
            "a larger modes=."
        )
    return jnp.where(edge < UNRESOLVED, total, jnp.nan)
