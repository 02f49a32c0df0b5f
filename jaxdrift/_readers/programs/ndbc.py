"""The US National Data Buoy Center's text files."""

import re
from dataclasses import replace

from jaxdrift._readers.programs.program import Program, last_match
from jaxdrift._readers.table import Column, labelled

_HEADER = re.compile(r"#?YY(YY)?\W+MM\W+DD\W+hh\b", re.IGNORECASE)
_UNITS = re.compile(r"#?yr\W+mo\W+dy\b", re.IGNORECASE)
_DIRECTIONS = ["WDIR", "WD", "DIR", "GDR", "MWD"]
_OTHERWISE = (9999.0, 999.0)
"""A missing value is all nines. In a column that is not listed, 99 may be a measurement."""
_MISSING = {
    **dict.fromkeys([*_DIRECTIONS, "ATMP", "WTMP", "DEWP", "O2%"], 999.0),
    **dict.fromkeys(["WSPD", "SPD", "GST", "GSP", "WVHT", "DPD", "APD", "VIS", "TIDE"], 99.0),
    **dict.fromkeys(["OTMP", "COND", "SAL", "O2PPM", "CLCON", "TURB", "PH", "EH"], 99.0),
    **dict.fromkeys(["PRES", "BAR", "BARO", "GTIME", "SRAD", "SWRAD", "LWRAD", "HEIGHT"], 9999.0),
}


def _words(line: str) -> list[str]:
    return re.findall(r'[^\s,;|#"]+', line)


def _columns(above: list[str], row: str, found: list[Column]) -> list[Column]:
    """Older files have no line of units, and some gain their last column in mid-year."""
    names = _words(last_match(_HEADER, above))
    units = next((_words(line) for line in above if _UNITS.match(line.strip())), [])
    units = units if len(units) == len(names) else [""] * len(names)
    if not 0 <= len(names) - len(found) <= NDBC.optional_cells:
        return [replace(column, missing=_codes(column.name)) for column in found]
    found = [*found, Column("", "", kind="empty")]
    return [
        replace(
            labelled(name, unit or ("degT" if _quantity(name) in _DIRECTIONS else "")),
            kind=seen.kind,
            head=seen.head,
            missing=_codes(name),
        )
        for name, unit, seen in zip(names, units, found, strict=False)
    ]


def _quantity(name: str) -> str:
    """Without the number of a sensor or a depth, as in SRAD1 and DIR01."""
    return name.upper().rstrip("0123456789")


def _codes(name: str) -> tuple[float, ...]:
    # Currents are in cm/s, so that 99 is a speed.
    listed = _quantity(name) in _MISSING and not re.fullmatch(r"SPD\d+", name.upper())
    return (_MISSING[_quantity(name)],) if listed else _OTHERWISE


NDBC = Program("NDBC buoy data", _HEADER, columns=_columns, optional_cells=1)
