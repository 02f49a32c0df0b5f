"""The columns of a table that record a bias, and signs of one that is not accounted for."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from jaxdrift._notices import InputError, Notice, listed
from jaxdrift._readers.options import Options
from jaxdrift._readers.programs.colvars import COLVARS, variable_of
from jaxdrift._readers.table import Table, acting_on

_BIAS = re.compile(r"(?:(.*)[._])?r?bias", re.IGNORECASE)
_ENERGY = re.compile(r"(.*[._])?bias|(?-i:E)_.+", re.IGNORECASE)
_SIZE = re.compile(rf"{_ENERGY.pattern}|.+\.force2|fa_.+", re.IGNORECASE)
"""A bias that has such a column did nothing if that is zero throughout."""
_OF_HILLS = re.compile(r"meta|mtd|opes|\.(rbias|rct|acc|zed|neff|nker|maxbias)$", re.IGNORECASE)
"""In a label, or in a column that only metadynamics and OPES write."""

_NO_OFFSET = re.compile(r"opes|ves|wall|\.(rbias|zed|neff|nker)$|logweight", re.IGNORECASE)
"""Likewise, of a bias that does not grow, and so has no c(t)."""
_ANY_BIAS = re.compile(r"bias|^E_|logweight", re.IGNORECASE)

MOST_BESIDE = 6
"""Of the other columns, the first so many are tried as the coordinates of a printed bias."""

CENTER, SPRING, ENERGY, FORCE, BLOCK = "<center>", "<spring>", "<energy>", "<force>", "<block>"
"""The roles of records. Any other is the name of a column that holds some bias's energy."""
PRINTED, OFFSET, BESIDE = "<printed>", "<offset>", "<beside>"
"""They precede the name of a column that is kept for the weights: a bias, the c(t) that is printed
for a bias, and a coordinate that a bias may act on."""
HILLS = "<hills>"
"""It follows that name if the bias is surely that of hills."""


class BiasColumns(NamedTuple):
    """By their places in the table.

    Attributes:
        fixed: The energies of biases that do not change.
        records: What a bias that changes is read from or held against, by role.
        force: The force that all biases together apply to the values, if it is to check `fixed`.
        for_weights: What the rows' weights need, by role, if `fixed` turn out not to be so.
        others: Those that show whether any further bias acted.
    """

    fixed: list[int]
    records: dict[str, int]
    force: list[int]
    others: list[int]
    for_weights: Mapping[str, int] = {}

    @property
    def used(self) -> list[int]:
        return [*self.fixed, *self.records.values(), *self.force]


def bias_columns(table: Table) -> dict[str, str]:
    """The columns that record a bias, each with the name of that bias."""
    names = [column.name for column in table.columns]
    plain = {name: match[1] or name for name in names if (match := _BIAS.fullmatch(name))}
    # A file of Colvars may have been saved again as a plain table.
    saved = any(name.startswith(("fa_", "x0_")) and variable_of(name, names) for name in names)
    return plain | (COLVARS.biases(names) if saved else {}) | table.biases


def is_in_kt(name: str) -> bool:
    """OPES's logweight is its bias over kT, whatever the file's unit of energy."""
    return "logweight" in name.lower()


def is_of_hills(name: str, others: list[str]) -> bool:
    """Whether a column's name, or that of another with its label, says that it is of hills."""
    label = name.rpartition(".")[0] + "."
    return any(_OF_HILLS.search(one) for one in others if one == name or one.startswith(label))


def _of_variable(prefix: str, value: str, names: list[str]) -> list[int]:
    """Colvars' columns such as fa_z."""
    return [
        index
        for index, name in enumerate(names)
        if name.lower().startswith(f"{prefix}_") and variable_of(name, names) == value
    ]


def _centers(value: str, names: list[str]) -> list[int]:
    """The centres of restraints on a column, as PLUMED, GROMACS and Colvars name them."""
    plumed = f"[._]{re.escape(value).replace(re.escape('.'), '[._]')}_cntr$"
    pattern = re.compile(rf"{plumed}|^{re.escape(value)} ref$")
    found = [index for index, name in enumerate(names) if pattern.search(name)]
    return found + _of_variable("x0", value, names)


def recorded_columns(
    table: Table, values: list[int], named: list[int], options: Options, data: list[int]
) -> BiasColumns:
    """`named` are the bias columns of the `options`, and then any force column. `data` are the
    table's other columns of data."""
    names = [column.name for column in table.columns]
    for index in named[: len(named) - (options.force_column is not None)]:
        _check_is_bias(table, index, values)
    energies = [index for index, name in enumerate(names) if _ENERGY.fullmatch(name)]
    if options.hills is not None:
        fixed = [index for index in named if not is_of_hills(names[index], names)]
        printed = (index for index in energies if index not in fixed)
        records = {names[i] + HILLS * is_of_hills(names[i], names): i for i in printed}
        found = BiasColumns(fixed, records, [], [])
    elif options.force_column is not None:
        found = _with_force(names[values[0]], named, names, energies)
    elif named:
        found = _with_energies(table, names[values[0]], named, names)
    else:
        found = BiasColumns([], {}, [], [])
    if not (options.names_bias or options.window):
        return found
    sized = (index for index, name in enumerate(names) if _SIZE.fullmatch(name))
    numeric = (index for index in sized if table.columns[index].kind == "number")
    others = [index for index in numeric if index not in found.used + values]
    needed = _for_weights(found.fixed, names, data)
    needed |= {
        BESIDE + name: names.index(name) for name in options.hill_coordinates if name in names
    }
    return found._replace(others=others, for_weights=needed)


def _check_is_bias(table: Table, index: int, values: list[int]) -> None:
    """A program that names its biases' columns shows which others are none."""
    name, known = table.columns[index].name, [n for n in table.biases if _ANY_BIAS.search(n)]
    if index in values or (table.biases and not _ANY_BIAS.search(name)):
        found = f"The file's are {listed(known)}." if known else "The file has none."
        raise InputError(
            f"{name!r} is not the energy of a bias, as bias_column= (--bias-column) must be. "
            + (found if table.biases else "It is the series itself.")
        )


def _for_weights(fixed: list[int], names: list[str], data: list[int]) -> dict[str, int]:
    found = {PRINTED + names[index]: index for index in fixed}
    for name in (names[index] for index in fixed if grows(names[index], names)):
        if (offset := name.rpartition(".")[0] + ".rct") in names:
            found[OFFSET + name] = names.index(offset)
        else:
            found |= {BESIDE + names[index]: index for index in data[:MOST_BESIDE]}
    return found


def grows(name: str, others: list[str]) -> bool:
    """Whether a printed bias may, as far as its name and those with its label tell."""
    label = name.rpartition(".")[0] + "."
    own = [name, *(one for one in others if one.startswith(label) and not one.endswith("rbias"))]
    return not any(map(_NO_OFFSET.search, own))


def _with_force(value: str, named: list[int], names: list[str], energies: list[int]) -> BiasColumns:
    if _of_variable("r", value, names):
        raise InputError(_extended(value))
    # Colvars' applied force is that of every bias, so its energies are not to be added again.
    fixed = [index for index in named[:-1] if not names[index].startswith("E_")]
    records = {names[index]: index for index in energies if index not in fixed}
    records |= {FORCE: named[-1]} | _restraint(_centers(value, names), names)
    return BiasColumns(fixed, records, [], [])


def _with_energies(table: Table, value: str, named: list[int], names: list[str]) -> BiasColumns:
    if _of_variable("r", value, names):
        raise InputError(_extended(value))
    force, labels = _of_variable("fa", value, names)[:1], bias_columns(table)
    # Colvars does not say whose a centre is, but a wall has none.
    for energy in sorted(named, key=lambda index: "wall" in names[index].lower()):
        owners = labels.get(names[energy]), acting_on(value)
        if centers := [i for i in _centers(value, names) if labels.get(names[i]) in owners]:
            records = {ENERGY: energy} | _restraint(centers, names)
            fixed = [index for index in named if index != energy]
            if force and not fixed:
                return BiasColumns([], records | {FORCE: force[0]}, [], [])
            return BiasColumns(fixed, records, [], [])
    return BiasColumns(named, {}, force, [])


def _restraint(centers: list[int], names: list[str]) -> dict[str, int]:
    if not centers:
        return {}
    spring = names[centers[0]].removesuffix("cntr") + "kappa"
    return {CENTER: centers[0]} | ({SPRING: names.index(spring)} if spring in names else {})


def _extended(value: str) -> str:
    return (
        f"The column 'r_{value}' shows an extended coordinate, as in eABF. The bias acts on that, "
        f"so {value!r} cannot be fitted. The extended coordinate can, and has nearly the same free "
        f"energy, though not the same D or rates: pass column='r_{value}' (--column r_{value}) and "
        f"force_column='fa_{value}' (--force-column fa_{value})."
    )


def bias_warning(
    table: Table, values: list[int], used: list[int], idle: list[int], options: Options
) -> list[Notice]:
    """A warning of any bias besides those of the columns `used`, or that of a window's spring.

    The columns `idle` are zero throughout.
    """
    columns, names = bias_columns(table), [column.name for column in table.columns]
    if not (options.names_bias or options.window):
        if not (columns or table.bias_sign):
            return []
        sign = table.bias_sign or f"The column {next(iter(columns))!r}"
        message = (
            f"{sign} shows that the run was biased. The drift and free energy then include the "
            f"bias, and are not the system's own. {_cure(table, names[values[0]], list(columns))}"
        )
        return [Notice("biased", message)]
    accounted = {columns.get(names[index]) for index in used + idle}
    accounted |= {acting_on(names[index]) for index in values}
    if options.hills is not None or options.window:
        accounted.add(_implied(columns, [names[index] for index in used], options))
    further = (name for name, bias in columns.items() if bias not in accounted)
    return [second_bias(f"The column {name!r}") for name in further][:1]


def _implied(columns: dict[str, str], used: list[str], options: Options) -> str | None:
    """The bias that the hills or a window's spring stand for, if no column in use tells it."""
    named = [name for name, bias in columns.items() if not bias.startswith(acting_on(""))]
    of_hills = [name for name in named if is_of_hills(name, named)]
    if options.hills is not None and of_hills:
        named, used = of_hills, [name for name in used if name in of_hills]
    return None if used or not named else columns[named[0]]


def second_bias(sign: str) -> Notice:
    message = (
        f"{sign} shows a second bias, which is not taken out. So the drift and free energy are "
        "those of the system under it. To take it out, add its energy to bias_column= "
        "(--bias-column), which takes a list such as 'upper.bias,lower.bias'."
    )
    return Notice("biased", message)


def _cure(table: Table, value: str, columns: list[str]) -> str:
    names = [column.name for column in table.columns]
    hills = "the file HILLS or KERNELS as hills= (--hills)"
    warm = "with the temperature= (--temperature)"
    if table.format.startswith("PLUMED") and any(map(_OF_HILLS.search, columns)):
        printed = ",".join(name for name in columns if _ENERGY.fullmatch(name))
        weights = f" Without that file, pass bias_column={printed!r} (--bias-column {printed})."
        return f"Pass {hills}, {warm}.{weights if printed else ''}"
    if table.bias_sign:
        return (
            "For an umbrella, pass the pullx file to jaxdrift.read_windows (--windows), and this "
            "one as forces= (--pull-forces). AWH, a flat bottom and a constraint are not read."
        )
    if table.format == COLVARS.name or _of_variable("fa", value, names):
        warm += " and the energy_unit= (--energy-unit)"
        if _of_variable("r", value, names):
            return f"{_extended(value)} Do so {warm}."
        if hills_energy := next(
            (n for n in columns if n[:2] == "E_" and _OF_HILLS.search(n)), None
        ):
            return (
                f"This is metadynamics. Name its energy as bias_column={hills_energy!r} "
                f"(--bias-column {hills_energy}), {warm}."
            )
        if own := _of_variable("fa", value.removeprefix("r_"), names):
            force = names[own[0]]
            return (
                f"Name the applied force as force_column={force!r} (--force-column "
                f"{force}), {warm}."
            )
        if all(variable_of(name, names) not in ("", value) for name in columns):
            return "It acts on another variable, and cannot be taken out."
    return (
        "Name the energy of each bias as bias_column= (--bias-column), or use "
        f"jaxdrift.read_windows (--windows) or bias=. For PLUMED's metadynamics or OPES, pass "
        f"{hills}."
    )
