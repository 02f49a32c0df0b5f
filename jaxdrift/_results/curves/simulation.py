"""New paths from a fitted model."""

import dataclasses
import numbers

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxdrift._kernels.simulate import MOST_STEPS, Function, simulate
from jaxdrift._model.arrays import AnyArray, Namespace, Scalar
from jaxdrift._model.pytree import check_count
from jaxdrift._notices import InputError
from jaxdrift._results.curves import domain
from jaxdrift._results.curves.diffusion import NODES, Diffusion, some
from jaxdrift._results.draws import Draws

MOST_SUBSTEPS = 1024
"""Between two stored times. A gap that needs more is cut up."""

MOST_TIMES = 50_000_000
"""A cap on the memory that cutting up may take: 400 MB for each array."""

PER_CHANGE, LEAST_RATE = 50, 40
"""Substeps in the time that the coefficients take to change along a path, and the least rate of
that change: a substep then diffuses over about 2% of a period. Rules of thumb."""


def simulate_path(draws: Draws, t: ArrayLike, seed: int, x0: float | None) -> np.ndarray:
    check_count("seed", seed, 0, 2**63 - 1)
    x0, units = _start(draws, x0), draws.units
    model = _one_draw(draws, seed)
    tau, kept, substeps = _schedule(model, _steps(t) / units.step * model.sigma2)
    ends = None if domain.is_periodic(draws) else draws.units.span
    y0 = float(units.position(np.array(x0)))
    drift, sigma = _coefficients(model, ends)
    y = simulate(drift, tau, 1.0 if draws.gamma is None else sigma, y0, seed, substeps=substeps)
    y = y[kept]
    if ends is not None:
        return units.origin + units.length * np.asarray(_reflect(y, ends, np)[0])
    if draws.observations.wrapped:
        return domain.in_window(draws, y, domain.window(draws)[0])
    return x0 + units.length * (y - y0)


def _start(draws: Draws, x0: float | None) -> float:
    if x0 is None:
        return float(draws.observations.values[0])
    if not (isinstance(x0, numbers.Real) and np.isfinite(float(x0))):
        raise InputError(f"x0 must be one finite number, not {x0!r:.60}.")
    low, high = domain.window(draws)
    if not domain.is_periodic(draws) and not low <= float(x0) <= high:
        raise InputError(f"x0 must lie in the data's range, {low:.6g} to {high:.6g}, not at {x0}.")
    return float(x0)


def _steps(t: ArrayLike) -> np.ndarray:
    times = np.asarray(t)
    if times.ndim == 1 and len(times) > 1 and times.dtype.kind in "fiu":
        steps = np.diff(times.astype(float))
        if np.all((steps > 0) & np.isfinite(steps)):
            return steps
    raise InputError("t must be a 1-D array of two or more finite, increasing numbers.")


def _one_draw(draws: Draws, seed: int) -> Diffusion:
    chain, draw = np.random.default_rng(seed).integers(draws.theta.shape[:2])
    at = np.s_[chain : chain + 1, draw : draw + 1]
    one = dataclasses.replace(
        draws,
        theta=draws.theta[at],
        gamma=None if draws.gamma is None else draws.gamma[at],
        samples={name: values[at] for name, values in draws.samples.items()},
    )
    return some(one, 1)[0]


def _schedule(model: Diffusion, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Times with long gaps cut up, which of them were asked for, and the substeps between two."""
    sigma_change = model.occupancy @ (np.exp(model.log_sigma) * model.log_sigma_slope) ** 2
    needed = steps * PER_CHANGE * max(model.stiffness, abs(model.speed), sigma_change, LEAST_RATE)
    substeps = int(min(np.median(needed) + 1, MOST_SUBSTEPS))
    pieces = np.ceil(needed / substeps)
    if pieces.sum() > min(MOST_STEPS / substeps, max(MOST_TIMES, len(steps))):
        raise InputError(
            f"Following the drift over these times would take {needed.sum():.1e} steps. "
            "Check that t is in the data's unit of time, or simulate a shorter span."
        )
    pieces = pieces.astype(int)
    tau = np.append(0, np.cumsum(np.repeat(steps / pieces, pieces)))
    return tau, np.append(0, np.cumsum(pieces)), substeps


def _reflect(y: AnyArray, ends: tuple[float, float], xp: Namespace) -> tuple[AnyArray, AnyArray]:
    """Fold the line onto an interval; and the fold's direction."""
    low, width = ends[0], ends[1] - ends[0]
    beyond = (y - low) % (2 * width) - width
    return low + width - abs(beyond), xp.where(beyond < 0, 1, -1)


def _coefficients(model: Diffusion, ends: tuple[float, float] | None) -> tuple[Function, Function]:
    """The drift and sigma for JAX. A mirrored model, folded back, is a reflected one."""
    sigma = np.exp(model.log_sigma)

    def look_up(table: np.ndarray, odd: bool) -> Function:
        def function(y: Scalar) -> Scalar:
            folded, direction = (y, 1) if ends is None else _reflect(y, ends, jnp)
            place = folded * NODES - 0.5
            cell, values = jnp.floor(place), jnp.asarray(np.append(table, table[0]), y.dtype)
            left = (cell % NODES).astype(jnp.int32)
            value = values[left] + (place - cell) * (values[left + 1] - values[left])
            return value * direction if odd else value

        return function

    return look_up(sigma**2 * (model.force + model.log_sigma_slope), True), look_up(sigma, False)
