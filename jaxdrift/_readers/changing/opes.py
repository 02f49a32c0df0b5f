"""OPES's bias from its kernels (Invernizzi and Parrinello 2020, J. Phys. Chem. Lett. 11, 2731).

The file lists each kernel as it came. OPES merged each into any that lay within a width of it, so
that has to be done again.
"""

import copy

import numpy as np

from jaxdrift._model.changing import Opes
from jaxdrift._notices import InputError
from jaxdrift._readers.changing.deposits import OPES_SETTINGS, Deposits

MOST_KERNELS = 300_000
"""They are merged one at a time, which takes about a minute for so many."""


NO_ZED, ONE_MERGE = "NO_ZED", "RECURSIVE_MERGE_OFF"
FLAGS = ((), (NO_ZED,), (ONE_MERGE,), (NO_ZED, ONE_MERGE))
"""The header does not record these, so each set is held against the kernels' logweight."""


class _Kernels:
    """Those in force, as rows of height, centres and widths; and P summed over their centres.

    `changes` has a row for each kernel that was added or, with a negative height, removed: the
    number of the deposit that did it, Z after that deposit, and the kernel.
    """

    def __init__(self, periods: list[float | None], cutoff: float) -> None:
        self.heights, self.changes = np.empty(0), np.empty((0, 3 + 2 * len(periods)))
        self.size, self.floor = len(periods), np.exp(-(cutoff**2) / 2)
        self.periods = np.array([period or 1e300 for period in periods])
        self.rows, self.total = np.empty((0, 1 + 2 * self.size)), 0.0
        self.centers, self.widths = np.s_[..., 1 : 1 + self.size], np.s_[..., 1 + self.size :]

    def offsets(self, rows: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        apart = rows[self.centers] - kernel[self.centers]
        return apart - self.periods * np.rint(apart / self.periods)

    def overlap(self, kernel: np.ndarray) -> tuple[float, np.ndarray]:
        """What it adds to the total, and its squared distance from each, in their widths."""
        apart = self.offsets(self.rows, kernel)
        theirs, own = (((apart / one[self.widths]) ** 2).sum(axis=1) for one in (self.rows, kernel))
        near, from_it = np.maximum(np.exp(-np.minimum([theirs, own], 200) / 2) - self.floor, 0)
        return self.rows[:, 0] @ near + kernel[0] * (from_it.sum() + 1 - self.floor), theirs

    def merged(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """With their height, mean and variance."""
        height, apart = a[0] + b[0], self.offsets(b, a)
        share = b[0] / height
        variance = (1 - share) * (a[self.widths] ** 2 + share * apart**2) + share * b[
            self.widths
        ] ** 2
        return np.concatenate([[height], a[self.centers] + share * apart, np.sqrt(variance)])

    def add(self, kernel: np.ndarray, threshold: float, recursive: bool) -> list[np.ndarray]:
        """Gives the changes: those that it swallowed, negated, and what it became."""
        changes = []
        while True:
            gain, distances = self.overlap(kernel)
            may_merge = recursive or not changes
            if not (may_merge and distances.min(initial=np.inf) < threshold**2):
                self.rows, self.total = np.vstack([self.rows, kernel]), self.total + gain
                return [*changes, kernel]
            nearest = self.rows[place := np.argmin(distances)]
            self.rows = np.delete(self.rows, place, axis=0)
            self.total -= self.overlap(nearest)[0]
            changes.append(np.append(-nearest[0], nearest[1:]))
            kernel = self.merged(nearest, kernel)


class Merger:
    """It remembers the last kernels that it merged, since a restart goes on from those."""

    def __init__(self) -> None:
        self._last: dict[tuple[float, float, bool], _Kernels] = {}

    def bias(self, deposits: Deposits, flags: tuple[str, ...]) -> Opes:
        """`deposits` are in order of time. After a restart, the new settings hold for them all."""
        if len(deposits.times) > MOST_KERNELS:
            raise InputError(
                f"{deposits.file} has more than {MOST_KERNELS:,} kernels, which is the limit. Keep "
                "the start of it and of the series."
            )
        gamma, epsilon, cutoff, threshold = (float(deposits.settings[n]) for n in OPES_SETTINGS)
        kernels = self._merged(deposits, cutoff, threshold, ONE_MERGE not in flags)
        numbers, norms = kernels.changes[:, 0].astype(int), kernels.changes[:, 1]
        rows, explore = kernels.changes[:, 2:], "EXPLORE" in deposits.settings.get("action", "")
        if NO_ZED in flags:
            weights = np.ones(len(deposits.times)) if explore else np.exp(deposits.logweights)
            norms = 1 + np.cumsum(weights)[numbers]
        shape = rows[kernels.centers], rows[kernels.widths], rows[:, 0]
        factor = gamma - 1 if explore else 1 - 1 / gamma
        return Opes(deposits.times[numbers], *shape, norms, cutoff, factor, epsilon)

    def _merged(
        self, deposits: Deposits, cutoff: float, threshold: float, recursive: bool
    ) -> _Kernels:
        key = cutoff, threshold, recursive
        last = self._last.get(key)
        resumes = last and np.array_equal(last.heights, deposits.heights[: len(last.heights)])
        kernels = copy.copy(last) if last and resumes else _Kernels(deposits.periods, cutoff)
        rows, changes = np.column_stack([deposits.heights, deposits.centers, deposits.widths]), []
        for number in range(len(kernels.heights), len(rows)):
            changed = kernels.add(rows[number], threshold, recursive)
            changes += [[number, kernels.total / len(kernels.rows), *one] for one in changed]
        kernels.changes = np.vstack([kernels.changes, *([changes] if changes else [])])
        kernels.heights, self._last[key] = deposits.heights, kernels
        return kernels
