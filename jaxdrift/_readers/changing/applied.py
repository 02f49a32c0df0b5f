"""The bias that columns record row by row: a restraint that moves, or an adaptive force."""

from typing import Any, NamedTuple

import numpy as np

from jaxdrift._model.bias import Harmonic, Pull
from jaxdrift._model.changing import Moving, Staged
from jaxdrift._model.in_force import Frame
from jaxdrift._notices import InputError, Notice
from jaxdrift._readers.bias_column import LEAST_ROWS, UNEXPLAINED
from jaxdrift._readers.columns.biased import CENTER, ENERGY, FORCE, SPRING, second_bias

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

SPREAD_OVER = 200
"""A force's spread is taken over this part of the run, so that a slow pull adds little to it."""

MOST_SPRING_ENERGY, NORMAL_KURTOSIS = 1.4, 0.5
"""In kT, which allows for the system's own curvature; and how far from 3 a normal law's may be."""

SAME_SHAPE = 0.9
"""The correlation from which an energy is taken for the integral of a force."""

MOST_FACTOR = 32
"""Of the steps between two applications of a force. People use 2 to 8."""

EVERY_NTH = (
    "Colvars prints a force that acts every nth step (timeStepFactor) as n times as large. Have it "
    "print the bias's energy too (outputEnergy)."
)


class Applied(NamedTuple):
    bias: Any
    note: str
    warnings: tuple[Notice, ...] = ()


def applied_bias(
    times: np.ndarray,
    x: np.ndarray,
    records: dict[str, np.ndarray],
    source: str,
    period: float | None,
) -> Applied:
    """Of one path."""
    records = {role: one for role, one in records.items() if np.isfinite(one).any()}
    known = np.isfinite([x, *records.values()]).all(axis=0)
    times, x, records = times[known], x[known], {role: one[known] for role, one in records.items()}
    if len(np.unique(x)) < LEAST_ROWS or not {FORCE, ENERGY} & set(records):
        raise InputError(
            f"{source} has a path that records its bias at fewer than {LEAST_ROWS} values, too few "
            "to show it. Leave that run out."
        )
    if FORCE not in records:
        return _restraint(times, x, records, source, period)
    energies = {name: one for name, one in records.items() if name not in (FORCE, CENTER, SPRING)}
    force = records[FORCE]
    _check_every_row(times, force, source)
    for name, energy in energies.items():
        if found := _spring_of(x, force, energy, period):
            centers, springs, factor = found
            bias = with_effective_centres(times, x, centers, springs, period)
            every = (
                f" It acts every {factor} steps, so its force is printed {factor} times as large."
            )
            others = [n for n, one in energies.items() if n != name and one.any()]
            return Applied(bias, described(bias) + every * (factor > 1), _further(others))
    if CENTER in records:
        found = _restraint(times, x, records, source, period)
    elif not np.ptp(force):
        found = Applied(
            Pull(float(force[0])) if force[0] else None, "The applied force is constant."
        )
    elif dragged := steadily_dragged(times, x, force, period):
        found = Applied(dragged, described(dragged))
    else:
        return _adaptive(times, x, force, energies, source)
    others = [
        n for n, one in energies.items() if np.ptp(one) and not _is_of_position(times, x, one)
    ]
    warnings = _further(others) + _too_stiff(found.bias, force, source)
    return found._replace(warnings=warnings)


def _further(names: list[str]) -> tuple[Notice, ...]:
    titles = ("The energy" if name == ENERGY else f"The column {name!r}" for name in names[:1])
    return tuple(map(second_bias, titles))


def _check_every_row(times: np.ndarray, force: np.ndarray, source: str) -> None:
    """`times` are step numbers, in a file of Colvars."""
    acting = times[force != 0]
    if len(acting) < LEAST_ROWS or np.any(times % 1):
        return
    pace, spacing = (int(np.gcd.reduce(one.astype(np.int64))) for one in (acting, times))
    if pace > spacing:
        raise InputError(
            f"In {source}, the force is zero except at every {pace}th step. So it acts every nth "
            "step (timeStepFactor), and the other rows do not show it. If the bias is fixed, "
            "name its energy as bias_column= (--bias-column) instead. Otherwise run again with "
            "outputEnergy, and a colvarsTrajFrequency that n divides."
        )


def spring_energy(force: np.ndarray, spring: float) -> float:
    """The variance of a spring's force over its constant: 1 kT, if nothing else acts."""
    return float(np.var(_changes(force)) / 2 / spring)


def _changes(force: np.ndarray) -> np.ndarray:
    lag = len(force) // SPREAD_OVER + 1
    return force[lag:] - force[:-lag]


def _too_stiff(bias: Any, force: np.ndarray, source: str) -> tuple[Notice, ...]:
    if not isinstance(bias, Harmonic | Moving):
        return ()
    spring = bias.spring if isinstance(bias, Harmonic) else bias.springs.max()
    energy = spring_energy(force, max(float(spring), 1e-300))
    if energy <= MOST_SPRING_ENERGY * (1 + 3 * (3 / len(force)) ** 0.5):
        return ()
    changes = _changes(force) - _changes(force).mean()
    # A weak spring across a barrier holds more, but its force is then far from normal.
    if abs(np.mean(changes**4) / np.var(changes) ** 2 - 3) > NORMAL_KURTOSIS:
        return ()
    message = (
        f"In {source}, the force is that of a spring at least {energy:.2g} times too stiff for the "
        "steps that the values make. Check temperature= (--temperature) and energy_unit= "
        f"(--energy-unit). {EVERY_NTH}"
    )
    return (Notice("window_springs", message),)


def _spring_of(
    x: np.ndarray, force: np.ndarray, energy: np.ndarray, period: float | None
) -> tuple[np.ndarray, np.ndarray, int] | None:
    """The centres, the springs, and the n of a force that acts every nth step, if the force and the
    energy are those of one spring: -n k (x - centre) and k (x - centre)² / 2."""
    sure = (energy > np.median(energy) / 4) & (force != 0)
    if np.median(energy) <= 0 or np.count_nonzero(sure) < LEAST_ROWS:
        return None
    rows = np.arange(len(x))
    apparent = np.interp(rows, rows[sure], force[sure] ** 2 / (2 * energy[sure]))
    stretch = -force / apparent
    # A centre moves steadily for the most part, so second differences are the coordinate's alone.
    moves = Frame(0, 1, period).offsets(x[1:], x[:-1])
    own, printed = np.diff(moves), np.diff(stretch, 2)
    factor = round(float(np.median(abs(own)) / (np.median(abs(printed)) + 1e-300)))
    if not 1 <= factor <= MOST_FACTOR:
        return None
    if np.median(abs(own - factor * printed)) > UNEXPLAINED * np.median(abs(own)):
        return None
    springs = apparent / factor**2
    if np.std(springs) <= UNEXPLAINED * np.median(springs):
        springs = np.full(len(x), np.median(springs))
    centers = x + force / (factor * springs)
    if np.ptp(centers) <= UNEXPLAINED * np.std(moves):
        centers = np.full(len(x), np.median(centers))
    return centers, springs, factor


def _restraint(
    times: np.ndarray,
    x: np.ndarray,
    records: dict[str, np.ndarray],
    source: str,
    period: float | None,
) -> Applied:
    centers, seen = records[CENTER], records[FORCE if FORCE in records else ENERGY]
    # Colvars does not say that an angle is one.
    for turn in (period, 360.0):
        apart = Frame(0, 1, turn).offsets(x, centers)
        unit = -apart if FORCE in records else apart**2 / 2
        springs = records.get(SPRING, np.full(len(x), unit @ seen / (unit @ unit + 1e-300)))
        if springs.min() >= 0 and np.std(seen - springs * unit) <= UNEXPLAINED * seen.std():
            bias = with_effective_centres(times, x, centers, springs, turn)
            return Applied(bias, described(bias))
    raise InputError(
        f"In {source}, the bias is not that of one spring about the centre that is printed. It may "
        "act on other coordinates too, or beside another bias, or its spring may change. Check "
        "column= (--column), and have PLUMED print the restraint's _kappa."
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


class _ByPosition(NamedTuple):
    """A table at the `knots` from each of the `times` on, and the share of the deviation left."""

    times: np.ndarray
    knots: np.ndarray
    tables: np.ndarray
    scatter: float


def _by_position(times: np.ndarray, x: np.ndarray, values: np.ndarray) -> _ByPosition:
    count = int(np.clip(len(x) // ROWS_A_STAGE, 1, STAGES))
    shares = np.union1d(np.arange(count + 1), 0.5 ** np.arange(EARLY_STAGES + 1)) / count
    edges, knots = np.rint(shares * len(x)).astype(int), np.linspace(x.min(), x.max(), KNOTS)
    rough = np.diff(np.eye(KNOTS), axis=0)
    penalty = STIFFNESS * (rough.T @ rough + np.eye(KNOTS) / KNOTS)
    tables, left = [np.zeros(KNOTS)], []
    for rows in map(slice, edges, edges[1:]):
        thinned = np.s_[:: (rows.stop - rows.start) // (100 * KNOTS) + 1]
        here, seen = x[rows][thinned], values[rows][thinned]
        hats = np.maximum(1 - abs(here[:, None] - knots) / (knots[1] - knots[0]), 0)
        change = np.linalg.solve(hats.T @ hats + penalty, hats.T @ (seen - hats @ tables[-1]))
        tables.append(tables[-1] + change)
        left.append(seen - hats @ tables[-1])
    scatter = float(np.concatenate(left).std() / values.std())
    return _ByPosition(times[edges[:-1]], knots, np.array(tables[1:]), scatter)


def _is_of_position(times: np.ndarray, x: np.ndarray, values: np.ndarray) -> bool:
    return _by_position(times, x, values).scatter <= MOST_SCATTER


def _adaptive(
    times: np.ndarray,
    x: np.ndarray,
    force: np.ndarray,
    energies: dict[str, np.ndarray],
    source: str,
) -> Applied:
    """An adaptive force is a function of position, which the coordinate explores between rows. So
    it is regressed on position, stretch by stretch, and not held at each row's own value."""
    found = _by_position(times, x, force)
    if found.scatter > MOST_SCATTER:
        raise InputError(
            f"In {source}, the applied force is no function of the coordinate: "
            f"{found.scatter**2:.0%} of its variance is left at the same position. It may act on "
            "another coordinate, or on several, or change too fast, as early in metadynamics. "
            "Check column= (--column) and force_column= (--force-column)."
        )
    own = {n: one for n, one in energies.items() if np.ptp(one) and _is_of_position(times, x, one)}
    others = [name for name, one in energies.items() if np.ptp(one) and name not in own]
    factor = _factor(x, found, _by_position(times, x, sum(own.values(), 0 * x))) if own else 1
    note = f"The applied force is averaged by position, in {len(found.times)} stretches of time."
    note += f" By the energy, it is printed {factor} times as large as it acts." * (factor > 1)
    return Applied(Staged(found.times, found.knots, -found.tables / factor), note, _further(others))


def _factor(x: np.ndarray, force: _ByPosition, energy: _ByPosition) -> int:
    """The n of a force that acts every nth step: its work is n times the fall of the energy.

    If the two differ in shape, the energy is of only one among the biases, and tells nothing.
    """
    inner = (force.knots > np.quantile(x, 0.05)) & (force.knots < np.quantile(x, 0.95))
    work = -np.cumsum(force.tables[-1])[inner] * (force.knots[1] - force.knots[0])
    rise = energy.tables[-1][inner]
    if len(rise) < LEAST_ROWS or not rise.std() or np.corrcoef(work, rise)[0, 1] < SAME_SHAPE:
        return 1
    return int(np.clip(round(work.std() / rise.std()), 1, MOST_FACTOR))
