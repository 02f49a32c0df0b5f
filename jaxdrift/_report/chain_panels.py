"""Panels that show how the sampler moved."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from jaxdrift._notices import InputError
from jaxdrift._report.canvas import GREY, RED, Style, dress, remark
from jaxdrift._report.curve_panels import true_drift
from jaxdrift._report.view import CurveView
from jaxdrift._report.words import titled
from jaxdrift._results.curves import curves
from jaxdrift._results.curves.domain import MARGIN
from jaxdrift._results.grids import on_grid

MOST_DOTS = 4000


def trace(ax: Axes, view: CurveView, style: Style, *, at: float) -> None:
    """The drift at one position, coloured by level, with each chain's running mean."""
    drift = on_grid(view.draws, at, partial(curves.drift, view.draws), MARGIN)
    level = view.draws.samples["level"]
    count, kept = _draw_numbers(ax, level), _thinning(level)
    shades = Normalize(level.min() - 0.5, level.max() + 0.5)
    x, y, c = (values.ravel()[kept] for values in (count, drift, level))
    dots = ax.scatter(x, y, 4, c, cmap="coolwarm", norm=shades, linewidths=0, rasterized=True)
    running = np.cumsum(drift, axis=1) / np.arange(1, drift.shape[1] + 1)
    ax.plot(count.T, running.T, color="black", linewidth=1.1)[0].set_label("running mean")
    if style.truth is not None:
        value = true_drift(style.truth, np.array([at], float))[0]
        ax.axhline(value, color=RED, linewidth=1.1, linestyle="--", label="truth")
    ax.figure.colorbar(dots, ax=ax, label="level", ticks=_whole(), pad=0.02)
    dress(ax, _draw_title(level), titled(f"drift at {at:.4g}", view.names.drift_unit))


def level_trace(ax: Axes, view: CurveView, style: Style) -> None:
    level = view.draws.samples["level"]
    x, y = (values.ravel()[_thinning(level)] for values in (_draw_numbers(ax, level), level))
    ax.plot(x, y, "o", color=style.color, markersize=1.6, markeredgewidth=0, rasterized=True)
    ax.set_ylim(level.min() - 1, level.max() + 1)
    ax.yaxis.set_major_locator(_whole())
    dress(ax, _draw_title(level), "level")


def level_histogram(ax: Axes, view: CurveView, style: Style) -> None:
    level = view.draws.samples["level"].ravel().astype(int)
    shares = np.bincount(level)[1:] / len(level)
    edges = np.arange(len(shares) + 1) + 0.5
    ax.stairs(shares, edges, fill=True, color=style.color, alpha=0.6, label=style.label)
    ax.xaxis.set_major_locator(_whole())
    dress(ax, "level", "posterior probability")


def jumps(ax: Axes, view: CurveView, style: Style) -> None:
    stats = view.draws.stats
    if "proposed_level" not in stats:
        raise InputError('Only the walk proposes moves between models. Fit with jumps="walk".')
    before = view.draws.samples["level"][:, :-1].astype(int)
    proposed, acceptance = stats["proposed_level"][:, 1:], stats["level_acceptance"][:, 1:]
    for move, marker, color, label in ((1, "^-", style.color, "up"), (-1, "v-", RED, "down")):
        made = proposed == before + move
        counts = np.bincount(before[made])
        levels = np.flatnonzero(counts)
        means = np.bincount(before[made], acceptance[made])[levels] / counts[levels]
        ax.plot(levels, means, marker, color=color, markersize=4, linewidth=1, label=label)
    ax.set_ylim(-0.03, 1.03)
    ax.xaxis.set_major_locator(_whole())
    dress(ax, "level before the move", "mean acceptance probability")


def scale(ax: Axes, view: CurveView, style: Style) -> None:
    s2 = view.draws.samples["s2"].ravel()
    if np.ptp(s2) > 1e-12 * s2.max():
        density, edges = np.histogram(np.log(s2), 40, density=True)
        ax.stairs(density, edges, fill=True, color=style.color, alpha=0.6, label=style.label)
    else:
        remark(ax, f"s² is fixed at {s2[0]:g}")
    dress(ax, "log s²", "posterior density")


def _draw_numbers(ax: Axes, values: np.ndarray) -> np.ndarray:
    """Number the draws with the chains end to end, and mark where they meet."""
    count = np.arange(1, values.size + 1).reshape(values.shape)
    for first in count[1:, 0]:
        ax.axvline(first - 0.5, color=GREY, linewidth=0.8, linestyle=":")
    ax.set_xlim(0, values.size + 1)
    return count


def _draw_title(values: np.ndarray) -> str:
    return "draw" if len(values) == 1 else f"draw, {len(values)} chains end to end"


def _thinning(values: np.ndarray) -> slice:
    return slice(None, None, -(-values.size // MOST_DOTS))


def _whole() -> MaxNLocator:
    return MaxNLocator(6, integer=True, min_n_ticks=1)
