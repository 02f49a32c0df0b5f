"""A verdict for each answer: good, rough or unusable, by how far it could be off.

Each answer collects its doubts. The worst decides the grade, and its sentence is the reason.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._results import domain
from jaxdrift._results.answers import Answers, estimate
from jaxdrift._results.draws import Draws
from jaxdrift._results.summary import LEVEL, overall_sigma

GRADES = ("good", "rough", "unusable")
GOOD, ROUGH, UNUSABLE = range(3)

ENERGY_LIMITS = (0.5, 1.5)
"""In kT, for good and for rough. These and the next two are judgements, at 90%: a good population
is known within a factor of 1.6, and a rough one within 4.5."""
DIFFUSION_LIMITS = (1.3, 3.0)
RATE_LIMITS = (1.5, 4.0)
"""As factors."""

COUNT_LIMITS = (1.2, 3.0)
"""The same, for how far a count of passages lies outside the interval that the model expects."""

PASSAGES = (10, 3)
"""The fewest for a good rate and for a rough one. Counting alone leaves ten open by a factor of
1.7 and three by 3.7, and a model must not be believed far beyond what can be checked."""

RELAXATIONS = 20
"""The fewest slowest relaxation times in a run whose density is good."""

ENOUGH_PAIRS = 400
"""With fewer, the checks would pass a correlation of 0.2 between steps, four times their limit."""

FEWEST_PAIRS = 25
"""With fewer, they would pass one of 0.8, which is nothing like a diffusion."""

RESOLVED = 0.5
"""A relaxation time shorter than this share of the lag leaves under 14% of a correlation."""

NORMAL_90 = 1.645
BAND_SPACING = 5
BINS, BLOCKS = 24, 8
"""The histogram that the density is held against, and the runs that give its error."""

EVERY_ANSWER = {
    "biased": (UNUSABLE, "The run was biased, so this is not the system's own."),
    "window_centres": (UNUSABLE, "The windows' centres do not fit their values."),
    "window_springs": (UNUSABLE, "The windows' springs do not fit their values."),
    "period": (ROUGH, "The period may be wrong: see that warning."),
    "missing_code": (ROUGH, "A code for missing values may have been taken for data."),
    "not_converged": (ROUGH, "The chains have not converged."),
    "approximate": (ROUGH, "The posterior is only approximated."),
    "thinned": (ROUGH, "Only part of the series was used."),
    "unresolved": (ROUGH, "The likelihood is not resolved."),
    "discretisation": (ROUGH, "The step is too long for the method."),
    "stuck_bridges": (ROUGH, "The imputed path is partly frozen."),
    "level_cap": (ROUGH, "The data have finer detail than the basis."),
    "window_gap": (ROUGH, "The windows leave a stretch uncovered."),
    "window_disagrees": (ROUGH, "Some windows disagree with the rest."),
    "window_drifting": (ROUGH, "Some windows were still drifting."),
}
"""The best grade that each warning leaves to any answer, so that no verdict contradicts one."""


class Doubt(NamedTuple):
    grade: int
    reason: str


def grade(draws: Draws, answers: Answers, checks: dict[str, Any]) -> dict[str, dict[str, str]]:
    codes = [notice.code for notice in draws.warnings]
    shared = [Doubt(*EVERY_ANSWER[code]) for code in codes if code in EVERY_ANSWER]
    fatal = [doubt for doubt in shared if doubt.grade == UNUSABLE]
    dynamics = _dynamics if draws.verdict is None else _direct_dynamics
    doubts = {
        "free_energy": list(_free_energy(draws, answers, checks)),
        "diffusion": [*dynamics(draws, checks, ROUGH), _diffusion(draws)],
        "rates": [*dynamics(draws, checks, UNUSABLE), *_rates(draws, answers)],
    }
    if draws.settings.get("memory"):
        reason = "The windows' motion has memory, so rates from the long-time D are approximate."
        doubts["rates"].insert(0, Doubt(ROUGH, reason))
    # Each list ends on how far the answer could be off, which is the reason if all is well.
    worst = {
        name: max([*fatal, *found, *shared], key=lambda doubt: doubt.grade)
        for name, found in doubts.items()
    }
    return {
        name: {
            "grade": GRADES[found.grade],
            "reason": (found if found.grade else doubts[name][-1]).reason,
        }
        for name, found in worst.items()
    }


def _by_size(error: float, limits: tuple[float, float]) -> int:
    return GOOD if error <= limits[0] else ROUGH if error <= limits[1] else UNUSABLE


def _factor(found: dict[str, float]) -> float:
    """How far an interval reaches from its median."""
    return max(found["upper"] / found["median"], found["median"] / max(found["lower"], 1e-300))


def _within(factor: float) -> str:
    if factor < 1.5:
        return f"known to within {max(factor - 1, 0.01):.0%}"
    return f"open by a factor of {factor:.2g}" if factor < 100 else "open by a factor of over 100"


def _failed(checks: dict[str, Any]) -> set[str]:
    return {test["name"] for test in checks["tests"] if not test["passed"]}


def _free_energy(draws: Draws, answers: Answers, checks: dict[str, Any]) -> Iterator[Doubt]:
    if _failed(checks) & {"steady_drift", "rotation"}:
        yield Doubt(ROUGH, "The series is not in a steady state of the kind assumed.")
    errors = [NORMAL_90 * draws.lag.energy_error, _band(answers)]
    errors += [_factor_in_kt(well["population"]) for well in answers.wells(LEVEL)]
    if not answers.biased:
        errors.append(_histogram_error(draws, answers))
        relaxations = draws.observations.steps.sum() / answers.timescales(LEVEL)[0]["median"]
        # A rotor shows its density once a turn, however long it remembers its phase.
        turns = draws.observations.steps.sum() * abs(np.median(answers.turns)) * (not answers.gaps)
        if draws.verdict is not None:
            # An independent value takes two relaxation times.
            relaxations = 2 * draws.settings["effective_values"]
        if max(relaxations, turns) < RELAXATIONS and (checks["passed"] or draws.verdict):
            reason = f"The run is only {relaxations:.2g} times as long as its slowest relaxation."
            yield Doubt(ROUGH if relaxations > 2 else UNUSABLE, reason)
    error = max(errors)
    where = " where there are data" if answers.gaps else ""
    yield Doubt(
        _by_size(error, ENERGY_LIMITS), f"It could be off by {max(error, 0.01):.2g} kT{where}."
    )


def _factor_in_kt(population: dict[str, float]) -> float:
    return float(np.log(population["upper"] / max(population["lower"], 1e-300))) / 2


def _band(answers: Answers) -> float:
    """The band's half width, as a root mean square over where the data lie, up to a constant."""
    energy = answers.energy[:, np.flatnonzero(answers.covered)[::BAND_SPACING]]
    weights = np.ones(energy.shape[1]) if answers.biased else np.exp(-np.median(energy, axis=0))
    energy = energy - np.average(energy, axis=1, weights=weights)[:, None]
    lower, upper = np.quantile(energy, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
    return float(np.sqrt(np.average((upper - lower) ** 2, weights=weights))) / 2


def _histogram_error(draws: Draws, answers: Answers) -> float:
    """With no model of the motion: how far the histogram is from the density, or from itself."""
    values, (low, high) = draws.observations.values, domain.span(draws)

    def bins(y: np.ndarray) -> np.ndarray:
        return np.clip((y - low) / (high - low) * BINS, 0, BINS - 1).astype(int)

    cells = bins(draws.units.position(values[:: len(values) // domain.ROWS_AT_ONCE + 1]))
    runs = np.array_split(cells, min(BLOCKS, len(cells)))
    shares = np.array([np.bincount(run, minlength=BINS) / len(run) for run in runs])
    density = np.exp(-np.median(answers.energy, axis=0).clip(-690)) * answers.covered
    fitted = (
        np.bincount(bins(np.arange(answers.cells) / answers.cells), density, BINS) / density.sum()
    )
    seen = shares.mean(axis=0) > 0
    share = shares.mean(axis=0)[seen]
    chance = NORMAL_90 * shares.std(axis=0, ddof=1)[seen] / share / len(runs) ** 0.5
    miss = np.log(share / (fitted[seen] + 1e-300))
    return float(np.sqrt(max(share @ chance**2, share @ miss**2)))


def _dynamics(draws: Draws, checks: dict[str, Any], misfit: int) -> Iterator[Doubt]:
    """Doubts on anything that needs the motion to be a diffusion. `misfit` is what that leaves."""
    if any(notice.code == "undetermined" for notice in draws.warnings):
        yield Doubt(UNUSABLE, "Successive values are nearly independent, so they do not show it.")
    if not checks["passed"]:
        scanned = bool(draws.lag.scan)
        where = "any lag tried" if scanned and not draws.lag.settled else "this lag"
        # Without a scan, nothing shows how far the answers would move with the lag.
        unbounded = "memory" in _failed(checks) and not scanned
        yield Doubt(UNUSABLE if unbounded else misfit, f"The series is not a diffusion at {where}.")
    elif not draws.lag.settled:
        yield Doubt(ROUGH, "The series only just passes for a diffusion, at this lag alone.")
    pairs = len(checks["residuals"]["z"])
    if pairs < ENOUGH_PAIRS:
        yield Doubt(
            ROUGH if pairs >= FEWEST_PAIRS else UNUSABLE,
            f"Only {pairs:,} steps at this lag are too few to test the model.",
        )


def _direct_dynamics(draws: Draws, checks: dict[str, Any], misfit: int) -> Iterator[Doubt]:
    """The same, where only the windows' autocorrelations show the motion."""
    codes, scatter = (
        {notice.code for notice in draws.warnings},
        draws.settings.get("diffusion_scatter"),
    )
    if "undetermined" in codes:
        yield Doubt(UNUSABLE, "Successive values are nearly independent, so they do not show it.")
    elif not draws.lag.settled:
        yield Doubt(UNUSABLE, "The series is not a diffusion at any lag tried.")
    elif not isinstance(draws.settings["sigma"], str):
        yield Doubt(ROUGH, "Sigma was given, and no check of the motion was made.")
    elif scatter is None:
        yield Doubt(UNUSABLE, "The positions alone do not show it.")
    else:
        factor = np.exp(NORMAL_90 * scatter)
        reason = f"The windows' own values of D stray from the curve by a factor of {factor:.2g}."
        yield Doubt(_by_size(factor, DIFFUSION_LIMITS), reason)
    if "window_exchange" in codes:
        yield Doubt(ROUGH, "Swaps between the windows speed up their motion.")


def _diffusion(draws: Draws) -> Doubt:
    sigma = overall_sigma(draws)
    factor = _factor(estimate(sigma**2, LEVEL))
    if np.ptp(sigma) <= 1e-12 * sigma.max():
        return Doubt(GOOD, "It was given.")
    return Doubt(_by_size(factor, DIFFUSION_LIMITS), f"D is {_within(factor)}.")


def _rates(draws: Draws, answers: Answers) -> Iterator[Doubt]:
    slowest, passages = answers.timescales(LEVEL)[0], answers.passage_times(LEVEL)
    factor = max(map(_factor, [slowest, *(passage["time"] for passage in passages)]))
    counted = ""
    if passages and not answers.biased:
        fewest = min(passage["observed"] for passage in passages)
        if fewest < PASSAGES[0]:
            times = {0: "never seen", 1: "seen only once"}.get(fewest, f"seen only {fewest} times")
            yield Doubt(
                ROUGH if fewest >= PASSAGES[1] else UNUSABLE,
                f"The rarest passage was {times} in the data.",
            )
        worst = max(passages, key=_miscount)
        if (off := _miscount(worst)) > COUNT_LIMITS[0]:
            reason = (
                f"The data show {worst['observed']:,} passages from well {worst['from'] + 1} to "
                f"{worst['to'] + 1}, where the model expects {worst['expected']['median']:,.0f}."
            )
            yield Doubt(_by_size(off, COUNT_LIMITS), reason)
        counted = ", and the passages counted in the data agree"
    if slowest["median"] < RESOLVED * draws.units.step:
        yield Doubt(ROUGH, "The slowest relaxation is faster than the lag, so it is barely seen.")
    found = _by_size(factor, RATE_LIMITS)
    subject = "The least known time" if passages else "The relaxation time"
    yield Doubt(found, f"{subject} is {_within(factor)}{counted if found == GOOD else ''}.")


def _miscount(passage: dict[str, Any]) -> float:
    """The factor by which a count lies outside the interval of the expected one."""
    observed, expected = passage["observed"] + 1, passage["expected"]
    return max(observed / (expected["upper"] + 1), (expected["lower"] + 1) / observed, 1)
