"""The answers, warnings and grades of a fit in two coordinates, by the rules for one."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from jaxdrift._checks import doubts
from jaxdrift._checks.analysis import with_grades
from jaxdrift._checks.assess import not_converged
from jaxdrift._checks.changing import ROUND_TRIPS
from jaxdrift._checks.convergence import Convergence, diagnose
from jaxdrift._checks.doubts import ROUGH, UNUSABLE, Doubt, by_size, codes, decide, reach, within
from jaxdrift._checks.grades import RELAXATIONS, factor_in_kt
from jaxdrift._checks.motion_doubts import of_the_fit
from jaxdrift._checks.rate_grades import BIASED_PASSAGES, RESOLVED
from jaxdrift._notices import Notice
from jaxdrift._results.answers import estimate
from jaxdrift._results.joint.answers import JointAnswers, estimates
from jaxdrift._results.joint.draws import JointDraws
from jaxdrift._results.summary import LEVEL, SUMMARY_FORMAT, as_json, versions

JUDGED_POINTS = 16

MINOR = 0.01
"""A well with a smaller population does not decide the grade of the surface or of the rates."""


def convergence(draws: JointDraws) -> Convergence:
    y = draws.plane.y
    energy = draws.potential(y[:: len(y) // JUDGED_POINTS + 1])
    found = {"free energy": np.moveaxis(energy - energy.mean(axis=-1, keepdims=True), -1, 0)}
    if draws.shows_motion:
        found["D"] = np.moveaxis(draws.tensor[..., [0, 0, 1], [0, 1, 1]], -1, 0)
    return diagnose(
        {name: one[np.ptp(one, axis=(1, 2)) > 0] for name, one in found.items()},
        energy[..., 0].size,
    )


def assess(draws: JointDraws) -> "JointAnalysis":
    """With any reasons to doubt the draws added to their warnings."""
    analysis, checks = JointAnalysis(draws), draws.checks
    found = [not_converged(draws, analysis.convergence, checks["passed"])]
    if not checks["passed"]:
        found.append(Notice("misfit", f"{checks['verdict']} {checks['advice']}"))
    if draws.plane.rows.changing and analysis.round_trips < ROUND_TRIPS[0]:
        message = (
            f"The runs go to some well and back only {analysis.round_trips} time(s), so its depth "
            "rests on the model alone. Run longer, or add runs."
        )
        found.append(Notice("round_trips", message))
    analysis.draws = dataclasses.replace(draws, warnings=(*draws.warnings, *filter(None, found)))
    return analysis


class JointAnalysis:
    def __init__(self, draws: JointDraws) -> None:
        self.draws = draws

    @cached_property
    def answers(self) -> JointAnswers:
        return JointAnswers(self.draws)

    @cached_property
    def convergence(self) -> Convergence:
        return convergence(self.draws)

    @cached_property
    def _major(self) -> list[int]:
        wells = self.answers.wells(LEVEL)
        return [k for k, well in enumerate(wells) if well["population"]["upper"] > MINOR]

    @cached_property
    def round_trips(self) -> float:
        """The fewest between the deepest well and any other that matters."""
        counts = self.answers.counted_passages
        return min(
            (int(counts[0, k] + counts[k, 0]) // 2 for k in self._major if k), default=np.inf
        )

    @cached_property
    def graded(self) -> JointDraws:
        return dataclasses.replace(self.draws, trust=self.draws.trust or self._trust())

    def _trust(self) -> dict[str, dict[str, str]]:
        factor = max(reach(estimate(self.draws.diffusion[..., k, k], LEVEL)) for k in (0, 1))
        known = Doubt(by_size(factor, doubts.DIFFUSION_LIMITS), f"D is {within(factor)}.")
        routes = zip(self.answers.passage_times(LEVEL), self._passages, strict=True)
        rates = [
            *self._timescales[:1],
            *(d for r, d in routes if {r["from"], r["to"]} <= set(self._major)),
        ]
        found = {
            "free_energy": decide(self._surface(), codes(self.draws)),
            "diffusion": decide([*self._motion(ROUGH), known], codes(self.draws)),
            "rates": max(rates or self._motion(UNUSABLE), key=lambda doubt: doubt.grade),
        }
        return {name: doubt.as_dict() for name, doubt in found.items()}

    def _motion(self, misfit: int) -> Iterator[Doubt]:
        draws = self.draws
        if not draws.shows_motion:
            yield Doubt(UNUSABLE, "The positions alone do not show it.")
        elif "fast_bias" in codes(draws):
            yield Doubt(UNUSABLE, "The bias changes too much from row to row.")
        elif "undetermined" in codes(draws):
            yield Doubt(
                UNUSABLE, "Successive values are nearly independent, so they do not show it."
            )
        else:
            yield from of_the_fit(draws, draws.checks, misfit, draws.checks["steps"])

    def _surface(self) -> Iterator[Doubt]:
        draws, answers, rows = self.draws, self.answers, self.draws.plane.rows
        if doubts.failed(draws.checks) & {"steady_drift"}:
            yield Doubt(ROUGH, "The series is not in a steady state.")
        if draws.shows_motion and (not draws.checks["passed"] or "fast_bias" in codes(draws)):
            yield Doubt(ROUGH, "It rests on a diffusion, which fails a check.")
        if "round_trips" in codes(draws):
            grade = ROUGH if self.round_trips >= ROUND_TRIPS[1] else UNUSABLE
            yield Doubt(grade, "The runs go there and back too seldom.")
        if not rows.biased:
            slowest = answers.timescales(LEVEL)[:1]
            count = (
                rows.steps.sum() / slowest[0]["median"]
                if slowest
                else 2 * draws.settings["effective_values"]
            )
            if count < RELAXATIONS:
                reason = f"The run is only {count:.2g} times as long as its slowest relaxation."
                yield Doubt(ROUGH if count > 2 else UNUSABLE, reason)
        weights = answers.ground.counts / answers.ground.counts.sum()
        energy = answers.energy - (answers.energy @ weights)[:, None]
        wells = answers.wells(LEVEL)
        error = max(
            doubts.NORMAL_90
            * max(float(np.sqrt(energy.var(axis=0) @ weights)), draws.lag.energy_error),
            *(factor_in_kt(wells[k]["population"]) for k in self._major),
        )
        reason = f"It could be off by {max(error, 0.01):.2g} kT where there are data."
        yield Doubt(by_size(error, doubts.ENERGY_LIMITS), reason)

    def _time(self, time: dict[str, float], subject: str, seen: Any, unseen: int) -> Doubt:
        """`seen` is the count of the passages that it rests on, if any."""
        draws, found = self.draws, list(self._motion(UNUSABLE))
        if draws.plane.rows.changing:
            found.append(
                Doubt(UNUSABLE if "round_trips" in codes(draws) else ROUGH, BIASED_PASSAGES)
            )
        if seen is not None:
            found.append(doubts.by_count(seen, "The passage that it rests on"))
        if time["median"] < RESOLVED * draws.lag.rows * draws.chart.step:
            found.append(Doubt(unseen, f"{subject} is shorter than the lag, so it is barely seen."))
        size = Doubt(
            by_size(reach(time), doubts.RATE_LIMITS), f"{subject} is {within(reach(time))}."
        )
        return decide([*found, size], codes(draws))

    @cached_property
    def _passages(self) -> list[Doubt]:
        counts = self.answers.counted_passages
        return [
            self._time(
                r["time"],
                f"The time from well {r['from'] + 1} to {r['to'] + 1}",
                counts[r["from"], r["to"]],
                ROUGH,
            )
            for r in self.answers.passage_times(LEVEL)
        ]

    @cached_property
    def _timescales(self) -> list[Doubt]:
        """A relaxation rests on the passages between the two wells that exchange about as fast."""
        times = {
            (r["from"], r["to"]): r["time"]["median"] for r in self.answers.passage_times(LEVEL)
        }
        counts, found = self.answers.counted_passages, []
        for number, time in enumerate(self.answers.timescales(LEVEL)):
            apart = {
                (a, b): abs(np.log(time["median"] * (1 / t + 1 / times[b, a])))
                for (a, b), t in times.items()
            }
            like = [
                counts[pair]
                for pair in sorted(apart, key=apart.__getitem__)[:2]
                if apart[pair] < np.log(2)
            ]
            subject = "This relaxation time" if number else "The slowest time"
            found.append(
                self._time(time, subject, min(like, default=None), UNUSABLE if number else ROUGH)
            )
        return found

    def passage_times(self, level: float) -> list[dict[str, Any]]:
        return with_grades(self.answers.passage_times(level), self._passages)

    def timescales(self, level: float) -> list[dict[str, Any]]:
        return with_grades(self.answers.timescales(level), self._timescales)

    def summary(self) -> dict[str, Any]:
        draws, rows, axes = self.draws, self.draws.plane.rows, self.draws.observations.axes
        moving, production = draws.shows_motion, self.answers.entropy_production
        found = {
            "format_version": SUMMARY_FORMAT,
            "coordinates": 2,
            "method": draws.settings["method"],
            "observations": len(rows.values),
            "warnings": [notice._asdict() for notice in draws.warnings],
            "credible_level": LEVEL,
            **{name: estimate(draws.samples[name], LEVEL) for name in ("level", "s2", "beta")},
            "diffusion_tensor": estimates(np.concatenate(draws.diffusion), LEVEL)
            if moving
            else None,
            "entropy_production": estimate(production, LEVEL) if moving else None,
            "probability_rotating": np.mean(production > 0) if moving else None,
            "trust": self.graded.trust,
            "wells": self.answers.wells(LEVEL),
            "timescales": self.timescales(LEVEL),
            "passage_times": self.passage_times(LEVEL),
            **self.convergence.as_dict(),
            "lag": {
                "rows": draws.lag.rows,
                "time": draws.lag.rows * draws.chart.step,
                "reason": draws.lag.reason,
                "scan": draws.lag.scan,
            },
            "widening": draws.widening,
            "checks": {key: draws.checks[key] for key in ("passed", "verdict", "advice", "tests")},
            "data": {
                **{
                    key: [getattr(axis, key) for axis in axes] for key in ("name", "unit", "period")
                },
                **{
                    key: getattr(rows, key)
                    for key in ("time_unit", "temperature", "energy_unit", "biased")
                },
                "range": draws.chart.place(draws.chart.span).T,
                "step": draws.chart.step,
                "duration": rows.steps.sum(),
                "paths": np.count_nonzero(rows.steps == 0),
                "notes": draws.observations.notes,
            },
            "settings": draws.settings,
            "versions": versions(),
        }
        return as_json(found)
