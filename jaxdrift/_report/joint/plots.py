"""Pictures of a fit in two coordinates."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxdrift._checks.joint.analysis import JointAnalysis
from jaxdrift._model.pytree import check_choice, check_count
from jaxdrift._notices import InputError
from jaxdrift._report import findings, lag_panels
from jaxdrift._report.canvas import DARK, PLAIN, Style, house_style, rendered
from jaxdrift._report.joint.view import JointView
from jaxdrift._report.plots import drawn
from jaxdrift._report.words import shortened, titled
from jaxdrift._results.joint.answers import Fields

NO_DATA = "#d9dde1"
MOST_DOTS = 20_000
FLOW_DRAWS, COMMITTOR_DRAWS = 100, 24


def _frame(ax: Axes, view: JointView, wells: bool = True) -> None:
    """Grey out what has no data, and number the wells."""
    if view.coverage.min() < 0.5:
        ax.contourf(*view.lines, view.coverage.T, [-1, 0.5], colors=[NO_DATA], zorder=3)
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for number, well in enumerate(view.summary["wells"] * wells, 1):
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
    x, y = (
        titled(shortened(one.name), shortened(one.unit)) for one in view.draws.observations.axes
    )
    ax.set(xlim=view.lines[0, [0, -1]], ylim=view.lines[1, [0, -1]])
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)


def _filled(
    ax: Axes,
    view: JointView,
    values: np.ndarray,
    levels: Any,
    shades: str,
    title: str,
    extend: str = "max",
) -> None:
    picture = ax.contourf(*view.lines, values.T, levels, cmap=shades, extend=extend)
    bar = ax.figure.colorbar(picture, cax=ax.inset_axes((1.02, 0, 0.035, 1)), ticks=levels[::2])
    bar.set_label(title, **PLAIN)


def _relief(view: JointView, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Above the lowest point, and round levels over nearly all that has data."""
    seen = values[view.coverage > 0.5] if view.coverage.max() > 0.5 else values
    top = max(float(np.quantile(seen, 0.98) - seen.min()), 1.0)
    return np.maximum(values - seen.min(), 0), np.asarray(
        MaxNLocator(16, steps=[1, 2, 5, 10]).tick_values(0, top)
    )


def free_energy(ax: Axes, view: JointView, style: Style) -> None:
    energy, levels = _relief(view, view.free_energy[0])
    _filled(ax, view, energy, levels, "viridis", "free energy (kT)")
    ax.contour(*view.lines, energy.T, levels, colors="white", linewidths=0.4, alpha=0.6)
    _frame(ax, view)


def uncertainty(ax: Axes, view: JointView, style: Style) -> None:
    half = (view.free_energy[2] - view.free_energy[1]) / 2
    levels = MaxNLocator(10).tick_values(
        0, np.quantile(half[view.coverage >= min(0.5, view.coverage.max())], 0.95)
    )
    _filled(ax, view, half, levels, "magma_r", f"half the {view.level:.0%} band (kT)")
    _frame(ax, view)


def _needs_motion(view: JointView) -> None:
    if not view.draws.shows_motion:
        raise InputError("This fit rests on where the points lie, and shows no motion.")


def _flow(
    ax: Axes, view: JointView, style: Style, field: Callable[[Fields, np.ndarray], np.ndarray]
) -> None:
    _needs_motion(view)
    energy, levels = _relief(view, view.free_energy[0])
    _filled(ax, view, energy, levels, "Blues_r", "free energy (kT)")
    fields = Fields(view.draws.thinned(FLOW_DRAWS), view.answers.ground)
    flow = view.gridded(field(fields, view.positions)[0].mean(axis=0))
    size = np.linalg.norm(flow / np.ptp(view.lines, axis=1), axis=-1) * (view.coverage > 0.5)
    if size.any():
        width = 0.15 + 1.3 * np.sqrt(np.minimum(size / np.quantile(size[size > 0], 0.95), 1))
        ax.streamplot(
            *view.lines, *flow.T, color="#b3261e", linewidth=width.T, density=0.9, arrowsize=0.7
        )
    _frame(ax, view)


def committor(ax: Axes, view: JointView, style: Style, start: int = 0, end: int = 1) -> None:
    _needs_motion(view)
    if len(view.answers.bottoms) < 2 or start == end:
        raise InputError("A committor needs two different wells.")
    for name, well in (("start", start), ("end", end)):
        check_count(name, well, 0, len(view.answers.bottoms) - 1)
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
    energy, levels = _relief(view, view.free_energy[0])
    ax.contour(*view.lines, energy.T, levels, colors=DARK, linewidths=0.3, alpha=0.5)
    ax.contour(*view.lines, chance.T, [0.5], colors=DARK, linewidths=1.3)
    _frame(ax, view)


def data(ax: Axes, view: JointView, style: Style) -> None:
    y = view.draws.plane.y
    dots = {"markersize": 1.5, "markeredgewidth": 0, "alpha": 0.4, "rasterized": True}
    ax.plot(
        *view.draws.chart.place(y[:: len(y) // MOST_DOTS + 1]).T,
        "o",
        color=style.color,
        zorder=4,
        **dots,
    )
    _frame(ax, view, wells=False)


def lags(ax: Axes, view: Any, style: Style) -> None:
    _needs_motion(view)
    lag_panels.timescale(ax, view, style)


KINDS: dict[str, Callable[..., None]] = {
    "free_energy": free_energy,
    "uncertainty": uncertainty,
    "drift": partial(_flow, field=Fields.drift),
    "current": partial(_flow, field=Fields.current),
    "committor": committor,
    "data": data,
    "lags": lags,
}


def plot(
    analysis: JointAnalysis, kind: str, *, ax: Any = None, start: int = 0, end: int = 1
) -> Figure:
    check_choice("kind", kind, tuple(KINDS))
    panel = partial(committor, start=start, end=end) if kind == "committor" else KINDS[kind]
    return drawn((panel,), JointView(analysis), Style(), ax, kind)


def surface_png(view: JointView) -> bytes:
    """The command's picture, drawn without pyplot."""
    with house_style():
        figure = Figure(figsize=(6.4, 5.2), layout="constrained")
        free_energy(figure.add_subplot(), view, Style())
        note = (
            ""
            if findings.is_clean(view.summary)
            else findings.headline(view.summary).partition(" Read")[0]
        )
        figure.supxlabel(f"Grey has no data. {note}", fontsize="small", x=0.99, ha="right")
        return rendered(figure, "png")
