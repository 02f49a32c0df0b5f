"""Grace files, as GROMACS and cpptraj write them: sets side by side, or one after another."""

import re
from dataclasses import replace

import numpy as np

from jaxdrift._notices import InputError, Notice
from jaxdrift._readers.programs import rama
from jaxdrift._readers.programs.grace import Plot, plot_of
from jaxdrift._readers.programs.program import Program, with_contents
from jaxdrift._readers.table import TIME_UNITS, Block, Column, Table, acting_on, head_of, labelled

_PULLING = re.compile(r"Pull (Average )?(COM|force)", re.IGNORECASE)
"""The titles of mdrun's pullx and pullf files."""
MIXED_UNITS = "nm, deg"
PULL_NOTE = (
    "This is a pull coordinate. If a bias acted on it, the free energy includes that bias. An "
    "umbrella goes through --windows. AWH, a flat bottom and a constraint are not read."
)
AVERAGED = (
    "Each row is an average since the last, and not an instant. That makes D too low at short "
    "lags, and the histogram too narrow. Keep the automatic lag, or run again with "
    "pull-xout-average = no."
)
_REFERENCE = re.compile(r"\d+ ref", re.IGNORECASE)


def _columns(above: list[str], row: str, found: list[Column]) -> list[Column]:
    plot = plot_of(above)
    sets = [plot.column(plot.graph, n, len(found) == 2) for n in range(len(found) - 1)]
    # mdrun labels every coordinate so if any is an angle. The first is one if there is no second.
    if sets and sets[0].unit == MIXED_UNITS and not any(one.name == "2" for one in sets):
        sets[0] = replace(sets[0], unit="deg", period=360.0)
    return with_contents([labelled(plot.x_label or "time"), *sets], found)


def _biases(names: list[str]) -> dict[str, str]:
    """A pulled coordinate's reference value is the centre of its spring."""
    return {name: acting_on(name.split()[0]) for name in names if _REFERENCE.fullmatch(name)}


def _finish(table: Table, above: list[str]) -> Table:
    plot = plot_of(above)
    if rama.is_ramachandran(plot, table):
        return rama.by_residue(table)
    if (pulling := _PULLING.fullmatch(plot.title)) and pulling[2].lower() == "force":
        table.bias_sign = f"The title {plot.title!r}"
    elif pulling:
        # A pull coordinate without a spring is a usual way to record a distance.
        table.notes.append(PULL_NOTE)
    if pulling and pulling[1]:
        table.warnings.append(Notice("averaged", AVERAGED))
    if len(table.columns) == 2 and all(one.kind in ("number", "empty") for one in table.columns):
        table = _sets_as_columns(table, plot)
    x_axis, table.time = table.columns[0], 0
    if not re.search(r"time|frame|step|^t$", x_axis.name, re.IGNORECASE) and not (
        TIME_UNITS.fullmatch(x_axis.unit) or TIME_UNITS.fullmatch(x_axis.name)
    ):
        raise InputError(
            f"The x axis is {x_axis.label!r}, so this is not a time series. "
            "Pass a file of values against time, such as `gmx angle -ov` writes."
        )
    return table


def _sets_as_columns(table: Table, plot: Plot) -> Table:
    """A column for each name among the sets. Only the whole file shows them, so it is read now."""
    blocks, places, row = table.load([0, 1], True), [], 0
    directives = table.directives[::-1]
    for block in blocks:
        while directives and directives[-1][0] <= row:
            plot.read(directives.pop()[1])
        places.append((plot.graph, plot.set))
        plot.set += 1
        row += len(block[0])
    for _, line in reversed(directives):
        plot.read(line)
    sets: dict[str, tuple[Column, list[Block]]] = {}
    for place, block in zip(places, blocks, strict=True):
        column = replace(plot.column(*place, alone=True), head=head_of(block[1]))
        sets.setdefault(column.label, (column, []))[1].append(block)
    x_axis = replace(labelled(plot.x_label or "time"), head=table.columns[0].head)
    columns, runs = zip(*sets.values(), strict=True)

    def load(wanted: list[int], timed: bool) -> list[Block]:
        chosen = {index: runs[index - 1] for index in wanted if index} or {1: runs[0]}
        times, *others = ([block[0] for block in run] for run in chosen.values())
        if any(
            len(one) != len(times) or not all(map(np.array_equal, one, times)) for one in others
        ):
            raise InputError("The data sets differ in their times. Choose with column= (--column).")
        return [
            {0: stamps} | {index: run[number][1] for index, run in chosen.items()}
            for number, stamps in enumerate(times)
        ]

    return replace(table, columns=[x_axis, *columns], load=load)


XVG = Program(
    "GROMACS xvg",
    re.compile(r"@\s*(TYPE|title|[xy]axis|s\d+ )", re.IGNORECASE),
    columns=_columns,
    biases=_biases,
    finish=_finish,
    breaks=re.compile(r"&$|@\s*(target|with)\s", re.IGNORECASE),
    spaced=True,
)
