"""A verdict on the free energy: good, rough or unusable, by how far it could be off."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxdrift._checks.changing import CHANGE_LIMITS, ROUND_TRIPS, WEIGHTED_ROWS
from jaxdrift._checks.grades.doubts import (
    ENERGY_LIMITS,
    NORMAL_90,
    ROUGH,
    UNUSABLE,
    Doubt,
    by_size,
    decide,
    failed,
)
from jaxdrift._checks.grades.weights import beyond_chance
from jaxdrift._results.answers import Answers
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import LEVEL
from jaxdrift._results.rates.states import state_estimates

RELAXATIONS = 20
"""The fewest slowest relaxation times in a run whose density is good."""


def grade_free_energy(draws: Draws, answers: Answers, checks: dict[str, Any]) -> Doubt:
    doubts = list(_under_change(answers.bias)) if answers.bias else []
    if weights := draws.settings.get("reweighting"):
        direct = _by_weights(weights, checks["passed"])
        doubts += _few_weights(draws, weights)
    else:
        direct = answers.direct_error("not_converged" not in draws.codes)
    if direct is None and draws.shows_motion and not checks["passed"]:
        doubts.append(Doubt(ROUGH, "It rests on a diffusion, which fails a check."))
    if failed(checks) & {"steady_drift", "rotation"}:
        doubts.append(Doubt(ROUGH, "The series is not in a steady state of the kind assumed."))
    if "hidden_states" in draws.codes:
        doubts.append(
            Doubt(ROUGH, "It is that of the values as measured, in which states overlap.")
        )
    if not answers.biased:
        doubts += [*_too_short(draws, answers), *_against_states(draws, answers)]
    if not draws.shows_motion and (moved := answers.evidence.start_effect) > ENERGY_LIMITS[0] / 2:
        reason = f"The runs' starts move their histogram by {moved:.2g} kT from the steady state."
        doubts.append(Doubt(ROUGH, reason))
    wells = answers.wells(LEVEL)
    errors = [_factor_in_kt(wells[k]["population"]) for k in answers.major_wells]
    error = max(NORMAL_90 * draws.lag.energy_error, answers.band(), direct or 0, *errors)
    where = " where there are data" if answers.is_partial else ""
    reason = f"It could be off by {max(error, 0.01):.2g} kT{where}."
    return decide([*doubts, Doubt(by_size(error, ENERGY_LIMITS), reason)], draws)


def _by_weights(weights: dict[str, Any], is_diffusion: bool) -> float:
    """Where the motion fails a check, its F is only as good as the weights show it to be."""
    if weights["difference"] is None:
        return 0.0
    if is_diffusion:
        return beyond_chance(weights)
    return max(weights["difference"], NORMAL_90 * weights["error"])


def _few_weights(draws: Draws, weights: dict[str, Any]) -> Iterator[Doubt]:
    if "few_weights" in draws.codes:
        size = weights["effective_rows"]
        reason = f"The weights are worth only {size:.0f} rows."
        yield Doubt(ROUGH if size >= WEIGHTED_ROWS[1] else UNUSABLE, reason)
    if "stopped" in draws.codes:
        yield Doubt(UNUSABLE, "The runs were stopped on arrival, so their weights do not hold.")


def _under_change(bias: dict[str, Any]) -> Iterator[Doubt]:
    trips, halves, change = bias["round_trips"], bias["halves"], bias["change_within_lag"]
    if trips < ROUND_TRIPS[0]:
        grade = ROUGH if trips >= ROUND_TRIPS[1] else UNUSABLE
        yield Doubt(grade, "The runs make too few round trips.")
    if halves and not halves["agree"]:
        reason = f"The two halves of the rows differ by {halves['difference']:.2g} kT."
        yield Doubt(max(by_size(halves["difference"] / 2, ENERGY_LIMITS), ROUGH), reason)
    if change > CHANGE_LIMITS[1]:
        reason = f"The bias changes by {change:.2g} kT within a pair of rows."
        yield Doubt(max(by_size(change, ENERGY_LIMITS), ROUGH), reason)


def _too_short(draws: Draws, answers: Answers) -> Iterator[Doubt]:
    duration, direct = draws.observations.steps.sum(), answers.evidence.relaxation
    if draws.shows_motion:
        relaxations = duration / answers.timescales(LEVEL)[0]["median"]
    else:
        # An independent value takes two relaxation times.
        relaxations = 2 * draws.settings["effective_values"]
    if direct:
        relaxations = min(relaxations, duration / direct.time)
    # A rotor shows its density once a turn, however long it remembers its phase.
    if max(relaxations, answers.turns_made) < RELAXATIONS:
        reason = f"The run is only {relaxations:.2g} times as long as its slowest relaxation."
        yield Doubt(ROUGH if relaxations > 2 else UNUSABLE, reason)


def _against_states(draws: Draws, answers: Answers) -> Iterator[Doubt]:
    """Where the wells are the states, their populations must agree, within the count's chance."""
    states, wells = answers.evidence.states, answers.wells(LEVEL)
    if not states or len(states.peaks) != len(wells):
        return
    counted = (one["population"] for one in state_estimates(states, draws, LEVEL))
    fitted = (one["population"]["median"] for one in wells)
    places = [np.ravel(one["position"]["median"])[0] for one in wells]
    for own, share in zip(counted, np.array(list(fitted))[np.argsort(places)], strict=True):
        apart = max(np.log(share / own["upper"]), np.log(own["lower"] / max(share, 1e-300)))
        if apart > ENERGY_LIMITS[0]:
            reason = f"A well holds {share:.0%}, but its state {own['median']:.0%} by the count."
            yield Doubt(ROUGH, reason)


def _factor_in_kt(population: dict[str, float]) -> float:
    lower, upper = np.log(np.maximum([population["lower"], population["upper"]], 1e-300))
    return float(upper - lower) / 2
