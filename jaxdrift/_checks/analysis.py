"""A fit's answers, checks and grades, each worked out once, when first asked for."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from jaxdrift._checks.changing import review_bias
from jaxdrift._checks.checks import check
from jaxdrift._checks.convergence import Convergence, convergence
from jaxdrift._checks.doubts import GRADES, Doubt
from jaxdrift._checks.grades import grade_diffusion, grade_free_energy
from jaxdrift._checks.rate_grades import RateGrades
from jaxdrift._checks.slow import SlowMotion, slow_motion, with_slow_tests
from jaxdrift._checks.state_grades import direct_relaxation, grade_states
from jaxdrift._checks.windows import review_windows
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._evidence.rescaled import rescaled_time
from jaxdrift._results.answers import MOST_DRAWS, Answers, arrival_times, estimate
from jaxdrift._results.draws import Draws
from jaxdrift._results.states import state_estimates
from jaxdrift._results.summary import LEVEL, summarise
from jaxdrift._results.widening import widened


class Analysis:
    def __init__(self, draws: Draws, evidence: Evidence | None = None) -> None:
        self.draws, self._evidence = draws, evidence

    @cached_property
    def evidence(self) -> Evidence:
        return self._evidence or Evidence(self.draws.observations)

    @cached_property
    def answers(self) -> Answers:
        return Answers(self.draws)

    @cached_property
    def residuals(self) -> dict[str, Any]:
        """The checks of the diffusion, whether or not the draws rest on it."""
        return check(self.draws)

    @cached_property
    def slow_motion(self) -> SlowMotion | None:
        if self.draws.verdict or self.draws.observations.biased:
            return None
        cycle, ticks = self.evidence.cycle, self.draws.observations.steps / self.draws.row_step
        # Rounding uneven times to a clock would scramble a rotor's phase.
        if cycle and cycle.rotation and not np.allclose(ticks, np.rint(ticks)):
            return None
        return slow_motion(self.draws, self.evidence.trace)

    @property
    def step_checks(self) -> dict[str, Any]:
        """Those that bear on the answers, but for the slow motion's."""
        return self.draws.verdict or self.residuals

    @property
    def checks(self) -> dict[str, Any]:
        return with_slow_tests(self.step_checks, self.draws.slow)

    @cached_property
    def convergence(self) -> Convergence:
        return convergence(self.draws)

    @cached_property
    def windows(self) -> dict[str, Any] | None:
        return (
            review_windows(self.draws, self.evidence) if self.draws.observations.windowed else None
        )

    @cached_property
    def bias(self) -> dict[str, Any] | None:
        return review_bias(self.answers) if self.draws.stretches else None

    @cached_property
    def graded(self) -> Draws:
        """The draws with their grades, as they are saved."""
        return dataclasses.replace(self.draws, trust=self.draws.trust or self._trust())

    def _trust(self) -> dict[str, dict[str, str]]:
        draws, checks = self.draws, self.step_checks
        energy = grade_free_energy(draws, self.answers, checks, self.evidence, self.bias)
        return {
            "free_energy": energy.as_dict(),
            "diffusion": grade_diffusion(draws, checks).as_dict(),
            "rates": self.rate_grades.overall().as_dict(),
        }

    @cached_property
    def rate_grades(self) -> RateGrades:
        return RateGrades(self.draws, self.answers, self.step_checks, self.evidence)

    @cached_property
    def state_grades(self) -> list[Doubt]:
        return grade_states(self.draws, self.evidence)

    def passage_times(self, level: float) -> list[dict[str, Any]]:
        return with_grades(self.answers.passage_times(level), self.rate_grades.passages)

    def timescales(self, level: float) -> list[dict[str, Any]]:
        return with_grades(self.answers.timescales(level), self.rate_grades.timescales)

    def states(self, level: float) -> list[dict[str, Any]]:
        if not (states := self.evidence.states):
            return []
        return with_grades(state_estimates(states, self.draws, level), self.state_grades)

    def summary(self) -> dict[str, Any]:
        (direct, route), cycle = direct_relaxation(self.draws, self.evidence), self.evidence.cycle
        judged = {
            "trust": self.graded.trust,
            "timescales": self.timescales(LEVEL),
            "passage_times": self.passage_times(LEVEL),
            "relaxation": direct and direct.estimate(LEVEL),
            "relaxation_from": route,
            "cycle": {"period": cycle.period, "share": cycle.share}
            if cycle and not cycle.rotation
            else None,
            "states": self.states(LEVEL),
            **self.convergence.as_dict(),
            "windows": self.windows,
            "bias": self.bias,
            "arrival": self._arrival(),
            "permeability": self._permeability(),
        }
        return summarise(self.draws, self.answers, self.checks, judged)

    def _arrival(self) -> dict[str, Any] | None:
        """Of runs that were stopped: the mean time to the stop, from where they began."""
        data = self.draws.observations
        if data.stop is None:
            return None
        start, runs = (
            float(np.median(data.values[data.steps == 0])),
            int(np.sum(data.values == data.stop)),
        )
        times = widened(arrival_times(self.draws, MOST_DRAWS), "time", self.draws.widening, 1)
        time = estimate(times, LEVEL)
        found = {"from": start, "to": data.stop, "time": time, "observed": runs}
        found["rescaled"] = rescaled = rescaled_time(data, self.draws.units)
        return found | self.rate_grades.arrival(time, runs, rescaled).as_dict()

    def _permeability(self) -> dict[str, Any] | None:
        """Of windows on the line, from the middle of the first to that of the last."""
        if not self.windows or self.answers.periodic or len(self.windows["each"]) < 2:
            return None
        means = [window["mean"] for window in self.windows["each"]]
        start, end = self.draws.units.position(np.array([min(means), max(means)]))
        value = self.answers.permeability(start, end, LEVEL)
        return {"from": min(means), "to": max(means), "value": value}


def with_grades(entries: list[dict[str, Any]], doubts: list[Doubt]) -> list[dict[str, Any]]:
    return [
        entry | {"grade": GRADES[doubt.grade]} for entry, doubt in zip(entries, doubts, strict=True)
    ]
