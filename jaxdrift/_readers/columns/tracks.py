"""Tables of many tracks: which column is the id, and which rows belong to each, in order."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._data.series import counted
from jaxdrift._notices import InputError
from jaxdrift._readers.columns.naming import find_all, listed, selector, title
from jaxdrift._readers.options import is_none
from jaxdrift._readers.table import Column, Table, counts_rows

OPTION = "id_column= (--id-column)"
_TRACK = r"track|particle|traj|trajectory|path|individual"
_THING = r"animal|bird|fish|cell|bead|molecule|object|subject|tag|run|replica|walker|trial"
_SOURCE = r"station|sensor|site|series|ticker|symbol|variable|channel"
_ID = r"[-_ .]?(id|no|nr|number|name|(local[-_ .])?identifier)"
_RECORDING = re.compile(
    r"(movie|video|file|image|recording|experiment|session|condition|replicate|well|fov|run|trial)"
    rf"({_ID})?",
    re.IGNORECASE,
)
NAMES = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"({_TRACK})({_ID})?",
        rf"id|({_THING})({_ID})?",
        rf"(?!({_SOURCE})).*[-_ .]id",
        rf"({_SOURCE})({_ID})?",
    )
)
"""Names of an id, by rank. A track's id outranks that of its spots, or of an animal's tag."""
ANY_ID, UNCLEAR = 2, 3
"""From the first rank on, a column counts only if its rows lie as tracks do. At the second, those
may be different quantities, so the user is asked. Any column has it where times repeat."""
MOST_TRACKS = 1_000_000
"""In a file. Each takes about a kilobyte, whatever its length."""

MOST_UNNAMED = 8
MOST_REPEATED = 0.25
"""The share of rows that may repeat a time of their track, as where a cell divides."""


class Tracks(NamedTuple):
    """Each track's name, and its rows in order of time."""

    names: list[str]
    rows: list[np.ndarray]
    notes: list[str]


def named_ids(table: Table, wanted: Any, values: Collection[int]) -> dict[int, int]:
    """The id's columns as asked for, or those named like one, with their ranks."""
    if is_none(wanted):
        return {}
    if wanted is not None:
        indices = find_all(table, wanted, OPTION)
        for index in set(indices) & set(values):
            raise InputError(f"{title(table, index)} cannot be both the values and {OPTION}.")
        return dict.fromkeys(indices, 0)
    ranks = {}
    for index, column in enumerate(table.columns):
        rank = next((n for n, name in enumerate(NAMES) if name.fullmatch(column.name)), None)
        if rank is not None and index not in values and _could_label(column):
            ranks[index] = rank
    return ranks


def _could_label(column: Column) -> bool:
    whole = column.kind == "number" and not np.any(column.head % 1)
    return not column.unit and (whole or column.kind == "text")


def worth_loading(
    table: Table, ranks: dict[int, int], used: list[int], time: Column | None
) -> dict[int, int]:
    """The candidates that the first rows leave open. Those of a long table are slow to read."""
    head = np.empty(0) if time is None else time.head
    shared = len(np.unique(head)) < len(head)
    if len(head) > 1 and np.all(np.diff(head) > 0):
        ranks = {i: rank for i, rank in ranks.items() if not counts_rows(table.columns[i])}
    if shared and not ranks:
        others = [i for i, one in enumerate(table.columns) if i not in used and _could_label(one)]
        ranks = dict.fromkeys(others[:MOST_UNNAMED], UNCLEAR)
    return {
        i: rank for i, rank in ranks.items() if table.columns[i].rows == table.columns[used[0]].rows
    }


def labels(ids: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A number for each row's id, or -1 if it has none, and the ids in their natural order."""
    import pandas as pd

    codes, distinct = pd.factorize(ids)
    if len(distinct) > MOST_TRACKS:
        raise InputError(
            f"There are more than {MOST_TRACKS:,} tracks, which is the limit. Check {OPTION}, or "
            "keep only the longer tracks."
        )
    texts = [_plain(str(one)) for one in distinct]
    names = sorted(set(texts) - {""}, key=lambda name: (len(name) if name.isdigit() else 0, name))
    place = {name: number for number, name in enumerate(names)}
    return np.array([*(place.get(text, -1) for text in texts), -1])[codes], names


def _plain(text: str) -> str:
    """Without the differences that no one sees: kinds of space, of the same accent, and a whole
    number's ".0"."""
    if text.isascii() and text.isalnum():
        return text
    text = unicodedata.normalize("NFC", text)
    text = " ".join("".join(c for c in text if unicodedata.category(c) != "Cf").split())
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", text)


def combined(parts: list[np.ndarray]) -> np.ndarray:
    """An id of several columns, such as "A/8". A row that lacks any part has none."""
    if len(parts) == 1:
        return parts[0]
    codes, names = zip(*map(labels, parts), strict=True)
    distinct, which = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    texts = [
        "/".join(own[code] for own, code in zip(names, row, strict=True)) if min(row) >= 0 else ""
        for row in distinct.tolist()
    ]
    return np.array(texts, object)[which.ravel()]


def joint_codes(parts: list[np.ndarray]) -> np.ndarray:
    """A number for each row, the same where all the parts are."""
    import pandas as pd

    codes = np.zeros(len(parts[0]), int)
    for part in parts:
        own = labels(part)[0] if part.dtype == object else pd.factorize(part)[0]
        codes = pd.factorize(codes * (own.max() + 2) + own + 1)[0]
    return codes


def groups_rows(ids: np.ndarray) -> bool:
    """A column with a new value in most rows only numbers them."""
    import pandas as pd

    return 2 * (pd.unique(ids).size - 1) < len(ids)


def recordings(table: Table, taken: Collection[int]) -> list[int]:
    """Columns named like a recording, within which tracks are often numbered afresh."""
    rows = table.columns[next(iter(taken))].rows
    return [
        index
        for index, one in enumerate(table.columns)
        if _RECORDING.fullmatch(one.name) and _could_label(one)
        if index not in taken and one.rows == rows
    ]


def separating(own: np.ndarray, others: dict[int, np.ndarray], times: np.ndarray) -> list[int]:
    """Those of the `others` that it takes to tell apart rows that share their id and their time."""
    moments, found = np.unique(times, return_inverse=True)[1], []
    codes = labels(own)[0]
    for index, ids in others.items():
        finer = joint_codes([codes, ids])
        if _pairs(finer, moments) > _pairs(codes, moments):
            codes, found = finer, [*found, index]
    return found


def choose_id(
    table: Table, ranks: dict[int, int], ids: dict[int, np.ndarray], times: np.ndarray | None
) -> int | None:
    """The column that tells tracks apart, if one plainly does."""
    import pandas as pd

    rows = len(next(iter(ids.values())))
    # A column with a new value in most rows numbers the rows, unless it is named as a track.
    grouping = [
        i for i, rank in ranks.items() if pd.unique(ids[i]).size < rows / (2 if rank else 1)
    ]
    codes = {index: labels(ids[index])[0] for index in grouping}
    found = [index for index in grouping if codes[index].max() > 0]
    sure = {index: _shows_tracks(codes[index], times) for index in found}
    found = [index for index in found if sure[index] or ranks[index] < ANY_ID]
    found = [index for index in found if ranks[index] == min(ranks[i] for i in found)]
    if not found:
        return None
    first = codes[found[0]]
    alike = all(
        _pairs(first, codes[i]) == _pairs(first, first) == _pairs(codes[i], codes[i]) for i in found
    )
    # "track" may be a heading, and "particle" a count. A name such as track_id is neither.
    explicit = re.search(rf"{_ID}$", table.columns[found[0]].name, re.IGNORECASE)
    if alike and ranks[found[0]] < UNCLEAR and (sure[found[0]] or explicit):
        return found[0]
    # All of them together may split a track, but never join two.
    together = ",".join(selector(table, index) for index in found)
    raise InputError(
        f"The rows may belong to several tracks, told apart by: {listed(table, found)}. "
        f"Name the id with {OPTION}, as in id_column={together!r}, or pass 'none' if all rows "
        "are one series."
    )


def _pairs(a: np.ndarray, b: np.ndarray) -> int:
    return len(np.unique((a + 1) * (b.max() + 2) + b + 1))


def _shows_tracks(codes: np.ndarray, times: np.ndarray | None) -> bool:
    """Whether the ids come one after another, or tell apart most rows that share a time."""
    if np.count_nonzero(np.diff(codes[codes >= 0])) == codes.max():
        return True
    if times is None:
        return False
    moments = np.unique(times, return_inverse=True)[1]
    shared = len(codes) - (moments.max() + 1)
    return bool(2 * (len(codes) - _pairs(codes, moments)) < shared)


def split(ids: np.ndarray, times: np.ndarray | None, values: list[np.ndarray]) -> Tracks:
    """Each id's rows. Without times they keep the order that they have in the file."""
    codes, names = labels(ids)
    order = np.argsort(codes, kind="stable") if times is None else np.lexsort((times, codes))
    order = order[codes[order] >= 0]
    notes = []
    if len(order) < len(codes):
        notes.append(f"Left out {counted(len(codes) - len(order), 'row')} without an id.")
    if times is not None:
        order = _without_repeats(order, codes, times, values, notes)
    present, starts = np.unique(codes[order], return_index=True)
    return Tracks([names[code] for code in present], np.split(order, starts)[1:], notes)


def _without_repeats(
    order: np.ndarray,
    codes: np.ndarray,
    times: np.ndarray,
    values: list[np.ndarray],
    notes: list[str],
) -> np.ndarray:
    """A copied row counts once. Where a track has two values at one time, neither is sure."""

    def repeats(*columns: np.ndarray) -> np.ndarray:
        return np.all([one[order[1:]] == one[order[:-1]] for one in columns], axis=0)

    if (copies := repeats(codes, times, *values)).any():
        notes.append(f"Dropped {counted(copies.sum(), 'row')} written twice (duplicates).")
        order = order[np.append(True, ~copies)]
    tied = repeats(codes, times)
    if not tied.any():
        return order
    if tied.mean() > MOST_REPEATED:
        raise InputError(
            f"{counted(tied.sum(), 'row')} repeat a time within their id, so the ids do not tell "
            "the tracks apart. If tracks are numbered afresh in each recording, name both columns "
            f"as {OPTION}, such as 'movie,particle'. If the times are rounded, pass a column of "
            "frame numbers as time_column= (--time-column)."
        )
    unsure = np.append(tied, False) | np.append(False, tied)
    notes.append(
        f"Repeated frames: {counted(tied.sum(), 'row')} in "
        f"{counted(len(np.unique(codes[order[unsure]])), 'track')} repeat a time of their track "
        f"with another value, as where it splits or merges. All {unsure.sum():,} rows at those "
        "times were left out, as gaps."
    )
    return order[~unsure]
