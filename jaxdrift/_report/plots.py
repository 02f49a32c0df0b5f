"""Pictures of a fit. Importing this module imports matplotlib, so others import it late."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxdrift._fit.analysis import Analysis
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
    surface_panels,
)
from jaxdrift._report.canvas import BLUE, Panel, ShownOnce, Style, house_style, rendered
from jaxdrift._report.view import CurveView, SurfaceView, View, view_of
from jaxdrift._results.estimates import LEVEL, checked_level
from jaxdrift._results.grids import checked_grid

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

Drawing = tuple[tuple[Panel, ...], Style]


def plot(analysis: Analysis, kind: str, *, ax: Any = None, **options: Any) -> Figure:
    """In the caller's axes, or else in a new figure."""
    view = view_of(analysis, checked_level(options.pop("level", LEVEL)))
    choose: Any = _of_a_surface if isinstance(view, SurfaceView) else _of_a_curve
    panels, style = choose(view, kind, **options)
    if ax is None:
        return _in_new_figure(panels, view, style)
    chosen = [pair for pair in zip(panels, _axes(ax, kind, panels), strict=False) if pair[1]]
    for panel, axes in chosen:
        panel(axes, view, style)
    return chosen[0][1].figure.figure


def _of_a_surface(view: SurfaceView, kind: str, start: int = 0, end: int = 1) -> Drawing:
    check_choice("kind", kind, tuple(surface_panels.KINDS))
    if kind == "committor":
        return (partial(surface_panels.committor, start=start, end=end),), Style()
    return surface_panels.KINDS[kind], Style()


def _of_a_curve(
    view: CurveView,
    kind: str,
    truth: Callable[[Any], Any] | None = None,
    at: ArrayLike | None = None,
    color: Any = BLUE,
    label: str | None = None,
) -> Drawing:
    check_choice("kind", kind, (*KINDS, "traces"))
    if truth is not None and not callable(truth):
        raise InputError(f"truth must be a function of the position, not {truth!r:.60}.")
    return traces(view, at) if kind == "traces" else KINDS[kind], Style(truth, color, label)


def shown(view: Any) -> dict[str, tuple[Panel, ...]]:
    """The panels of each kind that the report has."""
    if isinstance(view, SurfaceView):
        return surface_panels.shown(view)
    wanted = {
        "sigma": view.draws.gamma is not None
        and (findings.is_usable(view.summary, "diffusion") or view.summary["one_step"]),
        "lags": lag_panels.has_lags(view),
        "windows": view.data.windowed,
        "window_diffusion": view.data.windowed and view.analysis.evidence.held.any(),
        "bias": view.summary["bias"],
        "radial": view.summary["settings"].get("radial"),
        "checks": view.draws.shows_motion,
        "states": view.summary["states"],
        "relaxation": view.draws.slow,
        "denoised": "noise" in view.draws.samples,
    }
    kinds = ["data", "drift", "free_energy", *filter(wanted.get, wanted)]
    panels = {kind: KINDS[kind] for kind in kinds}
    if "lags" in panels and len(view.draws.lag.scan) < 2:
        panels["lags"] = panels["lags"][:1]
    return panels | {"traces": traces(view)[:1], "levels": KINDS["levels"][1:]}


def traces(view: CurveView, at: ArrayLike | None = None) -> tuple[Panel, ...]:
    if at is None:
        shares = np.cumsum(view.histogram.counts) / view.histogram.counts.sum()
        at = np.unique(view.histogram.centres[np.searchsorted(shares, [0.25, 0.5, 0.75])])
    positions = checked_grid(at).ravel()
    if not 1 <= len(positions) <= MOST_TRACES:
        raise InputError(f"at must hold 1 to {MOST_TRACES} positions, not {len(positions):,}.")
    return tuple(partial(chain_panels.trace, at=position) for position in positions)


def main_png(view: View, truth: Callable[[Any], Any] | None = None) -> bytes:
    """The command's picture."""
    surface = isinstance(view, SurfaceView)
    return _png(surface_panels.free_energy if surface else curve_panels.drift, view, Style(truth))


def free_energy_png(view: View) -> bytes:
    """In the user's unit of energy, with zero at the least."""
    panels = surface_panels if isinstance(view, SurfaceView) else curve_panels
    return _png(panels.in_own_unit, view, Style())


def _png(panel: Panel, view: View, style: Style) -> bytes:
    """Drawn without pyplot."""
    size, notes = (7, 4.4), []
    if isinstance(view, SurfaceView):
        size, notes = (6.4, 5.2), ["Grey has no data."]
    if not findings.is_clean(view.summary):
        notes += [findings.headline(view.summary).partition(" Read")[0], "See the report."]
    with house_style():
        figure = Figure(figsize=size, layout="constrained")
        panel(figure.add_subplot(), view, style)  # pyright: ignore[reportArgumentType]
        if notes:
            figure.supxlabel(" ".join(notes), fontsize="small", x=0.99, ha="right")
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
