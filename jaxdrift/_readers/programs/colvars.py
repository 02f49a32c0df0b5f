"""The Colvars module's trajectory files."""

import re

from jaxdrift._readers.programs.program import Program, last_match, named_if_possible
from jaxdrift._readers.table import Column, acting_on

_HEADER = re.compile(r"# *step {2,}(?!.*[,;\t])", re.IGNORECASE)
_VECTOR = re.compile(r"\([^()]*\)|\S+")
_OF_A_BIAS = ("E", "W")
"""Prefixes of a bias's energy and work. Colvars keeps their case: e_to_e is a variable."""
_OF_A_VARIABLE = ("fa", "x0", "r", "vr", "Ep", "Ek", "ref", "Grad")
"""The applied force, a restraint's centre, an extended coordinate's state and energies, a ratchet's
reference, and an adaptive linear bias's gradient. Colvars may cut the variable's name short."""
_ALWAYS_BIASED = ("fa", "x0", "forceconst")
"""Those of them that no user would begin a variable's own name with."""
_CUT = 16
"""A heading has 21 characters, so a name that was cut short keeps at least so many."""

HILLS_NOT_READ = (
    "These are the hills of Colvars' metadynamics, which are not read. Leave out hills= (--hills), "
    "and give the energy_unit= (--energy-unit). Then name the bias's energy, such as "
    "E_metadynamics1, as bias_column= (--bias-column), or else the applied force, such as fa_z, as "
    "force_column= (--force-column)."
)


def _names(header: str, row: str) -> list[str]:
    """A vector, "( x , y , z )" in `row`, has a name for each component."""
    names = header.strip().lstrip("#!").split()
    if "(" not in row:
        return names
    sizes = [cell.count(",") + 1 for cell in _VECTOR.findall(row)]
    return [
        name if size == 1 else f"{name}.{part + 1}"
        for name, size in zip(names, sizes, strict=False)
        for part in range(size)
    ]


def _columns(above: list[str], row: str, found: list[Column]) -> list[Column]:
    return named_if_possible(_names(last_match(_HEADER, above), row), found)


def variable_of(name: str, names: list[str]) -> str:
    """The variable that a column such as fa_z belongs to, or "" if the file has none such."""
    rest = name.partition("_")[2]
    cut = (one for one in names if len(rest) >= _CUT and one.startswith(rest))
    return rest if rest in names else next(cut, "")


def _biases(names: list[str]) -> dict[str, str]:
    found = {}
    for name in names:
        prefix, _, rest = name.partition("_")
        if rest and prefix in _OF_A_BIAS:
            found[name] = rest
        elif rest and (
            prefix.lower() in _ALWAYS_BIASED
            or (prefix in _OF_A_VARIABLE and variable_of(name, names))
        ):
            found[name] = acting_on(variable_of(name, names) or rest)
    return found


COLVARS = Program(
    "Colvars trajectory",
    _HEADER,
    _HEADER,
    _names,
    _columns,
    _biases,
    spaced=True,
    bracketed=True,
    reprints_header=True,
)
