"""The likelihood of a lag's pairs in two coordinates, as Fisher scoring needs it."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from jaxdrift._checks.steps.laws.paths import spaced_rows
from jaxdrift._engine import driver
from jaxdrift._engine.calls import Call, Job, as_arrays
from jaxdrift._evidence.weighted import BLOCKS
from jaxdrift._geometry.two_d import patches
from jaxdrift._geometry.two_d.first_surface import first_surface
from jaxdrift._geometry.two_d.model import (
    EVERY_BLOCK,
    FLOW,
    SPREADS,
    SurfaceLayout,
    model_of,
)
from jaxdrift._geometry.two_d.residuals import check_steps
from jaxdrift._geometry.two_d.reversal import may_rotate
from jaxdrift._geometry.two_d.trajectory import Pairs, Trajectory
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._likelihood.pairwise import Scores
from jaxdrift._methods.surrogate.blocks import Blocks, measure_of
from jaxdrift._methods.surrogate.evaluator import Surrogate, Vectors, more_pairs, using_share
from jaxdrift._methods.surrogate.fisher import ScoredEvaluator, climb, quadratic, tied
from jaxdrift._methods.surrogate.mode import Mode
from jaxdrift._methods.surrogate.sweep import EXTRA_VARIANCE
from jaxdrift._methods.surrogate.warmup import expect_sweep
from jaxdrift._notices import InputError, Notice
from jaxdrift._problem.increments import first_rows
from jaxdrift._problem.survey import log_evidence
from jaxdrift._results.draws import Draws

MOST_PAIRS, SAMPLED_PAIRS = 5000, 3000
"""Past the first, pairs are pooled by their starts. Under a bias or at uneven steps they cannot be,
and evenly spaced ones are taken: so many by default, or twice as many if a lag was named."""

STALE = 0.05
"""The curvature is found anew once the typical pair's log density has moved by its root."""

MOST_CHECKED = 3000
"""Steps. They fix a correlation to 0.02."""

LEAST_CHANCE = 1e-7
"""Of a node. The series is no more exact, and a wild pair must not pull."""

STEPS, ARRIVED = 8, 2.0
"""Of the climb. Among some hundred free coefficients, a gain under the second moves no answer."""

GAIN, DAMPING = 2e-4, 4e-4
"""For each pair: a further gain that is not worth a step, and the damping of theta. Where the data
thin out, an undamped step moves F by many kT, and fails."""

FLOW_SCALES = (1.0, 10.0, 100.0)
"""Times the flow's typical prior variance. Under that alone, the mode would spread a fast, even
rotation over the waves, and the quadratic there would mislead the chains."""

LEAST_SOLVED = 0.95
"""The mean share of a step below which the fit warns. Rates would be too fast by about as much."""


class Motion(ScoredEvaluator):
    """Of one lag's pairs. `like` is that of another lag, whose parameters, program and mode it
    takes over. At `most` so many pairs are solved one by one."""

    centrings = (0, 0, 0)

    def __init__(
        self,
        path: Trajectory,
        lag: int,
        equilibrium: bool,
        like: "Motion | None",
        most: int = MOST_PAIRS,
    ) -> None:
        self.path, self.lag, self.climbed = path, lag, False
        if len(first_rows(path.data, lag)) < 4:
            raise InputError(f"lag={lag} (--lag {lag}) leaves too few pairs. Pass a shorter one.")
        pairs = path.pairs(lag)
        self.shape = patches.shape_for(path, pairs)
        if like:
            self.shape = self.shape._replace(nodes=like.shape.nodes)
        self._arrange(pairs, most)
        # With pairs enough to pool, the horseshoe's tails gain nothing, and would stall the chains.
        self.problem = model_of(
            path.data, path.units, lag, equilibrium, "normal" if self.sampled else "horseshoe"
        )
        if like:
            self.guess, self.first, self.mode = like.guess, like.first, like.mode
            self.target = dataclasses.replace(like.target, guess=lag * self.guess)
        else:
            self.guess = patches.step_variances(pairs) / 2
            self.first = first_surface(path, self.problem)
            driven = tuple((path.driven & (not equilibrium)).tolist())
            rotating = not equilibrium and (path.data.biased or may_rotate(path))
            self.target = SurfaceLayout(self.problem.basis, lag * self.guess, driven, rotating)
            self.mode = self.starting_from(self.first.theta)
        layout, own = self.target, self.problem.basis.within(EVERY_BLOCK.basis)
        self.free = (
            EVERY_BLOCK.vector(tensor=1, tilt=layout.driven, flow=layout.rotating, theta=own) > 0
        )
        self._curvature: tuple[np.ndarray, np.ndarray] | None = None

    def _arrange(self, pairs: Pairs, most: int) -> None:
        path, usual = self.path, np.isclose(pairs.step, np.median(pairs.step))
        self.sampled, self.share = [], 1.0
        alike = usual.mean() > 0.5 and not (path.data.biased or path.data.uneven)
        if len(usual) > MOST_PAIRS and alike:
            self.pairs = pairs.rows(usual)
            solved = patches.pooled_patches(path, self.pairs, self.shape)
            self.sampled = self._batches(path.sample(self.pairs, SAMPLED_PAIRS))
            self.batches = as_arrays(patches.in_batches(solved))
        else:
            every = -(-len(usual) // most)
            self.share = min(1 / (every * float(pairs.weight[0])), 1.0)
            weight = np.minimum(every * pairs.weight, 1)
            self.pairs = pairs._replace(weight=weight).rows(np.s_[::every])
            self.batches = self._batches(self.pairs)

    def _batches(self, pairs: Pairs) -> list[patches.Patches]:
        return as_arrays(patches.in_batches(patches.patches_for(self.path, pairs, self.shape)))

    def _inputs(self, vector: np.ndarray) -> Any:
        return as_arrays((self._whole(vector), patches.Setting(self.guess, LEAST_CHANCE)))

    def _scoring(self, batch: patches.Patches, inputs: Any) -> Call:
        cost = partial(patches.operations, batch)
        return Call(patches.scores, batch, None, inputs, light=False, cost=cost)

    def expect_programs(self) -> None:
        inputs = self._inputs(self.mode.vector)
        driver.expect(self._scoring(self.batches[0], inputs))
        driver.expect(Call(patches.probabilities, self.batches[0], None, inputs))
        expect_sweep(Surrogate(self, self.mode), exact=False)

    def _whole(self, vector: np.ndarray) -> np.ndarray:
        """With zeros for the blocks that this model lacks."""
        whole = np.zeros(len(self.free))
        whole[self.free] = vector
        return whole

    def _in_every_block(self, batches: list[patches.Patches], vector: np.ndarray) -> Job[Scores]:
        inputs = self._inputs(vector)
        outcomes = yield [self._scoring(batch, inputs) for batch in batches]
        value, gradient, information, _ = map(sum, zip(*(one for _, one in outcomes), strict=True))
        return Scores(value, gradient, information)

    def _summed(self, batches: list[patches.Patches], vector: np.ndarray) -> Job[Scores]:
        value, gradient, information = yield from self._in_every_block(batches, vector)
        return Scores(value, gradient[self.free], information[np.ix_(self.free, self.free)])

    def scored(self, vector: np.ndarray) -> Job[Scores]:
        """Pooled pairs give the gradient, and the curvature between cells. A sample of single
        ones gives that within cells."""
        value, gradient, information = yield from self._summed(self.batches, vector)
        if not np.isfinite(value + gradient.sum()):
            return Scores(-np.inf, 0 * vector, np.eye(len(vector)))
        if self.sampled:
            if not self._curvature or self._has_moved(vector):
                within = yield from self._summed(self.sampled, vector)
                self._curvature = vector, within.information
            information = information + self._curvature[1]
        # The climb and the sweep add the extras' nominal prior.
        extras = {name: np.power(one, -2.0) - 1 / EXTRA_VARIANCE for name, one in SPREADS.items()}
        precision, theta = np.diag(self.target.vector(**extras)), self.target.blocks.theta
        precision[theta, theta] = self.first.precision
        apart = vector - self.target.vector(theta=self.first.theta)
        pull = precision @ apart
        return Scores(value - apart @ pull / 2, gradient - pull, information + precision)

    def _has_moved(self, vector: np.ndarray) -> bool:
        assert self._curvature
        change = vector - self._curvature[0]
        return change @ self._curvature[1] @ change > STALE * self.pairs.weight.sum()

    def rescaled(self, vector: np.ndarray, found: Scores, most: float) -> Mode:
        """With only as much rotation as the data show, which at long steps is dear to solve for."""
        mode = super().rescaled(vector, found, most)
        if not self.target.rotating:
            return mode
        levels = np.arange(FLOW.sizes[-1]) < np.array(FLOW.sizes)[:, None]
        factors = (scale * level for level in levels for scale in FLOW_SCALES)
        options = [mode.variance * (1 + self.target.vector(flow=one - 1)) for one in factors]
        return mode._replace(variance=max(options, key=partial(log_evidence, mode.stats)))

    def fit(self, guesses: list[Mode]) -> Job[Surrogate]:
        """The scan may have climbed already."""
        if not self.climbed:
            count = self.pairs.weight.sum()
            limits = STEPS, ARRIVED + GAIN * count, self.target.vector(theta=DAMPING * count)
            self.mode = yield from climb(self.scored, self.rescaled, guesses[0], *limits)
            self.climbed = True
        return Surrogate(self, self._with_flow_held(self.mode))

    def _with_flow_held(self, mode: Mode) -> Mode:
        """For the first draws alone. The rotation is q times U's slope, so in a quadratic a larger
        q could stand in for ripples of the mode's U, which only fit the noise."""
        flow = self.target.vector(flow=1)
        held = mode.stats.gram * np.outer(flow, flow)
        return mode._replace(stats=tied(mode.stats, held, mode.vector))

    def checked(self, vector: np.ndarray) -> Job[tuple[dict[str, Any], float]]:
        """The checks, and the mean share of a step that was solved."""
        data, lag = self.path.data, self.lag
        first = np.intersect1d(spaced_rows(data, lag, MOST_CHECKED), first_rows(data, lag))
        pairs = self.path.between(first if len(first) > 1 else self.pairs.first[:MOST_CHECKED], lag)
        batches, inputs = self._batches(pairs), self._inputs(vector)
        outcomes = yield [Call(patches.probabilities, one, None, inputs) for one in batches]
        chances, solved = zip(*(found for _, found in outcomes), strict=True)
        chances = np.reshape(chances, (-1, 2))[: len(pairs.step)]
        return check_steps(self.path, pairs, chances), float(np.mean(solved))

    def _with_blocks(self, draws: Draws, centre: np.ndarray, mode: Mode) -> Job[Draws]:
        """The batches hold the pairs in order, so a block of time is in a few of them."""
        size, each, count = np.size(self.batches[0].weight), [], len(self.pairs.step)
        blocks = np.array_split(np.arange(count), min(BLOCKS, count))
        for block in blocks:
            own = [
                batch._replace(
                    weight=batch.weight * np.isin(rows, block).reshape(batch.weight.shape)
                )
                for number, batch in enumerate(self.batches)
                if np.isin(rows := number * size + np.arange(size), block).any()
            ]
            each.append((yield from self._summed(own, centre)))
        stats = quadratic(centre, Scores(*map(np.array, zip(*each, strict=True))))
        whole = quadratic(centre, (yield from self.scored(centre)))
        rest = Gaussian(*(a - b.sum(axis=0) for a, b in zip(whole, stats, strict=True)))
        design = self.problem.basis.design(self.pairs.start)
        measure = measure_of(design, np.ones(len(design)))
        ends = np.cumsum(self.path.data.steps)[self.pairs.last[[block[-1] for block in blocks]]]
        return Blocks(stats, mode, self.target, rest).allowed_for(draws, measure, ends)

    def _unseen_rotation(self, vector: np.ndarray) -> Job[list[tuple[float, float]]]:
        """For each way in which the path could turn: the root of its entropy production, with its
        sign, and the standard error. They are those of a first step from no rotation at all."""
        given, still = self.target.split(vector), vector * (1 - self.target.vector(flow=1))
        constant = EVERY_BLOCK.blocks.flow.start + 1
        _, gradient, information = yield from self._in_every_block(self.batches, still)
        if self.sampled:
            information = information + (yield from self._in_every_block(self.sampled, still))[2]
        y = self.pairs.start[:: len(self.pairs.start) // MOST_CHECKED + 1]
        slope = np.stack([self.problem.basis.design(y, k) @ given.theta for k in (0, 1)], axis=-1)
        tensor = self.target.reported(vector, np)["tensor"]
        size = np.sqrt(np.mean((slope @ tensor * slope).sum(axis=1)) / self.problem.units.step)
        precision = information[constant, constant] + 1
        found = [(float(size * gradient[constant] / precision), float(size / precision**0.5))]
        # By the thermodynamic uncertainty relation, which is an equality for a weak drive.
        error = float(np.sqrt(2 / self.path.data.steps.sum()))
        turning = self.path.turning[self.path.units.periodic].tolist()
        return found + [(error * turns, error) for turns in turning]

    def review(self, draws: Draws, vectors: Vectors, mode: Mode) -> Job[Draws]:
        checks, solved = yield from self.checked(vectors.mean(axis=0))
        if solved < LEAST_SOLVED:
            message = (
                f"The steps are so long beside the fastest motion that only {solved:.0%} of each "
                "was solved for, so slow rates come out too fast. Try a shorter lag= (--lag)."
            )
            draws = draws.noting(Notice("unresolved", message))
        if self.path.data.changing:
            draws = yield from self._with_blocks(draws, vectors.mean(axis=0), mode)
        if not (self.problem.equilibrium or any(self.target.driven)):
            unseen = yield from self._unseen_rotation(vectors.mean(axis=0))
            draws = draws.noting(unseen_rotation=unseen)
        cause = "each pair costs a solve under a bias or uneven steps"
        draws = using_share(draws, self.share, cause, more_pairs(draws))
        return dataclasses.replace(draws, checks=checks).noting(
            pooled=bool(self.sampled),
            rotation_fitted=self.target.rotating or any(self.target.driven),
            nodes=self.shape.nodes,
            share_of_step=solved,
            change_within_lag=self.path.change_within(self.lag),
        )
