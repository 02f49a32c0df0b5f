"""Panels for runs whose bias changes in time."""

import numpy as np
from matplotlib.axes import Axes

from jaxdrift._geometry.one_d.stretches import halves
from jaxdrift._model.bias import parts_of
from jaxdrift._model.changing import Hills, Opes
from jaxdrift._model.in_force import laid
from jaxdrift._notices import InputError
from jaxdrift._problem.groups import find_groups, frame_of
from jaxdrift._report import curve_panels
from jaxdrift._report.canvas import DARK, GREY, RED, Style, dress
from jaxdrift._report.findings import basin_names
from jaxdrift._report.view import CurveView
from jaxdrift._report.words import shortened

MOST_RUNS = 8
"""Whose sums of hills are averaged for the picture."""

SHOWN = 4.0
"""In kT either side of the final difference. Early bands, from the prior alone, are far wider."""


def _review(view: CurveView) -> dict:
    if not view.summary["bias"]:
        raise InputError(
            "This fit has no bias that changes in time, and is not reweighted. See hills=."
        )
    return view.summary["bias"]


def _tempering(hills: Hills | Opes, view: CurveView) -> float:
    """The share of F that the bias tends to. A tempered hill's height falls as exp(-V / (factor -
    1)), so the heights show that factor."""
    if isinstance(hills, Opes):
        return float(hills.factor / (hills.factor + 1) if hills.factor > 1 else hills.factor)
    some = np.flatnonzero(hills.heights > 0)[:: len(hills.times) // 100 + 1]
    moments = np.nextafter(hills.times[some], -np.inf)
    under = np.diagonal(
        laid(hills, moments, hills.centers[some], frame_of(view.data, view.draws.units))
    )
    if len(some) < 3 or not under.std():
        return 1.0
    return 1 / (1 + max(-np.polyfit(under, np.log(hills.heights[some]), 1)[0], 0))


def sum_of_hills(view: CurveView) -> np.ndarray | None:
    """On the grid, up to a constant: F as the last bias alone gives it."""
    frame, found = frame_of(view.data, view.draws.units), []
    for group in find_groups(view.data, view.draws.units)[:MOST_RUNS]:
        for hills in parts_of(group.bias):
            if isinstance(hills, Hills | Opes) and np.any(hills.heights):
                last = laid(hills, np.array([np.inf]), view.grid, frame)[0]
                found.append(-last / _tempering(hills, view))
    return np.mean(found, axis=0) if found else None


def _aligned(energy: np.ndarray, view: CurveView) -> np.ndarray:
    return energy + np.median((view.free_energy.mean - energy)[view.visited])


def beside_hills(ax: Axes, view: CurveView, style: Style) -> None:
    _review(view)
    if (energy := sum_of_hills(view)) is not None:
        ax.plot(view.grid, _aligned(energy, view), color=RED, linewidth=1, label="sum of hills")
    curve_panels.free_energy(ax, view, style)


def by_halves(ax: Axes, view: CurveView, style: Style) -> None:
    _review(view)
    answers = view.analysis.answers
    nodes = np.arange(answers.cells) / answers.cells
    for draws, line, name in zip(halves(answers), ("--", ":"), ("first", "second"), strict=True):
        energy = _aligned(np.interp(view.positions, nodes, draws.mean(axis=0), period=1), view)
        ax.plot(
            view.grid, energy, line, color=DARK, linewidth=1, label=f"{name} half", scaley=False
        )
    curve_panels.free_energy(ax, view, style)


def history(ax: Axes, view: CurveView, style: Style) -> None:
    review = _review(view)
    if not review["history"]:
        ax.text(0.5, 0.5, "F has only one well.", ha="center", transform=ax.transAxes)
        return dress(ax, view.names.time, "difference between basins (kT)")
    times = [entry["time"] for entry in review["history"]]
    median, lower, upper = np.array(
        [
            [entry["difference"][end] for entry in review["history"]]
            for end in ("median", "lower", "upper")
        ]
    )
    ax.axhline(median[-1], color=GREY, linewidth=0.8)
    ax.plot(
        times, median, "o-", color=style.color, markersize=3, label=style.label or "rows so far"
    )
    ax.fill_between(
        times, lower, upper, color=style.color, alpha=0.22, linewidth=0, label="90% band"
    )
    reach = max(SHOWN, upper[-1] - lower[-1])
    ax.set_ylim(
        max(ax.get_ylim()[0], median[-1] - reach), min(ax.get_ylim()[1], median[-1] + reach)
    )
    curve_panels.label_energy(
        ax, view, f"F of {shortened(basin_names(review), 40)} (kT)", view.names.time
    )
