"""The likelihood of steps too short for any affordable number of Fourier modes.

In the coordinate where the diffusion is one, the transition density is a Gaussian times
exp(int b - tau mean(V)), with V = (b^2 + b') / 2 averaged between the two ends. The error is of
order (b' tau)^2, where Euler's is of order b' tau. Each term is a weighted
sum over a grid, so the data are binned once.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import special

from jaxdrift._likelihood.transition import Process
from jaxdrift._model.arrays import AnyArray, Namespace, Number, Scalar
from jaxdrift._model.tables import slope
from jaxdrift._problem.increments import Increments

NODES = 2048
"""Linear weights on this grid misplace the 30th harmonic by under 0.1%."""


BRIDGE_POINTS = 6
"""Gauss's rule on these follows two waves along a step. The bridge's spread blurs shorter ones."""

RUNGS, MOST_RUNGS = 4, 32
"""Steps share a blur if they round to one of so many lengths an octave, down from the longest."""

Table = Float[AnyArray, " nodes"]
PerPair = Float[AnyArray, " pairs"]


class Short(NamedTuple):
    """Weights on the grid, for increments d over steps s, and the sum of log(2 pi s)."""

    flow: Table
    time: Table
    squares: Table
    fourth_powers: Table
    arrivals: Table
    constant: Number

    def log_likelihood(self, process: Process) -> Scalar:
        g = jnp.zeros_like(process.force) if process.log_sigma is None else process.log_sigma
        push, a = process.force + slope(g) / 2, jnp.exp(2 * g)
        potential = a * (push**2 + slope(push) + slope(g) * push) / 2
        # Both corrections level off where the expansion fails, or a chain would seek that out.
        rate = self.arrivals.sum() / (self.time.sum() + 1e-15)
        potential = jnp.maximum(process.sigma2 * potential, -rate / 2)
        # The squared mean of 1 / sigma along the step is its mean square less its variance.
        reach = self.fourth_powers / (self.squares + 1e-15)
        distance = self.squares / (1 + reach * slope(g) ** 2 / 12) / a
        return (
            self.flow * push
            - self.time * potential
            - distance / (2 * process.sigma2)
            - self.arrivals * (g + jnp.log(process.sigma2) / 2)
        ).sum() - self.constant / 2


def _binned(
    y: PerPair, amount: Number, xp: Namespace, nodes: int, row: Any = 0, rows: int = 1
) -> Float[AnyArray, "rows nodes"]:
    """Share each amount between the two nodes about its position, in its row."""
    cell, size = xp.floor(y * nodes), {"minlength" if xp is np else "length": rows * nodes}
    index, right = cell.astype("int32") % nodes + row * nodes, y * nodes - cell
    here, next_ = (
        xp.bincount(index, amount * share, **size).reshape(rows, nodes)
        for share in (1 - right, right)
    )
    # Without pairs, NumPy would return whole numbers, and JAX compile for them.
    return 1.0 * here + xp.roll(next_, 1, axis=1)


def bin_short(
    start: PerPair,
    increment: PerPair,
    step: PerPair,
    weight: Number,
    xp: Namespace = np,
    nodes: int = NODES,
) -> Short:
    """By Simpson's rule: with NumPy or, to differentiate in the data, with `xp=jax.numpy`."""

    def at(share: float, amount: Number) -> AnyArray:
        return _binned(start + share * increment, weight * amount, xp, nodes)[0]

    flow, time, squares = (
        (at(0, amount) + 4 * at(0.5, amount) + at(1, amount)) / 6
        for amount in (increment, step, increment**2 / step)
    )
    constant = (weight * xp.log(2 * np.pi * step)).sum()
    return Short(flow, time, squares, at(0.5, increment**4 / step), at(1, 1), constant)


def bin_bridges(pairs: Increments, weight: float, sigma2: float, nodes: int) -> Short:
    """The same, with the exact int b, and with V averaged over the Brownian bridge.

    Simpson's rule aliases a harmonic that is short beside a step. Its score is then far noisier
    than its curvature admits, which gives the posterior false modes. These sums make that score
    exact for every harmonic, if `sigma2` is right.
    """
    start, increment, step = pairs
    short = bin_short(start, increment, step, weight, nodes=nodes)
    if not len(step):
        return short
    surplus = _binned(start, weight, np, nodes)[0] - short.arrivals
    crossings = (np.cumsum(surplus) - surplus / 2) / nodes
    flow = crossings - crossings.mean() + weight * increment.sum() / nodes
    rung = np.rint(RUNGS * np.log2(step.max() / step)).astype(int).clip(max=MOST_RUNGS - 1)
    rungs = rung.max() + 1
    tau = sigma2 * step.max() * 2 ** (-np.arange(rungs)[:, None] / RUNGS)
    decay, spectrum = 2 * np.pi**2 * tau * np.arange(nodes // 2 + 1) ** 2, 0
    for share, part in zip(*special.roots_sh_legendre(BRIDGE_POINTS), strict=True):
        time = _binned(start + share * increment, weight * part * step, np, nodes, rung, rungs)
        spectrum += (np.fft.rfft(time) * np.exp(-decay * share * (1 - share))).sum(axis=0)
    return short._replace(flow=flow, time=np.fft.irfft(spectrum, nodes))
