"""Under a bias that changes, or weights: the round trips, and F from parts of the runs."""

from typing import Any

import numpy as np

from jaxdrift._checks.changing import SAMPLED_PAIRS, change_within, compare_halves
from jaxdrift._results.curves.fields import design
from jaxdrift._results.estimates import LEVEL, estimate
from jaxdrift._results.rates.passage import count_passages


def _energies(answers: Any, theta: np.ndarray) -> np.ndarray:
    """Draws of F on the answers' nodes, up to a constant."""
    force = theta @ design(answers.draws, (np.arange(answers.cells) + 0.5) / answers.cells).T
    return -2 * (np.cumsum(force, axis=-1) - force) / answers.cells


def halves(answers: Any) -> tuple[np.ndarray, np.ndarray]:
    """Draws of F from the first half of the rows, and from the second."""
    early, late = answers.draws.stretches.halves
    return _energies(answers, early), _energies(answers, late)


def _disagreement(answers: Any) -> dict[str, Any]:
    draws, (early, late) = answers.draws, halves(answers)
    values = draws.observations.values
    y = draws.units.position(values[:: len(values) // SAMPLED_PAIRS + 1])
    nodes = (y * answers.cells).astype(int) % answers.cells
    return compare_halves(early[:, nodes], late[:, nodes])


def _trips_across(answers: Any) -> int:
    """Between the outer fifths of the values, on the two sides of a single well."""
    draws, bottom = answers.draws, answers.bottoms[0] / answers.cells
    y = draws.units.position(draws.observations.values), np.arange(answers.cells) / answers.cells
    seen, nodes = ((one - bottom + 0.5) % 1 if answers.periodic else one for one in y)
    low, high = np.quantile(seen, [0.2, 0.8])
    cores = np.select([nodes >= high, nodes <= low], [1, 0], -1)
    return int(count_passages(draws, cores, answers.node).sum()) // 2


def review_bias(answers: Any) -> dict[str, Any]:
    """The entry "bias" of the summary."""
    draws, wells = answers.draws, answers.wells(LEVEL)
    # Weights do not care how far apart the rows are.
    change = change_within(draws.observations, draws.lag.rows) if draws.shows_motion else 0.0
    found: dict[str, Any] = {
        "change_within_lag": change,
        "halves": _disagreement(answers),
        **dict.fromkeys(("basins", "difference")),
        "history": [],
    }
    if len(wells) < 2:
        return found | {"round_trips": _trips_across(answers)}
    assert draws.stretches is not None
    shares = np.array([well["population"]["median"] for well in wells])
    # The slowest relaxation exchanges the wells on one side of its widest gap with the others.
    slow = answers.mode_at_wells(0)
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
