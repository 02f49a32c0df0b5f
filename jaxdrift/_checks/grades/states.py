"""A grade for each long-lived state. It rests on counting, and not on the sampler."""

from collections.abc import Iterator
from typing import Any

from jaxdrift._checks.grades.doubts import (
    RATE_LIMITS,
    ROUGH,
    UNUSABLE,
    Doubt,
    against,
    by_count,
    by_interval,
    by_size,
    cut_steps,
    decide,
    real_jumps,
    uneven_dwells,
)
from jaxdrift._evidence.dwells import spread
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._evidence.states import States
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import LEVEL
from jaxdrift._results.rates.states import state_estimates

OF_THE_DATA = ("biased", "period", "missing_code", "paths_differ", "not_steady")
"""The warnings that bear on a count."""

MOVE_LIMITS = (0.15, 0.33)
"""The share of a path that a move may take, for a good count and for a rough one. About as large a
share of the moves is missed. But those that are seen take half of a path, however few they are."""

UNEVEN = (0.15, 2.0)
"""Stays are of several kinds if their spread exceeds 1 by the first number, plus the second's
standard errors."""


def grade_states(draws: Draws, evidence: Evidence, fitted: float | None) -> list[Doubt]:
    """`fitted` is the slowest time of a diffusion that passes its checks, if there is one."""
    if not (states := evidence.states):
        return []
    counted = states.relaxation()
    common = [
        *_common(states, draws, evidence),
        *real_jumps(draws, counted.time),
        *cut_steps(draws),
    ]
    if fitted and "hidden_states" not in draws.codes and against(fitted, counted, False).grade:
        reason = f"The fitted diffusion's slowest time is {fitted / counted.time:.2g} times theirs."
        common.append(Doubt(ROUGH, reason))
    return [
        decide([*common, *_own(state)], draws, OF_THE_DATA)
        for state in state_estimates(states, draws, LEVEL)
    ]


def are_sound(states: States, draws: Draws, evidence: Evidence) -> bool:
    return not any(doubt.grade for doubt in _common(states, draws, evidence))


def _common(states: States, draws: Draws, evidence: Evidence) -> Iterator[Doubt]:
    size, direct = float(spread(states.stays)[0]), evidence.relaxation
    uneven = size > 1 + UNEVEN[0] + UNEVEN[1] / len(states.stays.state) ** 0.5
    if evidence.cycle and evidence.cycle.period > states.relaxation().time:
        yield Doubt(UNUSABLE, "The moves follow a cycle, so they are no random escapes.")
    yield Doubt(
        by_size(states.move_per_path, MOVE_LIMITS),
        "The paths are hardly longer than a move between states takes, so many moves are missed.",
    )
    # Where the wells are these states, the fit's own tests are the keener ones.
    resolved = "hidden_states" not in draws.codes
    uneven |= resolved and any(not test["passed"] for test in draws.slow)
    if uneven:
        reason = (
            f"More states hide in these: the dwell times' spread is {size:.2g} times their mean."
        )
        yield Doubt(ROUGH if direct else UNUSABLE, reason)
    if resolved:
        yield from uneven_dwells(draws)
    if direct:
        yield against(states.relaxation().time, direct, uneven)
    else:
        yield Doubt(ROUGH, "The autocorrelation gives no time to hold it against.")


def _own(state: dict[str, Any]) -> Iterator[Doubt]:
    yield by_count(state["visits"], "This state")
    yield by_interval(state["lifetime"], RATE_LIMITS, "Its lifetime")
