"""Steps that a tracker's search range has cut off: at a longer one, it lost the particle."""

from dataclasses import replace

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._problem.increments import differences, is_usual
from jaxdrift._problem.record.rounded import rounding
from jaxdrift._problem.record.rows import subject, warning, with_unit

TAIL, TAIL_SHARE = 100, 0.005
"""The longest steps that are judged: at least so many, and this share. A cut that loses far fewer
leaves D alone."""

SHORT_TAIL = 1.2
"""How far those reach, over the stretch that holds three times as many below them. It is about 2.4
for a normal law and more for any mixture of such. A cut gives 0.3 to 1, by its dimension."""

LEAST_ENDS = 10
"""Ends of paths, and gaps. Each step that was cut off leaves one."""

FREE = 0.3
"""Steps with a larger correlation may be bounded by a well, or by an oscillation."""

LEAST_LEVELS = 4
"""Of any rounding, within the longest step. Fewer show no tail."""


def _limit(axis: Observations) -> tuple[float, float] | None:
    """The longest step, as it is and in standard deviations, if longer ones are missing."""
    usual = is_usual(axis.steps[1:])
    moves = differences(axis)[usual]
    if len(moves) < 8 * TAIL or np.count_nonzero(~usual) < LEAST_ENDS:
        return None
    moves, count = moves - moves.mean(), max(TAIL, int(TAIL_SHARE * len(moves)))
    inner, outer, longest = np.sort(abs(moves))[[-4 * count, -count, -1]]
    quantum = rounding(axis.as_given[:: len(moves) // 100_000 + 1], axis.log).max()
    if not LEAST_LEVELS * quantum < longest < 0.4 * (axis.period or np.inf):
        return None
    free = abs(moves[1:] @ moves[:-1]) < FREE * (moves @ moves)
    is_cut = free and longest - outer < SHORT_TAIL * (outer - inner)
    return (float(longest), float(longest / moves.std())) if is_cut else None


def with_search_range(data: Observations) -> Observations:
    for axis in data.axes:
        if found := _limit(axis):
            message = (
                f"{subject(data, axis, 'steps')} stop short at {with_unit(found[0], axis.unit)}, "
                f"which is {found[1]:.1f} of their standard deviations, as if a tracker lost the "
                "particle at each longer one. Then D, the drift and the rates are too low. Track "
                f"again with a search range of {with_unit(2.5 * found[0], axis.unit)} or more, or "
                "take frames more often."
            )
            return warning(replace(data, step_limit=found[1]), "search_range", message)
    return data
