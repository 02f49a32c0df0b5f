"""OPES's bias from its kernels (Invernizzi and Parrinello 2020, J. Phys. Chem. Lett. 11, 2731).

The file lists each kernel as it came. OPES merged each into any that lay within a width of it, so
that has to be done again.
"""

from typing import NamedTuple

import numpy as np

from jaxdrift._notices import InputError
from jaxdrift._readers.changing.deposits import OPES_SETTINGS, Deposits

MOST_KERNELS = 300_000
"""They are merged one at a time, which takes about a minute for so many."""


class History(NamedTuple):
    """Kernels that were added or, with a negative height, removed, and Z after each."""

    times: np.ndarray
    centers: np.ndarray
    widths: np.ndarray
    heights: np.ndarray
    norms: np.ndarray
    cutoff: float
    factor: float
    epsilon: float


class _Kernels:
    """Those in force, as rows of height, centres and widths; and P summed over their centres."""

    def __init__(self, periods: list[float | None], cutoff: float) -> None:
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

    def add(self, kernel: np.ndarray, threshold: float) -> list[np.ndarray]:
        """Gives the changes: those that it swallowed, negated, and what it became."""
        changes = []
        while True:
            gain, distances = self.overlap(kernel)
            if not distances.min(initial=np.inf) < threshold**2:
                self.rows, self.total = np.vstack([self.rows, kernel]), self.total + gain
                return [*changes, kernel]
            nearest = self.rows[place := np.argmin(distances)]
            self.rows = np.delete(self.rows, place, axis=0)
            self.total -= self.overlap(nearest)[0]
            changes.append(np.append(-nearest[0], nearest[1:]))
            kernel = self.merged(nearest, kernel)


def history(deposits: Deposits) -> History:
    """`deposits` are in order of time."""
    if len(deposits.times) > MOST_KERNELS:
        raise InputError(
            f"{deposits.name} has more than {MOST_KERNELS:,} kernels, which is the limit. Keep the "
            "start of it and of the series."
        )
    gamma, epsilon, cutoff, threshold = (float(deposits.settings[name]) for name in OPES_SETTINGS)
    kernels, changes = _Kernels(deposits.periods, cutoff), []
    rows = np.column_stack([deposits.heights, deposits.centers, deposits.widths])
    for time, row in zip(deposits.times, rows, strict=True):
        changed = kernels.add(row, threshold)
        changes += [[time, kernels.total / len(kernels.rows), *one] for one in changed]
    table = np.array(changes)
    (times, norms), rows = table[:, :2].T, table[:, 2:]
    factor = gamma - 1 if "EXPLORE" in deposits.settings.get("action", "") else 1 - 1 / gamma
    shape = rows[kernels.centers], rows[kernels.widths], rows[:, 0]
    return History(times, *shape, norms, cutoff, factor, epsilon)
