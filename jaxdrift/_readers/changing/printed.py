"""Log weights from a bias of which only the value at each row is known: that value less c(t).

Once the wells are filled, a bias that grows keeps its shape and rises. So unless c(t) is printed
too, the bias is regressed on a function of the biased coordinates plus one of time, which is c(t).
"""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from jaxdrift._data.series import counted
from jaxdrift._notices import InputError
from jaxdrift._readers.changing.segments import Segment
from jaxdrift._readers.columns.biased import BESIDE, OFFSET, PRINTED, grows

MOST_ROWS = 4000
"""Evenly spaced. They fix c(t) to a few hundredths of kT."""

EARLY = 0.2
"""The share of each path that is left out of the regression, since the shape still changes
there."""

TIME_KNOTS, ROWS_A_KNOT = 8, 100
"""The most for each path, and the fewest rows for each. More would follow the walker's comings and
goings, which are no part of c(t)."""

PLACE_KNOTS = (24, 12)
"""Along each coordinate, if there is one, or two."""

SPRING = (0.1, 1.0)
"""The most for a spring's lowest tenth over its median, which is 0.035, and for that median, which
is 0.23 kT."""

RIDGE = 1e-3
"""In rows. It only decides the knots that have none."""


def printed_weights(paths: list[Segment]) -> tuple[list[Any], list[str]]:
    """For each path, and notes on how they were found."""
    names = [name.removeprefix(PRINTED) for name in paths[0].records if name.startswith(PRINTED)]
    totals, notes = [np.zeros(len(path.times)) for path in paths], []
    for name in names:
        biases = [_checked(path, PRINTED + name) for path in paths]
        _check_no_spring(name, np.concatenate([one[len(one) // 2 :] for one in biases]), paths[0])
        beside = [role for role in paths[0].records if role.startswith(BESIDE)]
        if OFFSET + name in paths[0].records:
            levels, how = [_checked(path, OFFSET + name) for path in paths], ", less its rct"
        elif beside and grows(name, names) and any(map(_rises, biases)):
            places = [np.column_stack([path.records[role] for role in beside]) for path in paths]
            levels = offsets(biases, [path.times for path in paths], places)
            how = ", less its rise with time, which is estimated from it"
        else:
            levels, how = [0.0] * len(paths), ""
        totals = [t + bias - level for t, bias, level in zip(totals, biases, levels, strict=True)]
        notes.append(f"Each row is weighted by {name!r}{how}.")
    return totals, notes


def _checked(path: Segment, role: str) -> np.ndarray:
    values = path.records[role]
    if (wrong := ~np.isfinite(values) & np.isfinite(path.values).all(axis=1)).any():
        name = role.removeprefix(PRINTED).removeprefix(OFFSET)
        raise InputError(
            f"In {path.source}, the bias {name!r} is {values[wrong][0]} at time "
            f"{path.times[wrong][0]:g}, so that row has no weight. It is so in "
            f"{counted(wrong.sum(), 'row')} of that path: mend or delete them."
        )
    return values


def _check_no_spring(name: str, bias: np.ndarray, path: Segment) -> None:
    """A spring's energy is small, and keeps coming near zero without resting there as a wall's."""
    least, low, median = np.nanquantile(bias, [0, 0.1, 0.5])
    if least >= 0 and 0 < low < SPRING[0] * median and median < SPRING[1]:
        raise InputError(
            f"In {path.source}, {name!r} looks like a spring's energy, but is not a fixed function "
            "of the values. A restraint keeps them from most places, so it cannot be reweighted. "
            "If it moves, have its centre printed. If it acts on another coordinate, fit that, "
            "with column= (--column)."
        )


def _rises(bias: np.ndarray) -> bool:
    """A bias that grows is typically lower at first than later."""
    early, late = bias[: len(bias) // 10 + 1], bias[len(bias) // 2 :]
    return bool(np.nanmedian(early) < np.nanmedian(late))


def offsets(
    biases: list[np.ndarray], times: list[np.ndarray], coordinates: list[np.ndarray]
) -> list[np.ndarray]:
    """For each path. `coordinates` have a column for each that the bias may act on: the one or two
    that explain it best are taken."""
    every = sum(map(len, biases)) // MOST_ROWS + 1
    late = [np.arange(int(EARLY * len(one)), len(one), every) for one in biases]
    late = [rows[np.isfinite(one[rows])] for rows, one in zip(late, biases, strict=True)]
    clocks = [_clock(t, rows) for t, rows in zip(times, late, strict=True)]
    of_time = sparse.block_diag([clock[rows] for clock, rows in zip(clocks, late, strict=True)])
    bias = np.concatenate([one[rows] for one, rows in zip(biases, late, strict=True)])
    places = np.vstack([one[rows] for one, rows in zip(coordinates, late, strict=True)]).T
    places = [x for x in places if np.isfinite(x).all() and np.ptp(x)]
    choices = [(), *combinations(places, 1), *combinations(places, 2)]
    fits = [_regressed(bias, of_time, _of_place(chosen, len(bias))) for chosen in choices]
    coefficients = min(fits, key=lambda fit: fit[0])[1]
    parts = np.split(coefficients, np.cumsum([clock.shape[1] for clock in clocks]))
    return [clock @ part for clock, part in zip(clocks, parts, strict=False)]


def _hats(places: np.ndarray, count: int) -> Any:
    """Straight lines between knots at 0, 1, ..., which go on past the ends."""
    if count == 1:
        return sparse.csr_array(np.ones((len(places), 1)))
    left = np.floor(places).astype(int).clip(0, count - 2)
    columns, share = np.column_stack([left, left + 1]), places - left
    entries = np.column_stack([1 - share, share]).ravel(), columns.ravel()
    return sparse.csr_array((*entries, 2 * np.arange(len(places) + 1)), (len(places), count))


def _clock(times: np.ndarray, rows: np.ndarray) -> Any:
    """The knots are even in the root of time, since a tempered bias slows down."""
    count = int(np.clip(len(rows) // ROWS_A_KNOT, 2 if len(rows) > 2 else 1, TIME_KNOTS))
    roots = np.sqrt(times - times[0])
    first, last = roots[rows[[0, -1]]] if count > 1 else (0, 1)
    return _hats((roots - first) / (last - first) * (count - 1), count)


def _of_place(chosen: tuple[np.ndarray, ...], rows: int) -> Any:
    design = sparse.csr_array(np.ones((rows, 1)))
    for x in chosen:
        count = PLACE_KNOTS[len(chosen) - 1]
        hats = _hats((x - x.min()) / np.ptp(x) * (count - 1), count)
        wide = sparse.kron(design, np.ones((1, count)), "csr")
        design = sparse.csr_array(wide).multiply(sparse.kron(np.ones((1, design.shape[1])), hats))
    return design


def _regressed(bias: np.ndarray, of_time: Any, of_place: Any) -> tuple[float, np.ndarray]:
    """Schwarz's criterion, and the coefficients."""
    design = sparse.csr_array(sparse.hstack([of_time, of_place]))
    gram = sparse.csc_array(
        design.T @ design + RIDGE * sparse.eye_array(of_time.shape[1] + of_place.shape[1])
    )
    centre = bias.mean()
    coefficients = np.asarray(linalg.spsolve(gram, design.T @ (bias - centre)))
    left = np.mean((bias - centre - design @ coefficients) ** 2) + 1e-12
    return len(bias) * np.log(left) + of_place.shape[1] * np.log(len(bias)), coefficients
