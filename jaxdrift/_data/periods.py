"""The period, whether values are wrapped, and the mistakes that are common with angles."""

import math
import re

import numpy as np

from jaxdrift._data.series import Series, counted
from jaxdrift._notices import InputError, Notice

TURN = 2 * math.pi
# Printed angles overshoot their range, as -3.142 does, and users type 6.28 for a turn.
_SLACK = 1e-3
_DEGREES = {"deg", "degs", "degree", "degrees", "degt", "degree_true", "degrees_true", "°"}
_RADIANS = {"rad", "radian", "radians"}
_LENGTH = re.compile(r"[pnuµμmck]?m|å|ang|angstroms?|ångströms?|bohr")
_MISSING_CODE = re.compile(r"-?9{3,}(\.9+)?|-99(\.9+)?|99(\.9+)?|-32768|32767|1e\+[23]\d")
_STANDS_OUT = 0.25
"""Of the other values' range: how far off a code must be if it takes an angle past a turn."""
_FILLED, _SEAM_JUMP = 0.97, 0.9
"""Of a turn: the span of angles that reach both ends, and a step from one end to the other."""
_SURE_JUMPS = 3
"""One outlier makes two jumps, there and back."""
_CONFINED = 0.4
"""Of sigma root n. A random walk's range is 1.6 of that, and almost never below 0.7."""
_EVEN, _HARMONICS, _SAMPLE = 0.15, 6, 2000
"""Values are even round the circle if a sample has none of the first harmonics above this."""
_HALFWAY = (0.4, 0.6)
"""Of the span: steps of this size are rare in a wrapped path, and common among independent rows."""
_JUMPS_PER_HALFWAY = 4
"""Independent rows have below 2, even crowded at the ends. Steps of a sixth of a box have 7."""
_NEAR_SEAM = 0.8
"""Of a period. Values that span less leave a gap that no hill of the usual width reaches across."""
_SEAM_STEP = 2.0
"""In usual steps. A step across a seam is 1.2 of them, and a hop between two states about 5."""


def turn_in(unit: str) -> float | None:
    """The size of a full turn in a unit, or None if it is not a unit of angle."""
    unit = unit.strip().lower()
    return 360.0 if unit in _DEGREES else TURN if unit in _RADIANS else None


def is_length(unit: str) -> bool:
    """A capital M is molar, so only the words may have any letter case."""
    unit = unit.strip()
    return bool(_LENGTH.fullmatch(unit if unit.endswith("M") else unit.lower()))


def _near(a: float | None, b: float) -> bool:
    return a is not None and abs(a - b) <= _SLACK * b


def compare_with_source(period: float | None, series: Series) -> list[Notice]:
    """Catch a period that contradicts what the source says of its values."""
    stated = series.period or turn_in(series.unit)
    for actual, wrong, unit, cure in ((360, TURN, "degrees", "360"), (TURN, 360, "radians", "2pi")):
        if _near(stated, actual) and _near(period, wrong):
            raise InputError(
                f"The source says that {series.name!r} is in {unit}, but the period given is "
                f"{period:g}. Pass {period_option(cure)}."
            )
    if series.period is None or _near(period, series.period):
        return []
    given = "no period" if period is None else f"a period of {period:g}"
    message = (
        f"The file gives {series.name!r} a period of {series.period:g}, but it is fitted with "
        f"{given}, as asked. If that is not meant, leave out period= (--period)."
    )
    return [Notice("period", message)]


def period_option(period: str) -> str:
    return f"period={period.replace('2pi', '2*np.pi')} (--period {period})"


def is_wrapped(span: float, period: float, stated: float | None) -> bool:
    """Whether values with this span are angles of unknown winding."""
    if stated is not None and _near(stated, max(round(stated / period), 1) * period):
        period = max(period, stated)  # a symmetric molecule's angle still wraps at a full turn
    return span <= period * (1 + _SLACK)


def check_missing_codes(values: np.ndarray, period: float | None) -> list[Notice]:
    """Catch a code such as 999 that stands far from all other values."""
    extremes = (float(values.min()), float(values.max()))
    codes = [code for code in extremes if _MISSING_CODE.fullmatch(f"{code:.7g}")]
    if not codes:
        return []
    rest = values[~np.isin(values, codes)]
    if len(rest) < 3:
        return []
    low, high = float(rest.min()), float(rest.max())
    for code in codes:
        distance = max(code - high, low - code)
        reach = distance + high - low
        inside = period is not None and high - low <= period * (1 + _SLACK) < reach
        if not (distance > high - low or (inside and distance > _STANDS_OUT * (high - low))):
            continue
        message = (
            f"The value {code:.7g} occurs {counted(np.count_nonzero(values == code), 'time')}, "
            f"far from the rest ({low:g} to {high:g}), and looks like a code for a missing value. "
            f"Pass missing={code:.7g} to jaxdrift.read (--missing {code:.7g}), or put NaN there."
        )
        if inside:
            raise InputError(message)
        return [Notice("missing_code", message)]
    return []


def check_angle_unit(
    values: np.ndarray, moves: np.ndarray, period: float | None, unwrapped: bool
) -> list[Notice]:
    """Catch degrees taken for radians, the reverse, and angles taken for a path on the line.

    `moves` are the increments within paths, and `unwrapped` is the caller's word for it.
    """
    low, high = float(values.min()), float(values.max())
    extent = f"The values run from {low:g} to {high:g}"
    if _near(period, TURN) and not unwrapped and _within_turn(low, high, 360):
        sure, likely = _signs_of_degrees(values, moves, low, high)
        message = (
            f"{extent} and look like degrees, but the period is 2 pi. Pass {period_option('360')}"
            ", or wrapped=False if they are an unwrapped path in radians."
        )
    elif _near(period, 360) and _within_turn(low, high, TURN):
        sure, likely = _seam_crossings(moves, high - low, TURN) >= _SURE_JUMPS, True
        message = (
            f"{extent} and look like radians, but the period is 360. "
            f"Unless they are degrees, pass {period_option('2pi')}."
        )
    else:
        return [] if unwrapped else _check_seam(moves, low, high, period)
    if sure:
        raise InputError(message)
    return [Notice("period", message)] if likely else []


def _within_turn(low: float, high: float, turn: float) -> bool:
    slack = _SLACK * turn
    return any(a - slack <= low and high <= a + turn + slack for a in (0, -turn / 2))


def _seam_crossings(moves: np.ndarray, span: float, turn: float) -> int:
    """How often values that fill a turn jump from one end of it to the other."""
    if span < _FILLED * turn:
        return 0
    return int(np.count_nonzero(np.abs(moves) > _SEAM_JUMP * turn))


def _signs_of_degrees(
    values: np.ndarray, moves: np.ndarray, low: float, high: float
) -> tuple[bool, bool]:
    """Whether values given as radians are surely, and whether they are probably, degrees."""
    span = high - low
    if span <= TURN * (1 + _SLACK):
        return False, span < _SEAM_JUMP * TURN and max(-low, high) > 2 * TURN
    spread = float(moves.std())
    # Only wells can hold a path in radians to much less than a random walk's range. Steps of
    # half a turn rule wells out, and so do values that are spread evenly round the circle.
    confined = span < _CONFINED * spread * math.sqrt(len(moves))
    sample = values[:: max(1, len(values) // _SAMPLE)]
    even = confined and all(
        abs(np.exp(1j * k * sample).mean()) < _EVEN for k in range(1, _HARMONICS + 1)
    )
    coarse = spread > math.pi and span > 3 * TURN
    return _seam_crossings(moves, span, 360) > 0 or (confined and coarse), coarse or even


def _check_seam(moves: np.ndarray, low: float, high: float, period: float | None) -> list[Notice]:
    """Warn of angles that wrap at a full turn while the period says that they do not."""
    for turn, cure in ((360.0, "360"), (TURN, "2pi")):
        shorter = period is None or high - low > period * (1 + _SLACK)
        if shorter and _within_turn(low, high, turn) and _seam_crossings(moves, high - low, turn):
            message = (
                f"The values jump between {low:g} and {high:g} like a wrapped angle, but are "
                f"fitted as a path on the line. If they are angles, pass {period_option(cure)}."
            )
            return [Notice("period", message)]
    return []


def box_crossings(values: np.ndarray, within: np.ndarray) -> np.ndarray:
    """The steps, among those `within` paths, that go from one end of the range to the other.

    There are none unless the values plainly wrap.
    """
    none, sizes = np.empty(0, int), np.abs(np.diff(values))
    if len(sizes) < _SURE_JUMPS:
        return none
    low, high = float(values.min()), float(values.max())
    shortest, longest = (share * (high - low) for share in _HALFWAY)
    jumps = np.flatnonzero(within & (sizes > longest))
    if len(jumps) < _SURE_JUMPS:
        return none
    ordinary = sizes[within & (sizes < shortest)]
    halfway = np.count_nonzero(within) - len(jumps) - len(ordinary)
    if len(ordinary) < len(jumps) or _JUMPS_PER_HALFWAY * halfway > len(jumps):
        return none
    ends = np.sort([values[jumps], values[jumps + 1]], axis=0)
    inside = np.array([ends[0] - low, high - ends[1]])
    # Jumps to the very end, time after time, are to a fixed level such as a sensor's limit.
    scattered = np.median(inside, axis=1).min() > 0
    usual = math.sqrt(np.mean(ordinary**2))
    return jumps if scattered and np.median(inside.sum(axis=0)) < _SEAM_STEP * usual else none


def check_box(values: np.ndarray, steps: np.ndarray, moves: np.ndarray) -> list[Notice]:
    """Warn of a path on the line that wraps round a box."""
    low, high = float(values.min()), float(values.max())
    if max(moves.max(), -moves.min()) <= _HALFWAY[1] * (high - low):
        return []
    if not len(jumps := box_crossings(values, steps[1:] > 0)):
        return []
    message = (
        f"The values wrap, with a period near {high - low:.3g}: they jump between {low:.3g} and "
        f"{high:.3g} {counted(len(jumps), 'time')}, but are fitted as a path on the line. "
        "Pass the length of the box as period= (--period), or unwrap them."
    )
    return [Notice("period", message)]


def check_hills(values: np.ndarray, period: float | None, series: Series) -> None:
    """A fit replays hills under its own period, so that must be the one under which they acted."""
    own = series._hill_period
    if own is ... or (_near(period, own) if own else period is None):
        return
    if np.ptp(values) < _NEAR_SEAM * min(one for one in (own, period) if one):
        return
    if own is None:
        raise InputError(
            f"The hills have no period in their header, so they did not act across the edge of a "
            f"box of {period:g}. Pass period=None (--period none)."
        )
    cure = period_option("2pi" if _near(own, TURN) else f"{own:.8g}")
    raise InputError(f"The hills on {series.name!r} have a period of {own:g}. Pass {cure}.")
