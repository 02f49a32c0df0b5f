"""A diffusion on a grid, in any dimension: its slow modes, its stationary law and its passages."""

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse import linalg

DENSE = 128
"""Up to so many nodes, dense matrices are the quicker."""

SPARE_MODES = 4
"""Found beyond those that are wanted, since they are found in another order."""

LEAST_RATE = 1e-10
"""As a share of a typical node's rate. Rounding errors hide a slower one."""

NEAR = 1e-4
"""As a share of a rate: the shift from it, at which two solves give its left eigenvector."""

LOST = 1e-14
"""The chance that a path is lost at a move. Without it, a well over 30 kT deep could make a matrix
singular to rounding."""

PADE_STEPS, PADE_POLE, PADE_RESIDUE = 8, 2 + 2**0.5 * 1j, 1 - 2.5 * 2**0.5 * 1j
"""Of the exponential, by Pade's approximant of degrees 1 and 2, which damps the fast modes. It is
right to 2% for a mode that turns by up to 5 radians in a step."""

CORRECTIONS = 3
"""Of a committor at even steps, from that at random ones. Each leaves a third of the error."""


class Generator:
    """`rates[i, j]` is the rate from node i to node j, in some step of time. Rows add up to 0.

    Attributes:
        drive: The mean of v D^-1 v, for the part v of the drift that breaks detailed balance. A
            mode that decays at the rate a turns at about sqrt(a * drive) at most.
    """

    def __init__(self, rates: Any, density: np.ndarray | None = None, drive: float = 0.0) -> None:
        self.size, self.drive, self._density = rates.shape[0], drive, density
        self.is_dense = self.size <= DENSE
        self.rates: Any = sparse.csc_array(rates)
        if self.is_dense:
            self.rates = self.rates.toarray()

    def over(self, steps: float) -> "Generator":
        """With a step that is so many of this one's."""
        return Generator(self.rates * steps, self._density, self.drive * steps)

    @property
    def _least_rate(self) -> float:
        return -LEAST_RATE * float(np.median(self.rates.diagonal()))

    def _solver(self, diagonal: Any) -> Callable[[np.ndarray], np.ndarray]:
        """Of (diag(diagonal) - rates) u = b."""
        matrix = sparse.diags_array(diagonal + np.zeros(self.size)) - sparse.csc_array(self.rates)
        return _factored(matrix).solve

    def modes(self, count: int) -> tuple[Complex[np.ndarray, " count"], np.ndarray]:
        """The rates of the slowest relaxations, by their real parts, and their functions as
        columns. A mode that rotates comes with its conjugate."""
        least = self._least_rate
        if self.is_dense:
            values, functions = np.linalg.eig(self.rates)
        else:
            values, functions = self._nearest(least, count + 2)
            # From zero, a mode that decays slowly but turns fast seems far. From there it does not.
            if self.drive > abs(values).max():
                turning, others = self._nearest(self.drive, count + SPARE_MODES)
                missed = abs(turning) > 1.001 * abs(values).max()
                values = np.append(values, turning[missed])
                functions = np.hstack([functions, others[:, missed]])
        order = np.argsort(-np.real(values), kind="stable")[1 : count + 1]
        rates = np.maximum(-np.real(values)[order], least) - 1j * np.imag(values)[order]
        return rates, functions[:, order]

    def slowest_rates_nearby(self, others: Iterable["Generator"]) -> np.ndarray:
        """Of generators that differ little from this one, to first order in that. A rate that is
        lost in rounding errors changes by any amount."""
        (rate,), functions = self.modes(1)
        factors = _factored(-(1 + NEAR) * rate * sparse.eye_array(self.size) - self.rates.T)
        right = functions[:, 0]
        left = factors.solve(factors.solve(self.density * right.conj() + 0j))
        own = self.rates @ right
        changes = np.array([left @ (own - one.rates @ right) for one in others])
        with np.errstate(all="ignore"):
            return rate + np.nan_to_num(changes / (left @ right))

    def _nearest(self, shift: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        inverse = linalg.LinearOperator(self.rates.shape, self._solver(shift), dtype=float)  # pyright: ignore[reportCallIssue]
        eigs: Any = linalg.eigs
        values, functions = eigs(inverse, count, v0=np.cos(np.arange(self.size) ** 2.0), tol=1e-7)
        return shift - 1 / values, functions

    @cached_property
    def density(self) -> Float[np.ndarray, " nodes"]:
        """Each node's share of the time."""
        if self._density is not None:
            return self._density
        factors = _factored(self._least_rate * sparse.eye_array(self.size) - self.rates.T)
        found = np.ones(self.size)
        # Each round is a run far longer than any relaxation.
        for _ in range(3):
            found = factors.solve(found).clip(0)
            found /= found.sum()
        return found

    def solved(self, fixed: np.ndarray, source: np.ndarray) -> np.ndarray:
        """u, zero at the `fixed` nodes, whose expected rate of change elsewhere is -`source`."""
        found, inner = np.zeros(self.size), sparse.csc_array(self.rates)[~fixed][:, ~fixed]
        found[~fixed] = _factored(-inner).solve(source[~fixed])
        return found

    @cached_property
    def expected(self) -> Callable[[np.ndarray], np.ndarray]:
        """Takes functions of the node to their expected values a step later."""
        if self.is_dense:
            return np.maximum(expm(self.rates), 0).dot
        solve = self._solver(PADE_STEPS * PADE_POLE)

        def apply(values: np.ndarray) -> np.ndarray:
            for _ in range(PADE_STEPS):
                values = -2 * PADE_STEPS * (PADE_RESIDUE * solve(values + 0j)).real
            return values

        return apply

    def passages(
        self, cores: Int[np.ndarray, " nodes"], wells: int, visits: np.ndarray | None = None
    ) -> np.ndarray:
        """From each core to each other, in a step, for paths that are seen only once a step.

        By transition path theory, the steady flow is that out of one core, weighed by the chance of
        being seen in the other before being seen there again. Given the share of the `visits`
        at each node, each way is scaled to the time spent on its own side, so the paths may have
        started anywhere.
        """
        found, visits = np.zeros((wells, wells)), self.density if visits is None else visits
        for a, b in combinations(np.unique(cores[cores >= 0]), 2):
            reaching = self._seen_first(cores == b, cores == a)
            flow = max((self.density * reaching)[cores == a].sum(), 0)
            beyond = np.select([cores == a, cores == b], [0, 1], reaching.clip(0, 1))
            for route, side in (((a, b), 1 - beyond), ((b, a), beyond)):
                found[route] = flow * (visits @ side) / (self.density @ side + 1e-300)
        return found

    def _seen_first(self, end: np.ndarray, start: np.ndarray) -> np.ndarray:
        free = ~(start | end)
        if self.is_dense:
            moves = self.expected(np.eye(self.size))
            return np.linalg.solve((1 + LOST) * np.eye(self.size) - moves * free, moves @ end)
        at_random_steps = self._solver(1.0 * ~free)
        found = at_random_steps(1.0 * end)
        for _ in range(CORRECTIONS):
            miss = self.expected(end + free * found) - found
            found += miss + at_random_steps(free * miss)
        return found


def _factored(matrix: Any) -> Any:
    """Links lead both ways, and no row outweighs its diagonal, so no pivoting is needed."""
    matrix = sparse.csc_array(matrix + LOST * sparse.diags_array(matrix.diagonal()))
    return linalg.splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
