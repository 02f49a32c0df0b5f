"""`timescales`: the slowest relaxation times of any drift, differentiably."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxdrift._data.traced import Domain, domain_ends, known
from jaxdrift._likelihood.lamperti import Coefficients, tabulate
from jaxdrift._likelihood.spectrum import CELLS_PER_NODE, relaxation_times
from jaxdrift._model.arrays import Number
from jaxdrift._model.pytree import check_count, check_number
from jaxdrift._notices import InputError

NODES = (512, 1024, 2048)
"""Tried in turn. Each is a dense matrix of that size."""
MOST_TIMES = 16
UNRESOLVED = 0.05
"""The share by which half as many nodes may change a time. What extrapolation leaves is then about
its square."""


def timescales(
    drift: Callable[[Any], Any],
    *,
    sigma: Any,
    period: Number | None = None,
    domain: Domain | None = None,
    count: int = 1,
    nodes: int | None = None,
) -> Array:
    """The slowest relaxation times of dX = drift(X) dt + sigma dW, slowest first.

    Each is -1 over the real part of an eigenvalue of the generator, so a rotating mode counts
    twice. It works under `jit`, `vmap` and, to first order, `grad`, in the caller's precision. In
    float32, a time under 1e-5 of the slowest is NaN.

    Args:
        drift: A JAX function of one position.
        sigma: A number, or a JAX function of one position.
        period, domain: The drift's period or, on the line, the (low, high) ends, which reflect.
        count: How many times.
        nodes: Of the grid. By default they are raised from 512 until they suffice. Under `jit` or
            `vmap` they cannot be, and a drift too sharp for them gives NaN.
    """
    if not callable(drift):
        raise InputError(f"drift must be a function of the position, not {drift!r}.")
    if not callable(sigma):
        check_number("sigma", sigma)
    check_count("count", count, 1, MOST_TIMES)
    if nodes is not None:
        check_count("nodes", nodes, 128, 2 * NODES[-1])
    ends = domain_ends(period, domain)
    low, high = (0.0, period) if ends is None else ends
    model = Coefficients(drift, sigma, low)
    for tried in NODES if nodes is None else (nodes - nodes % 2,):
        table = tabulate(model, 0.0, high - low, tried * CELLS_PER_NODE)  # pyright: ignore
        times, change = relaxation_times(table, count, ends is None)
        if (found := known(change)) is None or (found < UNRESOLVED).all():
            return jnp.where(change < UNRESOLVED, times, jnp.nan)
    raise InputError(
        "The drift's wells are too narrow for the grid, or its push too strong. Check its units, "
        "narrow the domain, or pass more nodes=."
    )
