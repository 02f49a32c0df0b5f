"""The advice in the bias readers' messages, followed to a fit, on files that are written here.

That on the programs' own files is followed in test_bias_inputs.py.
"""

import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from plumed_files import KT, energy, launch
from reading import codes, fitted, rows
from scipy import signal

import jaxdrift as jd
from jaxdrift._readers.changing import deposits, opes

pytestmark = pytest.mark.examples
UNITS = {"temperature": 300, "energy_unit": "kJ/mol"}
RNG = np.random.default_rng(0)
RUN, OTHER, PAIR = (launch(RNG, starts, 0, 400) for starts in ([0.0], [0.5], [0.0, 0.4]))
AGAIN = launch(RNG, [0.2], 360, 200, RUN.hills)
COLVAR, CV_ONLY, HILLS = RUN.colvar(0), RUN.colvar(0, False), RUN.listed()


@pytest.fixture
def write(tmp_path):
    def write(*texts, name="file"):
        folder = Path(tempfile.mkdtemp(dir=tmp_path))
        for number, text in enumerate(texts):
            text = text if isinstance(text, str) else "\n".join(text) + "\n"
            (folder / f"{number}.{name}").write_text(text)
        return sorted(folder.iterdir())

    return write


@pytest.fixture
def read(write):
    def read(values, hills=None, column="x", **options):
        given = {"hills": write(*hills, name="HILLS")} if hills else {}
        units = {} if "kt" in options else UNITS
        return jd.read(write(*values), column, **given, **units | options)

    return read


def advice(call, wanted):
    """The refusal or the warnings, which must hold those words."""
    try:
        said = " ".join(one.message for one in call().warnings)
    except ValueError as refusal:
        said = str(refusal)
    assert wanted in said
    return said


def fits_with_no_warning(series, **options):
    assert codes(series) == []
    fitted(series, **options)


def later(lines):
    cells = (line.split(" ", 1) for line in lines[2:])
    return lines[:2] + [f"{float(time) + 500} {rest}" for time, rest in cells]


def on_y(lines):
    return [lines[0].replace("x", "y"), *lines[1:]]


@pytest.mark.parametrize(
    ("hills", "wanted"),
    [
        ([later(HILLS)], "pass all the hills of this run"),
        ([HILLS[:2]], "the file that has them"),
        ([OTHER.listed()], "pass the files of one run"),
        ([HILLS[:2] + HILLS[20:]], "Pass every file of hills"),
        ([HILLS[:30] + HILLS[50:]], "Pass the whole file"),
        ([HILLS[:-30]], "ass the whole file"),
        ([HILLS, OTHER.listed()], "leave them out"),
        ([HILLS, on_y(later(HILLS))], "Pass only one"),
        ([COLVAR], "Pass that file as hills="),
    ],
)
def test_to_pass_this_runs_hills_whole_and_alone(read, hills, wanted):
    for values in (COLVAR, CV_ONLY):
        advice(lambda values=values: read([values], hills), wanted)
    fits_with_no_warning(read([CV_ONLY], [HILLS]))


def test_to_delete_the_rows_after_the_hills_end(read):
    said = advice(lambda: read([COLVAR], [HILLS[:-30]]), "delete the rows after time")
    end = float(re.search(r"after time ([\d.]+\d)", said)[1])
    kept = [line for line in COLVAR[1:] if float(line.split()[0]) <= end]
    fits_with_no_warning(read([COLVAR[:1] + kept], [HILLS[:-30]]))


def test_to_pass_the_other_runs_colvar(read):
    advice(lambda: read([COLVAR], [HILLS, OTHER.listed()]), "pass that run's COLVAR too")
    fits_with_no_warning(read([COLVAR, OTHER.colvar(0)], [HILLS, OTHER.listed()]))


@pytest.mark.parametrize("clock", [True, False])
def test_to_pass_every_walkers_file(read, clock):
    hills = [PAIR.listed(walker, clock) for walker in (0, 1)]
    advice(lambda: read([PAIR.colvar(0)], hills[:1]), "Pass every walker's file")
    fits_with_no_warning(read([PAIR.colvar(0)], hills))


def test_to_pass_a_colvar_that_has_the_bias(read):
    """Without the bias factor, the heights do not show what a restart inherited."""

    def untempered(run):
        return run.listed()[:2] + [f"{t} {c} 0.2 {h} -1" for t, c, h in run.hills]

    flat = [run._replace(hills=[(t, c, 0.1) for t, c, _ in run.hills]) for run in (RUN, AGAIN)]
    hills = [untempered(flat[0]) + untempered(flat[1])]
    advice(lambda: read([CV_ONLY + AGAIN.colvar(0, False)], hills), "a COLVAR that has the bias")
    printed = []
    for run, earlier in zip(flat, ([], flat[0].hills), strict=True):
        own = [
            (t, x, energy(x, earlier + [hill for hill in run.hills if hill[0] < t]))
            for t, x, _ in run.rows[0]
        ]
        printed += run._replace(rows=[own]).colvar(0)
    fits_with_no_warning(read([printed], hills))


def test_to_give_or_check_the_temperature(read):
    advice(lambda: read([CV_ONLY], [HILLS], temperature=None), "temperature=")
    said = advice(lambda: read([CV_ONLY], [HILLS], kt=1), "Check kt=")
    fits_with_no_warning(read([CV_ONLY], [HILLS], kt=float(re.search(r"was ([\d.]+)\. ", said)[1])))


def test_to_name_the_times(read):
    values = [[line.replace("#! FIELDS time", "when") for line in CV_ONLY]]
    advice(lambda: read(values, [HILLS], time_column="none"), "time_column=")
    fits_with_no_warning(read(values, [HILLS], time_column="when"))


def test_to_pass_the_file_that_prints_both_coordinates(read):
    hills = ["#! FIELDS time x y sigma_x sigma_y height biasf", HILLS[1]]
    hills += [f"{t} {c} 0 {s} 1 {h} {g}" for t, c, s, h, g in map(str.split, HILLS[2:])]
    advice(lambda: read([CV_ONLY], [hills]), "Pass the file that prints it")
    both = [f"{CV_ONLY[0]} y", *(f"{line} 0" for line in CV_ONLY[1:])]
    fits_with_no_warning(read([both], [hills]))


@pytest.mark.parametrize(
    "header",
    [
        [HILLS[0], "#! SET lower_int 0"],
        [HILLS[0], "#! SET kerneltype triangular"],
        ["#! FIELDS time x y sigma_x_x height", "#! SET multivariate true"],
        None,
    ],
    ids=["interval", "kind", "adaptive", "too many"],
)
def test_to_reweight_by_the_printed_bias(read, header, monkeypatch):
    monkeypatch.setattr(deposits, "MOST_HILLS", 50)
    hills = header + HILLS[2:40] if header else HILLS
    advice(lambda: read([COLVAR], [hills]), "leave out hills=")
    fits_with_no_warning(read([COLVAR], bias_column="metad.bias"))


def test_to_name_a_bias_and_delete_the_rows_that_lack_it(read):
    said = advice(lambda: read([COLVAR], bias_column="time"), "is not the energy of a bias")
    name, holed = re.search(r"file's are '?([\w.]+\w)", said)[1], list(COLVAR)
    holed[300] = " ".join([*holed[300].split()[:2], "nan"])
    advice(lambda: read([holed], bias_column=name), "mend or delete them")
    fits_with_no_warning(read([holed[:300] + holed[301:]], bias_column=name))


def test_to_pass_kernels_as_they_were_written_or_their_start(read, monkeypatch):
    settings = {"biasfactor": 10, "epsilon": 1e-5, "kernel_cutoff": 6, "compression_threshold": 0}
    head = ["#! FIELDS time x sigma_x height logweight"]
    head += [f"#! SET {name} {value}" for name, value in settings.items()]
    centres, lines = np.array([c for _, c, _ in RUN.hills]), []
    bells = (np.exp(-(((centres[:, None] - centres) / 0.2) ** 2) / 2) - np.exp(-18)).clip(0)
    heights = np.zeros(len(centres))
    for k, (time, centre, _) in enumerate(RUN.hills):
        density = bells[: k + 1] @ heights
        logweight = 0.9 * np.log((density[k] / density[:k].mean() if k else 0) + 1e-5)
        heights[k] = np.exp(logweight)
        lines.append(f"{time} {centre} 0.2 {heights[k]} {logweight}")
    for header, wanted in [
        ([*head, "#! SET action OPES_METAD_state"], "Pass the KERNELS file"),
        (head[:2], "as PLUMED wrote it"),
        ([*head, "#! SET biasfactor none"], "as PLUMED wrote it"),
    ]:
        advice(lambda header=header: read([CV_ONLY], [header + lines]), wanted)
    fits_with_no_warning(read([CV_ONLY], [head + lines]))
    monkeypatch.setattr(opes, "MOST_KERNELS", 80)
    advice(lambda: read([CV_ONLY], [head + lines]), "Keep the start of it and of the series")
    fits_with_no_warning(read([CV_ONLY[:322]], [head + lines[:80]]))


T = np.arange(400)
STRETCH = np.sqrt(KT / 200) * signal.lfilter([0.6], [1, -0.8], RNG.standard_normal(len(T)))
CENTRES, FREE = T / 400, RNG.standard_normal(len(T))
HELD, PULLED, ENERGY, FORCE = 1 + STRETCH, CENTRES + STRETCH, 100 * STRETCH**2, -200 * STRETCH


def plumed(**columns):
    names = " ".join(name.replace("_", ".", 1) for name in columns)
    return f"#! FIELDS time {names}\n" + rows(T, *columns.values())


def colvars(count=None, **columns):
    table = [one[:count] for one in (100 * T, *columns.values())]
    return "# step      " + "      ".join(columns) + "\n" + rows(*table)


def test_to_fit_the_coordinate_that_a_spring_holds(read):
    values = [plumed(x=FREE, y=HELD, r_bias=ENERGY)]
    advice(lambda: read(values, bias_column="r.bias"), "fit that, with column=")
    fits_with_no_warning(read(values, column="y", bias_column="r.bias"), method=None)


def test_to_print_a_moving_restraints_centre_and_spring(read):
    def with_columns(**columns):
        return read([plumed(x=PULLED, **columns)], bias_column="r.bias")

    rise = 0.5 + CENTRES
    advice(lambda: with_columns(r_bias=ENERGY), "have its centre printed")
    fits_with_no_warning(with_columns(r_bias=ENERGY, r_x_cntr=CENTRES))
    advice(lambda: with_columns(r_bias=rise * ENERGY, r_x_cntr=CENTRES), "_kappa")
    fits_with_no_warning(with_columns(r_bias=rise * ENERGY, r_x_cntr=CENTRES, r_x_kappa=200 * rise))


def test_to_name_only_the_restraint(read):
    values = [plumed(x=PULLED, r_bias=ENERGY, r_x_cntr=CENTRES, metad_bias=T / 20 + FREE)]
    advice(lambda: read(values, bias_column="r.bias,metad.bias"), "Name only the restraint")
    series = read(values, bias_column="r.bias")
    assert codes(series) == ["biased"]
    fitted(series)


def test_to_give_a_short_runs_bias_or_leave_that_run_out(read):
    short = colvars(15, z=HELD, E_h=ENERGY)
    advice(lambda: read([short], column="z", bias_column="E_h"), "give the bias to fit as bias=")
    fitted(read([short], column="z"), bias=jd.Harmonic(1, 200 / KT), dt=1)
    runs = [colvars(count, z=PULLED, fa_z=FORCE) for count in (None, 15)]
    advice(lambda: read(runs, column="z", force_column="fa_z"), "Leave that run out")
    fits_with_no_warning(read(runs[:1], column="z", force_column="fa_z"), dt=1)


def test_on_a_force_that_is_not_the_columns_own(read):
    def with_force(column="z", **columns):
        return read([colvars(z=PULLED, **columns)], column=column, force_column="fa_z")

    advice(lambda: with_force("w", w=FREE, fa_z=FORCE), "Check column=")
    fits_with_no_warning(with_force(w=FREE, fa_z=FORCE), dt=1)
    advice(lambda: with_force(fa_z=4 * FORCE), "print the bias's energy too")
    fits_with_no_warning(with_force(fa_z=4 * FORCE, E_h=ENERGY), dt=1)
    sparse = {"fa_z": 4 * FORCE * (T % 4 == 0), "E_h": ENERGY}
    advice(lambda: with_force(**sparse), "name its energy as bias_column=")
    series = read([colvars(z=HELD, **sparse)], column="z", bias_column="E_h")
    fits_with_no_warning(series, dt=1, method=None)


def xvg(title, *columns, times=T):
    return f'@ title "Pull {title}"\n@ xaxis label "Time (ps)"\n@TYPE xy\n' + rows(times, *columns)


def test_on_the_forces_of_gromacs(write):
    (x,) = write(xvg("COM", HELD), name="xvg")

    def pulled(force, **options):
        (forces,) = write(xvg("force", force, **options), name="xvg")
        return jd.read_windows(x, forces=forces, temperature=300)

    advice(lambda: pulled(0 * FORCE), "by itself")
    fits_with_no_warning(jd.read(x), method="stationary")
    advice(lambda: pulled(FORCE[::-1]), "in the same order")
    advice(lambda: pulled(FORCE, times=T + 390), "Check that they are of one run")
    fits_with_no_warning(pulled(FORCE), method=None)


def test_to_list_both_springs_of_two_pull_coordinates(write):
    other = 2 + STRETCH[::-1]
    x, forces = write(xvg("COM", HELD, other), xvg("force", FORCE, FORCE[::-1]), name="xvg")
    advice(lambda: jd.read_windows(x, forces=forces, column=2, **UNITS), "wham-2d's metadata")
    (metadata,) = write(f"{x} 1 2 200 200\n")
    series = jd.read_windows(metadata, joint=[2, 3], **UNITS)
    assert codes(series) == []
    post = jd.fit_joint(series, period=None, method="stationary", draws=20, progress=False)
    assert np.isfinite(post.free_energy(np.array([1.0, 2.0]))).all()
