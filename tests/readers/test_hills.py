"""Hills, kernels, applied forces and moving restraints, from files written here and real ones."""

from pathlib import Path

import numpy as np
import pytest
from reading import codes, rows

import jaxdrift as jd
from jaxdrift._data.coordinates import observe_coordinates
from jaxdrift._data.observe import observe
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._geometry.two_d.trajectory import Trajectory
from jaxdrift._model.in_force import Frame, laid, rises
from jaxdrift._readers.changing.deposits import read_parts
from jaxdrift._readers.changing.opes import Merger

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
KT, T = 2.4943388, np.arange(200.0)
HEADER = "#! FIELDS time x sigma_x height biasf\n#! SET kerneltype stretched-gaussian\n"


def walk(seed):
    return np.sin(np.random.default_rng(seed).normal(0, 0.4, len(T)).cumsum())


def energy(x, hills):
    """By PLUMED's manual, of rows of (time, centre, height as written)."""
    d = np.array([((x - center) / 0.3) ** 2 / 2 for _, center, _ in hills])
    shapes = (np.exp(-d) - np.exp(-6.25)) / (1 - np.exp(-6.25)) * (d < 6.25)
    return sum(0.9 * height * shape for (*_, height), shape in zip(hills, shapes, strict=True))


def metadynamics(walkers, times=T, earlier=()):
    """Each walker's printed bias, and the hills that they lay after every fourth row."""
    printed, hills = [], list(earlier)
    for row, time in enumerate(times):
        printed.append([energy(x[row], hills) for x in walkers])
        if row and row % 4 == 0:
            hills += [
                (time, x[row], np.exp(-v / 9 / KT))
                for x, v in zip(walkers, printed[-1], strict=True)
            ]
    return np.transpose(printed), hills[len(earlier) :]


def colvar(x, printed, times=T, **more):
    return f"#! FIELDS time x metad.bias {' '.join(more)}\n" + rows(
        times, x, printed, *more.values()
    )


def listed(hills):
    return HEADER + "".join(f"{t} {c} 0.3 {h} 10\n" for t, c, h in hills)


def replays(series, printed):
    found = [
        np.diagonal(laid(bias, times - 0.01, x, Frame(0, 1, None)))
        for bias, times, x in zip(series.biases, series.times, series.paths, strict=True)
    ]
    return np.allclose(KT * np.array(found), printed, atol=1e-4) and not series.warnings


@pytest.fixture
def read(file):
    def both(colvars, hills, column="x", temperature=300, **options):
        paths = [
            [file(text, f"{name}.{k}") for k, text in enumerate(texts)]
            for name, texts in (("COLVAR", colvars), ("HILLS", hills))
        ]
        return jd.read(paths[0], column, hills=paths[1], temperature=temperature, **options)

    return both


A, B = walk(0), walk(1)
((VA,), HA), ((VB,), HB) = metadynamics([A]), metadynamics([B])


def test_one_run_and_separate_runs(read):
    assert replays(read([colvar(A, VA)], [listed(HA) + "201 0.3"]), [VA])
    assert replays(read([colvar(A, VA), colvar(B, VB)], [listed(HA), listed(HB)]), [VA, VB])


def test_walkers_with_one_file_or_each_their_own(read):
    printed, hills = metadynamics([A, B])
    colvars = [colvar(A, printed[0]), colvar(B, printed[1])]
    assert replays(read(colvars, [listed(hills)]), printed)
    assert replays(read(colvars, [listed(hills[::2]), listed(hills[1::2])]), printed)
    with pytest.raises(ValueError, match="other walkers"):
        read(colvars[:1], [listed(hills[::2])])


@pytest.mark.parametrize("start", [0, 200])
def test_a_restart_keeps_the_earlier_hills_whatever_its_clock(read, start):
    (printed,), hills = metadynamics([B], T + start, HA)
    colvars, texts = [colvar(A, VA), colvar(B, printed, T + start)], [listed(HA), listed(hills)]
    assert replays(read(colvars, texts), [VA, printed])
    assert replays(
        read(["".join(colvars)], ["".join(texts)]), np.reshape([VA, printed], (1 + (not start), -1))
    )
    with pytest.raises(ValueError, match="earlier hills are missing"):
        read(colvars[1:], texts[1:])


def test_a_wall_is_named_or_warned_of(read):
    text = colvar(A, VA, **{"wall.bias": 30 * np.maximum(A - 0.5, 0) ** 2, "far.bias": 0 * A})
    assert "'wall.bias' shows a second" in read([text], [listed(HA)]).warnings[0].message
    series = read([text], [listed(HA)], bias_column="wall.bias")
    rise = rises(series.biases[0], (T[:1],) * 2, np.array([[0.79], [0.81]]), Frame(-2, 4, None))
    assert not series.warnings
    assert rise[0, 0] / 0.02 * KT == pytest.approx(18, rel=0.02)


@pytest.mark.parametrize(
    ("hills", "options", "cause"),
    [
        (listed(HB), {}, "another run"),
        (listed((t + 500, c, h) for t, c, h in HA), {}, "do not overlap"),
        (listed(HA[:25]), {}, "later hills are missing"),
        (listed((t, c, 2 * h) for t, c, h in HA), {}, "0.5 times as large"),
        (listed(HA), {"temperature": None}, "need the temperature"),
        (listed(HA), {"temperature": 400}, "at 300 K"),
        (listed(HA), {"energy_unit": "kcal/mol"}, "another unit"),
        (listed(HA), {"force_column": "x"}, "not both"),
        (listed(HA).replace("kerneltype stretched-gaussian", "lower_int 0"), {}, "INTERVAL"),
        (colvar(A, VA), {}, "no HILLS or KERNELS"),
        (
            "#! FIELDS time x y sigma_x sigma_y height biasf\n1 0 0 1 1 1 1\n2 0 0 1 1 1 1\n",
            {},
            "has no column 'y'",
        ),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_hills_that_do_not_fit_are_refused_with_the_cause(read, hills, options, cause):
    with pytest.raises(ValueError, match=cause):
        read([colvar(A, VA)], [hills], **options)


def test_hills_on_one_of_two_coordinates_act_along_it_alone(read):
    series = read([colvar(A, VA, y=B)], [listed(HA)], None, joint="y,x")
    plane = Trajectory(Evidence(observe_coordinates(series, period=None)))
    found = plane.bias_on(np.arange(len(T)), plane.y[:, None], after=False)
    assert np.allclose(KT * found.ravel(), VA, atol=0.02)


def test_another_step_moves_the_hills_with_the_rows(read):
    data = observe(read([colvar(A, VA)], [listed(HA)]), dt=0.5, period=None)
    assert np.allclose(data.biases[0].times, [t / 2 for t, *_ in HA])


def test_the_warning_names_the_option(file):
    assert "hills= (--hills)" in jd.read(file(colvar(A, VA)), "x").warnings[0].message
    abf = file("#step      z      fa_z\n" + rows(T.astype(int), A, B))
    assert "--force-column fa_z" in jd.read(abf, "z").warnings[0].message


def test_kernels_that_never_merge_give_the_formula_of_opes(read):
    heights, times = np.exp(B[4::4]), T[4::4]

    def density(x, count):
        return (np.exp(-(((x - A[4::4, None]) / 0.2) ** 2) / 2) - np.exp(-18)).clip(0)[
            :count
        ].T @ heights[:count]

    counts = np.searchsorted(times, T)
    shares = [
        density(x, n)[0] / density(A[4::4][:n], n).mean() if n else 0
        for x, n in zip(A, counts, strict=True)
    ]
    printed = 0.9 * KT * np.log(np.array(shares) + 1e-5)
    settings = {"biasfactor": 10, "epsilon": 1e-5, "kernel_cutoff": 6, "compression_threshold": 0}
    kernels = "#! FIELDS time x sigma_x height logweight\n" + "".join(
        f"#! SET {k} {v}\n" for k, v in settings.items()
    )
    kernels += rows(times, A[4::4], 0.2 + 0 * times, heights, 0 * times)
    assert replays(read([colvar(A, printed)], [kernels]), [printed])
    with pytest.raises(ValueError, match="at 300 K"):
        read([colvar(A, printed)], [kernels], temperature=350)


@pytest.mark.skipif(not DATA.exists(), reason="needs the real runs")
def test_real_hills_and_kernels_give_the_printed_bias():
    series = jd.read(
        DATA / "metad-phi/COLVAR", "phi", hills=DATA / "metad-phi/HILLS", temperature=300
    )
    t, x, _, _, printed, *_ = np.loadtxt(DATA / "metad-phi/COLVAR").T
    replay = np.diagonal(laid(series.biases[0], t - 0.01, x, Frame(0, 1, 2 * np.pi)))
    assert abs(KT * replay - printed).max() < 0.01

    table, found = (
        np.loadtxt(DATA / "opes-phi-psi/COLVAR"),
        Merger().bias(read_parts(DATA / "opes-phi-psi/KERNELS")[0], ()),
    )
    for time, *place, _, printed in table[11:, :5]:
        own = found.times < time
        z = ((place - found.centers[own] + np.pi) % (2 * np.pi) - np.pi) / found.widths[own]
        bells = (np.exp(-(z**2).sum(axis=1) / 2) - np.exp(-(found.cutoff**2) / 2)).clip(0)
        share = max(found.heights[own] @ bells, 0) / found.norms[own][-1]
        assert KT * found.factor * np.log(share + found.epsilon) == pytest.approx(printed, abs=0.01)


CENTERS = 1 + T / 100
PULLED = CENTERS + np.random.default_rng(2).normal(0, 0.2, len(T))
FORCE, ENERGY = -60 * (PULLED - CENTERS), 30 * (PULLED - CENTERS) ** 2
XVG = '@ title "Pull {}"\n@ xaxis label "Time (ps)"\n@TYPE xy\n'


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        (
            "#! FIELDS time x r.bias r.x_cntr r.x_kappa",
            [ENERGY, CENTERS, 60 + 0 * T],
            {"bias_column": "r.bias"},
        ),
        ("#! FIELDS time x r.bias r.x_cntr", [ENERGY, CENTERS], {"bias_column": "r.bias"}),
        ("#  step    x    E_pull    x0_x", [ENERGY, CENTERS], {"bias_column": "E_pull"}),
        ("#  step    x    fa_x    x0_x", [FORCE, CENTERS], {"force_column": "fa_x"}),
        ("#  step    x    fa_x", [FORCE], {"force_column": "fa_x"}),
        ("GROMACS", [], {}),
    ],
)
def test_a_moving_restraint_is_read_from_each_program(file, header, columns, options):
    if options:
        path = file(f"{header}\n{rows(T.astype(int), PULLED, *columns)}")
        series = jd.read(path, "x", temperature=300, energy_unit="kJ/mol", **options)
    else:
        x, f = (
            file(XVG.format(n) + rows(T, v), f"{n}.xvg")
            for n, v in (("COM", PULLED), ("force", FORCE))
        )
        series = jd.read_windows(x, forces=f, temperature=300)
    (bias,) = observe(series, dt=1.0, period=None).biases
    assert not codes(series)
    assert np.allclose(bias.springs, 60 / KT)
    # These rows forget each other, so each step ends under nearly the next row's centre.
    assert np.all(abs(bias.centers - CENTERS - 0.008)[:-1] < 0.002)


def test_an_adaptive_force_is_a_function_of_position(file):
    x = np.random.default_rng(0).uniform(-1, 1, 4000)
    force = np.sin(3 * x) * np.where(np.arange(4000) < 2000, 1, 2)

    def read(force, header="fa_z"):
        path = file(f"#  step    z    {header}\n" + rows(10 * np.arange(4000), x, force))
        return jd.read(path, "z", force_column=header, energy_unit="kT")

    (bias,) = observe(read(force), dt=2.0, period=None).biases
    places, moments = np.array([[0.45, 0.45], [0.55, 0.55]]), np.array([2000.0, 7000.0])
    rise = rises(bias, (moments, moments), places, Frame(-2, 4, None))[0]
    assert rise / 0.1 == pytest.approx([-1, -2], rel=0.03)
    with pytest.raises(ValueError, match="no function of the coordinate"):
        read(force[::-1])
