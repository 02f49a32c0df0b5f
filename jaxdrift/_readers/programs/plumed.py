"""PLUMED's COLVAR and HILLS files."""

import math
import re

import numpy as np

from jaxdrift._data.periods import TURN
from jaxdrift._readers.programs.program import Program, last_match, with_contents
from jaxdrift._readers.table import Column, Table

_HEADER = re.compile(r"#! *FIELDS\s", re.IGNORECASE)
_SETTING = re.compile(r"#![ \t]*set[ \t]+(\S+)[ \t]+(\S+)", re.IGNORECASE)
_BIAS_COMPONENT = re.compile(
    r"(.+?)\.(r?bias|force2|work|rct|maxbias|zed|neff|nker"
    r"|.+_(bias|cntr|work|kappa|min|v?fict|coupling))",
    re.IGNORECASE,
)
"""What restraints, walls, metadynamics, OPES, ABMD, EDS and extended coordinates write."""
_HILL_FIELD = re.compile(r"sigma_.+|height|biasf|logweight|clock", re.IGNORECASE)

REWEIGHT = (
    "To reweight the rows instead, leave out hills= (--hills), and name the bias that COLVAR "
    "prints as bias_column= (--bias-column)."
)
PARALLEL_BIAS = f"That bias acts on all its coordinates at once, and is not replayed. {REWEIGHT}"


def _names(header: str, row: str) -> list[str]:
    return header.strip().lstrip("#!").split()[1:]


def _columns(above: list[str], row: str, found: list[Column]) -> list[Column]:
    names = _names(last_match(_HEADER, above), row)
    bounds = {
        (key[:3].lower(), key[4:]): _number(text.lower())
        for key, text in settings_in(above).items()
    }
    return with_contents([_column(name, bounds) for name in names], found)


def _column(name: str, bounds: dict[tuple[str, str], float]) -> Column:
    """Only periodic variables have bounds. Those of a vector hold for its elements."""
    if name.lower() == "time":
        return Column(name, name, "ps")
    owner = name if ("min", name) in bounds else re.sub(r"(\.\d+)+$", "", name)
    period = bounds.get(("max", owner), math.nan) - bounds.get(("min", owner), math.nan)
    if not 0 < period < math.inf:
        return Column(name, name)
    return Column(name, name, "rad" if period == TURN else "", period)


def _number(text: str) -> float:
    """A bound such as "1.5", "-pi", "2*pi" or "pi/2", or NaN for any other expression."""
    try:
        if match := re.fullmatch(r"([-+]?)([\d.]*)\*?pi(?:/([\d.]+))?", text):
            return float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1)
        return float(text)
    except (ValueError, ZeroDivisionError):
        return math.nan


def _biases(names: list[str]) -> dict[str, str]:
    hills = [name for name in names if _HILL_FIELD.fullmatch(name)]
    if "height" in map(str.lower, hills) and len(hills) > 1:
        return dict.fromkeys(sorted(hills, key=lambda name: name.lower() != "height"), "hills")
    return {name: match[1] for name in names if (match := _BIAS_COMPONENT.fullmatch(name))}


def settings_in(lines: list[str]) -> dict[str, str]:
    return dict(_SETTING.findall("\n".join(lines)))


def _finish(table: Table, above: list[str]) -> Table:
    table.energy_unit = "kJ/mol"
    table.settings = settings_in(above)
    table.notes.append("PLUMED's time unit is taken as ps, which it is unless UNITS changed it.")
    first = table.columns[0]
    if first.unit == "ps" and len(first.head) > 1 and np.all(np.diff(first.head) == 1):
        table.notes.append(
            "The time rises by 1. `plumed driver` counts frames in this way unless it is told the "
            "step (--timestep). If it wrote this file, pass the time between frames as dt= (--dt)."
        )
    return table


PLUMED = Program("PLUMED COLVAR", _HEADER, _HEADER, _names, _columns, _biases, _finish, spaced=True)
