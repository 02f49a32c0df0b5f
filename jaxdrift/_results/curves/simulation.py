"""New paths from a fitted model, each under a draw of its own."""

import numbers
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import ArrayLike

from jaxdrift._kernels.simulate import MOST_STEPS, integrate
from jaxdrift._model.arrays import AnyArray, Namespace, Scalar
from jaxdrift._model.pytree import check_count
from jaxdrift._notices import InputError
from jaxdrift._results.curves import domain
from jaxdrift._results.curves.continued import Continued, continued
from jaxdrift._results.curves.diffusion import typical
from jaxdrift._results.draws import Draws

MOST_SUBSTEPS = 1024
"""Between two stored times. A gap that needs more is cut up."""

MOST_VALUES = 50_000_000
"""Of all the paths together, with any cutting up: 400 MB for each array."""

MOST_DRAWS = 1000
"""More paths share so many draws."""

FAR = 1000.0
"""In standard positions: an end that no path reaches."""

PER_CHANGE, LEAST_RATE = 50, 40
"""Substeps in the time that the coefficients take to change along a path, and the least rate of
that change: a substep then diffuses over about 2% of a period. Rules of thumb."""


def simulate(
    draws: Draws, t: ArrayLike, seed: int, x0: float | None, paths: int | None
) -> np.ndarray:
    """See `Posterior.simulate`."""
    data = draws.observations
    x0 = float(data.values[0]) if x0 is None else checked_position("x0", x0)
    if paths is not None:
        check_count("paths", paths, 1, MOST_VALUES // 2)
    steps = np.diff(checked_times("t", t, least=2))
    reflected = paths is None and not (domain.is_periodic(draws) or is_outside(draws, x0))
    x = unwrapped_paths(draws, Schedule(draws, steps), seed, x0, paths or 1, reflected)
    if data.wrapped:
        x = domain.in_window(draws.units, draws.units.position(x), domain.window(draws)[0])
    return x[0] if paths is None else x


def checked_position(name: str, value: Any) -> float:
    if (
        np.ndim(value)
        or not isinstance(np.asarray(value).item(), numbers.Real)
        or not np.isfinite(value)
    ):
        raise InputError(f"{name} must be one finite number, not {value!r:.60}.")
    return float(value)


def checked_times(name: str, t: ArrayLike, least: int) -> np.ndarray:
    times = np.atleast_1d(t)
    if times.ndim == 1 and len(times) >= least and times.dtype.kind in "fiu":
        times = times.astype(float)
        if np.isfinite(times).all() and (np.diff(times) > 0).all():
            return times
    count = "two or more " if least > 1 else ""
    raise InputError(f"{name} must be a 1-D array of {count}finite, increasing numbers.")


def is_outside(draws: Draws, x: Any) -> Any:
    """Of the data's range on the line."""
    low, high = domain.window(draws)
    return ((x < low) | (x > high)) & (not domain.is_periodic(draws))


class Schedule:
    """Gaps in typical steps, with long ones cut into `pieces` that all take the same `substeps`."""

    def __init__(self, draws: Draws, gaps: np.ndarray) -> None:
        model, self.gaps = typical(draws.motion), gaps / draws.units.step
        sigma_change = model.occupancy @ (np.exp(model.log_sigma) * model.log_sigma_slope) ** 2
        rate = max(model.stiffness, abs(model.speed), sigma_change, LEAST_RATE)
        needed = self.gaps * model.sigma2 * PER_CHANGE * rate
        self.substeps = int(min(np.median(needed) + 1, MOST_SUBSTEPS))
        self.pieces = np.ceil(needed / self.substeps)
        self.work = float(self.pieces.sum() * self.substeps)

    def check(self, paths: int) -> None:
        if paths * self.work > MOST_STEPS or paths * self.pieces.sum() > MOST_VALUES:
            raise InputError(
                f"Following the drift over these times would take {paths * self.work:.1e} steps. "
                "Check that they are in the data's unit of time, or ask for less."
            )


def walls(draws: Draws, y0: float) -> tuple[float, float] | None:
    """The standard positions between which hard edges keep a path from `y0`, if there are any.
    An edge gives way to a start beyond it."""
    if not any(draws.observations.edges):
        return None
    low, high = np.where(draws.observations.edges, draws.units.span, [-FAR, FAR]).tolist()
    return min(low, y0), max(high, y0)


def unwrapped_paths(
    draws: Draws, schedule: Schedule, seed: int, x0: float, count: int, reflected: bool = False
) -> np.ndarray:
    """Of shape (count, times), in the user's units."""
    check_count("seed", seed, 0, 2**63 - 1)
    schedule.check(count)
    units, pieces = draws.units, schedule.pieces.astype(int)
    order = np.random.default_rng(seed).permutation(draws.samples["level"].size)
    model = continued(draws.picked(order[: min(count, MOST_DRAWS)]))
    y0 = float(units.position(x0) if units.periodic else (x0 - units.origin) / units.length)
    steps = np.repeat(schedule.gaps / pieces, pieces)
    ends = units.span if reflected else walls(draws, y0)
    with jax.enable_x64(True):
        y = _paths(model, jax.random.key(seed), y0, steps, count, schedule.substeps, ends)
        y = np.asarray(y)[:, np.append(0, np.cumsum(pieces))]
    return x0 + units.length * ((y if ends is None else _reflect(y, ends, np)[0]) - y0)


@partial(jax.jit, static_argnames=("count", "substeps", "ends"))
def _paths(
    model: Continued,
    key: PRNGKeyArray,
    y0: Scalar,
    steps: Array,
    count: int,
    substeps: int,
    ends: tuple[float, float] | None,
) -> Array:
    """A mirrored model, folded back, is a reflected one."""

    def folded(y: Scalar) -> tuple[Any, Any]:
        return (y, 1) if ends is None else _reflect(y, ends, jnp)

    def one(key: PRNGKeyArray, draw: Array) -> Array:
        def drift(y: Scalar) -> Scalar:
            place, direction = folded(y)
            return direction * model.drift(draw, place, jnp)

        def sigma(y: Scalar) -> Scalar:
            return model.sigma(draw, folded(y)[0], jnp)

        return integrate(drift, sigma, y0, steps, key, substeps)

    return jax.vmap(one)(jax.random.split(key, count), jnp.arange(count) % len(model.drifts))


def _reflect(y: AnyArray, ends: tuple[float, float], xp: Namespace) -> tuple[AnyArray, AnyArray]:
    """Fold the line onto an interval; and the fold's direction."""
    low, width = ends[0], ends[1] - ends[0]
    beyond = (y - low) % (2 * width) - width
    return low + width - abs(beyond), xp.where(beyond < 0, 1, -1)
