"""The bias that columns record row by row: a restraint that moves, or an adaptive force."""

from typing import Any

import numpy as np

from jaxdrift._model.bias import Harmonic, Pull
from jaxdrift._model.changing import Moving, Staged
from jaxdrift._model.in_force import Frame
from jaxdrift._notices import InputError
from jaxdrift._readers.bias_column import LEAST_ROWS, UNEXPLAINED
from jaxdrift._readers.columns.biased import CENTER, ENERGY, FORCE, SPRING

KNOTS = 129
STAGES, ROWS_A_STAGE = 12, 800
"""An adaptive force is averaged by position in so many stretches of time at most, each with several
rows to a knot."""

EARLY_STAGES = 2
"""The first stretch is halved so often, since the force changes fastest then."""

STIFFNESS = 1.0
"""In rows. Where a stretch has fewer near a knot, its force follows that of the stretch before."""

MOST_SCATTER = 0.7
"""Of an applied force's deviation: what position must not leave unexplained."""


def applied_bias(
    times: np.ndarray,
    x: np.ndarray,
    records: dict[str, np.ndarray],
    source: str,
    period: float | None,
) -> tuple[Any, str]:
    """One path's bias, and a note on it."""
    known = np.isfinite([x, *records.values()]).all(axis=0)
    times, x, records = times[known], x[known], {role: one[known] for role, one in records.items()}
    if len(np.unique(x)) < LEAST_ROWS:
        raise InputError(
            f"{source} has a path that records its bias at fewer than {LEAST_ROWS} values, too few "
            "to show it. Leave that run out."
        )
    if CENTER in records:
        return _restraint(times, x, records, source, period)
    force = records[FORCE]
    if not np.ptp(force):
        return Pull(float(force[0])) if force[0] else None, "The applied force is constant."
    if dragged := steadily_dragged(times, x, force, period):
        return dragged, described(dragged)
    return _adaptive(times, x, force, source)


def _restraint(
    times: np.ndarray,
    x: np.ndarray,
    records: dict[str, np.ndarray],
    source: str,
    period: float | None,
) -> tuple[Any, str]:
    centers, seen = records[CENTER], records.get(FORCE, records.get(ENERGY))
    assert seen is not None
    # Colvars does not say that an angle is one.
    for turn in (period, 360.0):
        apart = Frame(0, 1, turn).offsets(x, centers)
        unit = -apart if FORCE in records else apart**2 / 2
        springs = records.get(SPRING, np.full(len(x), unit @ seen / (unit @ unit + 1e-300)))
        if springs.min() >= 0 and np.std(seen - springs * unit) <= UNEXPLAINED * seen.std():
            bias = with_effective_centres(times, x, centers, springs, turn)
            return bias, described(bias)
    raise InputError(
        f"In {source}, the bias is not that of one spring about the centre that is printed. It may "
        "act on other coordinates too, or its spring may change. Check column= (--column), and "
        "have PLUMED print the restraint's _kappa."
    )


def steadily_dragged(
    times: np.ndarray, x: np.ndarray, force: np.ndarray, period: float | None
) -> Harmonic | Moving | None:
    """The spring whose centre moves at one speed, if the force is that of one."""
    x = x if period is None else np.unwrap(x, period=period)
    for columns in ([np.ones(len(x)), x - x[0]], [np.ones(len(x)), x - x[0], times - times[0]]):
        design = np.column_stack(columns)
        level, slope, *speed = coefficients = np.linalg.lstsq(design, force)[0]
        if slope < 0 and np.std(force - design @ coefficients) <= UNEXPLAINED * force.std():
            centers = x[0] - (level + sum(speed) * (times - times[0])) / slope
            return with_effective_centres(times, x, centers, np.full(len(x), -slope), period)
    return None


def with_effective_centres(
    times: np.ndarray, x: np.ndarray, centers: np.ndarray, springs: np.ndarray, period: float | None
) -> Harmonic | Moving:
    """A restraint moves on between rows, but a fit holds it still. So it is held where it would
    leave the coordinate at the same mean: half way if that follows slowly, or else nearer the end.
    """
    if not (np.ptp(centers) or np.ptp(springs)):
        return Harmonic(float(centers[0]), float(springs[0]))
    frame = Frame(0, 1, period)
    forgotten = np.mean(springs[1:] * np.diff(frame.offsets(x, centers)) ** 2) / 2
    forgotten = float(np.clip(forgotten, 1e-3, 1 - 1e-9))
    share = 1 / forgotten + 1 / np.log1p(-forgotten)
    moves = np.append(frame.offsets(centers[1:], centers[:-1]), 0)
    return Moving(times, centers + share * moves, springs)


def described(bias: Harmonic | Moving) -> str:
    if isinstance(bias, Harmonic):
        return f"A spring of {bias.spring:.4g} kT per unit squared holds it at {bias.center:.4g}."
    return (
        f"A restraint moves from {bias.centers[0]:.4g} to {bias.centers[-1]:.4g}, with a spring of "
        f"{bias.springs.max():.4g} kT per unit squared."
    )


def _adaptive(
    times: np.ndarray, x: np.ndarray, force: np.ndarray, source: str
) -> tuple[Staged, str]:
    """An adaptive force is a function of position, which the coordinate explores between rows. So
    it is regressed on position, stretch by stretch, and not held at each row's own value."""
    count = int(np.clip(len(x) // ROWS_A_STAGE, 1, STAGES))
    shares = np.union1d(np.arange(count + 1), 0.5 ** np.arange(EARLY_STAGES + 1)) / count
    edges, knots = np.rint(shares * len(x)).astype(int), np.linspace(x.min(), x.max(), KNOTS)
    rough = np.diff(np.eye(KNOTS), axis=0)
    penalty = STIFFNESS * (rough.T @ rough + np.eye(KNOTS) / KNOTS)
    tables, left = [np.zeros(KNOTS)], []
    for rows in map(slice, edges, edges[1:]):
        thinned = np.s_[:: (rows.stop - rows.start) // (100 * KNOTS) + 1]
        here, pushed = x[rows][thinned], force[rows][thinned]
        hats = np.maximum(1 - abs(here[:, None] - knots) / (knots[1] - knots[0]), 0)
        change = np.linalg.solve(hats.T @ hats + penalty, hats.T @ (pushed - hats @ tables[-1]))
        tables.append(tables[-1] + change)
        left.append(pushed - hats @ tables[-1])
    if (scatter := np.concatenate(left).std() / force.std()) > MOST_SCATTER:
        raise InputError(
            f"In {source}, the applied force is no function of the coordinate: {scatter**2:.0%} of "
            "its variance is left at the same position. It may act on another coordinate, or on "
            "several. Check column= (--column) and force_column= (--force-column)."
        )
    note = f"The applied force is averaged by position, in {len(edges) - 1} stretches of time."
    return Staged(times[edges[:-1]], knots, -np.array(tables[1:])), note
