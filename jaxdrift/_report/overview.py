"""One picture of the free energies of a whole batch."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdrift._report.canvas import BLUE, DARK, PLAIN, RED, dress, house_style, rendered
from jaxdrift._report.view import POINTS, CurveView, SurfaceView
from jaxdrift._report.words import shortened

MOST_CURVES = 16
"""Beyond this many series, each is a row of a heat map instead of a panel."""

MOST_SURFACES, ROWS, MOST_COLUMNS, MOST_NAMED_ROWS = 64, 50, 6, 150
SHADES = colormaps["viridis"].with_extremes(bad="#e6eaee")
CEILING = 8.0
"""In kT. Colours stop there, so that one deep well does not wash out all the others."""

MARKS = {"good": "", "rough": " *", "unusable": " **"}


class Profile(NamedTuple):
    """A free energy above its lowest point: mean, lower and upper, NaN where there are no data.

    Of a surface, there is only the mean, and `grid` and `position` have an entry for each
    coordinate.
    """

    name: str
    grid: np.ndarray
    energy: np.ndarray
    period: float | None
    position: Any
    grade: str

    @property
    def title(self) -> str:
        return shortened(self.name, 28) + MARKS[self.grade]

    @property
    def colour(self) -> str:
        return RED if self.grade == "unusable" else DARK


def profile(name: str, view: CurveView | SurfaceView) -> Profile:
    if isinstance(view, SurfaceView):
        grid, position = view.lines, view.axis_titles
    else:
        grid, position = view.grid, view.names.position
    energy = np.where(view.visited, view.free_energy, np.nan)
    energy = (energy - np.nanmin(energy[0]))[: 1 if grid.ndim == 2 else 3].round(3)
    grade = view.summary["trust"]["free_energy"]["grade"]
    return Profile(name, grid, energy, view.data.period, position, grade)


def overview_png(profiles: Sequence[Profile], failed: int) -> bytes:
    notes, surfaces = [], profiles[0].grid.ndim == 2
    for grade in ("rough", "unusable"):
        if any(one.grade == grade for one in profiles):
            notes.append(f"{MARKS[grade].strip()} F is {grade}")
    if failed:
        notes.append(f"{failed:,} failed and not shown")
    if surfaces and len(profiles) > MOST_SURFACES:
        notes.append(f"only the first {MOST_SURFACES} are shown")
    with house_style():
        panelled = surfaces or len(profiles) <= MOST_CURVES
        figure = _panels(profiles[:MOST_SURFACES]) if panelled else _heat_map(profiles)
        if notes:
            note = f"{'; '.join(notes)}: see the table"
            figure.supxlabel(note, color=DARK, fontsize="small", wrap=True)
        return rendered(figure, "png", dpi=110)


def _panels(profiles: Sequence[Profile]) -> Figure:
    columns = int(np.ceil(len(profiles) ** 0.5))
    rows = -(-len(profiles) // columns)
    figure = Figure(figsize=(1 + 3.2 * columns, 0.5 + 2.4 * rows), layout="constrained")
    for place, one in enumerate(profiles):
        ax = figure.add_subplot(rows, columns, place + 1)
        ax.set_title(one.title, fontsize="medium", color=one.colour, **PLAIN)
        if one.grid.ndim == 2:
            image = ax.pcolormesh(*one.grid, one.energy[0].T, cmap=SHADES, vmin=0, vmax=CEILING)
            figure.colorbar(image, label="free energy (kT)", extend="max")
            dress(ax, *one.position)
            continue
        ax.plot(one.grid, one.energy[0], color=BLUE, linewidth=1.4)
        ax.fill_between(one.grid, *one.energy[1:], color=BLUE, alpha=0.22, linewidth=0)
        ax.set_xlim(*one.grid[[0, -1]])
        dress(ax, one.position, "" if place % columns else "free energy (kT)")
    return figure


def _heat_map(profiles: Sequence[Profile]) -> Figure:
    energy, window, position = _on_one_axis(profiles)
    columns = min(MOST_COLUMNS, -(-len(profiles) // ROWS))
    rows = -(-len(profiles) // columns)
    size = (1.5 + 4.4 * columns, 1.2 + 0.16 * min(rows, MOST_NAMED_ROWS))
    figure, images = Figure(figsize=size, layout="constrained"), []
    top = min(CEILING, max(float(np.nanmax(energy)), 0.1))
    for column in range(columns):
        ax = figure.add_subplot(1, columns, column + 1)
        part = slice(column * rows, (column + 1) * rows)
        extent = (*window, len(energy[part]) - 0.5, -0.5)
        look = {"aspect": "auto", "interpolation": "nearest", "vmin": 0, "vmax": top}
        images.append(ax.imshow(energy[part], SHADES, extent=extent, **look))
        ax.set_ylim(rows - 0.5, -0.5)
        ax.set_xlabel(position)
        _name_rows(ax, profiles[part], -(-rows // MOST_NAMED_ROWS))
    title = "free energy (kT); grey: no data"
    figure.colorbar(images[0], ax=figure.axes, label=title, aspect=40, extend="max")
    return figure


def _name_rows(ax: Axes, profiles: Sequence[Profile], every: int) -> None:
    ax.set_yticks([])
    ax.spines[:].set_visible(False)
    place = {"transform": ax.get_yaxis_transform(), "ha": "right", "va": "center", "fontsize": 8}
    for row, one in list(enumerate(profiles))[::every]:
        ax.text(-0.02, row, one.title, color=one.colour, **place, **PLAIN)


def _on_one_axis(profiles: Sequence[Profile]) -> tuple[np.ndarray, tuple[float, float], str]:
    """Series with one period share their commonest window. Others each fill the width."""
    period = profiles[0].period
    if period is None or any(one.period != period for one in profiles):
        energy = np.array([one.energy[0] for one in profiles])
        return energy, (0, 1), "position, as a share of the period or range"
    start = Counter(float(one.grid[0]) for one in profiles).most_common(1)[0][0]
    grid = np.linspace(start, start + period, POINTS)
    energy = [np.interp(grid, one.grid[:-1], one.energy[0, :-1], period=period) for one in profiles]
    return np.array(energy), (start, start + period), "position"
