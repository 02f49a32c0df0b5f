"""The device's share of the set-up: climb to the mode, or probe the gradient at given points.

One loop does both, so that the gradient, which is slow to compile, is compiled once. The same
program thus serves the first guess, the curvature, a refit and every lag of a scan.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int

from jaxdrift._kernels.metropolis import chosen
from jaxdrift._likelihood.target import Target, Vector
from jaxdrift._likelihood.transition import product
from jaxdrift._model.arrays import AnyArray, Scalar

FLAT = 0.02
"""A gradient in whitened coordinates is a distance from the mode, in standard deviations."""

ARMIJO, BACKTRACK = 1e-4, 0.3
"""A step must gain this share of what its slope promises, or it shrinks by that factor."""

_LBFGS = optax.scale_by_lbfgs()


class Plan(NamedTuple):
    """Maximise over `origin + root @ u`, under a normal prior, with at most `budget` gradients.
    Then evaluate at the first `probes` of the points."""

    origin: Float[AnyArray, " parameters"]
    root: Float[AnyArray, "parameters parameters"]
    precision: Float[AnyArray, " parameters"]
    budget: Any
    points: Float[AnyArray, "points parameters"]
    probes: Any


class Found(NamedTuple):
    """The best point and whether it is the top; the likelihood and its gradient at each probe; and
    how many gradients all that took."""

    vector: Any
    arrived: Any
    values: Any
    gradients: Any
    evaluations: Any


class _Descent(NamedTuple):
    """L-BFGS with a backtracking line search, one evaluation at a time."""

    u: Vector
    loss: Scalar
    direction: Vector
    slope: Scalar
    step: Scalar
    memory: optax.OptState
    spent: Int[Array, ""]
    done: Bool[Array, ""]

    def trial(self) -> Vector:
        return self.u + self.step * self.direction

    def told(self, loss: Scalar, gradient: Vector, budget: Any) -> "_Descent":
        """The next state, given the loss and its gradient at the trial point."""
        u, first = self.trial(), self.spent == 0
        # A pair of points with negative curvature between them would spoil the memory.
        convex = first | ((gradient * self.direction).sum() > self.slope)
        memory = chosen(convex, self.memory, _LBFGS.init(u))
        uphill, memory = _LBFGS.update(gradient, memory, u)
        direction = -jnp.asarray(uphill)
        advanced = self._replace(
            u=u,
            loss=loss,
            direction=direction,
            slope=(gradient * direction).sum(),
            step=jnp.ones_like(loss),
            memory=memory,
            done=~(abs(gradient).max() > FLAT),
        )
        better = first | (loss <= self.loss + ARMIJO * self.step * self.slope)
        after = chosen(better, advanced, self._replace(step=BACKTRACK * self.step))
        return after._replace(spent=self.spent + 1, done=after.done | (self.spent + 1 >= budget))


def search(target: Target, _: None, plan: Plan) -> tuple[None, Found]:
    points = jnp.asarray(plan.points)

    def point(u: Vector) -> Vector:
        return product(plan.root, u) + plan.origin

    def evaluate(carry: tuple[_Descent, Array, Array]) -> tuple[_Descent, Array, Array]:
        descent, probed, table = carry
        vector = jnp.where(descent.done, points[probed], point(descent.trial()))
        value, gradient = jax.value_and_grad(target.log_density)(vector)
        finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        value, gradient = jnp.where(finite, value, -jnp.inf), jnp.where(finite, gradient, 0)
        pull = plan.precision * vector
        told = descent.told(
            (pull * vector).sum() / 2 - value, product(pull - gradient, plan.root), plan.budget
        )
        table = table.at[probed].set(jnp.append(gradient, value))
        return chosen(descent.done, descent, told), probed + descent.done, table

    u, zero = jnp.zeros_like(plan.origin), jnp.zeros((), points.dtype)
    start = _Descent(u, zero, u, zero, zero, _LBFGS.init(u), jnp.array(0), plan.budget == 0)
    table = jnp.zeros((len(points), len(u) + 1), points.dtype)
    descent, probed, table = jax.lax.while_loop(
        lambda carry: ~carry[0].done | (carry[1] < plan.probes),
        evaluate,
        (start, jnp.array(0), table),
    )
    arrived, evaluations = descent.spent < plan.budget, descent.spent + probed
    return None, Found(point(descent.u), arrived, table[:, -1], table[:, :-1], evaluations)


def log_densities(
    target: Target, _: None, vectors: Float[Array, "n parameters"]
) -> tuple[None, Any]:
    """Without the gradient, which halves the time to compile."""
    return None, jax.lax.map(target.log_density, vectors)
