"""The columns of a table that record a bias, and signs of one that is not accounted for."""

import re

from jaxdrift._notices import InputError, Notice
from jaxdrift._readers.options import Options
from jaxdrift._readers.table import Table

_BIAS = re.compile(r"(?:(.*)[._])?r?bias", re.IGNORECASE)
_ENERGY = re.compile(r"(.*[._])?bias", re.IGNORECASE)
_OF_HILLS = re.compile(r"meta|mtd|opes|\.(rbias|rct|acc|zed|neff|nker|maxbias)$", re.IGNORECASE)
"""In a label, or in a column that only metadynamics and OPES write."""

CENTER, SPRING, ENERGY, FORCE = "<center>", "<spring>", "<energy>", "<force>"
"""The roles of records. Any other is the name of a column that may hold the hills' energy."""
HILLS = "<hills>"
"""It follows that name if the column surely does."""


def bias_columns(table: Table) -> dict[str, str]:
    """The columns that record a bias, each with the name of that bias, or "" if it shows none."""
    names = (column.name for column in table.columns)
    plain = {name: match[1] or name for name in names if (match := _BIAS.fullmatch(name))}
    return plain | table.biases


def is_of_hills(name: str, others: list[str]) -> bool:
    """Whether a column's name, or that of another with its label, says that it is of hills."""
    label = name.rpartition(".")[0] + "."
    return any(_OF_HILLS.search(one) for one in others if one == name or one.startswith(label))


def _centers(table: Table, value: str) -> list[int]:
    """The centres of restraints on a column, as PLUMED, Colvars and GROMACS name them."""
    plumed = f"[._]{re.escape(value).replace(re.escape('.'), '[._]')}_cntr$"
    pattern = re.compile(rf"{plumed}|^x0_{re.escape(value[:18])}|^{re.escape(value)} ref$")
    return [index for index, one in enumerate(table.columns) if pattern.search(one.name)]


def recorded_columns(
    table: Table, values: list[int], named: list[int], options: Options
) -> tuple[list[int], dict[str, int]]:
    """Of the columns `named` and others: the energies of fixed biases, and records by role."""
    names = [column.name for column in table.columns]
    if options.hills is not None:
        fixed = [index for index in named if not is_of_hills(names[index], names)]
        printed = (i for i, name in enumerate(names) if _ENERGY.fullmatch(name) and i not in fixed)
        return fixed, {names[i] + HILLS * is_of_hills(names[i], names): i for i in printed}
    if not named:
        return [], {}
    value = names[values[0]]
    records = {} if options.force_column is None else {FORCE: named[-1]}
    if records and f"r_{value}" in names:
        raise InputError(
            f"The column 'r_{value}' shows an extended coordinate, as in eABF. The applied force "
            f"acts on that, and not on {value!r}, so this run cannot be fitted."
        )
    owner = bias_columns(table).get(names[named[0]], "")
    centers = [
        i for i in _centers(table, value) if records or table.biases.get(names[i]) in ("", owner)
    ]
    if not centers:
        return named[: len(named) - len(records)], records
    spring = names[centers[0]].removesuffix("cntr") + "kappa"
    records |= {CENTER: centers[0]} | ({SPRING: names.index(spring)} if spring in names else {})
    return (named[:-1], records) if FORCE in records else (named[1:], records | {ENERGY: named[0]})


def bias_warning(table: Table, known: list[str], options: Options) -> list[Notice]:
    """A warning of any bias besides those of the columns `known`, or that of a window's spring."""
    columns, sign = bias_columns(table), table.bias_sign
    second = options.names_bias or options.window
    if second:
        accounted = {columns.get(name, "") for name in known}
        if not known:
            accounted = {next(filter(None, columns.values()), "")}
        columns = {name: bias for name, bias in columns.items() if bias not in ("", *accounted)}
        # The applied force is that of every bias.
        columns, sign = columns if options.force_column is None else {}, ""
    if not (columns or sign):
        return []
    sign = sign or f"The column {next(iter(columns))!r}"
    if second:
        return [second_bias(sign)]
    message = (
        f"{sign} shows that the run was biased. The drift and free energy then include the "
        f"bias, and are not the system's own. {_cure(table, list(columns))}"
    )
    return [Notice("biased", message)]


def second_bias(sign: str) -> Notice:
    message = (
        f"{sign} shows a second bias, which is not taken out. Unless it is zero throughout, the "
        "drift and free energy include it. If it is a fixed wall on this coordinate, add it to "
        "bias_column= (--bias-column), which takes a list such as 'upper.bias,lower.bias'."
    )
    return Notice("biased", message)


def _cure(table: Table, columns: list[str]) -> str:
    hills = "the file HILLS or KERNELS as hills= (--hills)"
    warm = "with the temperature= (--temperature)"
    if table.format.startswith("PLUMED") and any(map(_OF_HILLS.search, columns)):
        return f"Pass {hills}, {warm}."
    if force := next((name for name in columns if name.lower().startswith("fa_")), None):
        return f"Name the applied force as force_column={force!r} (--force-column {force}), {warm}."
    if table.bias_sign:
        return (
            "Pass the pullx file to jaxdrift.read_windows (--windows), and this one as "
            "forces= (--pull-forces)."
        )
    return (
        "For a restraint, fixed or moving, name its energy as bias_column= (--bias-column), or use "
        f"jaxdrift.read_windows (--windows) or bias=. For metadynamics or OPES, pass {hills}."
    )
