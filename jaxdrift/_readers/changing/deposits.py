"""PLUMED's HILLS and KERNELS, as the Gaussians that they list."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxdrift._model.changing import MOST_HILLS
from jaxdrift._notices import InputError
from jaxdrift._readers.formats.detect import open_table
from jaxdrift._readers.options import Options
from jaxdrift._readers.table import Table

CUTOFF = math.sqrt(12.5)
"""In widths: where PLUMED ends a hill."""

STRETCH = 1 / (1 - math.exp(-(CUTOFF**2) / 2))
"""Since version 2.8, it restores the height that lowering a hill to end there takes away."""

OPES_SETTINGS = ("biasfactor", "epsilon", "kernel_cutoff", "compression_threshold")


class Deposits(NamedTuple):
    """In the file's order and units. `centers` and `widths` have a column for each coordinate.

    Attributes:
        heights: Of hills, as applied.
        factors: The bias factor of each, or 1 if they are not tempered.
        clock: The time of day at which a walker laid each, if it says.
    """

    name: str
    coordinates: list[str]
    periods: list[float | None]
    settings: dict[str, str]
    times: np.ndarray
    centers: np.ndarray
    widths: np.ndarray
    heights: np.ndarray
    factors: np.ndarray
    clock: np.ndarray

    @property
    def is_opes(self) -> bool:
        return "epsilon" in self.settings


ARRAYS = Deposits._fields[4:]


def read_deposits(path: Path) -> Deposits:
    with open_table(path, Options()) as table:
        names = [column.name for column in table.columns]
        coordinates = _coordinates(table, names)
        # In one coordinate, the Cholesky factor of an adaptive hill is its width.
        adaptive = table.settings.get("multivariate") == "true"
        widths = [f"sigma_{one}_{one}" if adaptive else f"sigma_{one}" for one in coordinates]
        wanted = ["time", *coordinates, *widths, "height", *({"biasf", "clock"} & set(names))]
        blocks = table.load([names.index(name) for name in wanted], True)
        rows = {n: np.concatenate([b[names.index(n)] for b in blocks]) for n in wanted}
        if len(rows["time"]) > MOST_HILLS:
            raise InputError(f"There are more than {MOST_HILLS:,} hills, which is the limit.")
        # A run that was killed may leave its last line unfinished.
        whole = np.isfinite(np.sum(list(rows.values()), axis=0))
        if (
            not whole[:-1].all()
            or not whole.any()
            or any((rows[n][whole] <= 0).any() for n in widths)
        ):
            raise InputError("Some hills lack a number, or have no width. Check the file.")
    rows = {name: values[whole] for name, values in rows.items()}
    factors = np.maximum(rows.get("biasf", np.ones(whole.sum())), 1)
    stretched = STRETCH if table.settings.get("kerneltype") == "stretched-gaussian" else 1
    return Deposits(
        path.name,
        coordinates,
        [table.columns[names.index(one)].period for one in coordinates],
        table.settings,
        rows["time"],
        np.column_stack([rows[name] for name in coordinates]),
        np.column_stack([rows[name] for name in widths]),
        rows["height"] * np.where(factors > 1, 1 - 1 / factors, 1) * stretched,
        factors,
        rows.get("clock", np.full(whole.sum(), np.nan)),
    )


def _coordinates(table: Table, names: list[str]) -> list[str]:
    """Refuse whatever variant is not replayed."""
    settings, first = (
        table.settings,
        next((i for i, n in enumerate(names) if n.startswith("sigma_")), 0),
    )
    if names[0] != "time" or "height" not in names or first < 2:
        raise InputError(
            "This is no HILLS or KERNELS file of PLUMED, whose header has `#! FIELDS time`, the "
            "coordinates, their sigma_ and the height. Pass that file as hills= (--hills). A bias "
            "on a grid has no history, and cannot serve."
        )
    refused = {
        "is the state of OPES at one moment. Pass the KERNELS file, which has its history": (
            settings.get("action", "").endswith("_state")
        ),
        "lacks the settings of OPES in its header": (
            "logweight" in names and not set(OPES_SETTINGS) <= set(settings)
        ),
        "has hills that act within an INTERVAL only, which are not read": (
            "lower_int" in settings or "upper_int" in settings
        ),
        "has adaptive hills on several coordinates, which are not read": (
            settings.get("multivariate") == "true" and first > 2
        ),
        f"has hills of the kind {settings.get('kerneltype')!r}, which are not read": (
            settings.get("kerneltype", "gaussian") not in ("gaussian", "stretched-gaussian")
        ),
    }
    for reason in filter(refused.get, refused):
        raise InputError(f"The file {reason}.")
    return names[1:first]


def one_after_another(parts: list[Deposits]) -> Deposits:
    if len({(tuple(one.coordinates), one.is_opes) for one in parts}) > 1:
        raise InputError(
            f"{parts[0].name} and the other files of hills differ in their coordinates or kind. "
            "Pass only those of one bias."
        )
    arrays = {name: np.concatenate([getattr(one, name) for one in parts]) for name in ARRAYS}
    return parts[0]._replace(**arrays)


def some(deposits: Deposits, rows: slice | np.ndarray) -> Deposits:
    return deposits._replace(**{name: getattr(deposits, name)[rows] for name in ARRAYS})
