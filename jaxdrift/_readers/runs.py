"""Put rows in order of time, and turn restarts and files into paths that no increment joins."""

import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxdrift._data.rounding import unrounded
from jaxdrift._data.series import counted
from jaxdrift._notices import InputError, Notice

_FEW = 2
"""So many ties, or returns in time, are taken as restarts however short the run."""
_COARSE_SHARE = 0.05
"""Of the rows: more ties than this are no restarts, but coarse stamps or mixed series."""
_SHUFFLED_SHARE, _DISORDERED_SHARE = 0.2, 0.35
"""Of the steps: how many go back where distinct times are shuffled (half, if fully), and where
repeated times are too mixed to be runs one after another."""


class Run(NamedTuple):
    """Consecutive rows.

    Attributes:
        new_file: Whether a file begins with them, so that only a repeated row joins them on.
        block: Which of the loaded blocks they are from.
        alone: Whether they never continue the rows before.
        records: Other columns, which go wherever their rows do.
    """

    times: np.ndarray
    values: np.ndarray
    new_file: bool
    block: int
    alone: bool
    records: np.ndarray

    def rows(self, rows: slice | np.ndarray) -> "Run":
        """Some of the rows."""
        return self._replace(
            times=self.times[rows], values=self.values[rows], records=self.records[rows]
        )


class CoarseTimes(Exception):
    """So many rows share a time stamp that the stamps give no step. Holds the rows in order."""

    def __init__(self, runs: list[Run]) -> None:
        self.runs = runs


_NOTES = {
    "reversed": "The newest row came first, so the rows were reversed.",
    "rounded": "Late time stamps repeat only because they are rounded: all lie on an even grid.",
    "sorted": "The rows were not in order of time, so they were sorted.",
    "continued": "The header is repeated {times}, and time runs on: the rows are one path.",
    "repeated": "Dropped {rows} written twice, as at a restart (duplicates).",
    "split": "Time stands still or goes back {times}, as at a restart: split into separate paths.",
}
_WARNINGS = {
    "undated": ("time", "{rows} with a value but no time: left out. Give them times to use them."),
    "copied": (
        "restart",
        "A path is an exact copy of the one before. Copies make the bands too narrow: remove it.",
    ),
}


def into_paths(runs: list[Run]) -> tuple[list[Run], list[str], list[Notice]]:
    """Paths whose times increase, with notes and warnings on what that took."""
    events: Counter[str] = Counter()
    runs = [_unrounded(_forwards(run, events), events) for run in runs]
    if any(_is_coarse(run) for run in runs):
        raise CoarseTimes(runs)
    paths: list[list[Run]] = []
    for run in runs:
        for number, piece in enumerate(_pieces(run, events)):
            _attach(paths, piece._replace(new_file=False, alone=False) if number else piece, events)
    joined = [_joined(path) for path in paths]
    events["copied"] = sum(
        len(a.values) > 2 and np.array_equal(a.values, b.values) and np.ptp(a.values) > 0
        for a, b in itertools.pairwise(joined)
    )

    def worded(text: str, event: str) -> str:
        return text.format(times=counted(events[event], "time"), rows=counted(events[event], "row"))

    notes = [worded(text, event) for event, text in _NOTES.items() if events[event]]
    warnings = [Notice(c, worded(text, e)) for e, (c, text) in _WARNINGS.items() if events[e]]
    return joined, notes, warnings


def _forwards(run: Run, events: Counter[str]) -> Run:
    dated = np.isfinite(run.times)
    if not dated.all():
        events["undated"] += int(np.count_nonzero(~dated & ~np.isnan(run.values)))
        run = run.rows(dated)
    later, earlier = run.times[1:], run.times[:-1]
    if np.count_nonzero(later < earlier) > np.count_nonzero(later > earlier):
        events["reversed"] += 1
        return run.rows(slice(None, None, -1))
    return run


def _unrounded(run: Run, events: Counter[str]) -> Run:
    times = unrounded(run.times) if np.any(run.times[1:] == run.times[:-1]) else None
    events["rounded"] += times is not None
    return run if times is None else run._replace(times=times)


def _is_coarse(run: Run) -> bool:
    ties = np.flatnonzero(run.times[1:] == run.times[:-1])
    differing = np.count_nonzero(np.abs(run.values[ties] - run.values[ties + 1]) > 0)
    return bool(differing > max(_FEW, _COARSE_SHARE * len(run.times)))


def _pieces(run: Run, events: Counter[str]) -> list[Run]:
    """The run, cut wherever time fails to increase."""
    cuts = np.flatnonzero(run.times[1:] <= run.times[:-1]) + 1
    copies = cuts[(run.times[cuts] == run.times[cuts - 1]) & _same(run.values, cuts, cuts - 1)]
    if len(copies):
        events["repeated"] += len(copies)
        return _pieces(run.rows(np.delete(np.arange(len(run.times)), copies)), events)
    if (
        len(cuts)
        and len(np.unique(run.times)) == len(run.times)
        and len(cuts) > _SHUFFLED_SHARE * len(run.times)
    ):
        events["sorted"] += 1
        del events["reversed"]
        return [run.rows(np.argsort(run.times))]
    if len(cuts) > max(_FEW, _DISORDERED_SHARE * len(run.times)):
        raise InputError(
            "The times are out of order, and some are repeated. If the rows mix several series, "
            "name their id with id_column= (--id-column). Or pass another "
            "time_column= (--time-column), or 'none'."
        )
    edges = [0, *cuts.tolist(), len(run.times)]
    return [run.rows(slice(a, b)) for a, b in itertools.pairwise(edges) if b > a]


def _same(values: np.ndarray, these: np.ndarray, those: np.ndarray) -> np.ndarray:
    a, b = values[these], values[those]
    return (a == b) | (np.isnan(a) & np.isnan(b))


def _attach(paths: list[list[Run]], piece: Run, events: Counter[str]) -> None:
    """Continue the last path with a piece, or start a new path."""
    if paths and not piece.alone:
        last, start = paths[-1][-1], piece.times[0]
        row = int(np.searchsorted(last.times, start))
        if row == len(last.times):
            if not piece.new_file:
                events["continued"] += 1
                paths[-1].append(piece)
                return
        elif start > paths[-1][0].times[0] and _resumes(last, row, piece):
            # What was written after the checkpoint is written again by the restart.
            events["repeated"] += len(last.times) - row
            paths[-1][-1:] = [last.rows(slice(row)), piece] if row else [piece]
            return
        else:
            events["split"] += not piece.new_file
    paths.append([piece])


def _resumes(last: Run, row: int, piece: Run) -> bool:
    """Whether a piece starts from this row of the last one, and runs at least as far."""
    same = last.times[row] == piece.times[0] and last.values[row] == piece.values[0]
    return bool(same and piece.times[-1] >= last.times[-1])


def _joined(pieces: list[Run]) -> Run:
    if len(pieces) == 1:
        return pieces[0]
    return pieces[0]._replace(
        times=np.concatenate([piece.times for piece in pieces]),
        values=np.concatenate([piece.values for piece in pieces]),
        records=np.concatenate([piece.records for piece in pieces]),
    )
