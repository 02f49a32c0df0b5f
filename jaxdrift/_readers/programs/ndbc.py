"""The US National Data Buoy Center's text files."""

import re
from dataclasses import replace

from jaxdrift._readers.programs.program import Program, last_match
from jaxdrift._readers.table import Column, labelled

_HEADER = re.compile(r"#?YY(YY)?\W+MM\W+DD\W+hh(mm)?\b", re.IGNORECASE)
_UNITS = re.compile(r"#?yr\W+mo\W+dy\b", re.IGNORECASE)
_SPECTRUM = re.compile(r"(\w+)_1 +\(freq_1\)")
"""A real-time spectrum names only its first bands. Each value is followed by its frequency."""
_DIRECTIONS = ["WDIR", "WD", "DIR", "GDR", "MWD", "ALPHA"]
_OTHERWISE = (9999.0, 999.0)
"""A missing value is all nines. In a column that is not listed, 99 may be a measurement."""
_MISSING = {
    **dict.fromkeys(_DIRECTIONS, (999.0, -99.0)),
    **dict.fromkeys(["ATMP", "WTMP", "DEWP", "O2%"], (999.0,)),
    **dict.fromkeys(["WSPD", "SPD", "GST", "GSP", "VIS", "TIDE", "TG", "PTDY"], (99.0,)),
    **dict.fromkeys(["WVHT", "DPD", "APD", "SWH", "SWP", "WWH", "WWP", "ACCUM"], (99.0,)),
    **dict.fromkeys(["OTMP", "COND", "SAL", "O2PPM", "CLCON", "TURB", "PH", "EH"], (99.0,)),
    **dict.fromkeys(["PRES", "BAR", "BARO", "SRAD", "SWRAD", "LWRAD", "HEIGHT"], (9999.0,)),
    "SEP_FREQ": (9.999,),
}


def _words(line: str) -> list[str]:
    return re.findall(r'[^\s,;|#"]+', line)


def _columns(above: list[str], row: str, found: list[Column]) -> list[Column]:
    """Older files have no line of units, and some gain their last column in mid-year.

    A current profiler's header names more depths than its rows may have.
    """
    header = last_match(_HEADER, above)
    names = _words(header)
    if bands := _SPECTRUM.search(header):
        names = _words(header[: bands.start()].rstrip("< "))
        names += [f"{x}_{k + 1}" for k in range(len(found)) for x in (bands[1], "freq")]
    units = next((_words(line) for line in above if _UNITS.match(line.strip())), [])
    units = units if len(units) == len(names) else [""] * len(names)
    if bands or "DEP01" in names:
        names = names[: len(found)]
    if not 0 <= len(names) - len(found) <= NDBC.optional_cells:
        return [replace(column, missing=_codes(column.name)) for column in found]
    found = [*found, Column("", "", kind="empty")]
    return [
        replace(
            labelled(name, "degT" if _quantity(name) in _DIRECTIONS else unit),
            kind=seen.kind,
            head=seen.head,
            missing=_codes(name),
        )
        for name, unit, seen in zip(names, units, found, strict=False)
    ]


def _quantity(name: str) -> str:
    """Without the number of a sensor or a depth, as in SRAD1 and DIR01."""
    return name.upper().rstrip("0123456789_")


def _codes(name: str) -> tuple[float, ...]:
    # Currents are in cm/s, so that 99 is a speed.
    listed = _quantity(name) in _MISSING and not re.fullmatch(r"SPD\d+", name.upper())
    return _MISSING[_quantity(name)] if listed else _OTHERWISE


NDBC = Program("NDBC buoy data", _HEADER, columns=_columns, optional_cells=1)
