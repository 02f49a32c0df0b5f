"""Replay hills as a bias on each path, and hold that against all else that the files show."""

import dataclasses
import os
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._data.energy import kT
from jaxdrift._data.series import Series, counted
from jaxdrift._model.changing import TWO_COORDINATES, Hills, Opes
from jaxdrift._model.in_force import SAME_MOMENT, laid, unbounded
from jaxdrift._notices import InputError, Notice
from jaxdrift._readers.changing.arrangements import Arrangement, Path, arrangements, laid_by
from jaxdrift._readers.changing.deposits import CUTOFF, Deposits, read_deposits
from jaxdrift._readers.changing.opes import history
from jaxdrift._readers.columns.biased import HILLS, second_bias
from jaxdrift._readers.source import named_files

CHECKED_ROWS = 400

MATCHES, ROUGHLY = (0.05, 0.01), (1.0, 0.05)
"""The root mean square by which a replay may miss the printed bias: in kT, plus as a share of it.
The first allows for PLUMED's grid, and the second for walkers that read each other late."""

RELATED = 0.7
"""The correlation from which a column without a telling name is taken to be the hills' energy."""

SAME_TEMPERATURE = 0.05
"""As a share. The heights of hills on a coarse grid show it no better."""


class Comparison(NamedTuple):
    """A printed column beside the replay, in kT, at some rows of all paths."""

    column: str
    printed: np.ndarray
    replay: np.ndarray

    @property
    def name(self) -> str:
        return self.column.removesuffix(HILLS)

    @property
    def miss(self) -> float:
        return float(np.sqrt(np.mean((self.printed - self.replay) ** 2)))

    def within(self, limits: tuple[float, float]) -> bool:
        return self.miss <= limits[0] + limits[1] * np.sqrt(np.mean(self.printed**2))

    @property
    def is_of_hills(self) -> bool:
        varied = self.printed.std() > 0 and self.replay.std() > 0
        related = varied and np.corrcoef(self.printed, self.replay)[0, 1] > RELATED
        return bool(self.column.endswith(HILLS) or related)


def replayed(
    series: Series, paths: list[Path], hills: Any
) -> tuple[list[Any], list[str], list[Notice]]:
    """The bias of each path, with notes and warnings."""
    files = [read_deposits(path) for path in named_files(hills, "hills= (--hills)")]
    names, axes = files[0].coordinates, _axes_of(series, files[0])
    paths = [path._replace(values=path.values[:, axes]) for path in paths]
    thermal, tried = kT(series.temperature, series.energy_unit), []
    for arrangement in arrangements(paths, files):
        made = {id(one): one for one in arrangement.hills}
        made = {key: _as_bias(one, thermal) for key, one in made.items()}
        biases = [made[id(one)] for one in arrangement.hills]
        columns = _compared(paths, biases, files[0].periods)
        best = min((one for one in columns if one.is_of_hills), key=lambda c: c.miss, default=None)
        tried.append((arrangement, biases, best, columns))
        if best is None or best.within(MATCHES):
            break
    arrangement, biases, best, columns = min(tried, key=lambda t: t[2].miss if t[2] else np.inf)
    _check_coordinate(series, paths, arrangement, best)
    kind = "kernel" if files[0].is_opes else "hill"
    named = f"{files[0].name} and others" if files[1:] else files[0].name
    count = sum(len(f.times) for f in files)
    on = " and ".join(map(repr, names))
    notes = [f"{named}: {counted(count, kind)} on {on}. {arrangement.said}".strip()]
    warnings = _check_match(series, arrangement, best, thermal)
    if best is None:
        notes.append("No column holds their energy, so the replayed bias is not checked.")
    else:
        miss = f"{best.miss * thermal:.1g} {series.energy_unit}"
        notes.append(f"The replayed bias matches {best.name!r} to {miss}.")
    if not (files[0].is_opes or arrangement.loose):
        _check_tempering(series, arrangement.hills[0], biases[0])
    if series._axes:
        placed = {id(bias): _in_the_plane(bias, axes) for bias in biases}
        biases = [placed[id(bias)] for bias in biases]
    others = (one for one in columns if one is not best)
    return (
        biases,
        notes,
        warnings + [second_bias(f"The column {one.name!r}") for one in others][:1],
    )


def _axes_of(series: Series, deposits: Deposits) -> list[int]:
    """Which of the series' coordinates each of the hills' is."""
    names, own = deposits.coordinates, [axis["name"] for axis in series._axes]
    if len(names) > 2:
        raise InputError(f"{deposits.name} has hills on {len(names)} coordinates. Two is the most.")
    if not own and names[1:]:
        cure = TWO_COORDINATES.format(" and ".join(names))
        cure = cure.replace("(--joint)", f"(--joint {','.join(names)})")
        raise InputError(f"{deposits.name}: {cure}")
    if own and not set(names) <= set(own):
        raise InputError(
            f"The hills in {deposits.name} are on {' and '.join(names)}. Name those among the "
            "columns of joint= (--joint)."
        )
    return [own.index(name) for name in names] if own else [0]


def _in_the_plane(bias: Hills | Opes, axes: list[int]) -> Hills | Opes:
    """In the series' order of coordinates. Along one that is not biased, a hill has no end."""
    centers, widths = np.zeros((len(bias.times), 2)), np.full((len(bias.times), 2), 1e100)
    centers[:, axes], widths[:, axes] = (
        one.reshape(len(centers), -1) for one in (bias.centers, bias.widths)
    )
    return dataclasses.replace(bias, centers=centers, widths=widths)


def _as_bias(deposits: Deposits, thermal: float) -> Hills | Opes:
    own = np.s_[:, :] if deposits.coordinates[1:] else np.s_[:, 0]
    if deposits.is_opes:
        found = history(deposits)
        return Opes(*found._replace(centers=found.centers[own], widths=found.widths[own]))
    shape = deposits.centers[own], deposits.widths[own], deposits.heights / thermal
    return Hills(deposits.times, *shape, CUTOFF)


def _just_before(bias: Hills | Opes, times: np.ndarray, x: np.ndarray, periods: Any) -> np.ndarray:
    return np.diagonal(
        laid(bias, times, x if bias.centers.ndim == 2 else x.ravel(), unbounded(periods))
    )


def _spread(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, most if count else 0).astype(int))


def _compared(paths: list[Path], biases: list[Any], periods: Any) -> list[Comparison]:
    """A hill acts only after the row of its own time."""
    if not paths[0].records:
        return []
    rows = [_spread(len(path.times), max(CHECKED_ROWS // len(paths), 10)) for path in paths]
    replay = np.concatenate(
        [
            _just_before(
                bias, path.times[some] - SAME_MOMENT * path.step, path.values[some], periods
            )
            for path, bias, some in zip(paths, biases, rows, strict=True)
        ]
    )
    found = []
    for name in paths[0].records:
        printed = np.concatenate(
            [path.records[name][some] for path, some in zip(paths, rows, strict=True)]
        )
        known = np.isfinite(printed + replay)
        # A wall that is seldom touched may lie between the rows that are checked.
        if known.any() and (
            name.endswith(HILLS) or any(np.nan_to_num(p.records[name]).any() for p in paths)
        ):
            found.append(Comparison(name, printed[known], replay[known]))
    return found


def _check_coordinate(
    series: Series, paths: list[Path], arrangement: Arrangement, best: Comparison | None
) -> None:
    if best and best.within(MATCHES):
        return
    for path, hills in zip(paths, arrangement.hills, strict=True):
        source, name = os.path.basename(path.source), hills.coordinates[0]
        foreign = name != series.name and not series._axes
        if hills.times[0] > path.times[-1] or hills.times[-1] < path.times[0]:
            raise InputError(
                f"{hills.name} runs from time {hills.times[0]:g} to {hills.times[-1]:g}, and "
                f"{source} from {path.times[0]:g} to {path.times[-1]:g}. Their times do not "
                "overlap: pass the hills of this run."
            )
        # Adaptive hills are laid at a running mean.
        adaptive = hills.settings.get("multivariate") == "true"
        if laid_by(path, hills) < 0.5 and (foreign or not adaptive):
            cause = "They seem to be of another run: pass this run's."
            if foreign:
                cause = f"They are on {name!r}: pass column={name!r} (--column {name})."
            raise InputError(
                f"The hills in {hills.name} do not lie where {series.name!r} in {source} was at "
                f"their times. {cause}"
            )


def _check_match(
    series: Series, arrangement: Arrangement, best: Comparison | None, thermal: float
) -> list[Notice]:
    if best is None or best.within(MATCHES):
        return []
    said = (
        f"The bias replayed from {arrangement.hills[0].name} differs from the column "
        f"{best.name!r} by {best.miss * thermal:.2g} {series.energy_unit}."
    )
    if arrangement.loose and best.within(ROUGHLY):
        return [
            Notice(
                "bias_times",
                f"{said} Walkers read each other's hills at unknown times. A smaller "
                " WALKERS_RSTRIDE, or WALKERS_MPI, would mend that.",
            )
        ]
    ratio = float(best.printed @ best.replay / (best.replay @ best.replay + 1e-300))
    wrong = abs(best.printed - best.replay) > MATCHES[0] + MATCHES[1] * abs(best.printed)
    if best._replace(replay=ratio * best.replay).within(MATCHES) and ratio > 0:
        cause = f"The column is {ratio:.3g} times as large. "
        cause += (
            _implied(series, ratio) if arrangement.hills[0].is_opes else "Were the heights edited?"
        )
    elif wrong[0]:
        cause = (
            "It differs from the first row on, so earlier hills are missing. "
            "After a restart, pass every file of hills, in order."
        )
    elif not wrong[: len(wrong) // 4].any():
        cause = (
            "It matches at first, so later hills are missing, or a restart lost some. "
            "Pass the whole file, or cut the series short."
        )
    else:
        cause = (
            "Hills are missing, as those of other walkers, or the bias had a coarse grid or an "
            "option that the file does not record. Pass every walker's hills."
        )
    raise InputError(f"{said} {cause}")


def _implied(series: Series, ratio: float) -> str:
    warm = f" at {ratio * series.temperature:.0f} K, or" if series.temperature else ""
    return (
        f"So the run was{warm} in another unit of energy. Check "
        "temperature= (--temperature) and energy_unit= (--energy-unit)."
    )


def _check_tempering(series: Series, deposits: Deposits, bias: Hills) -> None:
    """A tempered hill's height falls as exp(-V / (factor - 1)), with V in kT. That shows kT."""
    some = _spread(len(bias.times), CHECKED_ROWS // 4)
    if np.ptp(deposits.factors) or deposits.factors[0] == 1 or not (bias.heights > 0).all():
        return
    slack = SAME_MOMENT * np.ptp(bias.times) / len(bias.times)
    under = _just_before(bias, bias.times[some] - slack, bias.centers[some], deposits.periods)
    under, logs = under / (deposits.factors[0] - 1), np.log(bias.heights[some])
    if not (len(some) > 10 and under.std() and logs.std()):
        return
    slope, level = np.polyfit(under, logs, 1)
    lawful = np.std(logs - slope * under - level) < SAME_TEMPERATURE * logs.std()
    if lawful and abs(slope + 1) > SAME_TEMPERATURE:
        raise InputError(
            f"The hills in {deposits.name} shrink as if kT were {-1 / slope:.3g} times what was "
            f"given. {_implied(series, -1 / slope)}"
        )
