"""The grade of the drift: how far it could be off, beside its own size."""

from typing import Any

from jaxdrift._checks.grades.doubts import ROUGH, UNUSABLE, Doubt, by_size, decide
from jaxdrift._checks.grades.motion import motion_doubts
from jaxdrift._results.answers import Answers
from jaxdrift._results.draws import Draws

DRIFT_LIMITS = (0.35, 1.0)
"""As shares of the drift's size, at 90%, for good and for rough. They are judgements: a good drift
shows its shape, and a rough one its sign."""


def grade_drift(draws: Draws, answers: Answers, checks: dict[str, Any]) -> Doubt:
    if draws.step_drift is None:
        doubts = list(motion_doubts(draws, checks, ROUGH))
    else:
        step = f"{draws.row_step:.4g} {draws.observations.time_unit}".rstrip()
        doubts = [
            Doubt(ROUGH, f"It describes one step of {step}, and may not hold over longer ones.")
        ]
    # An unusable motion needs no measure, and may have none.
    if all(doubt.grade < UNUSABLE for doubt in doubts):
        band, misfit = answers.drift_errors()
        if misfit > band:
            reason = f"The mean steps contradict it, by {misfit:.0%} of its size."
            doubts.append(Doubt(max(by_size(misfit, DRIFT_LIMITS), ROUGH), reason))
        reason = f"It could be off by {max(band, 0.01):.0%} of its size, where the data lie."
        if band > DRIFT_LIMITS[0]:
            allowed = "sigma" in draws.widening
            reason += (
                " That includes D's allowance." if allowed else " A longer run may narrow that."
            )
        doubts.append(Doubt(by_size(band, DRIFT_LIMITS), reason))
    return decide(doubts, draws)
