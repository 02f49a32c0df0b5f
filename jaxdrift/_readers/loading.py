"""One file's chosen columns, read with their times and cut into its runs or tracks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._data.energy import energy_unit_named, kT
from jaxdrift._data.series import counted
from jaxdrift._notices import InputError, Notice
from jaxdrift._readers.columns import clocks, tracks
from jaxdrift._readers.columns.biased import (
    BESIDE,
    CENTER,
    bias_warning,
    is_in_kt,
    second_bias,
)
from jaxdrift._readers.columns.naming import selector, title
from jaxdrift._readers.columns.plan import (
    Plan,
    asked,
    every_column,
    pair_of,
    plan_for,
    without_patterns,
)
from jaxdrift._readers.columns.timeline import Timeline, read_timeline
from jaxdrift._readers.formats.detect import open_table
from jaxdrift._readers.options import Options
from jaxdrift._readers.table import Block, Column, Table

SAME_NUMBER = 1e-14
"""The relative error of parsing a number's text."""

SECOND = "<second>"


class Loaded(NamedTuple):
    """One column of one file, block by block.

    Attributes:
        source: The file, as the user knows it.
        tracks: Each block's id or column, where the blocks are tracks and not a run's restarts.
        bias: What acts on all the blocks, in kT, if that is fixed and known.
        second: A second coordinate, whose values are among the records.
        others: How to ask for this column, and then for another of data, if there is one.
        is_force: Whether the file's title says that it holds forces.
        needs_weights: Whether its bias columns are no fixed function of its values.
        records: What the file says of a bias that changes, block by block, with energies in kT.
    """

    source: str
    column: Column
    values: list[np.ndarray]
    timeline: Timeline
    notes: list[str]
    warnings: list[Notice]
    tracks: list[str] | None = None
    bias: Any = None
    energy_unit: str = ""
    records: Mapping[str, list[np.ndarray]] = {}
    second: Column | None = None
    others: tuple[str, ...] = ()
    is_force: bool = False
    needs_weights: bool = False


def data_columns(path: Path, columns: Sequence[str], options: Options) -> list[str]:
    """How to ask for each column of data: by its heading or, if that is unclear, its number.

    If `columns` are given, they are returned, with each pattern's matches in its place.
    """
    with open_table(path, options) as table:
        if not columns:
            return [selector(table, index) for index in every_column(table, options)]
        return without_patterns(table, columns, options)


def load(path: Path, columns: Sequence[Any] | None, every: bool, options: Options) -> list[Loaded]:
    """The columns asked for, or else `every` column of data, or else the only one.

    With `every`, they may be asked for by patterns. Each has its own times.
    """
    with open_table(path, replace(options, columns=tuple(columns or ()))) as table:
        values = asked(table, columns, every, options)
        said, found = list(table.notes), {}
        for own in clocks.by_clock(table, values) or [[]]:
            table.notes[:], plan = said, plan_for(table, own, every, options)
            found.update(zip(plan.values, _loaded(path, table, plan, options), strict=True))
    return [found[index] for index in values or found]


def _loaded(path: Path, table: Table, plan: Plan, options: Options) -> list[Loaded]:
    unit = _energy_unit(table, options)
    blocks, timeline, names = _rows(table, plan, options)

    def whole(index: int) -> np.ndarray:
        return np.concatenate(_values(table, blocks, index, options))

    idle = [index for index in plan.bias.others if not np.nan_to_num(whole(index)).any()]
    warnings = table.warnings + bias_warning(table, plan.values, plan.bias.used, idle, options)
    warnings = [Notice(code, f"{path.name}: {message}") for code, message in warnings]
    loaded, others = [], pair_of(table, plan)
    for index in plan.values:
        values = _values(table, blocks, index, options)
        notes = [_summary(path, table, index, values), *table.notes]
        one = Loaded(str(path), _named(table, index), values, timeline, notes, warnings, names)
        is_force = bool(table.bias_sign)
        loaded.append(one._replace(energy_unit=unit, others=others, is_force=is_force))
    thermal = kT(options.temperature, unit) if plan.bias.used else 1.0

    def kt_of(index: int) -> float:
        return 1.0 if is_in_kt(table.columns[index].name) else thermal

    if plan.bias.fixed:
        energies = np.sum([whole(index) / kt_of(index) for index in plan.bias.fixed], axis=0)
        name = " and ".join(title(table, index) for index in plan.bias.fixed)
        forces = {title(table, index): whole(index) / thermal for index in plan.bias.force}
        loaded = [_with_bias(one, energies, name, forces) for one in loaded]
    records = {
        role: [
            block / (1 if role.startswith((CENTER, BESIDE)) else kt_of(i))
            for block in _values(table, blocks, i, options)
        ]
        for role, i in {**plan.bias.records, **plan.bias.for_weights}.items()
    }
    return [one._replace(records=records) for one in loaded]


def load_values(path: Path, column: Any, joint: Any, options: Options) -> list[Loaded]:
    """The `column`, or the only one, or else the two `joint` ones as one."""
    if joint is None:
        return load(path, None if column is None else [column], False, options)
    names = joint.split(",") if isinstance(joint, str) else list(np.ravel(np.array(joint, object)))
    if len(names) != 2:
        raise InputError(
            f"joint= (--joint) takes two columns, as in phi,psi, not {len(names)}. Three "
            "coordinates or more cannot be fitted."
        )
    others = column, options.path_columns, options.force_column
    if any(option is not None for option in others):
        raise InputError(
            "joint= (--joint) names both columns, and takes no force on one alone. Leave out "
            "column=, path_columns= and force_column=."
        )
    first, second = load(path, names, False, options)
    if not _on_one_clock(first, second):
        raise InputError(
            f"{path}: {names[0]!r} and {names[1]!r} were not recorded at the same times, so they "
            "cannot be fitted jointly. Fit each by itself, with column= (--column)."
        )
    records, notes = {**first.records, SECOND: second.values}, [first.notes[0], *second.notes]
    # A function of one coordinate is no bias on two, but it gives weights all the same.
    weights = first.needs_weights or first.bias is not None
    pair = first._replace(second=second.column, records=records, notes=notes)
    return [pair._replace(bias=None, needs_weights=weights)]


def _on_one_clock(first: Loaded, second: Loaded) -> bool:
    ours, theirs = first.timeline, second.timeline
    if ours.kind != theirs.kind or [*map(len, first.values)] != [*map(len, second.values)]:
        return False
    blocks = zip(ours.blocks, theirs.blocks, strict=True)
    return all(np.array_equal(*both, equal_nan=True) for both in blocks)


def _rows(
    table: Table, plan: Plan, options: Options
) -> tuple[list[Block], Timeline, list[str] | None]:
    """The blocks, their times, and their ids if they are tracks."""
    for index in (*plan.ids, *plan.recordings):
        # An id is a name: 1.1 is not 1.10, and a long number has more digits than a float.
        table.columns[index] = replace(table.columns[index], kind="text")
    times = plan.axis.columns if plan.axis else []
    blocks = table.load(
        list(dict.fromkeys([*plan.values, *plan.beside, *times, *plan.ids, *plan.recordings])),
        bool(times),
    )
    if not sum(len(block[plan.values[0]]) for block in blocks):
        raise InputError("The file is empty. Check that it is the right one.")
    timeline = read_timeline(table, plan.axis, blocks, options)
    chosen = list(plan.ids)
    if chosen and options.id_column is None:
        stamps = np.concatenate(timeline.blocks) if times else None
        chosen = _found_id(table, plan, blocks, stamps)
    if not chosen:
        return blocks, timeline, None
    pieces, stamps, names = [], [], []
    for number, block in enumerate(blocks):
        own = timeline.blocks[number] if times else None
        found = tracks.split(
            tracks.combined([block[i] for i in chosen]), own, [block[i] for i in plan.values]
        )
        pieces += [{i: block[i][rows] for i in plan.values + plan.beside} for rows in found.rows]
        # A step that the file states is that between the rows of one track.
        for rows in found.rows if timeline.blocks else ():
            stamps.append(timeline.blocks[number][slice(len(rows)) if own is None else rows])
        names += found.names
        table.notes += found.notes
    source = " and ".join(title(table, index) for index in chosen)
    if not names:
        raise InputError(f"No row has an id in {source}. Check {tracks.OPTION}.")
    undo = " If they are one series, pass id_column='none' (--id-column none)."
    table.notes.append(
        f"The rows are {counted(len(names), 'track')}, by their id in {source}."
        + undo * (options.id_column is None)
    )
    return pieces, timeline._replace(blocks=stamps), names


def _found_id(
    table: Table, plan: Plan, blocks: list[Block], stamps: np.ndarray | None
) -> list[int]:
    """The columns of an id that was not named: none, one, or one within its recordings."""
    ids, others = (
        {i: np.concatenate([block[i] for block in blocks]) for i in indices}
        for indices in (plan.ids, plan.recordings)
    )
    if not others or stamps is None:
        index = tracks.choose_id(table, plan.ids, ids, stamps)
        return [] if index is None else [index]
    others = {i: one for i, one in others.items() if tracks.groups_rows(one)}
    # The same frame of two recordings is not one moment.
    moments = tracks.joint_codes([stamps, *others.values()])
    if (index := tracks.choose_id(table, plan.ids, ids, moments)) is None:
        return []
    return [*tracks.separating(ids[index], others, stamps), index]


def _energy_unit(table: Table, options: Options) -> str:
    """The unit of the file's energies, if any option speaks of energy."""
    if not options.names_bias and (options.temperature, options.energy_unit) == (None, None):
        return ""
    unit = energy_unit_named(options.energy_unit or table.energy_unit)
    kT(options.temperature, unit)
    if not options.energy_unit:
        table.notes.append(
            f"Energies are taken in {unit}, the program's default. If the run used another unit, "
            "pass energy_unit= (--energy-unit)."
        )
    return unit


def _with_bias(
    loaded: Loaded, energies: np.ndarray, name: str, forces: dict[str, np.ndarray]
) -> Loaded:
    """`forces` has the column of the force of all biases, if there is one."""
    from jaxdrift._readers.bias_column import NotFixed, fitted_bias, gives_force

    x, period = np.concatenate(loaded.values), loaded.column.period
    try:
        bias = fitted_bias(x, energies, period, name)
    except NotFixed:
        return loaded._replace(needs_weights=True)
    further = [
        second_bias(f"The force in {n}") for n in forces if not gives_force(bias, x, forces[n])
    ]
    notes = [*loaded.notes, f"The bias is read from {name}."]
    return loaded._replace(bias=bias, notes=notes, warnings=loaded.warnings + further)


def _named(table: Table, index: int) -> Column:
    column = table.columns[index]
    fallback = "x" if len(table.columns) == 1 else f"column {index + 1}"
    return Column(column.label, column.name or fallback, column.unit, column.period)


def _values(table: Table, blocks: list[Block], index: int, options: Options) -> list[np.ndarray]:
    codes = [*options.missing_codes()[0], *table.columns[index].missing]
    return [_blanked(block[index], codes) for block in blocks]


def _blanked(values: np.ndarray, codes: list[float]) -> np.ndarray:
    """NaN in place of the codes, which a file may hold in single precision."""
    if not codes:
        return values
    marked = np.zeros(len(values), bool)
    for code in codes:
        marked |= np.isclose(values, code, rtol=SAME_NUMBER, atol=0)
        if abs(code) < np.finfo(np.float32).max:
            marked |= values == float(np.float32(code))
    return np.where(marked, np.nan, values)


def _summary(path: Path, table: Table, index: int, values: list[np.ndarray]) -> str:
    column = table.columns[index]
    rows = counted(sum(map(len, values)), "row")
    facts = [f"{path.name} ({table.format}): {rows} of {title(table, index)}"]
    if column.unit:
        facts.append(f"in {column.unit}")
    if column.period:
        facts.append(f"with period {column.period:g}")
    if absent := sum(np.count_nonzero(np.isnan(block)) for block in values):
        code = f" (the format's code is {column.missing[0]:g})" if column.missing else ""
        facts.append(f"{absent:,} of them missing{code}")
    return ", ".join(facts) + "."
