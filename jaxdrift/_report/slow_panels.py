"""Panels that show the slow motion: the states, the stays in them, and the autocorrelation."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from jaxdrift._evidence.states import States
from jaxdrift._evidence.trace import Trace
from jaxdrift._report.canvas import DARK, GREY, Style, dress, remark
from jaxdrift._report.data_panels import timeline
from jaxdrift._report.findings import state_name
from jaxdrift._report.view import View
from jaxdrift._report.words import titled
from jaxdrift._results.curves.domain import in_window, window_of
from jaxdrift._results.rates.states import in_order

MOST_STAYS, MOST_DOTS = 60, 10_000
"""Drawn in the trace. More would run together."""

NAMED = 6
"""The most states that a legend holds."""


def trace(ax: Axes, view: View, style: Style) -> None:
    """Of the coordinate that best tells the states apart."""
    times, title = timeline(view)
    if not (states := view.analysis.evidence.states):
        remark(ax, "no averaging separates any states")
        return dress(ax, title, view.names.position)
    which = int(np.argmin([_spread_within(states, one) for one in states.along]))
    axis, blocks, stays = view.data.axes[which], states.along[which], states.stays
    end = int((stays.start + stays.length)[:MOST_STAYS][-1])
    ticks = np.arange(stays.start[0], end, end // MOST_DOTS + 1)
    state = stays.state[np.searchsorted(stays.start, ticks, side="right") - 1]
    dots = {"markeredgewidth": 0, "rasterized": True}
    rows = np.arange(0, blocks.row[end - 1], blocks.row[end - 1] // MOST_DOTS + 1)
    start, units = window_of(axis)[0], blocks.units
    raw = in_window(units, units.position(axis.values[rows]), start)
    ax.plot(times[rows], raw, "o", color=GREY, markersize=1, alpha=0.4, **dots)
    for k, look in _looks(states, view):
        own = ticks[state == k]
        averaged = in_window(units, blocks.y[own], start)
        ax.plot(times[blocks.row[own]], averaged, "o", ms=2.2, **look, **dots)
    ax.margins(x=0.01)
    dress(ax, title, view.axis_titles[which])


def dwell_times(ax: Axes, view: View, style: Style) -> None:
    """The share of the stays that last longer, which falls on a line if they have no memory."""
    if states := view.analysis.evidence.states:
        stays, step = states.stays, states.blocks.trace.step
        for k, look in _looks(states, view):
            lengths = np.sort(stays.length[(stays.state == k) & (stays.next >= 0)])
            shares, mean = 1 - np.arange(len(lengths)) / len(lengths), lengths.mean()
            kept = np.unique(-np.geomspace(1, len(lengths), 200).astype(int))
            ax.step(np.append(0, lengths[kept]) * step, np.append(1, shares[kept]), **look)
            line = np.array([0, np.log(2 * len(lengths))])
            ax.plot(line * mean * step, np.exp(-line), "--", color=look["color"], linewidth=0.9)
        ax.set_yscale("log")
    else:
        remark(ax, "no states")
    dress(ax, titled("dwell time", view.names.time_unit), "share that last longer")


def autocorrelation(ax: Axes, view: View, style: Style) -> None:
    if found := view.analysis.slow_motion:
        low, high = (found.expected + side * 1.96 * found.error for side in (-1, 1))
        ax.fill_between(found.times, low, high, color=GREY, alpha=0.3, lw=0, label="model (95%)")
        ax.plot(found.times, found.expected, color=DARK, linewidth=0.8)
        ax.plot(found.times, found.observed, "o-", color=style.color, markersize=4, label="data")
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)
        ax.set_xlim(left=0)
    else:
        remark(ax, "the slow motion was not tested")
    dress(ax, titled("lag", view.names.time_unit), "autocorrelation of the slowest motion")


def _spread_within(states: States, trace: Trace) -> float:
    """The share of a coordinate's variance that lies within the states."""
    points, core = trace.points()[states.core >= 0], states.core[states.core >= 0]
    within = sum(np.mean(core == k) * points[core == k].var() for k in np.unique(core))
    return float(within / (points.var() + 1e-300))


def _looks(states: States, view: View) -> list[tuple[int, dict[str, Any]]]:
    order = in_order(states, view.draws).tolist()
    names = [f"state {state_name(n)}" if len(order) <= NAMED else None for n in range(len(order))]
    return [
        (k, {"color": colormaps["tab10"](n % 10), "label": names[n]}) for n, k in enumerate(order)
    ]
