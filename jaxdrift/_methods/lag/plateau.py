"""From which lag the answers stop moving, and how far they may move still."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdrift._checks.grades.motion import ENOUGH_PAIRS
from jaxdrift._checks.steps.residuals import SIGNIFICANCE
from jaxdrift._methods.lag.rough import Rough

PLAIN, SUGGESTIVE = (0.05, 3.0), (0.03, 1.0)
"""A change in the logarithm of a time or of D counts if it exceeds the first number, which no user
would act on, plus the second's standard errors. The first lag stands unless a change is plain.
Once memory has shown itself, a longer lag is the safer choice, and a suggestive change counts.
These and LOOK_AHEAD are empirical: from scans of the systems with memory, seeds 100 to 115."""

LEAST_CHANGE_ERROR = 0.3
"""Two lags share their data, so the variance of a change is the difference of their variances
(Hausman's test). Both are rough, so its root is held to this share of the larger error at least."""

LOOK_AHEAD = (4, 8)
"""The first lag, and any other, is held against those up to this many times as long."""

FADING = (0.25, 0.7)
"""Bounds on the share of a change that is left at the next doubling: from a bias that fades as one
over the lag squared, to one that fades as one over its root."""

MARGIN = (0.85, 3)
"""A rough fit must pass with this share of each test's limit, and this multiple of its
significance, so that the full fit, which differs a little, passes too."""


INCURABLE = ("rotation", "steady_drift", "steady_sigma")
"""A longer lag would pass these tests only by losing the power to fail them."""


def failures(fit: Rough, margin: tuple[float, float] = MARGIN) -> set[str]:
    return {
        test["name"]
        for test in fit.checks["tests"]
        if test["effect"] > margin[0] * test["limit"] and test["p_value"] < margin[1] * SIGNIFICANCE
    }


def is_markovian(fit: Rough, margin: tuple[float, float] = MARGIN) -> bool:
    return failures(fit, margin) <= set(INCURABLE)


def horizon(fit: Rough) -> int:
    """The longest lag to hold `fit` against: further, if its own predictions go wrong there."""
    if fit.look_ahead:
        return fit.rows * fit.look_ahead
    ahead = fit.checks["lags"]
    wrong = abs(ahead["spread"] - 1) > PLAIN[0] + PLAIN[1] * ahead["band"] / 1.96
    return fit.rows * int(max([LOOK_AHEAD[fit.rows > 1], *ahead["lag"][wrong][:1]]))


class Change(NamedTuple):
    """Of a logarithm from one lag to another, and its standard error."""

    size: float
    error: float

    def exceeds(self, limit: tuple[float, float]) -> bool:
        return abs(self.size) > limit[0] + limit[1] * self.error


def changes(first: Rough, second: Rough) -> Iterator[Change]:
    """In the slowest time, then in D."""
    for old, new in ((first.timescale, second.timescale), (first.sigma**2, second.sigma**2)):
        old, new = np.log(old), np.log(new)
        error = max(abs(new.var() - old.var()), LEAST_CHANGE_ERROR**2 * new.var()) ** 0.5
        yield Change(float(np.median(new) - np.median(old)), float(error))


def followers(scan: list[Rough], index: int) -> list[Rough]:
    return [fit for fit in scan[index + 1 :] if fit.rows <= horizon(scan[index])]


def serves(scan: list[Rough], index: int, margin: tuple[float, float] = MARGIN) -> bool:
    """A diffusion at one lag is one at all longer lags. So a lag that lies between failures has
    passed by chance, or for want of data."""
    later = followers(scan, index) if index else []
    alone = later and not any(is_markovian(fit, (1, 1)) for fit in later)
    return is_markovian(scan[index], margin) and not alone


def moves_plainly(scan: list[Rough], index: int) -> bool:
    """Whether some later answer differs beyond chance."""
    later = (change for fit in followers(scan, index) for change in changes(scan[index], fit))
    return any(change.exceeds(PLAIN) for change in later)


def still_to_come(scan: list[Rough], index: int) -> list[Change]:
    """The rest of the answers' way, by Aitken's extrapolation from the last two doublings.

    Earlier lags are far more precise than later ones, so they show a slow approach that the
    later ones would hide. With one doubling, the bias is taken to fade as one over the lag.
    """
    if not index:
        return [Change(0.0, 0.0)] * 2
    last = list(changes(scan[index - 1], scan[index]))
    before = list(changes(scan[index - 2], scan[index - 1])) if index > 1 else None
    found = []
    for kind, (size, error) in enumerate(last):
        ratio = 0.5 if before is None else size / (before[kind].size or np.inf)
        ratio = float(np.clip(ratio, *FADING))
        found.append(Change(size * ratio / (1 - ratio), error * ratio / (1 - ratio)))
    return found


def is_steady(scan: list[Rough], index: int) -> bool:
    """Only the slowest time is held to the stricter limit. Once a lag outlasts the motion within
    wells, D trades off against the barriers, and wanders without moving any rate."""
    times = [next(changes(scan[index], fit)) for fit in followers(scan, index)]
    suggestive = any(c.exceeds(SUGGESTIVE) for c in (still_to_come(scan, index)[0], *times))
    return not (moves_plainly(scan, index) or (index and suggestive))


def first_plateau(scan: list[Rough]) -> int | None:
    """The place of the shortest lag that passes the checks, and from which nothing yet moves."""
    steady = (i for i in range(len(scan)) if serves(scan, i) and is_steady(scan, i))
    return next(steady, None)


def best_of(scan: list[Rough]) -> int | None:
    """The place of the lag to use when the data allow no longer one; None if none passes.

    The last lags are steady only for want of later ones, and pass the checks for want of data. So
    those with enough pairs come first: a steady one, or else the longest.
    """
    passing = [index for index in range(len(scan)) if serves(scan, index)]
    passing = passing or [index for index in range(len(scan)) if serves(scan, index, (1, 1))]
    tested = [index for index in passing if scan[index].pairs >= ENOUGH_PAIRS] or passing[:1]
    return next((index for index in tested if is_steady(scan, index)), max(tested, default=None))


def errors_left(scan: list[Rough], index: int) -> tuple[float, float, float]:
    """How far the slowest time, sigma and the free energy may still move from this lag's.

    It is the most that the earlier lags foretell or the later ones show, less half
    their standard error in quadrature: some of any change is chance.
    """
    if not index and is_markovian(scan[0]) and is_steady(scan, 0):
        return 0.0, 0.0, 0.0
    fit, later = scan[index], followers(scan, index)
    size, error = np.transpose(
        [still_to_come(scan, index), *(list(changes(fit, f)) for f in later)]
    )
    left = np.sqrt(np.maximum(size**2 - (error / 2) ** 2, 0)).max(axis=1)
    others = [*scan[max(index - 1, 0) : index], *later]
    moved = [np.std(other.energy.mean(axis=0) - fit.energy.mean(axis=0)) for other in others]
    blur, slowest = _blur(scan[0], fit), float(np.median(fit.timescale))
    time = max(left[0], blur / max(slowest, fit.time))
    coefficient = max(left[1], blur / fit.time) + blur / slowest
    return float(time), float(coefficient / 2), float(max(moved, default=0))


def _blur(first: Rough, fit: Rough) -> float:
    """The time for which a path would diffuse as far as exposure hides, or as noise adds.

    Over the lag, it is D's bias that fades. Over the relaxation time, it is the bias of the
    variance itself, which passes into D at every lag.
    """
    return first.time * abs(float(np.median(first.sigma) / np.median(fit.sigma)) ** 2 - 1)
