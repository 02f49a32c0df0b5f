"""F as a grid of PLUMED's, in the user's own unit of energy, and the rows' weights."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logsumexp

from jaxdrift._data.energy import kT
from jaxdrift._data.observations import Observations
from jaxdrift._data.periods import TURN

FIELD = "fes.bias"
"""PLUMED's EXTERNAL reads the field that is named by its own label, and `.bias`."""

ROWS_AT_ONCE = 100_000


def in_own_unit(view: Any) -> np.ndarray:
    """F's mean and its band on the view's grid, with zero at the least mean that has data."""
    energy = np.array(view.free_energy) * kT(view.data.temperature, view.data.energy_unit)
    return energy - energy[0][view.visited].min(initial=energy[0].max())


def plumed_grid(view: Any) -> str:
    """PLUMED refuses a grid with a field that it does not use, so the band follows a `#`.

    The first coordinate varies fastest. A periodic one lacks its last line, which is its first.
    """
    axes, lines = view.data.axes, np.atleast_2d(view.lines)
    names = [re.sub(r"[^\w.+-]+", "_", axis.label, flags=re.ASCII) or "x" for axis in axes]
    names = [f"{name}_{k + 1}" if names.count(name) > 1 else name for k, name in enumerate(names)]
    header, (energy, *band) = [], in_own_unit(view)
    slopes, kept = [], []
    for k, (axis, name, line) in enumerate(zip(axes, names, lines, strict=True)):
        closed = axis.period is not None
        slopes.append(_slope(energy, line, k, closed))
        kept.append(slice(len(line) - closed))
        settings = {
            "min": _bound(line[0], closed),
            "max": _bound(line[-1], closed),
            "nbins": len(line) - closed,
            "periodic": str(closed).lower(),
        }
        header += [f"#! SET {key}_{name} {value}" for key, value in settings.items()]
    fields = [*names, FIELD, *(f"der_{name}" for name in names)]
    header.append("#! The last two columns are the lower and upper ends of the band.")
    columns = [*np.meshgrid(*lines, indexing="ij"), energy, *slopes, *band]
    table = np.stack([one[tuple(kept)].T for one in columns], axis=-1)
    formats = " ".join(["%.12g"] * len(names) + ["%.7g"] * (1 + len(names)) + ["# %.7g %.7g"])
    blocks = table.reshape(-1, *table.shape[-2:]).tolist()
    body = "\n".join("".join(formats % tuple(row) + "\n" for row in block) for block in blocks)
    return "\n".join([f"#! FIELDS {' '.join(fields)}", *header, body])


def _slope(energy: np.ndarray, line: np.ndarray, axis: int, closed: bool) -> np.ndarray:
    slope = np.moveaxis(np.gradient(energy, line, axis=axis), axis, 0)
    if closed:
        slope[[0, -1]] = slope[[0, -1]].mean(axis=0)
    return np.moveaxis(slope, 0, axis)


def _bound(value: float, closed: bool) -> str:
    """PLUMED compares a periodic coordinate's bounds with its own as text."""
    named = {-TURN / 2: "-pi", TURN / 2: "pi", TURN: "2*pi"}
    near = (text for one, text in named.items() if closed and np.isclose(value, one, rtol=1e-9))
    return next(near, f"{value:.12g}")


def write_weights(data: Observations, path: Path) -> None:
    """A line for each row that was fitted. The weights add up to 1."""
    assert data.log_weights is not None
    columns = {"path": np.cumsum(data.steps == 0), "time": data.times}
    columns |= dict(zip("xy", (axis.as_given for axis in data.axes), strict=False))
    columns["log_weight"] = data.log_weights - logsumexp(data.log_weights)
    line = ",".join(["%d", *["%.12g"] * (len(columns) - 2), "%.6f"]) + "\n"
    table = np.column_stack(list(columns.values()))
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        for rows in np.array_split(table, len(table) // ROWS_AT_ONCE + 1):
            file.write(line * len(rows) % tuple(rows.ravel().tolist()))
