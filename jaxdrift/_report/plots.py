"""Pictures of a fit. Importing this module imports matplotlib, so others import it late."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxdrift._checks.analysis import Analysis
from jaxdrift._model.pytree import check_choice
from jaxdrift._notices import InputError
from jaxdrift._report import (
    bias_panels,
    chain_panels,
    check_panels,
    curve_panels,
    data_panels,
    findings,
    lag_panels,
    slow_panels,
)
from jaxdrift._report.canvas import BLUE, Panel, ShownOnce, Style, house_style, rendered
from jaxdrift._report.view import View
from jaxdrift._results.grids import checked_grid, checked_level

KINDS: dict[str, tuple[Panel, ...]] = {
    "drift": (curve_panels.drift,),
    "draws": (curve_panels.draws,),
    "free_energy": (curve_panels.free_energy,),
    "sigma": (curve_panels.sigma, curve_panels.coefficient),
    "data": (data_panels.series, data_panels.histogram),
    "denoised": (data_panels.denoised,),
    "states": (slow_panels.trace, slow_panels.dwell_times),
    "relaxation": (slow_panels.autocorrelation,),
    "windows": (data_panels.windows,),
    "window_diffusion": (curve_panels.window_diffusion,),
    "bias": (bias_panels.beside_hills, bias_panels.history, bias_panels.by_halves),
    "radial": (curve_panels.radial,),
    "lags": (lag_panels.timescale, lag_panels.coefficient),
    "checks": (
        check_panels.shape,
        check_panels.memory,
        check_panels.further_ahead,
        check_panels.by_position,
    ),
    "levels": (chain_panels.level_trace, chain_panels.level_histogram),
    "jumps": (chain_panels.jumps,),
    "scale": (chain_panels.scale,),
}
MOST_TRACES = 12


def plot(
    analysis: Analysis,
    kind: str = "drift",
    *,
    ax: Axes | Sequence[Axes | None] | np.ndarray | None = None,
    truth: Callable[[Any], Any] | None = None,
    level: float = 0.9,
    at: ArrayLike | None = None,
    color: Any = BLUE,
    label: str | None = None,
) -> Figure:
    """Draw one picture of a fit, and return its matplotlib figure.

    Args:
        kind: What to draw, with its panels in order:
            drift: The posterior mean and band.
            draws: Posterior draws of the drift.
            free_energy: Beside -log of the data's histogram.
            sigma: sigma(x); D(x) = sigma^2 / 2.
            data: The series; its histogram.
            denoised: The start of the path without its measurement noise.
            states: The averaged series, coloured by state; the dwell times.
            relaxation: The slowest motion's autocorrelation, in the data and in the model.
            windows: The histogram of each biased window.
            window_diffusion: D from each window alone, beside the fitted D(x).
            bias: Under one that changes: F beside the sum of hills; the difference between basins
                against time; F from each half of the rows.
            radial: F + 2 log x, for a distance in three dimensions.
            lags: The slowest time against the lag; D against the lag.
            checks: The residuals' distribution; autocorrelation; spread by lag; and by position.
            traces: The drift at each position of `at`, draw by draw, coloured by level.
            levels: The level draw by draw; its histogram.
            jumps: The walk's mean acceptance between neighbouring levels.
            scale: The histogram of log s^2.
        ax: Axes to draw in, which get the first panel; or a list of them, one for each panel in
            order, with None to skip one. By default, a new pyplot figure.
        truth: The true drift, as a function of one position, for the kinds that show the drift.
        level: The band's probability.
        at: The positions for "traces". By default, the quartiles of the data's histogram.
        color, label: To tell apart fits that are drawn in the same axes.
    """
    check_choice("kind", kind, (*KINDS, "traces"))
    if truth is not None and not callable(truth):
        raise InputError(f"truth must be a function of the position, not {truth!r:.60}.")
    view, style = View(analysis, checked_level(level)), Style(truth, color, label)
    panels = traces(view, at) if kind == "traces" else KINDS[kind]
    return drawn(panels, view, style, ax, kind)


def drawn(panels: Sequence[Panel], view: Any, style: Style, ax: Any, kind: str) -> Figure:
    """In the caller's axes, or else in a new figure."""
    if ax is None:
        return _in_new_figure(panels, view, style)
    chosen = [pair for pair in zip(panels, _axes(ax, kind, panels), strict=False) if pair[1]]
    for panel, axes in chosen:
        panel(axes, view, style)
    return chosen[0][1].figure.figure


def traces(view: View, at: ArrayLike | None = None) -> tuple[Panel, ...]:
    if at is None:
        shares = np.cumsum(view.histogram.counts) / view.histogram.counts.sum()
        at = np.unique(view.histogram.centres[np.searchsorted(shares, [0.25, 0.5, 0.75])])
    positions = checked_grid(at).ravel()
    if not 1 <= len(positions) <= MOST_TRACES:
        raise InputError(f"at must hold 1 to {MOST_TRACES} positions, not {len(positions):,}.")
    return tuple(partial(chain_panels.trace, at=position) for position in positions)


def drift_png(view: View, truth: Callable[[Any], Any] | None = None) -> bytes:
    """The command's picture, drawn without pyplot."""
    with house_style():
        figure = Figure(figsize=(7, 4.4), layout="constrained")
        curve_panels.drift(figure.add_subplot(), view, Style(truth))
        if not findings.is_clean(view.summary):
            note = findings.headline(view.summary).partition(" Read")[0]
            figure.supxlabel(f"{note} See the report.", fontsize="small", x=0.99, ha="right")
        return rendered(figure, "png")


def _in_new_figure(panels: Sequence[Panel], view: View, style: Style) -> Figure:
    from matplotlib import pyplot

    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    size = (6.4, 4.0) if len(panels) == 1 else (4.6 * columns, 3.4 * rows)
    figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=ShownOnce)
    try:
        for place, panel in enumerate(panels, 1):
            panel(figure.add_subplot(rows, columns, place), view, style)
    except BaseException:
        pyplot.close(figure)
        raise
    return figure


def _axes(ax: Any, kind: str, panels: Sequence[Panel]) -> list[Any]:
    axes = list(np.ravel(np.array(ax, object)))
    given = [entry for entry in axes if entry is not None]
    if not given or not all(isinstance(entry, Axes) for entry in given):
        raise InputError(f"ax must be matplotlib axes or a list of them, not {ax!r:.60}.")
    if len(axes) > len(panels):
        raise InputError(
            f"ax holds {len(axes)} axes, but {kind!r} fills {len(panels)}: pass fewer."
        )
    return axes
