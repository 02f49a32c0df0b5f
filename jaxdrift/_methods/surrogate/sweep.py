"""One sweep of the surrogate method: a surrogate transition, or delayed acceptance.

Moves I and II sample the posterior under a surrogate for the log likelihood: a quadratic, and
walls where the data end. As they are reversible for it, accepting by the change in the residual
(exact minus surrogate) makes the chain exact. Where the surrogate is poor, local steps help out.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxdrift._engine.records import Record
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._kernels.level import Jump, choose_level, conditional, move_level
from jaxdrift._kernels.metropolis import accept, acceptance, chosen
from jaxdrift._kernels.scale import move_hyperparameters
from jaxdrift._kernels.terms import Terms
from jaxdrift._kernels.uniform import normal, uniforms
from jaxdrift._likelihood.target import Vector
from jaxdrift._methods.base import record
from jaxdrift._methods.surrogate.walls import Walls
from jaxdrift._model.arrays import Scalar
from jaxdrift._model.parameters import SERIES
from jaxdrift._model.priors import Hierarchy
from jaxdrift._model.pytree import pytree, static

EXTRA_VARIANCE = 1e4
"""A nominal prior variance for the extras. The residual takes it out again."""

LOCAL_ACCEPTANCE = 0.3
"""What warm-up tunes the local steps to: about the best for a random walk."""

ANGLES = (0.01, 0.7)
"""Bounds on a local step. A longer one would stick wherever Move II does."""

STICKY_BAND = 3
"""Higher up lie a few far-flung states, in which a wild value has dropped to the density's floor.
Local steps would find them, and then take hundreds of sweeps to come back."""

NEW_LEVEL = 0.25
"""The share of the local steps that also draw a level."""

WIDTH_SPREAD = 1.5
"""Of the logarithm of the width of a step in the extras: from a twentieth to twenty."""


class Point(NamedTuple):
    """`series` holds theta and, by its own name, any other series that the model has."""

    extras: Float[Array, " extras"]
    series: dict[str, Terms]

    def vector(self, xp: Any = jnp) -> Any:
        parts = (self.series[name].theta for name in SERIES if name in self.series)
        return xp.concatenate([self.extras, *parts])

    def with_terms(self, name: str, terms: Terms) -> "Point":
        return Point(self.extras, self.series | {name: terms})


class State(NamedTuple):
    """`angle` sets the length of a local step."""

    point: Point
    residual: Any
    angle: Any


Attempts = tuple[Int[Array, ""], State, Scalar]
"""How many steps were tried; the state; and the first step's chance of acceptance."""


class Effort(NamedTuple):
    """What a sweep does. These are not static, so that changing them compiles nothing.

    Attributes:
        rounds: Of Moves I and II in one proposal, so that a dear likelihood is spent on a draw
            that has forgotten the last. It is odd.
        extra_steps, local_steps: Further exact steps: of the extras alone, and of everything.
        holds_extras: Only their own steps move the extras. The surrogate must then not tie them
            to the series.
        sticky: Local steps are taken only while the residual is in a band above this, and cannot
            leave it. Move II is seldom accepted from high in the band, and they bring the chain
            down to where it is. Minus infinity means everywhere.
    """

    rounds: Any
    extra_steps: Any = 0
    local_steps: Any = 0
    holds_extras: Any = False
    sticky: Any = np.inf

    def is_sticky(self, residual: Scalar) -> Array:
        return (self.sticky == -np.inf) | (
            (residual > self.sticky) & (residual < self.sticky + STICKY_BAND)
        )


@pytree
class Sweep:
    """Without `exact`, this samples the surrogate alone, and its `target` is only a `Layout`."""

    target: Any
    stats: Gaussian
    walls: Walls
    priors: dict[str, Hierarchy]
    effort: Effort
    walk: float | None = static()
    exact: bool = static()

    light = True

    def quadratic(self, vector: Vector) -> Scalar:
        """The surrogate but for its walls, with the extras' nominal prior."""
        extras = vector[self.target.extras]
        nominal = (extras**2).sum() / EXTRA_VARIANCE
        return (vector * self.stats.mu).sum() - (self.stats.energy(vector) + nominal) / 2

    def residual(self, vector: Vector) -> Scalar:
        return (
            self.target.log_density(vector)
            - self.quadratic(vector)
            - self.walls.log_density(vector)
        )

    @property
    def _aimed(self) -> Gaussian:
        """The quadratic that proposals are drawn from."""
        return self.stats._replace(mu=self.stats.mu + self.walls.mean_gradient)

    def _walls_ratio(self, new: Point, old: Point) -> Scalar:
        """From that quadratic to the surrogate."""
        vectors = jnp.stack([new.vector(), old.vector()])
        both = self.walls.log_density(vectors) - (vectors * self.walls.mean_gradient).sum(axis=1)
        return both[0] - both[1]

    def _moved(self, point: Point, vector: Vector) -> Point:
        blocks = self.target.split(vector)._asdict()
        series = {name: one._replace(theta=blocks[name]) for name, one in point.series.items()}
        return Point(vector[self.target.extras], series)

    def _variances(self, point: Point, but: str) -> Float[Array, " others"]:
        """The prior's, of every block but one. They are zero above a series' level."""
        found = [jnp.full(len(point.extras), EXTRA_VARIANCE, point.extras.dtype)]
        for name in (name for name in SERIES if name in point.series and name != but):
            terms, prior = point.series[name], self.priors[name]
            found.append(terms.variance(prior) * prior.active(terms.level))
        return jnp.concatenate(found)

    def _jump(
        self, key: PRNGKeyArray, point: Point, support: Bool[Array, ""]
    ) -> tuple[Point, Jump]:
        """Move II on theta's level."""
        terms, prior, lead = (
            point.series["theta"],
            self.priors["theta"],
            self._variances(point, "theta"),
        )
        terms, rest, jump = move_level(key, terms, prior, self._aimed, self.walk, lead, support)
        vector = jnp.concatenate([rest, terms.theta])
        return self._moved(point.with_terms("theta", terms), vector), jump

    def _jump_other(self, key: PRNGKeyArray, point: Point) -> Point:
        """Move II on the other series' level: the same move, with that series ordered last."""
        (name,) = point.series.keys() - {"theta"}
        blocks = self.target.blocks
        order = np.r_[self.target.extras, blocks.theta, getattr(blocks, name)]
        stats = Gaussian(self._aimed.mu[order], self.stats.gram[order][:, order])
        lead = self._variances(point, name)
        terms, rest, _ = move_level(key, point.series[name], self.priors[name], stats, None, lead)
        vector = jnp.concatenate([rest, terms.theta])[np.argsort(order)]
        return self._moved(point.with_terms(name, terms), vector)

    def _jump_in_turn(
        self, key: PRNGKeyArray, point: Point, jump: Jump, even: Array
    ) -> tuple[Point, Jump]:
        """Even rounds move theta's support. Odd ones move the other series' level if there is one,
        and otherwise s^2 and beta."""
        if len(point.series) == 1:
            return self._jump(key, point, even)
        return jax.lax.cond(
            even,
            lambda: self._jump(key, point, jnp.array(True)),
            lambda: (self._jump_other(key, point), jump),
        )

    def _rescale(self, keys: PRNGKeyArray, point: Point) -> Point:
        """Move I, on each series."""
        for name, terms in point.series.items():
            key = keys[0] if name == "theta" else keys[1]
            point = point.with_terms(name, move_hyperparameters(key, terms, self.priors[name]))
        return point

    def _propose(self, key: PRNGKeyArray, point: Point) -> tuple[Point, Point, Jump]:
        """The point after Move I, which needs no correction, and a proposal from there.

        The proposal is Moves II, I, II, ..., II, of two kinds in turn. An odd count makes that
        a palindrome, and so reversible.
        """

        def round_(index: Array, carry: tuple[Point, Point, Jump]) -> tuple[Point, Point, Jump]:
            keys = jax.random.split(jax.random.fold_in(key, index), 4)
            rescaled = self._rescale(keys[:2], carry[1])
            jumped, jump = self._jump_in_turn(keys[2], rescaled, carry[2], index % 2 == 0)
            jumped, _ = accept(keys[3], self._walls_ratio(jumped, rescaled), jumped, rescaled)
            return chosen(index == 0, rescaled, carry[0]), jumped, jump

        terms = point.series["theta"]
        blank = Jump(terms.level, jnp.zeros_like(terms.s2), jnp.zeros_like(terms.theta))
        return jax.lax.fori_loop(0, self.effort.rounds, round_, (point, point, blank))

    def _active(self, point: Point) -> Bool[Array, " parameters"]:
        theta = self.priors["theta"].active(point.series["theta"].level)
        return jnp.concatenate([self._variances(point, "theta") > 0, theta])

    def _local_step(self, u: Float[Array, " 3"], z: Vector, state: State) -> Point:
        """A preconditioned Crank-Nicolson step in the surrogate's whitened coordinates.

        A new level keeps those coordinates, and so changes the drift little.
        """
        point, terms = state.point, state.point.series["theta"]
        lead = self._variances(point, "theta")
        factor, log_weights = conditional(self._aimed, terms, self.priors["theta"], lead)
        turned = jnp.cos(state.angle) * factor.whiten(point.vector()) + jnp.sin(state.angle) * z
        normals = jnp.where(self._active(point), turned, z)
        level = choose_level(u[1:], log_weights, terms.level, self.walk)[0]
        level = jnp.where(u[0] < NEW_LEVEL, level, terms.level)
        point = point.with_terms("theta", terms._replace(level=level))
        return self._moved(point, factor.solve(self._active(point), normals))

    def _extra_step(self, z: Vector, point: Point) -> tuple[Point, Scalar]:
        """A random walk of any width, for a sigma or a noise that the data bound on one side."""
        count = len(point.extras)
        change = z[:count] * jnp.exp(WIDTH_SPREAD * z[count : 2 * count])
        moved = point._replace(extras=point.extras + change)
        return moved, self.quadratic(moved.vector()) - self.quadratic(point.vector())

    def _correct(
        self, key: PRNGKeyArray, state: State, proposed: Point, gain: Scalar
    ) -> tuple[State, Scalar]:
        """Accept or reject Move II by the exact likelihood, and then each further step.

        They share a loop, so that the likelihood is compiled once.
        """
        effort, size = self.effort, len(self.stats.mu)

        def wanted(carry: Attempts) -> Array:
            index, state, _ = carry
            local_steps = effort.local_steps * effort.is_sticky(state.residual)
            return index <= effort.extra_steps + local_steps

        def attempt(carry: Attempts) -> Attempts:
            index, state, first_rate = carry
            u = uniforms(jax.random.fold_in(key, index), (size + 6,), state.residual)
            z = normal(u[4:])

            def held(point: Point) -> tuple[Point, Scalar]:
                extras = jnp.where(effort.holds_extras, state.point.extras, point.extras)
                return point._replace(extras=extras), jnp.zeros_like(state.residual)

            local = index > effort.extra_steps
            moves = (
                lambda: held(proposed),
                lambda: self._extra_step(z, state.point),
                lambda: held(self._local_step(u[1:4], z[:size], state)),
            )
            point, log_ratio = jax.lax.switch(jnp.minimum(index, 1) + local, moves)
            log_ratio += jnp.where(local, self._walls_ratio(point, state.point), 0)
            residual = self.residual(point.vector())
            rate = acceptance(log_ratio + residual - state.residual)
            allowed = ~local | effort.is_sticky(residual)
            angle = state.angle * jnp.exp(gain * local * (rate - LOCAL_ACCEPTANCE))
            kept = chosen(allowed & (u[0] < rate), (point, residual), (state.point, state.residual))
            state = State(*kept, jnp.clip(angle, *ANGLES))
            return index + 1, state, jnp.where(index == 0, rate, first_rate)

        first = jnp.array(0), state, jnp.zeros_like(state.residual)
        return jax.lax.while_loop(wanted, attempt, first)[1:]

    def sweep(self, key: PRNGKeyArray, state: State, gain: Scalar) -> tuple[State, Record]:
        jump_key, accept_key = jax.random.split(key)
        point, proposed, jump = self._propose(jump_key, state.point)
        if self.exact:
            state, rate = self._correct(accept_key, state._replace(point=point), proposed, gain)
        else:
            state, rate = state._replace(point=proposed), jnp.ones(())
        entries = record(state.point.series["theta"], self.priors["theta"], jump, self.walk)
        entries.update(acceptance=rate, extras=state.point.extras, residual=state.residual)
        for name, terms in state.point.series.items():
            entries |= {name: terms.theta, SERIES[name]: terms.level + 1}
        return state, entries | self.target.reported(state.point.vector())
