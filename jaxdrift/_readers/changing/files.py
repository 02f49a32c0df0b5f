"""The files of hills, as parts of one kind in which no hill stands twice."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxdrift._notices import InputError
from jaxdrift._readers.changing.deposits import Deposits, read_parts, some
from jaxdrift._readers.programs.plumed import PARALLEL_BIAS


class HillFiles(NamedTuple):
    """`files` has the parts of each file that has any, in the order of their first times."""

    files: list[list[Deposits]]
    empty: list[Path]
    notes: list[str]


def read_files(paths: list[Path]) -> HillFiles:
    every = {path: read_parts(path) for path in paths}
    files, empty = [parts for parts in every.values() if parts], [p for p in paths if not every[p]]
    for other in files[1:]:
        _check_alike(files[0][0], other[0])
    notes = [f"{path.name} holds no hills." for path in empty]
    files = [_without_repeats(parts, notes) for parts in files]
    if files[1:]:
        files = _without_copies(files, notes)
    return HillFiles(sorted(files, key=lambda parts: parts[0].times[0]), empty, notes)


def _check_alike(first: Deposits, other: Deposits) -> None:
    if (first.coordinates, first.is_opes) == (other.coordinates, other.is_opes):
        return
    parallel = np.array_equal(first.times[:2], other.times[:2]) and not first.is_opes
    raise InputError(
        f"{first.file} and {other.file} are of different biases: on {','.join(first.coordinates)} "
        f"and on {','.join(other.coordinates)}. "
        + (f"They look like those of PBMETAD. {PARALLEL_BIAS}" if parallel else "Pass only one.")
    )


def _keys(part: Deposits) -> list[complex]:
    """Two hills with the same key are the same hill."""
    return (part.times + 1j * (part.centers.sum(axis=1) + part.heights)).tolist()


def _without_repeats(parts: list[Deposits], notes: list[str]) -> list[Deposits]:
    """As when a file was joined to its own copy, and perhaps sorted by time."""
    kept, seen = [], set()
    for part in parts:
        tied = np.any(np.diff(part.times) == 0)
        keys = _keys(part) if tied or parts[1:] else []
        if keys and seen.issuperset(keys):
            notes.append(f"{part.where()}: These hills repeat those above, and count once.")
            continue
        # Walkers that start alike lay a few equal hills.
        if keys and len(set(keys)) <= len(keys) / 2:
            notes.append(f"{part.where()}: Each hill is repeated, and counts once.")
            part = some(part, np.sort(np.unique(keys, return_index=True)[1]))
        seen.update(keys)
        kept.append(part)
    return kept


def _without_copies(files: list[list[Deposits]], notes: list[str]) -> list[list[Deposits]]:
    """A copy may be from before the run ended, or hold only its end."""
    holders: dict[complex, Path] = {}
    copies = set()
    for parts in sorted(files, key=lambda parts: -sum(len(part.times) for part in parts)):
        keys, file = [key for part in parts for key in _keys(part)], parts[0].file
        if all(key in holders for key in keys):
            notes.append(f"{file} is a copy of hills in {holders[keys[0]]}, which count once.")
            copies.add(file)
        else:
            holders.update(dict.fromkeys(keys, file))
    return [parts for parts in files if parts[0].file not in copies]
