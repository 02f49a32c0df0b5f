"""A grade for each passage and each time scale of the fitted diffusion."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from jaxdrift._checks.grades.doubts import (
    GOOD,
    GRADES,
    NORMAL_90,
    RATE_LIMITS,
    ROUGH,
    UNUSABLE,
    Doubt,
    against,
    by_count,
    by_interval,
    by_size,
    decide,
    reach,
    real_jumps,
    uneven_dwells,
    within,
)
from jaxdrift._checks.grades.motion import motion_doubts
from jaxdrift._evidence.relaxation import LEAST_RELAXATIONS
from jaxdrift._results.answers import Answers, Passage
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import LEVEL

COUNT_LIMITS = (1.2, 3.0)
"""For good and for rough: the factor by which a count of passages may lie outside the interval that
the model expects."""

SLOWER_CELLS = (1.15, RATE_LIMITS[1])
"""For good and for rough: the factor by which the Markov model's time may surely exceed the fit's.
The first is far within a good time's promise, since a time that still grows ends higher."""

RESOLVED = 0.5
"""A relaxation time shorter than this share of the lag leaves under 14% of a correlation."""

BIASED_PASSAGES = "Only biased passages were seen, so no count checks it."


class RateGrades:
    """`checks` are those of single steps. The draws hold the tests of the slow motion."""

    def __init__(self, draws: Draws, answers: Answers, checks: dict[str, Any]) -> None:
        self.draws, self.answers, self.checks = draws, answers, checks
        self.direct = answers.evidence.relaxation or answers.evidence.implied_time
        self.times, self.routes = answers.timescales(LEVEL), answers.passage_times(LEVEL)
        self.suspect = any(not test["passed"] for test in draws.slow) or "cycle" in draws.codes

    @cached_property
    def passages(self) -> list[Doubt]:
        return [self._decided(self._passage(route)) for route in self.routes]

    @cached_property
    def timescales(self) -> list[Doubt]:
        return [self._decided(self._timescale(number)) for number in range(len(self.times))]

    def overall(self) -> Doubt:
        """The worst of the slowest time and the passages between wells that matter."""
        if not self.times:
            return self._common[0]
        major = [
            k for k, one in enumerate(self.routes) if {*_ends(one)} <= self.answers.major_wells
        ]
        slowest = self.timescales[0]
        worst = max([slowest, *(self.passages[k] for k in major)], key=lambda doubt: doubt.grade)
        if worst.grade > slowest.grade:
            better = f"The slowest time is {GRADES[slowest.grade]}, and each passage has its grade."
            return Doubt(worst.grade, f"{worst.reason} {better}")
        if worst.grade or not major:
            return worst
        factor = max(map(reach, [self.times[0], *(self.routes[k]["time"] for k in major)]))
        agree = ", and the passages counted in the data agree" if self.routes[0]["expected"] else ""
        return Doubt(GOOD, f"The least known time is {within(factor)}{agree}.")

    def arrival(self, time: dict[str, float], runs: int, rescaled: float | None) -> Doubt:
        """A model that fails a check keeps a rough time if the `rescaled` one supports it."""
        own = [by_count(runs, "An arrival"), *self._precision(time, "The time to arrive", ROUGH)]
        apart = max(rescaled / time["median"], time["median"] / rescaled) if rescaled else np.inf
        fatal = {"undetermined", "fast_bias"} & set(self.draws.codes)
        if self.checks["passed"] or fatal or apart > RATE_LIMITS[1]:
            return self._decided(iter(own))
        reason = (
            f"The diffusion fails a check, but rescaled times agree within a factor of {apart:.2g}."
        )
        return decide([Doubt(ROUGH, reason), *own], self.draws)

    def _decided(self, own: Iterator[Doubt]) -> Doubt:
        return decide([*self._common, *own], self.draws)

    @cached_property
    def _common(self) -> list[Doubt]:
        doubts = list(motion_doubts(self.draws, self.checks, UNUSABLE))
        if not self.times:
            return doubts
        if self.draws.settings.get("memory"):
            reason = (
                "The windows' motion has memory, so rates from the long-time D are approximate."
            )
            doubts.insert(0, Doubt(ROUGH, reason))
        if self.draws.observations.changing:
            grade = UNUSABLE if "round_trips" in self.draws.codes else ROUGH
            doubts.append(Doubt(grade, BIASED_PASSAGES))
        if self.suspect:
            driven = "The series is driven by a cycle, which the model lacks."
            reason = driven if "cycle" in self.draws.codes else "The model misses the slow motion."
            doubts.append(Doubt(ROUGH if self.direct else UNUSABLE, reason))
        # Motion that is slower than the model knows of may hold up any passage.
        if self.direct and (self.suspect or self.direct.time > self.times[0]["median"]):
            doubts.append(against(self.times[0]["median"], self.direct, self.suspect))
        states = self.answers.evidence.states
        if states and (counted := states.relaxation()).time > self.times[0]["median"]:
            doubts.append(against(self.times[0]["median"], counted, False))
        doubts += real_jumps(self.draws, self.times[0]["median"])
        return [*doubts, *uneven_dwells(self.draws), *self._slower_cells()]

    def _slower_cells(self) -> Iterator[Doubt]:
        """Cells can only shorten a time. So at no lag from the fit's on may the Markov model's be
        longer, whether or not it levels off."""
        markov = self.answers.evidence.markov
        for one in markov.scan if markov else ():
            found, fitted = one.relaxation(), self.times[0]["median"]
            excess = np.log(found.time / fitted) - NORMAL_90 * found.error
            if one.time > self.draws.units.step / 2 and excess > np.log(SLOWER_CELLS[0]):
                reason = (
                    f"At a lag of {one.time:.3g}, a Markov model's slowest time is "
                    f"{found.time / fitted:.2g} times as long."
                )
                yield Doubt(by_size(excess, tuple(np.log(SLOWER_CELLS))), reason)

    def _passage(self, route: dict[str, Any]) -> Iterator[Doubt]:
        yield from self._counted(route)
        yield from self._precision(route["time"], f"The time from {_between(route)}", ROUGH)

    def _timescale(self, number: int) -> Iterator[Doubt]:
        time, exchanges = self.times[number], self.answers.exchanges(number)
        within_well, unbiased = exchanges == [], not self.answers.biased
        for route in self.routes:
            if _ends(route) in exchanges:
                # Runs that start on one side show the exchange by leaving it.
                yield from self._counted(
                    route, max(self.answers.seen(one) or 0 for one in exchanges)
                )
        if within_well and unbiased and "not_converged" in self.draws.codes:
            grade = ROUGH if self.direct and not number else UNUSABLE
            yield Doubt(grade, "The chains have not converged.")
        if not number and self.direct:
            yield against(time["median"], self.direct, False)
        if self._may_not_relax:
            yield Doubt(UNUSABLE, "The run is too short to show that the series relaxes at all.")
        if number and within_well and self.draws.lag.rows > 1:
            yield Doubt(ROUGH, "It is a motion within a well, where the series has memory.")
        subject = "This relaxation time" if number else "The slowest time"
        yield from self._precision(time, subject, UNUSABLE if number else ROUGH)

    @cached_property
    def _may_not_relax(self) -> bool:
        """Whether the one well may be only the edge of where a free path has been. On a whole
        circle, D alone gives the time in which the angle is forgotten."""
        is_open = self.answers.is_partial or not np.all(self.draws.units.periodic)
        short = self.draws.observations.steps.sum() < LEAST_RELAXATIONS * self.times[0]["median"]
        return bool(is_open and short and not (self.answers.biased or self.answers.exchanges(0)))

    def _precision(self, time: dict[str, float], subject: str, unseen: int) -> Iterator[Doubt]:
        if time["median"] < RESOLVED * self.draws.units.step:
            yield Doubt(unseen, f"{subject} is shorter than the lag, so it is barely seen.")
        yield by_interval(time, RATE_LIMITS, subject)

    def _counted(self, route: dict[str, Any], either_way: int = 0) -> Iterator[Doubt]:
        if (seen := self.answers.seen(_ends(route))) is None:
            return
        yield by_count(max(seen, either_way), f"The passage from {_between(route)}")
        if expected := route["expected"]:
            off = max((seen + 1) / (expected["upper"] + 1), (expected["lower"] + 1) / (seen + 1))
            yield Doubt(
                by_size(off, COUNT_LIMITS),
                f"The data show {seen:,} passages from {_between(route)}, where the model expects "
                f"{expected['median']:,.0f}.",
            )


def _ends(route: dict[str, Any]) -> Passage:
    return route["from"], route["to"]


def _between(route: dict[str, Any]) -> str:
    return f"well {route['from'] + 1} to {route['to'] + 1}"
