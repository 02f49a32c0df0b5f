"""What is measured of one posterior. docs/paper.md defines the same words."""

from collections.abc import Callable, Iterable

import numpy as np

import jaxdrift as jd
from scripts.systems import drifts

GRID = np.arange(200) / 200


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def error(post: jd.Posterior, truth: Callable = drifts.main) -> float:
    return rms(post.mean(GRID) - truth(GRID))


def coverage(post: jd.Posterior, truth: Callable = drifts.main) -> float:
    lower, upper = post.band(GRID, 0.9)
    return float(np.mean((lower <= truth(GRID)) & (truth(GRID) <= upper)))


def width(post: jd.Posterior, grid: np.ndarray = GRID) -> float:
    return float(np.mean(np.subtract(*post.band(grid, 0.9)[::-1])))


def curvature(post: jd.Posterior) -> float:
    """The RMS second derivative of the posterior mean."""
    return rms(np.diff(post.mean(GRID), 2) * len(GRID) ** 2)


def distance(post: jd.Posterior, other: jd.Posterior) -> float:
    """Between two posterior means, in standard deviations of the second posterior."""
    return rms((post.mean(GRID) - other.mean(GRID)) / other.drift(GRID).std(axis=(0, 1)))


def mean_of(post: jd.Posterior, name: str) -> float:
    return float(post.samples[name].mean())


def median_of(post: jd.Posterior, name: str) -> float:
    return float(np.median(post.samples[name]))


def listed(values: Iterable[float], style: str = ".2f") -> str:
    return ", ".join(format(value, style) for value in values)


def span(values: np.ndarray, style: str = ".2f") -> str:
    return f"{min(values):{style}} to {max(values):{style}}"
