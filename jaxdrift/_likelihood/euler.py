"""Euler's likelihood: each step is Gaussian, with the drift and the sigma of its start.

The drift sets only its mean and sigma only its variance, so heavy tails bend neither.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxdrift._kernels.statistics import Occupation
from jaxdrift._likelihood.short import Table
from jaxdrift._likelihood.transition import Process
from jaxdrift._model.arrays import Number, Scalar
from jaxdrift._model.tables import slope
from jaxdrift._problem.problem import Problem


class Euler(NamedTuple):
    """For increments d over steps s, sums by the node of their start: of s, d, d^2 / s and 1."""

    time: Table
    flow: Table
    squares: Table
    departures: Table

    def operations(self) -> float:
        return 0.0

    def occupation(self) -> Occupation:
        """All that the likelihood of the drift needs, given sigma."""
        return Occupation(self.time, self.flow)

    def misses(self, drift: Table, variance: Number) -> Any:
        """The sum of the squared standard residuals. Both arguments are per step."""
        return ((self.squares - 2 * drift * self.flow + drift**2 * self.time) / variance).sum()

    def log_likelihood(self, process: Process, noise_variance: Number) -> Scalar:
        """Up to a constant."""
        g = jnp.zeros_like(process.force) if process.log_sigma is None else process.log_sigma
        variance = process.sigma2 * jnp.exp(2 * g)
        misses = self.misses(variance * (process.force + slope(g)), variance)
        return -(misses + (self.departures * jnp.log(variance)).sum()) / 2


def euler_sums(problem: Problem, nodes: int) -> Euler:
    pairs = problem.pairs.without_long_gaps()
    node, (_, increment, step) = pairs.node(nodes), pairs
    amounts = step, increment, increment**2 / step, None
    return Euler(*(problem.weight * np.bincount(node, amount, nodes) for amount in amounts))
