"""A fit's answers, checks and grades, each worked out once, when first asked for."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from jaxdrift._checks.convergence import Convergence, convergence
from jaxdrift._checks.grades.doubts import GOOD, GRADES, UNUSABLE, Doubt, against
from jaxdrift._checks.grades.drift import grade_drift
from jaxdrift._checks.grades.energy import grade_free_energy
from jaxdrift._checks.grades.motion import grade_diffusion
from jaxdrift._checks.grades.rates import RateGrades
from jaxdrift._checks.grades.states import are_sound, grade_states
from jaxdrift._checks.slow import SlowMotion, slow_motion, with_slow_tests
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._evidence.relaxation import Relaxation
from jaxdrift._geometry.choose import geometry_of
from jaxdrift._results.draws import Draws
from jaxdrift._results.rates.states import state_estimates


class Analysis:
    def __init__(self, draws: Draws, evidence: Evidence | None = None) -> None:
        self.draws, self._evidence = draws, evidence
        self._kind = geometry_of(draws.observations).answers

    @cached_property
    def evidence(self) -> Evidence:
        return self._evidence or Evidence(self.draws.observations)

    @cached_property
    def answers(self) -> Any:
        """The geometry's own kind of `Answers`."""
        return self._kind(self.draws, self.evidence)

    @property
    def step_checks(self) -> dict[str, Any]:
        """Those that bear on the answers, but for the slow motion's."""
        return self.draws.checks or self.answers.residuals

    @cached_property
    def slow_motion(self) -> SlowMotion | None:
        draws = self.draws
        if draws.observations.biased or not draws.shows_motion:
            return None
        cycle, ticks = self.evidence.cycle, draws.observations.steps / draws.row_step
        # Rounding uneven times to a clock would scramble a rotor's phase.
        if cycle and cycle.rotation and not np.allclose(ticks, np.rint(ticks)):
            return None
        return slow_motion(draws, self.answers.modes, self.evidence.trace)

    @property
    def checks(self) -> dict[str, Any]:
        return with_slow_tests(self.step_checks, self.draws.slow)

    @cached_property
    def convergence(self) -> Convergence:
        return convergence(self.draws, self._kind.monitored)

    @cached_property
    def graded(self) -> Draws:
        """The draws with their grades, as they are saved. Older files have none for the drift."""
        trust = dict(self.draws.trust or self._trust())
        if "drift" not in trust:
            trust["drift"] = grade_drift(self.draws, self.answers, self.step_checks).as_dict()
        return dataclasses.replace(self.draws, trust=trust)

    def _trust(self) -> dict[str, dict[str, str]]:
        parts = self.draws, self.answers, self.step_checks
        return {
            "free_energy": grade_free_energy(*parts).as_dict(),
            "diffusion": grade_diffusion(*parts).as_dict(),
            "rates": self.rate_grades.overall().as_dict(),
        }

    @cached_property
    def rate_grades(self) -> RateGrades:
        return RateGrades(self.draws, self.answers, self.step_checks)

    @cached_property
    def state_grades(self) -> list[Doubt]:
        holds = self.draws.shows_motion and self.checks["passed"] and self.rate_grades.times
        fitted = self.rate_grades.times[0]["median"] if holds else None
        return grade_states(self.draws, self.evidence, fitted)

    def direct_relaxation(self) -> tuple[Relaxation | None, str | None]:
        """The slowest time with no diffusion, and its route.

        Counting states is the most precise. The Markov model comes next where no diffusion fits,
        unless the autocorrelation, which sees a slow tail, contradicts it.
        """
        evidence, fitted = self.evidence, self.rate_grades.timescales[:1]
        if evidence.states and are_sound(evidence.states, self.draws, evidence):
            return evidence.states.relaxation(), "states"
        implied, direct = evidence.implied_time, evidence.relaxation
        agree = implied and (not direct or against(implied.time, direct, False).grade == GOOD)
        if agree and (not direct or all(doubt.grade == UNUSABLE for doubt in fitted)):
            return implied, "markov_model"
        return direct, direct and "autocorrelation"

    def passage_times(self, level: float) -> list[dict[str, Any]]:
        return _with_grades(self.answers.passage_times(level), self.rate_grades.passages)

    def timescales(self, level: float) -> list[dict[str, Any]]:
        return _with_grades(self.answers.timescales(level), self.rate_grades.timescales)

    def states(self, level: float) -> list[dict[str, Any]]:
        if not (states := self.evidence.states):
            return []
        return _with_grades(state_estimates(states, self.draws, level), self.state_grades)

    def arrival(self) -> dict[str, Any] | None:
        if not (found := self.answers.arrival()):
            return None
        doubt = self.rate_grades.arrival(found["time"], found["observed"], found["rescaled"])
        return found | doubt.as_dict()


def _with_grades(entries: list[dict[str, Any]], doubts: list[Doubt]) -> list[dict[str, Any]]:
    return [
        entry | {"grade": GRADES[doubt.grade]} for entry, doubt in zip(entries, doubts, strict=True)
    ]
