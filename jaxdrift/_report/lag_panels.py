"""Panels that show how the answers move with the lag."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from jaxdrift._report.canvas import DARK, GREY, RED, Style, dress, remark
from jaxdrift._report.view import View
from jaxdrift._report.words import number, titled

ENDS = ("median", "lower", "upper")


def has_lags(view: View) -> bool:
    markov = view.summary["markov_model"]
    return len(view.draws.lag.scan) > 1 or bool(markov and markov["scan"][1:])


def timescale(ax: Axes, view: View, style: Style) -> None:
    """Of the fits, and of the Markov model. Below the diagonal it is not resolved."""
    scan, arrival, markov = (
        view.summary["lag"]["scan"],
        view.summary["arrival"],
        view.summary["markov_model"],
    )
    final = arrival["time"] if arrival else next(iter(view.summary["timescales"]), None)
    _against_lag(ax, view, style, _ends([entry["timescale"] for entry in scan]), final)
    lags = [entry["time"] for entry in scan]
    if markov:
        times = [entry["time"] for entry in markov["scan"]]
        median, lower, upper = _ends([entry["timescales"][0] for entry in markov["scan"]])
        ax.plot(times, median, "s-", color=DARK, markersize=3, linewidth=0.9, label="Markov model")
        # A wide interval must not squeeze the curves.
        limits = ax.get_ylim()
        ax.vlines(times, lower, upper, color=DARK, linewidth=0.6)
        ax.set_ylim(limits)
        lags += times
    elif not scan:
        remark(ax, "the lag was not scanned")
    _plain_ticks(ax, view, lags)
    (left, right), (low, high) = ax.get_xlim(), ax.get_ylim()
    ax.fill_between([left, right], low, [left, right], color=GREY, alpha=0.25, linewidth=0)
    ax.set(xlim=(left, right), ylim=(low, high))
    dress(ax, titled("lag", view.names.time_unit), titled("slowest time", view.names.time_unit))


def coefficient(ax: Axes, view: View, style: Style) -> None:
    sigma = _ends([entry["sigma"] for entry in view.summary["lag"]["scan"]])
    if not sigma.size:
        remark(ax, "the lag was not scanned")
    _against_lag(ax, view, style, sigma**2 / 2, view.summary["mean_diffusion"])
    _plain_ticks(ax, view, [entry["time"] for entry in view.summary["lag"]["scan"]])
    dress(ax, titled("lag", view.names.time_unit), titled("D", view.names.coefficient_unit))


def _ends(estimates: list[dict[str, Any]]) -> np.ndarray:
    return np.array([[found[end] for found in estimates] for end in ENDS], float)


def _against_lag(
    ax: Axes, view: View, style: Style, ends: np.ndarray, final: dict[str, Any] | None
) -> None:
    lag = view.summary["lag"]
    time = np.array([entry["time"] for entry in lag["scan"]])
    failed = np.array([not entry["passed"] for entry in lag["scan"]], bool)
    ax.set(xscale="log", yscale="log")
    if len(time):
        ax.plot(time, ends[0], "o-", color=style.color, markersize=4, label=style.label or "scan")
        ax.fill_between(time, *ends[1:], color=style.color, alpha=0.22, linewidth=0)
    if failed.any():
        hollow = {"markerfacecolor": "white", "color": style.color, "markersize": 5}
        ax.plot(time[failed], ends[0, failed], "o", label="fails a check", **hollow)
    # What describes one step belongs to no lag of the scan.
    if final and not (view.summary["one_step"] and len(time)):
        median, lower, upper = _ends([final])
        reach = [median - lower, upper - median]
        ax.errorbar(lag["time"], median, reach, fmt="D", color=RED, capsize=3, label="chosen")


def _plain_ticks(ax: Axes, view: View, lags: list[float]) -> None:
    """Powers of ten would leave an axis that spans less than a decade without any labels."""
    low, high = ax.get_ylim()
    time = np.unique([float(f"{one:.6g}") for one in lags or [view.summary["lag"]["time"]]])
    middle, reach = np.sqrt(low * high), max(np.sqrt(high / low), 1.5)
    ax.set_ylim(middle / reach, middle * reach)
    ax.set_xticks(time[:: len(time) // 6 + 1])
    ax.set_yticks([float(f"{v:.2g}") for v in middle * reach ** np.linspace(-0.9, 0.9, 5)])
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(_tick))
        axis.set_minor_formatter(NullFormatter())
    ax.minorticks_off()


def _tick(value: float, _: int) -> str:
    """Short enough for the margin."""
    return number(value) if 100 <= value < 1e5 else f"{value:.3g}"
