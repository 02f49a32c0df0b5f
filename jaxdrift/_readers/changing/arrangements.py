"""Which hills acted on which path, and from when: restarts, walkers and separate runs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdrift._model.in_force import SAME_MOMENT, unbounded
from jaxdrift._readers.changing.deposits import Deposits, one_after_another, some

SAME_PLACE = 0.05
"""In widths. A hill is laid where the coordinate is, which COLVAR may hold to fewer digits."""

LEAST_SHARED = 5


class Path(NamedTuple):
    """One path's rows, its other columns by role, and the file that it begins in.

    `values` have a column for each coordinate.
    """

    times: np.ndarray
    values: np.ndarray
    records: dict[str, np.ndarray]
    source: str

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 1.0


class Arrangement(NamedTuple):
    """The hills of each path, in order of time. If `loose`, their times are only roughly known."""

    said: str
    hills: list[Deposits]
    loose: bool = False


def laid_by(path: Path, hills: Deposits) -> float:
    """Of the rows at which some hill was laid, the share that lie on one. NaN if there are few."""
    row = np.searchsorted(path.times, hills.times - SAME_MOMENT * path.step).clip(
        max=len(path.times) - 1
    )
    shared = (abs(path.times[row] - hills.times) < SAME_MOMENT * path.step) & np.isfinite(
        path.values[row, 0]
    )
    apart = unbounded(hills.periods).offsets(path.values[row], hills.centers)
    on_it = shared & (abs(apart) < SAME_PLACE * hills.widths).all(axis=1)
    count = len(np.unique(row[shared]))
    return len(np.unique(row[on_it])) / count if count >= LEAST_SHARED else np.nan


def _by_time(hills: Deposits) -> Deposits:
    return some(hills, np.argsort(hills.times, kind="stable"))


def _one_history(paths: list[Path], hills: Deposits) -> list[Deposits] | None:
    """A restart reads every hill in the file, whatever its time, and then appends its own."""
    cuts = (np.flatnonzero(np.diff(hills.times) < 0) + 1).tolist()
    if not cuts:
        return [hills] * len(paths)
    if len(paths) == len(cuts) + 1:
        found = []
        for path, first, end in zip(paths, [0, *cuts], [*cuts, len(hills.times)], strict=True):
            times = np.append(np.full(first, path.times[0] - path.step), hills.times[first:end])
            found.append(some(hills, slice(end))._replace(times=times))
        return found
    if len(paths) > 1:
        return None
    # The series goes on from a checkpoint, which lies about one pace before the next hill.
    times, pace = hills.times.copy(), np.median(abs(np.diff(hills.times)))
    for cut in cuts:
        times[:cut] = np.minimum(times[:cut], times[cut] - pace)
    return [hills._replace(times=times)]


def _by_clock(path: Path, files: list[Deposits]) -> Deposits:
    """Walkers read each other's files as they go, whatever time each has reached."""
    own = files[int(np.argmax(np.nan_to_num([laid_by(path, one) for one in files])))]
    seconds, first = np.unique(own.clock, return_index=True)
    return _by_time(
        one_after_another(
            [
                one
                if one is own
                else one._replace(
                    times=np.interp(
                        one.clock + 0.5,
                        seconds,
                        own.times[first],
                        left=path.times[0] - path.step,
                        right=own.times[-1],
                    )
                )
                for one in files
            ]
        )
    )


def arrangements(paths: list[Path], files: list[Deposits]) -> Iterator[Arrangement]:
    """Every way in which the files could go with the paths, the likeliest first."""
    whole, sources = one_after_another(files), list(dict.fromkeys(path.source for path in paths))
    if files[1:] and np.isfinite(whole.clock).all():
        said = "The files of hills are of walkers that shared them, in the order of their clocks."
        yield Arrangement(said, [_by_clock(path, files) for path in paths], True)
    continued = bool(np.all(np.diff(whole.times) >= 0))
    if files[1:] and len(files) == len(sources):
        each = [
            _one_history([p for p in paths if p.source == name], own)
            for name, own in zip(sources, files, strict=True)
        ]
        apart = Arrangement(
            "Each run has its own hills.", [one for run in each for one in run or ()]
        )
        if all(each) and not continued:
            yield apart
    if found := _one_history(paths, whole):
        yield Arrangement(
            "All paths share one history of hills." if len(paths) + len(files) > 2 else "", found
        )
    if not continued:
        yield Arrangement(
            "The hills are of walkers that shared them.", [_by_time(whole)] * len(paths), True
        )
