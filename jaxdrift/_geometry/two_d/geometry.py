"""The routes of a fit in two coordinates."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from jaxdrift._checks.steps.advice import undetermined
from jaxdrift._data.biases import is_restrained
from jaxdrift._data.observations import Observations
from jaxdrift._data.weights import FixedEnergy
from jaxdrift._engine.calls import Job
from jaxdrift._geometry.base import Geometry, Route
from jaxdrift._geometry.two_d.answers import SurfaceAnswers
from jaxdrift._geometry.two_d.chart import chart_of
from jaxdrift._geometry.two_d.model import model_of
from jaxdrift._geometry.two_d.motion import MOST_PAIRS, Motion
from jaxdrift._geometry.two_d.rough import from_the_markov_model, rough_answers
from jaxdrift._geometry.two_d.stationary import Occupancy
from jaxdrift._geometry.two_d.trajectory import Trajectory
from jaxdrift._methods.cost import OPERATIONS_PER_SECOND
from jaxdrift._methods.lag import plateau
from jaxdrift._methods.lag.rough import Rough
from jaxdrift._methods.lag.scan import Choice
from jaxdrift._methods.surrogate.method import SurrogateMethod
from jaxdrift._model.bias_2d import on_grids, tabulated
from jaxdrift._model.product import mesh
from jaxdrift._model.pytree import check_choice
from jaxdrift._problem.options import Options
from jaxdrift._problem.record.review import reviewed

ROWS_AT_ONCE = 20_000

LAGS_PER_TURN = 4
"""With fewer, a fit may miss whole turns of an oscillation, and each step is dear to solve."""


class TwoCoordinates(Geometry):
    answers, lag_operations = SurfaceAnswers, OPERATIONS_PER_SECOND

    def __init__(self, data: Observations, options: Options) -> None:
        methods = "auto", "laplace", "stationary", "reweight"
        check_choice("method, for two coordinates,", options.method, methods)
        data = reviewed(data, options)
        if data.biases:
            chart, distinct = chart_of(data), dict(zip(data.bias_numbers, data.biases, strict=True))
            plain = {number: tabulated(bias, chart) for number, bias in distinct.items()}
            data = dataclasses.replace(data, biases=tuple(map(plain.get, data.bias_numbers)))
        super().__init__(data, options)
        self.path, self.lags = Trajectory(self.evidence), {}
        self.equilibrium = data.biased if options.equilibrium is None else bool(options.equilibrium)
        self.at_rest = self.data.windowed and (
            options.method == "stationary" or is_restrained(data.biases)
        )

    def fixed_energy(self, data: Observations) -> FixedEnergy:
        chart = chart_of(data)

        def energy(bias: Any, points: np.ndarray) -> np.ndarray:
            parts = np.array_split(chart.position(points)[:, None], len(points) // ROWS_AT_ONCE + 1)
            return np.concatenate([on_grids(bias, y[:, 0, 0], y, chart).ravel() for y in parts])

        return energy

    def energy_design(self, problem: Any, lines: np.ndarray) -> np.ndarray:
        return problem.basis.design(mesh(lines).reshape(-1, 2))

    def weighted_problem(self) -> tuple[Any, dict[str, Any]]:
        return model_of(self.data, self.path.units, 1, True), {}

    def against_motion(self) -> str:
        return "Windows are seldom diffusions, so only where their points lie is used."

    def _motion(self, lag: int) -> Motion:
        if lag not in self.lags:
            last = self.lags[max(self.lags)] if self.lags else None
            most = MOST_PAIRS * (1 if self.options.any_route else 2)
            self.lags[lag] = Motion(self.path, lag, self.equilibrium, last, most)
            self.lags[lag].expect_programs()
            self.evidence.work_out()
        return self.lags[lag]

    def rough_fit(self, lag: int) -> Job[Rough]:
        motion = self._motion(lag)
        yield from motion.fit(motion.guesses())
        checks, _ = yield from motion.checked(motion.mode.vector)
        return rough_answers(motion, checks, self.evidence)

    def change_within(self, lag: int) -> float:
        return self.path.change_within(lag)

    def lags_to_try(self, first: Rough) -> tuple[int, float]:
        """Each fit is dear, so the Markov model narrows them down. If lag 1 fails, they go on at
        half the lag at which that model levels off, since cells put that late; or half that at
        which the fit should come near its time, since memory fades as one over the lag. They end
        where the slowest mode is lost."""
        evidence = self.evidence
        markov, found, cycle = evidence.markov, evidence.implied_time, evidence.oscillation
        if not (markov and found) or markov.level is None:
            return super().lags_to_try(first)
        level = markov.scan[markov.level].time / self.path.units.step
        longest = min(2 * found.time, cycle.period / LAGS_PER_TURN if cycle else np.inf)
        factor = from_the_markov_model(float(np.median(first.timescale)), evidence)
        wanted = 1 if plateau.is_markovian(first) else max(level, factor)
        return max(2 ** round(np.log2(wanted)) // 2, 2), longest / self.path.units.step

    def by_motion(self, choice: Choice) -> Job[Route]:
        yield from ()
        motion = self._motion(choice.lag.rows)
        settings = {"method": "laplace", "reason": "Two coordinates have no exact sampler."}
        notices = (
            undetermined(fit.sigma, fit.rows) for fit in choice.scan[-1:] if not fit.is_determined
        )
        method = SurrogateMethod(lambda _: motion, exact=False)
        return Route(motion.problem, method, settings, notices=tuple(notices))

    def by_positions(self, choice: Choice) -> Route:
        method = SurrogateMethod(partial(Occupancy, path=self.path), exact=False)
        return Route(model_of(self.data, self.path.units, choice.lag.rows, True), method, {})
