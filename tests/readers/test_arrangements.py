"""One run in many arrangements of files. Whole ones replay its bias, and broken ones are caught."""

import numpy as np
import pytest
from plumed_files import KT, PACE, STEP, launch

import jaxdrift as jd
from jaxdrift._model.in_force import Frame, laid
from jaxdrift._readers.changing import faults, histories

RESTARTS = ("runs on", "goes back", "from zero", "from a grid", "backed up")


def history(rng, walkers):
    """Launches one after another, each with how it began."""
    found = [("", launch(rng, rng.normal(size=walkers).round(3), 0, int(rng.integers(100, 200))))]
    listed = in_force = found[0][1].hills
    for how in rng.choice(RESTARTS, rng.integers(3)):
        last = found[-1][1]
        row = -int(rng.integers(12, 50)) if how in ("goes back", "from a grid") else -1
        start = last.rows[0][row][0]
        if how == "from a grid":
            earlier = in_force[: len(in_force) - sum(hill[0] > start for hill in last.hills)]
        else:
            earlier = [] if how == "backed up" else listed
        # An exact checkpoint repeats its row, and so joins the two launches into one path.
        places = [own[row][1] + 0.001 * rng.integers(2) for own in last.rows]
        first = 0 if how == "from zero" else round(start / STEP)
        new = launch(rng, places, first, int(rng.integers(100, 200)), earlier)
        listed = new.hills if how == "backed up" else listed + new.hills
        in_force = earlier + new.hills
        found.append((how, new))
    return found


def written(rng, launches, printed):
    """The lines of each file of values and of hills, by name."""
    walkers = range(len(launches[0][1].rows))
    hows = {how for how, _ in launches}
    own_files = len(walkers) > 1 and "backed up" not in hows and rng.random() < 0.5
    clock = own_files and hows <= {"", "runs on"} and rng.random() < 0.5
    one_colvar, colvars, hills = rng.random() < 0.5, {}, {}
    for number, (how, one) in enumerate(launches):
        if how == "backed up":
            hills[f"bck.{number}.HILLS"] = hills.pop("HILLS")
        for walker in walkers:
            name = f"COLVAR.{walker}" + ("" if one_colvar else f".part{number}")
            colvars.setdefault(name, []).extend(one.colvar(walker, printed))
        for walker in walkers if own_files else [None]:
            name = "HILLS" if walker is None else f"HILLS.{walker}"
            hills.setdefault(name, []).extend(one.listed(walker, clock))
    return dict(sorted(colvars.items())), hills


def copied(rng, hills):
    name = rng.choice(list(hills))
    end = rng.choice([len(hills[name]), rng.integers(10, 25)])
    return hills | {"copy_of_it": hills[name][:end]}


def read(folder, colvars, hills):
    for name, lines in (colvars | hills).items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines))
    files = [[folder / name for name in own] for own in (colvars, hills)]
    return jd.read(files[0], "x", hills=files[1], temperature=300, energy_unit="kJ/mol")


def largest_miss(series, launches):
    """In kT. A row that two launches wrote may have the bias of either."""
    printed = {}
    for _, one in launches:
        for t, x, bias in (row for own in one.rows for row in own):
            printed.setdefault((t, round(x, 6)), []).append(bias / KT)
    misses = []
    for bias, times, x in zip(series.biases, series.times, series.paths, strict=True):
        replay = (
            np.diagonal(laid(bias, times - STEP / 100, x, Frame(0, 1, None))) if bias else 0 * x
        )
        misses += [
            min(abs(value - true) for true in printed[t, round(place, 6)])
            for t, place, value in zip(times, x, replay, strict=True)
        ]
    return max(misses)


def whole(seed):
    rng = np.random.default_rng(seed)
    launches = history(rng, int(rng.choice([1, 1, 2, 3])))
    colvars, hills = written(rng, launches, printed=seed % 2)
    if rng.random() < 0.3:
        hills = copied(rng, hills)
    return rng, launches, colvars, hills


@pytest.mark.parametrize("seed", range(60))
def test_a_whole_arrangement_replays_the_bias_with_no_warning(tmp_path, seed):
    _, launches, colvars, hills = whole(seed)
    series = read(tmp_path, colvars, dict(sorted(hills.items())))
    assert series.warnings == ()
    assert largest_miss(series, launches) < 0.01
    assert len(series) > sum(len(own) - 50 for _, one in launches for own in one.rows)


def test_a_replay_that_takes_every_restart_to_read_all_hills_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(histories, "up_to", lambda count, part, earlier, number: earlier)
    monkeypatch.setattr(faults, "fails", lambda replay, layout: False)
    seed = next(s for s in range(60) if [how for how, _ in whole(s)[1]] == ["", "from a grid"])
    _, launches, colvars, hills = whole(seed)
    assert largest_miss(read(tmp_path, colvars, hills), launches) > 0.1


def broken(rng, fault, hills, walkers):
    name = rng.choice(list(hills))
    lines, count = hills[name], walkers * int(rng.integers(2, 12))
    other = launch(rng, [0.5], 0, 120)
    if fault == "cut at the start":
        return hills | {name: lines[:2] + lines[2 + count :]}
    if fault == "cut at the end":
        return hills | {name: lines[:-count]}
    if fault == "cut in the middle":
        return hills | {name: lines[: 2 + 5 * walkers] + lines[2 + 5 * walkers + count :]}
    if fault == "a file is lost":
        return hills | {name: lines[:2]}
    if fault == "another run's file":
        return hills | {"other": other.listed()}
    if fault == "another run's hills below":
        return hills | {name: lines + other.listed()}
    if fault == "another run's hills in place":
        return hills | {name: other.listed()}
    mixed = lines[2:20] + other.listed(clock="clock" in lines[0])[2:12]
    return hills | {name: lines[:2] + sorted(mixed, key=lambda x: float(x.split()[0])) + lines[20:]}


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    "fault",
    [
        *("cut at the start", "cut at the end", "cut in the middle", "a file is lost"),
        *("another run's file", "another run's hills below", "another run's hills in place"),
        "another run's hills among them",
    ],
)
def test_a_broken_arrangement_is_refused_or_warned_of(tmp_path, fault, seed):
    rng, launches, colvars, hills = whole(seed + 100 * len(fault))
    hills.pop("copy_of_it", None)
    try:
        caught = read(
            tmp_path, colvars, broken(rng, fault, hills, len(launches[0][1].rows))
        ).warnings
    except ValueError as refusal:
        caught = str(tmp_path) in str(refusal)
    assert caught


def test_rows_after_the_last_hill_are_left_out_unless_the_bias_shows_that_none_came(tmp_path):
    run = launch(np.random.default_rng(0), [0.0], 0, 400)
    series = read(tmp_path, {"COLVAR": run.colvar(0, False)}, {"HILLS": run.listed()[:-10]})
    assert ([w.code for w in series.warnings], len(series)) == (["truncated"], 401 - 9 * PACE)
    frozen = launch(np.random.default_rng(1), [0.3], 0, PACE - 1, run.hills)
    series = read(tmp_path, {"A": run.colvar(0), "B": frozen.colvar(0)}, {"HILLS": run.listed()})
    assert series.warnings == ()
    assert largest_miss(series, [("", run), ("", frozen)]) < 0.01


def test_plain_hills_say_that_they_are_unchecked_and_warn_if_their_history_is_open(tmp_path):
    rng = np.random.default_rng(0)
    first, second = launch(rng, [0.0], 0, 100), launch(rng, [0.2], 60, 100)

    def plain(run):
        rows = [" ".join([*line.split()[:3], "0.1 -1"]) for line in run.listed()[2:]]
        return run.listed()[:2] + rows

    series = read(tmp_path, {"COLVAR": first.colvar(0, False)}, {"HILLS": plain(first)})
    assert ("not checked" in repr(series), series.warnings) == (True, ())
    colvar = {"COLVAR": first.colvar(0, False) + second.colvar(0, False)}
    (warning,) = read(tmp_path, colvar, {"HILLS": plain(first) + plain(second)}).warnings
    assert warning.code == "bias_times"
    with pytest.raises(ValueError, match="line 3: The hills begin late"):
        read(
            tmp_path,
            {"COLVAR": first.colvar(0, False)},
            {"HILLS": plain(first)[:2] + plain(first)[6:]},
        )


def cells(lines, separator, number=str):
    return [
        line if line.startswith("#") else separator.join(map(number, line.split()))
        for line in lines
    ]


def as_table(lines, separator, number=str):
    return [separator.join(lines[0].split()[2:]), *cells(rows_of(lines), separator, number)]


def rows_of(lines):
    return [line for line in lines if not line.startswith("#")]


SAVED_AGAIN = {
    "tabs": lambda lines: cells(lines, "\t"),
    "carriage returns": lambda lines: [f"{line}\r" for line in lines],
    "empty rows": lambda lines: [one for line in lines for one in (line, "")],
    "a title": lambda lines: ["# run 7, 300 K", *lines],
    "one header": lambda lines: [*lines[: lines.index(rows_of(lines)[0])], *rows_of(lines)],
    "capitals": lambda lines: [
        line.replace("time", "TIME").replace("ight", "IGHT") for line in lines
    ],
    "four digits": lambda lines: cells(lines, " ", lambda cell: f"{float(cell):.4f}"),
    "commas": lambda lines: as_table(lines, ","),
    "decimal commas": lambda lines: as_table(lines, ";", lambda cell: cell.replace(".", ",")),
}


@pytest.mark.parametrize("printed", [True, False])
@pytest.mark.parametrize("how", SAVED_AGAIN)
def test_files_that_were_saved_again_give_the_same_bias(tmp_path, how, printed):
    rng = np.random.default_rng(3)
    first = launch(rng, [0.0], 0, 200)
    second = launch(rng, [0.3], 170, 200, first.hills)
    colvar = first.colvar(0, printed) + second.colvar(0, printed)
    hills, again = first.listed() + second.listed(), SAVED_AGAIN[how]
    for texts in ((again(colvar), hills), (colvar, again(hills))):
        series = read(tmp_path, {"COLVAR": texts[0]}, {"HILLS": texts[1]})
        true = np.array([row[2] for row in second.rows[0]]) / KT
        found = laid(series.biases[1], series.times[1] - 0.01, series.paths[1], Frame(0, 1, None))
        # Without its header, a hill is not known to be stretched. That changes its force by 0.2%.
        np.testing.assert_allclose(np.diagonal(found), true, rtol=0.01, atol=0.03)
        assert series.warnings == ()


def test_hills_sorted_by_position_are_put_back_in_order(tmp_path):
    run = launch(np.random.default_rng(0), [0.0], 0, 400)
    lines = run.listed()[:2] + sorted(run.listed()[2:], key=lambda line: float(line.split()[1]))
    series = read(tmp_path, {"COLVAR": run.colvar(0, False)}, {"HILLS": lines})
    assert largest_miss(series, [("", run)]) < 0.01
