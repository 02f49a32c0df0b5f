"""True diffusions, recorded as people record them. This shares no code with jaxdrift.

V is 4 (x^2 - 1)^2 + 0.6 x. In two coordinates, 2 (y - x / 2)^2 is added. D is 1 and a row is saved
every 0.02, unless a kind says otherwise.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

STEP, SUBSTEPS = 0.02, 40

KINDS = {
    "Uneven": "V, saved 6 times as often where x > 0",
    "Lost frames": "V, with 70% of the frames lost where x > 0",
    "Joined": "V, in 30 runs from either well, joined end to end",
    "Search range": "V, in tracks that end at each step over 0.42",
    "Two kinds": "V, in 20 paths, half of them with D = 0.4",
    "Short runs": "V, in runs of 250 rows from the upper well",
    "Copies": "V, with one path of three given four times",
    "Hard edge": "V, reflected at x = -1",
    "Clipped": "V, clipped at ±1.1",
    "Changing force": "V, and a force that goes from 2 to -1",
}


class Record(NamedTuple):
    """The arguments of a fit; and the truth, as a long run, its slowest time and D."""

    paths: list[np.ndarray]
    clock: dict[str, Any]
    points: np.ndarray
    slowest: float
    diffusion: float = 1.0


@numba.njit(nogil=True)
def _run(
    start: float, rows: int, d: float, wall: float, forces: tuple, rng: np.random.Generator
) -> np.ndarray:
    """Of x and y. `forces` are the extra one at the start and at the end, and y's share."""
    seen, x, y, h = np.empty((rows, 2)), start, start / 2, d * STEP / SUBSTEPS
    for row in range(rows):
        seen[row] = x, y
        extra = forces[0] + (forces[1] - forces[0]) * row / rows
        for _ in range(SUBSTEPS):
            pull = 4 * (y - x / 2) * forces[2]
            x += (extra + pull / 2 - 16 * x * (x * x - 1) - 0.6) * h
            x = wall + abs(x + math.sqrt(2 * h) * rng.standard_normal() - wall)
            y += -pull * h + math.sqrt(2 * h) * rng.standard_normal()
    return seen


def path(
    rng: np.random.Generator,
    rows: int,
    coordinates: int = 1,
    start: float = -1.0,
    d: float = 1.0,
    wall: float = -10.0,
    forces: tuple[float, float] = (0.0, 0.0),
) -> np.ndarray:
    found = _run(start, rows, d, wall, (*forces, coordinates - 1.0), rng)
    return found if coordinates == 2 else found[:, 0]


def first(x: np.ndarray) -> np.ndarray:
    return x.reshape(len(x), -1)[:, 0]


@cache
def truth(coordinates: int, wall: float = -10.0, force: float = 0.0) -> tuple[np.ndarray, float]:
    """Every tenth row of a long run, and the decay time of the correlation of x."""
    x = path(np.random.default_rng(999), 4_000_000, coordinates, wall=wall, forces=(force, force))
    x = x[::10]
    side = first(x) - first(x).mean()
    early, late = (side[lag:] @ side[:-lag] for lag in (5, 25))
    return x, 200 * STEP / np.log(early / late)


def _saved(x: np.ndarray, kept: np.ndarray) -> tuple[list[np.ndarray], dict[str, Any]]:
    return [x[kept]], {"t": [STEP * np.flatnonzero(kept)]}


def _adaptive(x: np.ndarray) -> np.ndarray:
    kept, row = np.zeros(len(x), bool), 0
    while row < len(x):
        kept[row] = True
        row += 1 if first(x[row : row + 1]) > 0 else 6
    return kept


def simulate(kind: str, seed: int, coordinates: int = 1, rows: int = 60_000) -> Record:
    rng, clock = np.random.default_rng([list(KINDS).index(kind), seed]), {"dt": STEP}
    known, diffusion = truth(coordinates), 1.0

    def run(count: int = rows, **options: Any) -> np.ndarray:
        return path(rng, count, coordinates, **options)

    if kind == "Uneven":
        paths, clock = _saved(x := run(), _adaptive(x))
    elif kind == "Lost frames":
        paths, clock = _saved(x := run(), rng.random(rows) > 0.7 * (first(x) > 0))
    elif kind == "Joined":
        paths = [
            np.concatenate([run(rows // 30, start=rng.choice([-1.0, 1.0])) for _ in range(30)])
        ]
    elif kind == "Search range":
        lengths = np.linalg.norm(np.diff(x := run(), axis=0).reshape(rows - 1, -1), axis=1)
        paths = np.split(x, 1 + np.flatnonzero(lengths > 0.42))
    elif kind == "Two kinds":
        paths = [run(rows // 20, d=d) for d in [0.4, 1.0] * 10]
        known, diffusion = (known[0], known[1] / 0.7), 0.7
    elif kind == "Short runs":
        paths = [run(250, start=1.0) for _ in range(rows // 250)]
    elif kind == "Copies":
        paths = [run(rows // 3) for _ in range(3)]
        paths += paths[:1] * 3
    elif kind == "Hard edge":
        paths, known = [run(wall=-1.0)], truth(coordinates, wall=-1.0)
    elif kind == "Clipped":
        paths = [run().clip(-1.1, 1.1)]
    else:
        paths, known = [run(forces=(2.0, -1.0))], truth(coordinates, force=0.5)
    return Record(paths, clock, *known, diffusion)


SOUND = {
    "V": (lambda x: -16 * x * (x * x - 1) - 0.6, lambda x: 1 + 0 * x, None),
    "A trap": (lambda x: -2 * x, lambda x: 1 + 0 * x, None),
    "A trap in which D varies sixfold": (
        lambda x: np.exp(0.9 * np.tanh(x)) * (0.9 / np.cosh(x) ** 2 - x),
        lambda x: np.exp(0.9 * np.tanh(x)),
        None,
    ),
    "An angle with three wells": (lambda x: 4.5 * np.sin(3 * x), lambda x: 1 + 0 * x, 2 * np.pi),
    "A driven angle": (lambda x: 2 + 3 * np.sin(x), lambda x: 1 + 0 * x, 2 * np.pi),
}
"""Each with its drift, D and period."""
CLOCKS = ("even", "a fifth of the frames lost", "random steps")
PATHS = (1, 4, 30, 200)


def sound(system: str, clock: str, paths: int, seed: int = 0, rows: int = 12_000) -> dict[str, Any]:
    """The arguments of a fit, for a record with nothing wrong."""
    (drift, diffusion, period), h = SOUND[system], STEP / 10
    rng = np.random.default_rng([list(SOUND).index(system), CLOCKS.index(clock), paths, seed])
    x, every = rng.uniform(-1, 1, paths), 3 if clock == "random steps" else 10
    seen = np.empty((rows * 10 // every // paths, paths))
    for row in range(-200, len(seen)):
        for kick in rng.standard_normal((every, paths)):
            x = x + drift(x) * h + np.sqrt(2 * diffusion(x) * h) * kick
        seen[max(row, 0)] = x % period if period else x
    kept = rng.random(seen.shape) < dict(zip(CLOCKS, (1, 0.8, 0.3), strict=True))[clock]
    return {
        "x": [one[own] for one, own in zip(seen.T, kept.T, strict=True)],
        "t": [h * every * np.flatnonzero(own) for own in kept.T],
        "period": period,
    }
