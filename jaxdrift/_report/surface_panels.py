"""Pictures of a fit in two coordinates."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdrift._geometry.two_d.fields import SurfaceFields
from jaxdrift._report import energies, findings, lag_panels, slow_panels
from jaxdrift._report.canvas import DARK, PLAIN, Panel, Style
from jaxdrift._report.view import SurfaceView

NO_DATA = "#d9dde1"
MOST_DOTS = 20_000
FLOW_DRAWS, COMMITTOR_DRAWS = 100, 24


def _frame(ax: Axes, view: SurfaceView, wells: bool = True) -> None:
    """Grey out what has no data, and number the wells."""
    if view.coverage.min() < 0.5:
        ax.contourf(*view.lines, view.coverage.T, [-1, 0.5], colors=[NO_DATA], zorder=3)
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for number, well in enumerate(view.summary["wells"] if wells else [], 1):
        place = np.clip(well["position"]["median"], *view.lines[:, [2, -3]].T)
        ax.text(
            place[0],
            place[1],
            str(number),
            color=DARK,
            ha="center",
            va="center",
            weight="bold",
            path_effects=halo,
            zorder=4,
        )
    x, y = view.axis_titles
    ax.set(xlim=view.lines[0, [0, -1]], ylim=view.lines[1, [0, -1]])
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)


def _filled(
    ax: Axes,
    view: SurfaceView,
    values: np.ndarray,
    levels: Any,
    shades: str,
    title: str,
    extend: str = "max",
) -> None:
    picture = ax.contourf(*view.lines, values.T, levels, cmap=shades, extend=extend)
    bar = ax.figure.colorbar(picture, cax=ax.inset_axes((1.02, 0, 0.035, 1)), ticks=levels[::2])
    bar.set_label(title, **PLAIN)


def _above_lowest(view: SurfaceView, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Above the lowest point, and round levels over nearly all that has data."""
    seen = values[view.coverage > 0.5] if view.coverage.max() > 0.5 else values
    top = max(float(np.quantile(seen, 0.98) - seen.min()), 1.0)
    return np.maximum(values - seen.min(), 0), np.asarray(
        MaxNLocator(16, steps=[1, 2, 5, 10]).tick_values(0, top)
    )


def free_energy(ax: Axes, view: SurfaceView, style: Style) -> None:
    _surface(ax, view, view.free_energy[0], "kT")


def in_own_unit(ax: Axes, view: SurfaceView, style: Style) -> None:
    _surface(ax, view, energies.in_own_unit(view)[0], view.data.energy_unit)


def _surface(ax: Axes, view: SurfaceView, values: np.ndarray, unit: str) -> None:
    energy, levels = _above_lowest(view, values)
    _filled(ax, view, energy, levels, "viridis", f"free energy ({unit})")
    ax.contour(*view.lines, energy.T, levels, colors="white", linewidths=0.4, alpha=0.6)
    _frame(ax, view)


def uncertainty(ax: Axes, view: SurfaceView, style: Style) -> None:
    half = (view.free_energy[2] - view.free_energy[1]) / 2
    levels = MaxNLocator(10).tick_values(
        0, np.quantile(half[view.coverage >= min(0.5, view.coverage.max())], 0.95)
    )
    _filled(ax, view, half, levels, "magma_r", f"half the {view.level:.0%} band (kT)")
    _frame(ax, view)


def _flow(
    ax: Axes,
    view: SurfaceView,
    style: Style,
    field: Callable[[SurfaceFields, np.ndarray], np.ndarray],
) -> None:
    energy, levels = _above_lowest(view, view.free_energy[0])
    _filled(ax, view, energy, levels, "Blues_r", "free energy (kT)")
    fields = SurfaceFields(view.draws.thinned(FLOW_DRAWS), view.answers.nodes)
    flow = view.gridded(field(fields, view.positions)[0].mean(axis=0))
    size = np.linalg.norm(flow / np.ptp(view.lines, axis=1), axis=-1) * (view.coverage > 0.5)
    if size.any():
        width = 0.15 + 1.3 * np.sqrt(np.minimum(size / np.quantile(size[size > 0], 0.95), 1))
        ax.streamplot(
            *view.lines, *flow.T, color="#b3261e", linewidth=width.T, density=0.9, arrowsize=0.7
        )
    _frame(ax, view)


def committor(ax: Axes, view: SurfaceView, style: Style, start: int = 0, end: int = 1) -> None:
    draws = view.answers.committor(view.draws.thinned(COMMITTOR_DRAWS), view.positions, start, end)
    chance = view.gridded(draws[0].mean(axis=0))
    _filled(
        ax,
        view,
        chance,
        np.linspace(0, 1, 11),
        "coolwarm",
        f"chance of well {end + 1} before {start + 1}",
        "neither",
    )
    energy, levels = _above_lowest(view, view.free_energy[0])
    ax.contour(*view.lines, energy.T, levels, colors=DARK, linewidths=0.3, alpha=0.5)
    ax.contour(*view.lines, chance.T, [0.5], colors=DARK, linewidths=1.3)
    _frame(ax, view)


def data(ax: Axes, view: SurfaceView, style: Style) -> None:
    units, x = view.draws.upright, view.data.points
    dots = {"markersize": 1.5, "markeredgewidth": 0, "alpha": 0.4, "rasterized": True}
    ax.plot(
        *units.place(units.position(x[:: len(x) // MOST_DOTS + 1])).T,
        "o",
        color=style.color,
        zorder=4,
        **dots,
    )
    _frame(ax, view, wells=False)


KINDS: dict[str, tuple[Panel, ...]] = {
    "free_energy": (free_energy,),
    "uncertainty": (uncertainty,),
    "drift": (partial(_flow, field=SurfaceFields.drift),),
    "current": (partial(_flow, field=SurfaceFields.current),),
    "committor": (committor,),
    "data": (data,),
    "lags": (lag_panels.timescale,),
    "states": (slow_panels.trace, slow_panels.dwell_times),
    "relaxation": (slow_panels.autocorrelation,),
}


def shown(view: SurfaceView) -> dict[str, tuple[Panel, ...]]:
    """The panels of each kind that the report has."""
    summary, moves = view.summary, findings.is_usable(view.summary, "diffusion")
    wanted = {"drift": moves, "current": findings.rotates(summary), "committor": False}
    wanted |= {"states": summary["states"], "relaxation": view.draws.slow}
    wanted["lags"] = lag_panels.has_lags(view)
    panels = {kind: group for kind, group in KINDS.items() if wanted.get(kind, True)}
    # The committor is to the well whose exchange with the deepest is slowest.
    exchanges = {
        route["to"]: route["time"]["median"] * summary["wells"][route["to"]]["population"]["median"]
        for route in summary["passage_times"]
        if route["from"] == 0 and route["time"]["median"] is not None
    }
    if moves and exchanges:
        panels["committor"] = (partial(committor, end=max(exchanges, key=exchanges.__getitem__)),)
    return panels
