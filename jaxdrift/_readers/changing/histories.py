"""The hills that may have been in force while one part ran, by the rules of PLUMED's source.

| The input had | The part begins under | Its hills go |
|---|---|---|
| RESTART | Every hill in the file, whatever its time | Below the others, under a new header |
| RESTART, and GRID_RFILE or STATE_RFILE | Those laid until that file was written | Likewise |
| Neither | None | In a new file; the old one becomes bck.N.HILLS |
| WALKERS_MPI | The same, for all walkers | In one file, several at each time |
| WALKERS_N | Whatever the others' files hold by then | In a file for each, with a `clock` |

The files record the last column. Where that leaves a choice, the evidence makes it.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdrift._readers.changing.deposits import Deposits, one_after_another, some

_BACKUP = re.compile(r"(bck\.\d+\.)+")

RUNS_ON = 1.5
"""In paces: a part whose first hill comes so soon after another's last continues its time."""

FRESH = "begins with no bias"


class History(NamedTuple):
    """One way in which a part may have run.

    Attributes:
        hills: All that acted, in order. The first `inherited` were there at its start.
        said: What that means, for the user.
        stated: Whether the files' headers and names leave no other way worth a warning.
        parents: The numbers of the other parts whose hills acted.
    """

    hills: Deposits
    inherited: int
    said: str
    stated: bool
    parents: frozenset[int] = frozenset()

    def starting(self, start: float) -> Deposits:
        """The hills, with the inherited ones before that time, and still in order."""
        before = np.minimum.accumulate(np.minimum(self.hills.times[: self.inherited], start)[::-1])
        times = np.concatenate([before[::-1], self.hills.times[self.inherited :]])
        return self.hills._replace(times=times)


def _after(earlier: Deposits, part: Deposits, said: str, stated: bool, *parents: int) -> History:
    hills = one_after_another([earlier, part])
    return History(hills, len(earlier.times), said, stated, frozenset(parents))


def runs_on(earlier: Deposits, part: Deposits) -> bool:
    pace = np.fmax(earlier.pace, part.pace)
    return not len(part.times) or 0 < part.times[0] - earlier.times[-1] <= RUNS_ON * pace


def _original_name(part: Deposits) -> tuple[object, str]:
    return part.file.parent, _BACKUP.sub("", part.file.name)


def in_sequence(
    part: Deposits, start: float, parts: list[Deposits], chosen: dict[int, History]
) -> Iterator[History]:
    """For a part that began at `start`, after those that are `chosen`. The likeliest is first."""
    own = [n for n in chosen if len(part.times) and parts[n].file == part.file]
    if own:
        yield from _appended(part, start, [parts[n] for n in own], own, chosen[own[-1]])
        yield History(part, 0, FRESH, False)
        return
    lasts = {parts[n].file: n for n in chosen}.values()
    before = sorted(lasts, key=lambda n: (abs(parts[n].times[-1] - start), -n))
    backup = len(part.times) and any(
        _original_name(parts[n]) == _original_name(part) for n in lasts
    )
    later = [n for n in before if not len(part.times) or _is_later(part, parts[n])]
    if backup or not later:
        yield History(part, 0, FRESH, True)
    for number in later + [n for n in before if n not in later]:
        yield from _from_saved_bias(part, start, chosen[number], number, stated=False)
    if later and not backup:
        yield History(part, 0, FRESH, False)


def _is_later(part: Deposits, other: Deposits) -> bool:
    return bool(part.times[0] > other.times[0] + RUNS_ON * np.nan_to_num(other.pace))


def _appended(
    part: Deposits, start: float, above: list[Deposits], numbers: list[int], last: History
) -> Iterator[History]:
    listed = one_after_another(above)
    # PLUMED undoes the factor on the heights with the new run's own.
    listed = listed._replace(factors=np.full(len(listed.times), part.factors[0]))
    # Only a restart from an earlier checkpoint repeats some times, and so may have lost hills.
    stated = runs_on(above[-1], part) and len(listed.times) == len(last.hills.times)
    yield _after(listed, part, "is a restart under all the hills above it", stated, *numbers)
    yield from _from_saved_bias(part, start, last, numbers[-1], stated=False)


def _from_saved_bias(
    part: Deposits, start: float, earlier: History, number: int, stated: bool
) -> Iterator[History]:
    """From a grid or a state: written at the checkpoint, or at the end of the earlier part."""
    hills, name = earlier.hills, earlier.hills.files[-1].name
    kept = earlier.inherited + int(np.sum(hills.times[earlier.inherited :] <= start))
    if earlier.inherited < kept < len(hills.times):
        yield up_to(kept, part, earlier, number)
    yield _after(hills, part, f"goes on under the bias of {name}", stated, number, *earlier.parents)


def up_to(count: int, part: Deposits, earlier: History, number: int) -> History:
    """Under the first so many hills of an earlier part's history."""
    kept = some(earlier.hills, slice(count))
    said = (
        f"is a restart from the bias saved at time {kept.times[-1]:g}, without the "
        f"{len(earlier.hills.times) - count:,} laid after that"
    )
    return _after(kept, part, said, False, number, *earlier.parents)
