"""A verdict on the free energy and on D: good, rough or unusable, by how far each could be off."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxdrift._checks.changing import CHANGE_LIMITS, ROUND_TRIPS
from jaxdrift._checks.doubts import (
    DIFFUSION_LIMITS,
    ENERGY_LIMITS,
    GOOD,
    NORMAL_90,
    ROUGH,
    UNUSABLE,
    Doubt,
    by_size,
    codes,
    decide,
    failed,
    reach,
    within,
)
from jaxdrift._checks.motion_doubts import motion_doubts
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._results import domain
from jaxdrift._results.answers import Answers, estimate
from jaxdrift._results.draws import Draws
from jaxdrift._results.summary import LEVEL, overall_sigma

RELAXATIONS = 20
"""The fewest slowest relaxation times in a run whose density is good."""

BAND_SPACING = 5
BINS, BLOCKS = 24, 8
"""The histogram that the density is held against, and the runs that give its error."""


def grade_free_energy(
    draws: Draws,
    answers: Answers,
    checks: dict[str, Any],
    evidence: Evidence,
    bias: dict[str, Any] | None = None,
) -> Doubt:
    """`bias` is the review of one that changes."""
    own = _free_energy(draws, answers, checks, evidence)
    return decide([*(_under_change(bias, checks) if bias else ()), *own], codes(draws))


def _under_change(bias: dict[str, Any], checks: dict[str, Any]) -> Iterator[Doubt]:
    trips, halves, change = bias["round_trips"], bias["halves"], bias["change_within_lag"]
    if trips < ROUND_TRIPS[0]:
        grade = ROUGH if trips >= ROUND_TRIPS[1] else UNUSABLE
        yield Doubt(grade, "The runs go there and back too seldom.")
    if not halves["agree"]:
        reason = f"The two halves of the rows differ by {halves['difference']:.2g} kT."
        yield Doubt(max(by_size(halves["difference"] / 2, ENERGY_LIMITS), ROUGH), reason)
    if change > CHANGE_LIMITS[1]:
        reason = f"The bias changes by {change:.2g} kT within a pair of rows."
        yield Doubt(max(by_size(change, ENERGY_LIMITS), ROUGH), reason)
    if not checks["passed"]:
        yield Doubt(ROUGH, "It rests on a diffusion, which fails a check.")


def grade_diffusion(draws: Draws, checks: dict[str, Any]) -> Doubt:
    return decide([*motion_doubts(draws, checks, ROUGH), _diffusion(draws)], codes(draws))


def _free_energy(
    draws: Draws, answers: Answers, checks: dict[str, Any], evidence: Evidence
) -> Iterator[Doubt]:
    if failed(checks) & {"steady_drift", "rotation"}:
        yield Doubt(ROUGH, "The series is not in a steady state of the kind assumed.")
    if "hidden_states" in codes(draws):
        yield Doubt(ROUGH, "It is that of the values as measured, in which states overlap.")
    errors = [NORMAL_90 * draws.lag.energy_error, _band(answers)]
    errors += [factor_in_kt(well["population"]) for well in answers.wells(LEVEL)]
    if draws.observations.windowed and "not_converged" in codes(draws):
        errors.append(_windows_error(answers, evidence))
    if not answers.biased:
        errors.append(_histogram_error(draws, answers))
        relaxations = draws.observations.steps.sum() / answers.timescales(LEVEL)[0]["median"]
        # A rotor shows its density once a turn, however long it remembers its phase.
        turns = draws.observations.steps.sum() * abs(np.median(answers.turns)) * (not answers.gaps)
        if draws.verdict is not None:
            # An independent value takes two relaxation times.
            relaxations = 2 * draws.settings["effective_values"]
        if evidence.relaxation:
            relaxations = min(
                relaxations, draws.observations.steps.sum() / evidence.relaxation.time
            )
        if max(relaxations, turns) < RELAXATIONS and (checks["passed"] or draws.verdict):
            reason = f"The run is only {relaxations:.2g} times as long as its slowest relaxation."
            yield Doubt(ROUGH if relaxations > 2 else UNUSABLE, reason)
    error = max(errors)
    where = " where there are data" if answers.gaps else ""
    yield Doubt(
        by_size(error, ENERGY_LIMITS), f"It could be off by {max(error, 0.01):.2g} kT{where}."
    )


def factor_in_kt(population: dict[str, float]) -> float:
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


def _windows_error(answers: Answers, evidence: Evidence) -> float:
    """With no sampler: how far the free energy is from the best fit to the windows' histograms."""
    direct = evidence.fine.energy(evidence.as_given.fit)
    cells = np.rint(np.arange(len(direct)) / len(direct) * answers.cells).astype(int)
    miss = np.median(answers.energy, axis=0)[cells % answers.cells] - direct
    weights = evidence.histograms.total(evidence.histograms.share)
    return float(np.cov(miss, aweights=weights, ddof=0) ** 0.5)


def _diffusion(draws: Draws) -> Doubt:
    sigma = overall_sigma(draws)
    factor = reach(estimate(sigma**2, LEVEL))
    if np.ptp(sigma) <= 1e-12 * sigma.max():
        return Doubt(GOOD, "It was given.")
    return Doubt(by_size(factor, DIFFUSION_LIMITS), f"D is {within(factor)}.")
