"""What is wrong with an arrangement of hills: a refusal with its likeliest cause, or a warning."""

from typing import NamedTuple

import numpy as np

from jaxdrift._data.energy import REDUCED
from jaxdrift._data.series import Series, counted
from jaxdrift._notices import InputError, Notice
from jaxdrift._readers.changing.arrangements import (
    BY_CLOCK,
    IN_STEP,
    Arrangement,
    Replay,
    fails,
)
from jaxdrift._readers.changing.comparison import (
    EXACT,
    HEIGHTS,
    MATCHES,
    PROBES,
    Comparison,
    with_columns,
)
from jaxdrift._readers.changing.deposits import FEW_DIGITS, Deposits
from jaxdrift._readers.changing.files import HillFiles
from jaxdrift._readers.changing.histories import FRESH, RUNS_ON
from jaxdrift._readers.changing.segments import Segment, distances
from jaxdrift._readers.programs.plumed import PARALLEL_BIAS, REWEIGHT

STRAY_SHARE = 0.1
"""Of a part's hills, so many may lie off its path, as at exchanges of replicas."""

SAME_FACTOR = 0.005
"""As a share. A rounded temperature moves the ratio of two biases by less."""

EARLIER = "Pass every file of hills from the start of the run, as hills= (--hills)."
WALKERS = "Pass every walker's file, as hills= (--hills)."


class Review(NamedTuple):
    """`ends` are the times, by path and first row, past which a segment's bias is not known."""

    warnings: list[Notice]
    ends: dict[tuple[int, int], float]


def reviewed(found: Arrangement, hills: HillFiles, series: Series) -> Review:
    """Raises InputError for the first fault that leaves the bias wrong."""
    review, parts = Review([], {}), [part for own in hills.files for part in own]
    for replay in found.replays:
        if not len(replay.part.times):
            _check_rows_without_hills(replay, parts, hills, review)
    for replay in found.replays:
        if len(replay.part.times):
            for segment in replay.segments:
                own = _own_times(replay, segment, found.layout)
                _check_end(replay, segment, own, review)
                _check_start_and_gaps(replay, segment, review)
            _check_walkers(replay, found.layout, parts)
            _check_evidence(replay, found.layout, series, review)
    _check_all_act(found.replays)
    return review


def _check_rows_without_hills(
    replay: Replay, parts: list[Deposits], hills: HillFiles, review: Review
) -> None:
    (segment,), first, last = replay.segments, *replay.segments[0].times[[0, -1]]
    if replay.column and replay.column.within(MATCHES):
        return
    rows = f"{segment.source} from time {first:g} to {last:g}"
    pace = np.fmax.reduce([part.pace for part in parts])
    if not replay.column and last - first <= pace:
        return
    if hills.empty and not replay.column:
        review.warnings.append(no_hills(hills, rows))
        return
    for part in parts:
        if len(numbers := distances(segment, part)[0]):
            raise _elsewhere(part, int(numbers[0]), segment)
    begin, end = min(part.times[0] for part in parts), max(part.times[-1] for part in parts)
    raise InputError(
        f"The hills in {parts[0].file} run from time {begin:g} to {end:g}, but none goes with "
        f"{rows}. Their times do not overlap: pass all the hills of this run, as hills= (--hills)."
    )


def no_hills(hills: HillFiles, rows: str) -> Notice:
    message = (
        f"{hills.empty[0]} holds no hills, so {rows} is taken to have no bias. If hills were laid, "
        "pass the file that has them, as hills= (--hills)."
    )
    return Notice("bias_times", message)


def _elsewhere(part: Deposits, number: int, segment: Segment) -> InputError:
    return InputError(
        f"{part.where(number)}: The hills, on {' and '.join(part.coordinates)}, do not lie where "
        f"the walker in {segment.source} was at their times. They seem to be of another run, or on "
        "a coordinate that this file lacks: pass the files of one run."
    )


def _own_times(replay: Replay, segment: Segment, layout: str) -> np.ndarray:
    """Those at which this walker laid a hill, as far as its rows show."""
    numbers, apart = distances(segment, replay.part)
    if layout == IN_STEP and np.any(apart <= 1):
        # Its own differ by rounding alone. Another walker's may come near it by chance.
        rounding = np.quantile(apart[apart <= 1], 1 - STRAY_SHARE)
        return replay.part.times[numbers[apart <= 2 * rounding]]
    if np.count_nonzero(apart > 1) > max(STRAY_SHARE * len(apart), 1):
        raise _elsewhere(replay.part, int(numbers[np.argmax(apart > 1)]), segment)
    return replay.part.times


def _pace(replay: Replay) -> float:
    """A part with one hill has none of its own."""
    pace = replay.part.pace
    return float(np.nan_to_num(pace if np.isfinite(pace) else replay.history.hills.pace))


def _check_start_and_gaps(replay: Replay, segment: Segment, review: Review) -> None:
    """Hills come at a steady pace. Where they do not, the evidence must show that none was laid."""
    if replay.is_exact:
        return
    part, times, pace = replay.part, replay.part.times, _pace(replay)
    gaps = np.flatnonzero((np.diff(times) > RUNS_ON * pace) & (times[:-1] < segment.times[-1]))
    if segment.times[0] < times[0] - pace - segment.slack:
        fault = (
            f"{part.where()}: The hills begin late, at time {times[0]:g}, and {segment.source} at "
            f"{segment.times[0]:g}. So earlier hills are missing. {EARLIER}"
        )
    elif len(gaps):
        fault = (
            f"{part.where(int(gaps[0]) + 1)}: Hills are missing from time {times[gaps[0]]:g} to "
            f"{times[gaps[0] + 1]:g}, where they come every {pace:g}. Pass the whole file."
        )
    else:
        return
    if not (replay.check and replay.check.within(MATCHES)):
        raise InputError(fault)
    review.warnings.append(Notice("bias_times", fault))


def _check_end(replay: Replay, segment: Segment, own: np.ndarray, review: Review) -> None:
    """A run that is killed leaves its last hills unwritten."""
    if not len(own):
        return
    gaps = np.diff(np.unique(own))
    end = own[-1] + (max(np.median(gaps), gaps[-1]) if len(gaps) else _pace(replay))
    if segment.times[-1] <= end + segment.slack:
        return
    row = segment.first + int(np.searchsorted(segment.times, end + segment.slack))
    tail = with_columns(replay.bias, [segment.rows(row, segment.end)], replay.part.periods, PROBES)
    if tail and tail.within(EXACT):
        return
    where = replay.part.where(int(np.searchsorted(replay.part.times, own[-1])))
    said = (
        f"{where}: The hills end at time {own[-1]:g}, and {segment.source} at "
        f"{segment.times[-1]:g}."
    )
    if replay.column and not replay.column.within(MATCHES) and not _fails_until(replay.column, end):
        raise InputError(
            f"{said} By {replay.column.name}, later hills are missing. Pass the whole file, or "
            f"delete the rows after time {end:g}."
        )
    review.ends[segment.path, segment.first] = end
    message = (
        f"{said} The bias is not known for the last {counted(segment.end - row, 'row')}, which are "
        "left out. To use them, pass the whole file of hills."
    )
    review.warnings.append(Notice("truncated", message))


def _fails_until(check: Comparison, end: float) -> bool:
    return bool(np.any(check.misses[check.times <= end] > check.allowed(MATCHES)))


def _check_walkers(replay: Replay, layout: str, parts: list[Deposits]) -> None:
    """PLUMED writes a clock only for one of several walkers."""
    if layout != BY_CLOCK or replay.is_exact:
        return
    tied = any(np.any(np.diff(part.times) == 0) for part in parts)
    clock = np.concatenate([part.clock for part in parts])
    if len({part.file for part in parts}) == 1 and not tied and np.all(np.diff(clock) >= 0):
        raise InputError(
            f"{parts[0].where()}: The column `clock` shows that there are other walkers, whose "
            f"hills acted on this one too. {WALKERS}"
        )


def _check_evidence(replay: Replay, layout: str, series: Series, review: Review) -> None:
    part, check, own = replay.part, replay.check, replay.own
    # The printed bias is in the unit of the hills, so only their heights show kT.
    ratio = own.ratio if own and own.source == HEIGHTS and not own.within(MATCHES) else None
    if ratio and abs(ratio * (1 - 1 / part.factors[0]) - 1) < SAME_FACTOR:
        raise InputError(
            f"{part.where()}: The heights already hold the factor (biasf - 1) / biasf = "
            f"{1 - 1 / part.factors[0]:.3g}, which PLUMED leaves out of the file. Divide them by "
            "it, or pass the file as PLUMED wrote it."
        )
    if ratio and not (replay.column and fails(replay, layout)):
        raise InputError(
            f"{part.where()}: The hills shrink as if kT were {1 / ratio:.3g} times what was given. "
            f"{_other_temperature(series, 1 / ratio)}"
        )
    if check is None or (check.source == HEIGHTS and _only_falls(check)):
        _check_unchecked(replay, layout, review)
    elif fails(replay, layout):
        wrong = int(np.argmax(check.misses > check.allowed(MATCHES)))
        number = min(int(np.searchsorted(part.times, check.times[wrong])), len(part.times) - 1)
        raise InputError(
            f"{part.where(number)}: The replayed bias differs from {check.name} by "
            f"{check.miss:.2g} kT. {_cause(replay, check, series)}"
        )
    elif not check.within(MATCHES):
        message = (
            f"The bias replayed from {part.file} differs from {check.name} by {check.miss:.2g} kT. "
            "Walkers read each other's hills at times that they do not record, or one is missing. "
            f"{WALKERS}"
        )
        review.warnings.append(Notice("bias_times", message))


def _only_falls(heights: Comparison) -> bool:
    """Whether they have a further factor that falls with time, as from TTBIASFACTOR or DAMPFACTOR.

    Missing hills would leave one that goes up and down with the position.
    """
    factor = heights.shown - heights.replay
    rises = np.maximum.accumulate(factor - heights.rounding) - (factor + heights.rounding)
    return not heights.within(MATCHES) and rises.max() <= heights.allowed(EXACT)


def _check_unchecked(replay: Replay, layout: str, review: Review) -> None:
    part = replay.part
    if np.all(part.factors == 1) and np.any(rises := np.diff(part.heights) > part.digit):
        raise InputError(
            f"{part.where(int(np.argmax(rises)) + 1)}: The hills are not tempered, yet their "
            f"heights go up and down, as under PBMETAD. {PARALLEL_BIAS}"
        )
    if replay.segments and (layout == IN_STEP or not replay.history.stated):
        guess = (
            "is of walkers that shared their hills" if layout == IN_STEP else replay.history.said
        )
        message = (
            f"{part.where()}: It is assumed that this part {guess}, but nothing in the files shows "
            "it. Pass a COLVAR that has the bias, which would."
        )
        review.warnings.append(Notice("bias_times", message))


def _other_temperature(series: Series, ratio: float) -> str:
    if series.energy_unit == REDUCED and series.temperature:
        return f"So kT was {ratio * series.temperature:.3g}. Check kt= (--kt)."
    warm = f" at {ratio * series.temperature:.0f} K, or" if series.temperature else ""
    return (
        f"So the run was{warm} in another unit of energy. Check "
        "temperature= (--temperature) and energy_unit= (--energy-unit)."
    )


def _cause(replay: Replay, check: Comparison, series: Series) -> str:
    part, column, own = replay.part, replay.column, replay.own
    if column and (ratio := column.ratio):
        cure = _other_temperature(series, ratio) if part.is_opes else "Were the heights edited?"
        return f"The column is {ratio:.3g} times as large. {cure}"
    if part.is_opes and part.digit > SAME_FACTOR * part.heights.min():
        return FEW_DIGITS
    if check.source != HEIGHTS and check.misses[0] > check.allowed(MATCHES):
        return f"It differs from the start, so earlier hills are missing. {EARLIER}"
    # No bias makes a hill higher than one that was laid on none.
    if own and own.source == HEIGHTS and np.any(own.shown - own.replay < _first(own) - MATCHES[0]):
        parallel = f"Each height may be shared among coordinates, as by PBMETAD. {PARALLEL_BIAS}"
        if replay.history.said != FRESH or part.times[0] > RUNS_ON * part.pace:
            return f"It seems that earlier hills are missing. {EARLIER}"
        return parallel if column else f"Perhaps earlier hills are missing. {EARLIER} {parallel}"
    return (
        f"Hills are missing, as those of other walkers, or some are of another run. {WALKERS} "
        f"Otherwise the bias had a coarse grid, or an option that is not recorded. {REWEIGHT}"
    )


def _first(heights: Comparison) -> float:
    return float(heights.shown[0] - heights.replay[0] - np.max(heights.rounding))


def _check_all_act(replays: list[Replay]) -> None:
    """A later restart of a run that is given may have no rows. Hills of another run may not."""
    related = {n for n, one in enumerate(replays) if one.segments}
    related |= {parent for n in related for parent in replays[n].history.parents}
    for number, replay in enumerate(replays):
        if replay.history.parents & related:
            related.add(number)
        elif number not in related:
            raise InputError(
                f"{replay.part.where()}: These hills lie on none of the paths, and acted on none. "
                "They seem to be of another run: leave them out, or pass that run's COLVAR too."
            )
