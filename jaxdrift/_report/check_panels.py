"""Panels that show the residuals, each beside what chance allows a correct model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdrift._report.canvas import GREY, Style, dress, remark
from jaxdrift._report.view import CurveView

REGIONS = 20
LEAST_COUNT = 20


def shape(ax: Axes, view: CurveView, style: Style) -> None:
    found = view.checks["histogram"]
    ax.stairs(found["density"], found["edges"], baseline=None, color=style.color, linewidth=1.6)
    _chance(ax, np.array([0, 1]), 1, found["band"])
    ax.set_ylim(0, 1.25 * max(found["density"].max(), 1 + found["band"]))
    ax.margins(x=0)
    dress(ax, "predicted probability of a lower value", "density")


def memory(ax: Axes, view: CurveView, style: Style) -> None:
    found = view.checks["autocorrelation"]
    ax.vlines(found["lag"], 0, found["value"], color=style.color, linewidth=1)
    ax.plot(found["lag"], found["value"], "o", color=style.color, markersize=3.5)
    _chance(ax, np.array([0, len(found["lag"]) + 1]), 0, found["band"])
    _at_least(ax, 0, 0.1)
    ax.margins(x=0)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    dress(ax, "lag (steps)", "autocorrelation of residuals")


def further_ahead(ax: Axes, view: CurveView, style: Style) -> None:
    found, z = view.checks["lags"], view.checks["residuals"]["z"]
    lags, spread = np.append(1, found["lag"]), np.append(np.sqrt(np.mean(z**2)), found["spread"])
    # Lags grow fourfold, so their ranks are a logarithmic axis.
    ranks = np.arange(len(lags))
    ax.plot(ranks, spread, "o-", color=style.color, markersize=4, linewidth=1.2)
    _chance(ax, ranks, 1, np.append(1.96 / (2 * len(z)) ** 0.5, found["band"]))
    _at_least(ax, 1, 0.25)
    ax.set_xticks(ranks, [f"{lag:.0f}" for lag in lags])
    dress(ax, "steps ahead", "spread, observed / predicted")


def by_position(ax: Axes, view: CurveView, style: Style) -> None:
    found, (low, high) = view.checks["residuals"], view.grid[[0, -1]]
    offsets = found["x"] - low if view.data.period is None else (found["x"] - low) % (high - low)
    region = np.minimum((offsets / (high - low) * REGIONS).astype(int), REGIONS - 1)
    counts = np.bincount(region, minlength=REGIONS)
    counts = np.where(counts >= LEAST_COUNT, counts, np.nan)
    spread = np.sqrt(np.bincount(region, found["z"] ** 2, REGIONS) / counts)
    x = low + (high - low) * (np.arange(REGIONS) + 0.5) / REGIONS
    ax.plot(x, spread, "o-", color=style.color, markersize=4, linewidth=1.2)
    _chance(ax, x, 1, 1.96 / np.sqrt(2 * counts))
    _at_least(ax, 1, 0.25)
    ax.set_xlim(low, high)
    if np.isnan(counts).all():
        remark(ax, "too few steps to tell")
    dress(ax, view.names.position, "spread, observed / predicted")


def _chance(ax: Axes, x: np.ndarray, centre: float, reach: np.ndarray | float) -> None:
    ax.axhline(centre, color=GREY, linewidth=0.8, zorder=1)
    band = {"color": GREY, "alpha": 0.3, "linewidth": 0}
    ax.fill_between(x, centre - reach, centre + reach, label="chance (95%)", **band)


def _at_least(ax: Axes, centre: float, reach: float) -> None:
    """Keep a scale on which a departure too small to matter also looks small."""
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, centre - reach), max(high, centre + reach))
