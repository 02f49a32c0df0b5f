"""Panels that show the observations."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from jaxdrift._checks.steps.predictive import denoise
from jaxdrift._notices import InputError
from jaxdrift._problem.groups import find_groups
from jaxdrift._report.canvas import DARK, RED, Style, dress
from jaxdrift._report.view import CurveView, View
from jaxdrift._report.words import titled

MOST_DOTS = 20_000
BLOCKS = 1000
"""A long line is drawn through the extremes of this many blocks, so that no spike is lost."""

WINDOW_BINS = 240

DENOISED = 150
"""Observations shown with their noise. More would run together."""


def series(ax: Axes, view: CurveView, style: Style) -> None:
    values, (times, title) = view.data.values, timeline(view)
    if view.data.wrapped:
        # A line would cross the whole panel at each passage of the seam.
        rows = slice(None, None, -(-len(values) // MOST_DOTS))
        size, alpha = (1.2, 0.5) if len(values) > 2000 else (3, 0.9)
        dots = {"markersize": size, "markeredgewidth": 0, "alpha": alpha, "rasterized": True}
        ax.plot(times[rows], values[rows], "o", color=style.color, **dots)
    else:
        rows = _extremes(values)
        breaks = _breaks(view.data.steps, view.draws.row_step, rows)
        line = (np.insert(column[rows], breaks, np.nan) for column in (times, values))
        ax.plot(*line, color=style.color, linewidth=0.6)
    ax.margins(x=0.01)
    dress(ax, title, view.names.position)


def histogram(ax: Axes, view: CurveView, style: Style) -> None:
    ax.stairs(view.histogram.density, view.histogram.edges, fill=True, color=style.color, alpha=0.6)
    ax.margins(x=0)
    folded = view.data.period is not None and not view.data.wrapped
    dress(
        ax, view.names.position + (", modulo the period" if folded else ""), "density of the data"
    )


def windows(ax: Axes, view: CurveView, style: Style) -> None:
    """Each window's histogram. Those that fail a check are red."""
    if not (review := view.summary["windows"]):
        raise InputError("This fit has no biased windows. See bias= and jaxdrift.read_windows.")
    faulty = {one["name"] for one in review["each"] if one["disagrees"] or one["drifting"]}
    low, high = view.grid[[0, -1]]
    for place, window in enumerate(find_groups(view.data, view.draws.units)):
        values = view.data.values[window.rows]
        values = values if view.data.period is None else low + (values - low) % view.data.period
        density, edges = np.histogram(values, WINDOW_BINS, (low, high), density=True)
        color = RED if window.name in faulty else (style.color, DARK)[place % 2]
        ax.stairs(density, edges, fill=True, color=color, alpha=0.35)
    ax.axvline(review["next"], color=RED, linestyle="--", linewidth=1.1, label="best next window")
    ax.set_xlim(low, high)
    dress(ax, view.names.position, "density in each window")


def denoised(ax: Axes, view: CurveView, style: Style) -> None:
    if "noise" not in view.draws.samples:
        raise InputError('This fit has no measurement noise to remove. Fit with noise="fit".')
    data, starts = view.data, np.flatnonzero(view.data.steps == 0)
    # Smoothing looks ahead, so it is given more than is shown.
    rows = slice(min([3 * DENOISED, *starts[1:2]]))
    head = replace(data, values=data.values[rows], times=data.times[rows], steps=data.steps[rows])
    path = denoise(replace(view.draws, observations=head), view.level)
    times, mean, lower, upper = (path[k][:DENOISED] for k in ("times", "mean", "lower", "upper"))
    turns = np.unwrap(mean, period=data.period) - mean if data.wrapped and data.period else 0
    ax.plot(times, head.values[:DENOISED] + turns, "o", color=DARK, markersize=2, label="observed")
    ax.plot(times, mean + turns, color=style.color, linewidth=1.2, label=style.label or "denoised")
    band = {"color": style.color, "alpha": 0.22, "linewidth": 0}
    ax.fill_between(
        times, lower + turns, upper + turns, label=f"{100 * view.level:g}% band", **band
    )
    ax.margins(x=0.01)
    dress(ax, view.names.time, view.names.position)


def timeline(view: View) -> tuple[np.ndarray, str]:
    """The data's own times, unless paths overlap in them."""
    times, starts = view.data.times, np.flatnonzero(view.data.steps == 0)[1:]
    if np.all(times[starts] >= times[starts - 1]):
        return times, view.names.time
    return np.cumsum(view.data.steps), titled("time, paths end to end", view.names.time_unit)


def _extremes(values: np.ndarray) -> np.ndarray:
    width = len(values) // BLOCKS
    if width <= 2:
        return np.arange(len(values))
    blocks = values[: len(values) // width * width].reshape(-1, width)
    firsts = width * np.arange(len(blocks))
    rest = blocks.size + np.argsort(values[blocks.size :])
    ends = [[0, len(values) - 1], rest[:1], rest[-1:]]
    return np.unique(np.concatenate([firsts + blocks.argmin(1), firsts + blocks.argmax(1), *ends]))


def _breaks(steps: np.ndarray, usual: float, rows: np.ndarray) -> np.ndarray:
    """Before which of `rows` the line is lifted: at a new path, or a gap wide enough to see."""
    wide = max(10 * usual, steps.sum() / 200)
    return np.unique(np.searchsorted(rows, np.flatnonzero((steps == 0) | (steps > wide))[1:]))
