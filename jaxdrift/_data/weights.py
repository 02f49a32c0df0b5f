"""Each row's log weight in the system without its bias: that bias less c(t), in kT.

c(t) is the free energy that the bias adds to the whole system at that time (Tiwary and Parrinello
2015, J. Phys. Chem. B 119, 736). It is found together with the weights, as by Giberti, Cheng,
Tribello and Ceriotti (2020, J. Chem. Theory Comput. 16, 100).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from jaxdrift._model.along import Along, along
from jaxdrift._model.bias import parts_of
from jaxdrift._model.changing import Hills, Opes, Staged
from jaxdrift._model.in_force import SAME_MOMENT, Frame

PROBES, LOOKS = 2000, (16, 400)
"""Rows that stand for the system in c(t); and the times at which that is worked out, at least for
each bias, and in all."""

ROUNDS = 30
"""Of c(t) and the weights in turn. They then move by under 0.01 kT."""

SETTLED, HEAVIER, PARTS = (0.1, 0.99), 0.5, 12
"""The quantiles of the later half that count as its low and high weights. The first half is judged
in so many parts, and one is too heavy if a tenth of it lies so many kT above the high ones."""

PLACES, LEAST_LATE = 144, 50
"""Cells that each have high weights of their own, if they hold so many of the later rows. A shallow
well's can be far too high, and yet below those of the deepest."""

LEAST_START = 0.01
"""Of a path. A run may begin far inside a wall, with a weight greater than all the rest."""

FixedEnergy = Callable[[Any, np.ndarray], np.ndarray]
"""From a bias that does not change, and points, to its energy at those."""


class Run(NamedTuple):
    """The rows under one bias. `points` have a last axis of coordinates."""

    bias: Any
    times: np.ndarray
    points: np.ndarray


def log_weights(
    runs: list[Run], periods: Any, step: float, fixed: FixedEnergy | None = None
) -> list[np.ndarray]:
    """For each run. `step` is the usual time between two rows."""
    every = sum(len(run.times) for run in runs) // PROBES + 1
    # The start of a run is left out of the answers, and so it is here.
    probed = [
        np.arange(len(run.times))[::-every][: 4 * len(run.times) // (5 * every) + 1] for run in runs
    ]
    probes = np.vstack([run.points[rows] for run, rows in zip(runs, probed, strict=True)])
    looks = max(LOOKS[0], LOOKS[1] // len(runs))
    found = [_energies(run, periods, step, fixed, probes, looks) for run in runs]
    least = [one.probes.min(axis=1) for one in found]
    factors = [
        np.exp(np.maximum(low[:, None] - one.probes, -300))
        for low, one in zip(least, found, strict=True)
    ]
    offsets = [one.probes.mean(axis=1) for one in found]

    def at(rows: list[Any]) -> list[np.ndarray]:
        each = zip(runs, found, offsets, rows, strict=True)
        return [
            one.rows[own] - np.interp(run.times[own], one.times, c) for run, one, c, own in each
        ]

    for _ in range(ROUNDS):
        logs = np.concatenate(at(probed))
        weights = np.exp(logs - logsumexp(logs))
        offsets = [
            low - np.log(one @ weights + 1e-300) for low, one in zip(least, factors, strict=True)
        ]
    return at([slice(None)] * len(runs))


def _energies(
    run: Run, periods: Any, step: float, fixed: FixedEnergy | None, probes: np.ndarray, looks: int
) -> Along:
    moments, parts = run.times - SAME_MOMENT * step, []
    for part in parts_of(run.bias):
        if isinstance(part, Hills | Opes) and not len(part.times):
            continue
        if isinstance(part, Hills):
            parts.append(along(part, moments, run.points, periods, probes, looks))
        elif isinstance(part, Opes):
            # It is scaled to its own Z, and so adds nothing to c(t).
            rows = along(part, moments, run.points, periods, probes[:1], 1).rows
            parts.append(Along(rows, run.times[:1], np.zeros((1, len(probes)))))
        elif isinstance(part, Staged):
            parts.append(_staged(part, run, probes, periods[0]))
        else:
            assert fixed is not None
            parts.append(Along(fixed(part, run.points), run.times[:1], fixed(part, probes)[None]))
    times = np.unique(np.concatenate([run.times[:1], *(one.times for one in parts)]))
    rows, table = np.zeros(len(moments)), np.zeros((len(times), len(probes)))
    for one in parts:
        rows += one.rows
        table += one.probes[(np.searchsorted(one.times, times, side="right") - 1).clip(0)]
    return Along(rows, times, table)


def _staged(bias: Staged, run: Run, probes: np.ndarray, period: float | None) -> Along:
    """Each stage is listed at its start and at its end, so that c(t) steps as the bias does."""
    knots, slopes = np.asarray(bias.knots), np.asarray(bias.slopes)
    middle = (knots[0] + knots[-1]) / 2
    x, probed = (
        middle + Frame(0, 1, period).offsets(one[:, 0], middle) for one in (run.points, probes)
    )
    if period and np.any(abs(np.diff(x)) > period / 2):
        # A net force drives the path round the circle. Where the bias flattens F, it moves no
        # weight.
        slopes = slopes - slopes.mean(axis=1, keepdims=True)
    tables = (np.cumsum(slopes, axis=1) - slopes / 2) * (knots[1] - knots[0])
    stage = (np.searchsorted(bias.times, run.times, side="right") - 1).clip(0)
    rows = np.choose(stage, [np.interp(x, knots, table) for table in tables])
    ends = np.nextafter(np.append(bias.times[1:], run.times.max() + 1), -np.inf)
    each = np.array([np.interp(probed, knots, table) for table in tables])
    return Along(rows, np.column_stack([bias.times, ends]).ravel(), each.repeat(2, axis=0))


def without_start(paths: list[np.ndarray], points: list[np.ndarray]) -> list[np.ndarray]:
    """Log weights, with minus infinity for the start of each path, while the bias was settling.

    A bias that grows has filled its wells once the weights get as low as they do later, and are no
    longer higher than later at the same place. At most half of a path is left out. The `points`
    have a last axis of coordinates.
    """
    cells = np.split(_cells(np.vstack(points)), np.cumsum([len(one) for one in paths])[:-1])
    late, late_cell = (
        np.concatenate([one[len(one) // 2 :] for one in each]) for each in (paths, cells)
    )
    low, high = np.nanquantile(late, SETTLED)
    highs = np.full(PLACES, high)
    for cell in np.flatnonzero(np.bincount(late_cell[np.isfinite(late)]) >= LEAST_LATE):
        highs[cell] = np.nanquantile(late[late_cell == cell], SETTLED[1])
    found = []
    for logs, cell in zip(paths, cells, strict=True):
        filled = np.argmax(np.append(logs <= low, True))
        parts = np.array_split((logs > highs[cell] + HEAVIER)[: len(logs) // 2], PARTS)
        ends = np.cumsum([len(part) for part in parts])
        heavy = [part.mean() > SETTLED[0] for part in parts if len(part)]
        start = max(filled, ends[: len(heavy)][heavy].max(initial=0), LEAST_START * len(logs))
        found.append(np.where(np.arange(len(logs)) < min(start, len(logs) // 2), -np.inf, logs))
    return found


def _cells(points: np.ndarray) -> np.ndarray:
    """Each point's, among PLACES equal ones over their range."""
    side, low = round(PLACES ** (1 / points.shape[1])), np.nanmin(points, axis=0)
    shares = np.nan_to_num((points - low) / (np.nanmax(points, axis=0) - low + 1e-300))
    return (shares * side).astype(int).clip(max=side - 1) @ side ** np.arange(points.shape[1])
