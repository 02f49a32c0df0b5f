"""Figures, and the look that all panels share."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

BLUE, RED, GREY, DARK = "#1f5fa8", "#d1392b", "#9aa1a9", "#30363d"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Options for any text that may hold a user's words."""


class Style(NamedTuple):
    """The caller's choices for a panel."""

    truth: Callable[[Any], Any] | None = None
    color: Any = BLUE
    label: str | None = None


Panel = Callable[[Axes, Any, Style], None]


class ShownOnce(Figure):
    """A pyplot figure that a notebook does not show twice when it is a cell's value."""

    def _repr_html_(self) -> Any:
        # The inline backend shows every open figure when the cell ends, and its value as well.
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return super()._repr_html_()  # pyright: ignore[reportAttributeAccessIssue]


def dress(ax: Axes, x: str, y: str) -> None:
    """Label a panel, and give it a legend above its frame, where it hides nothing."""
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color=GREY, alpha=0.2, linewidth=0.6)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(locator := axis.get_major_locator(), AutoLocator):
            locator.set_params(nbins=6)
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return
    legend = ax.legend(
        handles,
        labels,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2 if len(handles) == 4 else 3,
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
        columnspacing=1.0,
        handlelength=1.4,
        handletextpad=0.5,
    )
    for text in legend.get_texts():
        text.update(PLAIN)


def remark(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=DARK, **PLAIN)


@contextmanager
def house_style() -> Iterator[None]:
    """Files look the same whatever the user's matplotlib settings are."""
    svg = {"svg.fonttype": "none", "svg.hashsalt": "jaxdrift", "axes.formatter.limits": (-4, 6)}
    with matplotlib.style.context(["default", svg]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def panel_svg(panel: Callable[..., None], view: Any, style: Style) -> bytes:
    """One panel as a picture of its own, so that a phone can stack them at a readable size."""
    figure = Figure(figsize=(4.6, 3.3))
    ax = figure.add_subplot()
    panel(ax, view, style)
    # Margins by rule of thumb, because an automatic layout would draw everything twice.
    ticks = ax.yaxis.get_major_formatter().format_ticks(list(ax.get_yticks()))
    # Powers of ten are written as mathtext, which is far longer than what it draws.
    left = 0.15 if ax.get_yscale() == "log" else max(0.15, 0.075 + 0.02 * max(map(len, ticks)))
    # A second axis, or a colour bar, needs room on the right.
    right = 0.93 if not ax.child_axes else 0.82
    figure.subplots_adjust(left, 0.15, right, 0.88)
    return rendered(figure, "svg", dpi=130)


def rendered(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    """The figure as a PNG or SVG file."""
    file = io.BytesIO()
    figure.savefig(file, format=kind, dpi=dpi, metadata={"Date": None} if kind == "svg" else None)
    return file.getvalue()
