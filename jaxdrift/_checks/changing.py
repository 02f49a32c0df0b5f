"""Checks on runs whose bias changes: its pace, the round trips, and F from parts of the runs."""

from typing import Any

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._model.units import standard_units
from jaxdrift._notices import Notice
from jaxdrift._problem.groups import known_rises
from jaxdrift._problem.increments import first_rows, increments
from jaxdrift._results.answers import Answers, estimate
from jaxdrift._results.draws import Draws
from jaxdrift._results.modes import Modes
from jaxdrift._results.passage import count_passages
from jaxdrift._results.summary import LEVEL

CHANGE_LIMITS = (0.2, 0.6)
"""In kT, within a lag. The scan passes the first, which raises D by a few per cent, only while no
lag has served. Past the second, the motion is as much the new bias's doing as the system's."""

SAMPLED_PAIRS = 2000

ROUND_TRIPS = (3, 1)
"""The fewest between two basins for a good difference between them, and for a rough one."""

HALVES = (0.5, 2.5)
"""The halves disagree if their F differ by the first number, in kT, which would make it less than
good, and by the second times what chance would give. Both are root mean squares."""

WELL_KNOWN = 1.5
"""In kT: the standard deviation of the halves' difference up to which a place counts."""


def change_within(data: Observations, lag: int) -> float:
    """How much the bias changes within a pair, in kT. It is 0 for a fixed one.

    It is the root mean square over a step's reach or, if larger, the tilt that the mean change of
    the force would give to F from end to end.
    """
    if not data.changing or not len(first := first_rows(data.steps, lag)):
        return 0.0
    units = standard_units(data.values, data.steps, data.period)
    # At random, since evenly spaced pairs could all miss the hills.
    first = np.sort(np.random.default_rng(0).permutation(first)[:SAMPLED_PAIRS])
    start, increment, _ = increments(data, units, first, lag)
    spread = min(float(np.sqrt(np.mean(increment**2))), 0.25) + 1e-9
    y, last = start + spread * np.arange(-1, 2)[:, None], first + lag
    change = known_rises(data, units, last, last, y) - known_rises(data, units, first, first + 1, y)
    extent = min(float(np.ptp(data.values)) / units.length, 1)
    tilts = change.mean(axis=0) / spread * extent / 2
    beyond_chance = abs(tilts.mean()) - 3 * tilts.std() / len(tilts) ** 0.5
    return float(max(np.sqrt(np.mean(change**2)), beyond_chance))


def _energies(answers: Answers, theta: np.ndarray) -> np.ndarray:
    """Draws of F on the answers' nodes, up to a constant."""
    force = theta @ answers.draws.design((np.arange(answers.cells) + 0.5) / answers.cells).T
    return -2 * (np.cumsum(force, axis=-1) - force) / answers.cells


def halves(answers: Answers) -> tuple[np.ndarray, np.ndarray]:
    """Draws of F from the first half of the rows, and from the second."""
    parts = answers.draws.stretches
    assert parts is not None
    early = parts.so_far[max(len(parts.ends) // 2 - 1, 0)]
    return _energies(answers, early), _energies(answers, parts.late)


def _disagreement(answers: Answers) -> dict[str, Any]:
    draws, (early, late) = answers.draws, halves(answers)
    values = draws.observations.values
    y = draws.units.position(values[:: len(values) // SAMPLED_PAIRS + 1])
    apart = (early - np.roll(late, 1, axis=0))[:, (y * answers.cells).astype(int) % answers.cells]
    apart -= np.median(apart, axis=1, keepdims=True)
    deviation = apart.std(axis=0)
    apart = apart[:, deviation <= max(WELL_KNOWN, np.median(deviation))]
    apart -= apart.mean(axis=1, keepdims=True)
    size, chance = float(apart.mean(axis=0).std()), float(apart.var(axis=0).mean() ** 0.5)
    agree = size <= max(HALVES[0], HALVES[1] * chance)
    return {"difference": size, "by_chance": chance, "agree": agree}


def _trips_across(answers: Answers) -> int:
    """Between the outer fifths of the values, on the two sides of a single well."""
    draws, bottom = answers.draws, answers.bottoms[0] / answers.cells
    y = draws.units.position(draws.observations.values), np.arange(answers.cells) / answers.cells
    seen, nodes = ((one - bottom + 0.5) % 1 if answers.periodic else one for one in y)
    low, high = np.quantile(seen, [0.2, 0.8])
    return (
        int(count_passages(draws, np.select([nodes >= high, nodes <= low], [1, 0], -1)).sum()) // 2
    )


def review_bias(answers: Answers) -> dict[str, Any]:
    """The entry "bias" of the summary."""
    draws, wells = answers.draws, answers.wells(LEVEL)
    found: dict[str, Any] = {
        "change_within_lag": change_within(draws.observations, draws.lag.rows),
        "halves": _disagreement(answers),
        **dict.fromkeys(("basins", "difference")),
        "history": [],
    }
    if len(wells) < 2:
        return found | {"round_trips": _trips_across(answers)}
    assert draws.stretches is not None
    shares = np.array([well["population"]["median"] for well in wells])
    places = draws.units.position(np.array([well["position"]["median"] for well in wells]))
    # The slowest relaxation exchanges the wells on one side of its widest gap with the others.
    slow = (modes := Modes(draws)).function(0)[modes.node(places)]
    lower = slow <= np.sort(slow)[np.argmax(np.diff(np.sort(slow)))]
    basins = sorted(map(np.flatnonzero, (lower, ~lower)), key=lambda own: -shares[own].sum())
    a, b = (own[np.argmax(shares[own])] for own in basins)

    def difference(energy: np.ndarray) -> dict[str, float]:
        each = answers.populations(energy)[answers.order] + 1e-300
        return estimate(np.log(each[basins[0]].sum(axis=0) / each[basins[1]].sum(axis=0)), LEVEL)

    history = [
        {"time": float(time), "difference": difference(_energies(answers, theta))}
        for time, theta in zip(draws.stretches.ends[:-1], draws.stretches.so_far, strict=False)
    ]
    whole, counts = difference(answers.energy), answers.counted_passages
    history.append({"time": float(draws.stretches.ends[-1]), "difference": whole})
    trips = int(counts[a, b] + counts[b, a]) // 2
    found["basins"] = [own.tolist() for own in basins]
    return found | {"round_trips": trips, "difference": whole, "history": history}


def fast_bias(change: float, lag: int) -> Notice:
    cure = "Save the coordinate more often" if lag == 1 else "Use a shorter lag"
    message = (
        f"The bias changes by {change:.2g} kT within a pair of rows, where the fit takes it as "
        f"fixed. That gives a rough F at best, and no D or rates. {cure}, or change the bias "
        "more slowly."
    )
    return Notice("fast_bias", message)


def bias_warnings(review: dict[str, Any], draws: Draws) -> list[Notice]:
    found, change, trips = [], review["change_within_lag"], review["round_trips"]
    if change > CHANGE_LIMITS[1]:
        found.append(fast_bias(change, draws.lag.rows))
    if trips < ROUND_TRIPS[0]:
        where = "between the two basins" if review["basins"] else "across their range"
        message = (
            f"The runs make {trips or 'no'} round trip{'s' * (trips > 1)} {where}. "
            "So the difference between those rests on the model alone: anything slow that "
            "this coordinate does not show would pass for a slope. Run longer, or add runs."
        )
        found.append(Notice("round_trips", message))
    if not (halves := review["halves"])["agree"]:
        message = (
            f"F from the first half of the rows and from the second differ by "
            f"{halves['difference']:.2g} kT, where chance would give {halves['by_chance']:.2g}. "
            "Something slow that is not biased has not settled. Run longer, or bias that too."
        )
        found.append(Notice("halves", message))
    return found
