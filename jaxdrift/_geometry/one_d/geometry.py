"""The routes of a fit in one coordinate."""

import dataclasses
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxdrift._checks.changing import change_within
from jaxdrift._checks.steps.residuals import Test
from jaxdrift._checks.windows.slips import slips
from jaxdrift._data.observations import Observations
from jaxdrift._data.weights import FixedEnergy
from jaxdrift._engine.calls import Job
from jaxdrift._evidence.motion import RESOLVED
from jaxdrift._geometry.base import Geometry, Route
from jaxdrift._geometry.one_d.answers import CurveAnswers
from jaxdrift._geometry.one_d.auto import (
    approximated,
    choose_method,
    create,
    is_affordable,
)
from jaxdrift._geometry.one_d.bridge_start import with_bridges
from jaxdrift._geometry.one_d.changing import DEFAULT_PAIRS, MOST_PAIRS
from jaxdrift._geometry.one_d.evaluator import energy_design
from jaxdrift._geometry.one_d.exact import Exact
from jaxdrift._geometry.one_d.regression import with_likelier_prior
from jaxdrift._geometry.one_d.rough import MOST_PAIRWISE, RoughFitter
from jaxdrift._geometry.one_d.sigma import choose_sigma, like, noise_advice
from jaxdrift._geometry.one_d.stationary import Positions, pose_positions, without_motion
from jaxdrift._methods.cost import DEAR, MISFIT_BUDGET
from jaxdrift._methods.lag.rough import Rough
from jaxdrift._methods.lag.scan import Choice
from jaxdrift._methods.surrogate.method import SurrogateMethod
from jaxdrift._model.bases import Line
from jaxdrift._model.bias import Pull
from jaxdrift._notices import Notice
from jaxdrift._problem.groups import is_molecular_sampling
from jaxdrift._problem.increments import ENOUGH_ROWS
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import cleaned, pose
from jaxdrift._problem.weights import fixed_energy
from jaxdrift._progress import Watcher
from jaxdrift._results.lags import Lag

WORTH_TRYING = DEAR / 2
"""One evaluation of the windows' exact likelihood. A fit of that cost takes about half a minute."""

LAG_OPERATIONS, PAIR_OPERATIONS = 4e9, 4e6
"""What the host does for a rough fit; and more for each pair that is checked by itself."""

TOLERATED_SCATTER = 1.5
"""The factor by which windows' errors may exceed their own noise, and still be a diffusion's."""


class OneCoordinate(Geometry):
    answers = CurveAnswers

    def __init__(self, data: Observations, options: Options) -> None:
        super().__init__(cleaned(data, options), options)
        self.fitter = RoughFitter(self.data, options)
        solved = self.data.changing * min(len(self.data.values), MOST_PAIRWISE)
        self.lag_operations = LAG_OPERATIONS + PAIR_OPERATIONS * solved
        self.at_rest = self.data.windowed and self._has_boltzmann_law(self.data, options)
        # Values that were said to have no period may have been seen to have one.
        self.wraps = data.period is None and any(one.code == "period" for one in data.warnings)

    def may_reweight(self, data: Observations, options: Options) -> bool:
        """A wall is no window, unless the caller asks for the windows' method."""
        fixed = data.has_fixed_biases and options.method != "stationary"
        return data.changing or (fixed and self._has_boltzmann_law(data, options))

    def fixed_energy(self, data: Observations) -> FixedEnergy:
        return fixed_energy(data)

    def energy_design(self, problem: Any, lines: np.ndarray) -> np.ndarray:
        return energy_design(problem, lines)

    def weighted_problem(self) -> tuple[Any, dict[str, Any]]:
        options, settings = self._with_sigma(False, "It is not tested.")
        problem = without_motion(self.data, options, 1, len(self.data.values))
        return problem, settings | {"reduced_effort": False}

    @staticmethod
    def _has_boltzmann_law(data: Observations, options: Options) -> bool:
        if any(isinstance(bias, Pull) and bias.force for bias in data.biases or ()):
            return False
        if data.period is None:
            return True
        if options.equilibrium is None:
            return options.method == "stationary" or is_molecular_sampling(data)
        return bool(options.equilibrium)

    @cached_property
    def _slips(self) -> list[tuple[Test, Notice]]:
        return slips(self.evidence) if self.at_rest else []

    def slips(self) -> list[tuple[Test, Notice]]:
        return self._slips

    def against_motion(self) -> str:
        evidence, only = self.evidence, "so only where the values lie is used"
        if not evidence.held.any():
            return ""
        if not all(test.passed for test, _ in self._slips):
            return f"The windows fail a check that any model of their motion needs, {only}."
        if not evidence.shows_motion:
            return f"The windows' rows are too far apart to show their motion, {only}."
        rest = "so F is from where the values lie, and D from each window's autocorrelation"
        if evidence.has_memory:
            return f"The windows' motion has memory, {rest}."
        if evidence.excess_error > TOLERATED_SCATTER:
            return f"The windows disagree by more than a diffusion's would, {rest}."
        few = len(self.data.values) <= ENOUGH_ROWS
        if few and Exact.suited(pose(self.data, self.options)).operations <= WORTH_TRYING:
            return ""
        return f'A fit of the motion (method="marginal") would take minutes, {rest}.'

    def seems_independent(self) -> bool:
        return RESOLVED * self.evidence.own_sizes.sum() > len(self.data.values)

    def rough_fit(self, lag: int) -> Job[Rough]:
        return choose_sigma(self.fitter, lag)

    def rough_fit_like(self, lag: int, other: Rough) -> Job[Rough | None]:
        return like(self.fitter, lag, other)

    def change_within(self, lag: int) -> float:
        return change_within(self.fitter.observations, lag)

    def choose_lag(self, watch: Watcher, first_only: bool = False) -> Job[Choice]:
        if self.wraps and isinstance(self.options.lag, str):
            reason = "No scan was made: the values seem to wrap, which no lag would cure."
            return Choice(Lag(1, reason), {}, [])
        lag, widening, scan = yield from super().choose_lag(watch, first_only)
        self.evidence.work_out()
        if lag.settled and scan[1:]:
            lag = lag._replace(reason=lag.reason + noise_advice(self.data, scan[0]))
        if not scan and self.options.chooses_sigma:
            scan = [(yield from self.rough_fit(lag.rows))]
        return Choice(lag, widening, scan)

    def _with_sigma(self, varies: bool, reason: str) -> tuple[Options, dict[str, Any]]:
        """The options with an automatic sigma decided, and the settings that follow."""
        options = self.options
        if isinstance(options.sigma, str) and options.sigma == "auto":
            options = dataclasses.replace(options, sigma="varying" if varies else "constant")
        else:
            reason = "It was asked for."
        names = "sigma", "noise", "jumps", "radial"
        settings = {name: np.asarray(getattr(options, name)).item() for name in names}
        return options, settings | {"sigma_reason": reason}

    def _as_tested(self, choice: Choice) -> tuple[Options, dict[str, Any]]:
        if choice.scan and self.options.chooses_sigma:
            return self._with_sigma(choice.scan[-1].varying, choice.scan[-1].sigma_reason)
        return self._with_sigma(False, "These options leave it untested.")

    def by_motion(self, choice: Choice) -> Job[Route]:
        """Short steps need many modes. So a longer lag that passes is tried before a Gaussian."""
        lag = choice.lag
        first = yield from self._at_lag(choice, lag.rows)
        if not self.options.any_route or self.options.noisy or is_affordable(first):
            return first
        reason = f"Lag {lag.rows:,} would do, but the exact sampler would take minutes there."
        for rows in (one["rows"] for one in lag.scan if one["passed"] and one["rows"] > lag.rows):
            if is_affordable(route := (yield from self._at_lag(choice, rows))):
                return route._replace(lag=lag._replace(rows=rows, reason=reason))
        return approximated(first)

    def _at_lag(self, choice: Choice, lag: int) -> Job[Route]:
        options, settings = self._as_tested(choice)
        most = DEFAULT_PAIRS if options.any_route else MOST_PAIRS
        every = -(-len(self.data.values) // most) if self.data.changing else 1
        problem = pose(self.data, options, lag, every)
        if problem.varying and isinstance(problem.basis, Line) and not problem.has_domains:
            problem, chosen = with_likelier_prior(problem)
            settings |= chosen
        name, reason = choose_method(problem, options)
        misfit = not choice.lag.settled or self.wraps
        if name == "bridge":
            problem, method = yield from with_bridges(problem, options)
        else:
            method = create(name, problem, options, self.fitter.modes, misfit)
        settings.update(method=name, reason=reason, reduced_effort=method.budget == MISFIT_BUDGET)
        return Route(problem, method, settings, not misfit)

    def by_positions(self, choice: Choice) -> Route:
        if choice.scan:
            options, settings = self._as_tested(choice)
        elif self.evidence.held.sum() > 1:
            options, settings = self._with_sigma(
                True, "A smooth D(x) is drawn through the windows."
            )
        else:
            options, settings = self._with_sigma(False, "It is not tested.")
        rough = choice.scan[-1] if choice.scan else None
        one_step = not (self.data.biased or self.seems_independent())
        parts = {"options": self.options if one_step else options, "rough": rough}
        likelihood = partial(Positions.at, evidence=self.evidence, one_step=one_step, **parts)
        method = SurrogateMethod(likelihood)
        problem = pose_positions(self.evidence, options, choice.lag.rows)
        return Route(problem, method, settings | {"reduced_effort": False})
