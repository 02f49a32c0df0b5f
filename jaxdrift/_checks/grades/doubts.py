"""What every grade is made of. An answer collects its doubts, and the worst one decides."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._evidence.relaxation import Relaxation
from jaxdrift._results.draws import Draws

GRADES = ("good", "rough", "unusable")
GOOD, ROUGH, UNUSABLE = range(3)

ENERGY_LIMITS = (0.5, 1.5)
"""In kT, for good and for rough. These and the next two are judgements, at 90%: a good population
is known within a factor of 1.6, and a rough one within 4.5."""
DIFFUSION_LIMITS = (1.3, 3.0)
RATE_LIMITS = (1.5, 4.0)
"""As factors."""

PASSAGES = (10, 3)
"""The fewest for a good rate and for a rough one. Counting alone leaves ten uncertain by a
factor of 1.7 and three by 3.7, and a model must not be believed far beyond what can be checked."""

SUGGESTIVE = 0.05
"""A p-value. It costs one true diffusion in twenty its good rates, at most."""

SEVERE_CUT = 2.15
"""Steps that a search radius cuts off within so many of their own deviations show under a third of
D."""

NORMAL_90 = 1.645

EVERY_ANSWER = {
    "biased": (UNUSABLE, "The run was biased, so this is not the system's own."),
    "window_centres": (UNUSABLE, "The windows' centres do not fit their values."),
    "window_springs": (UNUSABLE, "The windows' springs do not fit their values."),
    "period": (ROUGH, "The period may be wrong: see that warning."),
    "missing_code": (ROUGH, "A code for missing values may have been taken for data."),
    "clipped": (ROUGH, "Some values were clipped, and what lies beyond is a guess."),
    "hard_edge": (ROUGH, "A hard edge is drawn as a smooth wall."),
    "paths_differ": (ROUGH, "The paths differ, so this is of their mixture."),
    "not_steady": (ROUGH, "The system changes during the record, so this is an average."),
    "not_converged": (ROUGH, "The chains have not converged."),
    "approximate": (ROUGH, "The posterior is only approximated."),
    "unresolved": (ROUGH, "The likelihood is not resolved."),
    "discretisation": (ROUGH, "The step is too long for the method."),
    "stuck_bridges": (ROUGH, "The imputed path is partly frozen."),
    "level_cap": (ROUGH, "The data have finer detail than the basis."),
    "halves": (ROUGH, "The two halves of the rows disagree."),
    "routes_disagree": (ROUGH, "The motion and the weights give different free energies."),
    "bias_times": (ROUGH, "The hills may not be all of this run's: see that warning."),
    "window_gap": (ROUGH, "The windows leave a stretch uncovered."),
    "window_disagrees": (ROUGH, "Some windows disagree with the rest."),
    "window_drifting": (ROUGH, "Some windows were still drifting."),
}
"""The best grade that each warning leaves to any answer, so that no verdict contradicts one."""


class Doubt(NamedTuple):
    grade: int
    reason: str

    def as_dict(self) -> dict[str, str]:
        return {"grade": GRADES[self.grade], "reason": self.reason}


def excused(draws: Draws) -> set[str]:
    """An approximation that is calibrated costs no grade."""
    return {"approximate"} if draws.settings.get("calibrated") else set()


def decide(doubts: Iterable[Doubt], draws: Draws, among: Collection[str] = EVERY_ANSWER) -> Doubt:
    """The last doubt is how far the answer could be off, which is the reason if all is well.

    Of the warnings, those `among` the codes given count.
    """
    codes = (code for code in draws.codes if code in among and code not in excused(draws))
    own, shared = list(doubts), [Doubt(*EVERY_ANSWER[code]) for code in codes]
    fatal = [doubt for doubt in shared if doubt.grade == UNUSABLE]
    worst = max([*fatal, *own, *shared], key=lambda doubt: doubt.grade)
    return worst if worst.grade else own[-1]


def by_size(error: float, limits: tuple[float, float]) -> int:
    return GOOD if error <= limits[0] else ROUGH if error <= limits[1] else UNUSABLE


def reach(found: dict[str, float]) -> float:
    """How far an interval reaches from its median."""
    return max(found["upper"] / found["median"], found["median"] / max(found["lower"], 1e-300))


def within(factor: float) -> str:
    if factor < 1.5:
        return f"known to within {max(factor - 1, 0.01):.0%}"
    return "uncertain by a factor of " + (f"{factor:.2g}" if factor < 100 else "over 100")


def by_interval(found: dict[str, float], limits: tuple[float, float], subject: str) -> Doubt:
    return Doubt(by_size(reach(found), limits), f"{subject} is {within(reach(found))}.")


def failed(checks: dict[str, Any]) -> set[str]:
    return {test["name"] for test in checks["tests"] if not test["passed"]}


def by_count(count: int, subject: str) -> Doubt:
    times = {0: "never seen", 1: "seen only once"}.get(count, f"seen only {count} times")
    grade = GOOD if count >= PASSAGES[0] else ROUGH if count >= PASSAGES[1] else UNUSABLE
    return Doubt(grade, f"{subject} was {times} in the data.")


def against(time: float, direct: Relaxation, suspect: bool) -> Doubt:
    """A slowest time beside the one that the autocorrelation or the Markov model shows.

    One standard error of that is put down to chance. But a `suspect` time has nothing else to rest
    on, so it is only as good as the far end of that interval.
    """
    ratio = direct.time / time
    apart = abs(np.log(ratio)) + direct.error * (NORMAL_90 if suspect else -1)
    size = f"{max(ratio, 1 / ratio):.2g} times as {'long' if ratio > 1 else 'short'}"
    if suspect and max(ratio, 1 / ratio) < RATE_LIMITS[0]:
        size = "too uncertain to confirm it"
    reason = f"The slowest time that the data show directly is {size}."
    grade = by_size(apart, (np.log(RATE_LIMITS[0]), np.log(RATE_LIMITS[1])))
    # However uncertain it is, a time that is twice as far off as a good one confirms nothing.
    return Doubt(max(grade, ROUGH * int(max(ratio, 1 / ratio) > RATE_LIMITS[0] ** 2)), reason)


def uneven_dwells(draws: Draws) -> Iterator[Doubt]:
    """A slow tail of a few long stays barely shows, so a hint of one is enough to deny "good"."""
    for test in draws.slow:
        hint = test["p_value"] < SUGGESTIVE and test["effect"] > test["limit"] / 2
        if test["name"] == "dwell_times" and hint:
            yield Doubt(ROUGH, "The dwell times hint at a slower motion than the model has.")


def cut_steps(draws: Draws) -> Iterator[Doubt]:
    """A cut shrinks a step's mean and its variance alike, so F is not affected."""
    if limit := draws.observations.step_limit:
        reason = "Long steps were cut off, so the motion seems slower than it is."
        yield Doubt(ROUGH if limit > SEVERE_CUT else UNUSABLE, reason)


def real_jumps(draws: Draws, slowest: float) -> Iterator[Doubt]:
    """Were the breaks real moves, each could hasten the relaxation as a fresh start does."""
    data = draws.observations
    if 1 + data.breaks * slowest / data.steps.sum() > RATE_LIMITS[0] ** 0.5:
        yield Doubt(
            ROUGH, "It leaves out the steps that no diffusion could make, which may be real."
        )
