"""Panels that show a function of position."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from jaxdrift._checks.windows.review import own_diffusion
from jaxdrift._data.energy import kT
from jaxdrift._evidence.motion import untorn
from jaxdrift._notices import InputError
from jaxdrift._report import energies, findings
from jaxdrift._report.canvas import DARK, GREY, RED, Style, dress
from jaxdrift._report.view import Band, CurveView
from jaxdrift._report.words import titled
from jaxdrift._results.curves import curves, domain

SHOWN_DRAWS = 40


def drift(ax: Axes, view: CurveView, style: Style) -> None:
    _band(ax, view, view.drift, style)
    # Fits that share a panel would draw them over each other.
    if (steps := view.analysis.answers.mean_steps) and not style.label:
        errors = special.ndtri((1 + view.level) / 2) * steps.error
        look = {"fmt": "o", "color": DARK, "markersize": 2.5, "linewidth": 0.8, "zorder": 1.5}
        ax.errorbar(steps.x, steps.velocity, errors, label=_once(ax, "mean steps"), **look)
    _finish_drift(ax, view, style)


def draws(ax: Axes, view: CurveView, style: Style) -> None:
    shown = curves.drift(view.draws.thinned(SHOWN_DRAWS), view.positions).reshape(
        -1, len(view.grid)
    )
    lines = ax.plot(view.grid, shown.T, color=style.color, alpha=0.3, linewidth=0.7)
    lines[0].set_label(style.label or "posterior draws")
    _finish_drift(ax, view, style)


def free_energy(ax: Axes, view: CurveView, style: Style) -> None:
    _band(ax, view, view.free_energy, style)
    # Under a bias, the histogram is not the system's.
    filled = (view.histogram.counts > 0) & (not view.data.biased)
    x, energy = view.histogram.centres[filled], -np.log(view.histogram.density[filled])
    if filled.any():
        ax.plot(x, energy, "o", color=DARK, markersize=2.5, label=_once(ax, "-log histogram"))
    _frame(ax, view, view.free_energy, energy)
    label_energy(ax, view, "free energy (kT)")


def in_own_unit(ax: Axes, view: CurveView, style: Style) -> None:
    band = Band(*energies.in_own_unit(view))
    _band(ax, view, band, style)
    _frame(ax, view, band)
    dress(ax, view.names.position, titled("free energy", view.data.energy_unit))


def radial(ax: Axes, view: CurveView, style: Style) -> None:
    _band(ax, view, view.radial_free_energy, style)
    ax.margins(x=0)
    # A flat curve should look flat.
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, (low + high) / 2 - 1), max(high, (low + high) / 2 + 1))
    label_energy(ax, view, "F + 2 log r (kT)")


def label_energy(ax: Axes, view: CurveView, title: str, across: str = "") -> None:
    dress(ax, across or view.names.position, title)
    unit = view.data.energy_unit
    if view.data.temperature and unit not in ("", "kT"):
        size = kT(view.data.temperature, unit)
        ax.secondary_yaxis(
            "right", (lambda e: np.multiply(e, size), lambda e: np.divide(e, size))
        ).set_ylabel(unit)


def sigma(ax: Axes, view: CurveView, style: Style) -> None:
    _positive(ax, view, view.sigma, style, titled("sigma", view.names.sigma_unit))


def coefficient(ax: Axes, view: CurveView, style: Style) -> None:
    title = titled("D = sigma²/2", view.names.coefficient_unit)
    _positive(ax, view, view.coefficient, style, title)


def window_diffusion(ax: Axes, view: CurveView, style: Style) -> None:
    """Both routes to D: each window's autocorrelation, and its motion from row to row."""
    if not view.data.windowed:
        raise InputError("This fit has no biased windows. See bias= and jaxdrift.read_windows.")
    evidence, low = view.analysis.evidence, view.grid[0]
    scale = evidence.units.length**2 / evidence.units.step
    if findings.is_usable(view.summary, "diffusion"):
        _band(ax, view, view.coefficient, style._replace(label=style.label or "fitted D(x)"))
    for group, motion in zip(evidence.groups, evidence.motions, strict=True):
        x = float(
            domain.in_window(view.draws.units, untorn(view.data, evidence.units, group).mean(), low)
        )
        if own := own_diffusion(evidence, motion):
            ax.vlines(x, own["lower"], own["upper"], color=DARK, linewidth=0.8)
            ax.plot(x, own["median"], "o", color=DARK, markersize=3, label=_once(ax, "long-time"))
            hollow = {"color": RED, "markerfacecolor": "none", "markersize": 4}
            ax.plot(x, scale * motion.short_diffusion, "s", label=_once(ax, "row to row"), **hollow)
        else:
            ax.plot(x, scale * motion.diffusion, "^", color=GREY, label=_once(ax, "lower bound"))
    bottom, top = ax.dataLim.intervaly
    if top > 10 * bottom > 0:
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    ax.set_xlim(*view.grid[[0, -1]])
    dress(ax, view.names.position, titled("D", view.names.coefficient_unit))


def true_drift(truth: Callable[[Any], Any], x: np.ndarray) -> np.ndarray:
    """One position at a time, which suits functions of a number and of an array alike."""
    return np.array([np.asarray(truth(position), float).item() for position in x])


def _positive(ax: Axes, view: CurveView, band: Band, style: Style, title: str) -> None:
    top = ax.get_ylim()[1] if ax.has_data() else 0
    _band(ax, view, band, style)
    _frame(ax, view, band)
    ax.set_ylim(0, max(top, 1.15 * band.upper[view.visited].max()))
    dress(ax, view.names.position, title)


def _finish_drift(ax: Axes, view: CurveView, style: Style) -> None:
    known = np.zeros(1)
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    if style.truth is not None:
        known = true_drift(style.truth, view.grid)
        ax.plot(view.grid, known, color=RED, linewidth=1.2, label=_once(ax, "truth"))
    shown = [known[view.populated] if len(known) > 1 else known]
    if steps := view.analysis.answers.mean_steps:
        shown += [(steps.velocity + sign * steps.error) for sign in (-1, 1)]
    _frame(ax, view, view.drift, *shown, over=view.populated)
    title = "drift" if view.draws.step_drift is None else "drift of one step"
    dress(ax, view.names.position, titled(title, view.names.drift_unit))


def _band(ax: Axes, view: CurveView, band: Band, style: Style) -> None:
    ax.plot(view.grid, band.mean, color=style.color, linewidth=1.6, label=style.label or "mean")
    label = None if style.label else f"{100 * view.level:g}% band"
    ax.fill_between(view.grid, *band[1:], color=style.color, alpha=0.22, linewidth=0, label=label)


def _frame(ax: Axes, view: CurveView, band: Band, *others: np.ndarray, over: Any = None) -> None:
    """Shade what the data never visit. The band `over` the rest, or a part, sets the scale."""
    ax.margins(x=0)
    over = view.visited if over is None else over
    if over.all():
        return
    shown = np.concatenate([band.lower[over], band.upper[over], *others])
    margin = 0.15 * np.ptp(shown)
    earlier = () if ax.get_autoscaley_on() else ax.get_ylim()
    if margin:
        limits = [shown.min() - margin, shown.max() + margin, *earlier]
        ax.set_ylim(min(limits), max(limits))
    if view.visited.all():
        return
    shade = {"color": GREY, "alpha": 0.25, "linewidth": 0, "transform": ax.get_xaxis_transform()}
    ax.fill_between(view.grid, 0, 1, where=list(~view.visited), label=_once(ax, "no data"), **shade)


def _once(ax: Axes, label: str) -> str | None:
    """Fits that share a panel need only one entry for what they have in common."""
    return None if label in ax.get_legend_handles_labels()[1] else label
