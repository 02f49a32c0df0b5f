"""WHAM's metadata files, and biases taken from a column of energies."""

import numpy as np
import pytest
from reading import codes, rows

from jaxdrift._data.observe import observe
from jaxdrift._model.bias import Harmonic, Pull, Tabulated, bias_slope
from jaxdrift._notices import InputError
from jaxdrift._readers.read import read
from jaxdrift._readers.windows import read_windows

NOISE = np.random.default_rng(0).normal(size=400)
T = np.arange(400) / 5
KCAL, KJ = 0.596161, 2.494339
PERIODIC = "#! SET min_phi -pi\n#! SET max_phi pi\n"


def wrapped(x):
    return (x + np.pi) % (2 * np.pi) - np.pi


@pytest.fixture
def metadata(tmp_path, file):
    (tmp_path / "my runs").mkdir()
    for number, center in enumerate((170, 180)):
        file(rows(T, center + 6 * NOISE, NOISE), f"my runs/w{number}.dat")
    return lambda text: file(text.replace("@", "my runs/w"), "metadata.dat")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "# file centre spring\n\n@0.dat 170 0.02\n@1.dat\t180\t0.02 # last\n",
            {"temperature": 300},
        ),
        ("@0.dat 170 0.02 5 300\r\nmy runs\\w1.dat 180 0.02 5 300\r\n", {}),
        ("@0.dat 170 65.6561 1\n@1.dat 180 65.6561 1", {"temperature": 300, "spring_per": "rad"}),
    ],
)
def test_windows(metadata, text, options):
    data = observe(read_windows(metadata(text), energy_unit="kcal/mol", **options), period=360)
    assert [bias.center for bias in data.biases] == [170, 180]
    assert data.biases[1].spring == pytest.approx(0.02 / KCAL, rel=1e-5)
    assert data.values == pytest.approx(np.r_[170 + 6 * NOISE, 180 + 6 * NOISE])
    assert (data.path_names[0], data.temperature, data.wrapped) == ("my runs/w0.dat", 300, True)
    assert (set(data.steps), data.energy_unit, data.warnings) == ({0, 0.2}, "kcal/mol", ())


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("@0.dat 170 1\n@7.dat 0 1\n", {}, "Line 2 lists my runs/w7.dat, but there is no file"),
        ("@0.dat 170\n", {}, "Line 1 is not"),
        ("@0.dat 170 1 soft\n", {}, "Line 1 is not"),
        ("\n@0.dat 170 -1\n", {}, "Line 2 gives my runs/w0.dat a negative spring"),
        ("@0.dat 170 1\n@0.dat 180 1\n", {}, "again"),
        ("# nothing\n", {}, "No window"),
        ("@0.dat 170 1 1 300\n@1.dat 180 1 1 310\n", {}, "310 for my runs/w1.dat"),
        ("@0.dat 170 1 1 300\n", {"temperature": 310}, "310 for temperature="),
        ("@0.dat 170 1\n", {"energy_unit": None, "temperature": 300}, "--energy-unit"),
        ("@0.dat 170 1\n", {"energy_unit": "kJ/mol"}, "--temperature"),
    ],
)
def test_bad_metadata(metadata, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read_windows(metadata(text), **{"energy_unit": "kT"} | options)


def colvar(file, x, energy, name="COLVAR", start=0, more=""):
    header = f"#! FIELDS time phi r.bias r.force2{more}\n{PERIODIC}"
    columns = [start + T, wrapped(x), energy, NOISE, *[NOISE] * bool(more)]
    return file(header + rows(*np.round(columns, 6)), name)


def test_a_window_that_starts_where_another_ends_stays_apart_and_is_not_called_biased(file):
    x = 0.1 * NOISE
    colvar(file, x, x**2, "a"), colvar(file, x[::-1], x**2, "b", start=T[-1])
    series = read_windows(file("a 0 100\nb 0.1 100\n", "list"), energy_unit="kT")
    assert (series.path_names, codes(series)) == (("a", "b"), [])


def test_springs_and_forces_are_recognised_in_a_bias_column(file):
    x = 3.1 + 0.1 * NOISE
    energies = [125 * (x - 3.0) ** 2, -4 * x, 0 * x]
    files = [colvar(file, x, u, f"COLVAR.{n}") for n, u in enumerate(energies)]
    series = read(files, "phi", bias_column="r.bias", temperature=300)
    spring, pull, none = series.biases
    assert (type(spring), type(pull), none) == (Harmonic, Pull, None)
    found = [spring.center, spring.spring, pull.force]
    assert found == pytest.approx([3.0, 250 / KJ, 4 / KJ], rel=1e-4)
    assert ("biased" in codes(series), series.energy_unit) == (False, "kJ/mol")
    assert "taken in kJ/mol" in repr(series)


@pytest.mark.parametrize(
    ("energy", "slope"),
    [
        (lambda x: 3 * np.cos(2 * x), lambda x: -6 * np.sin(2 * x)),
        (lambda x: 5 * np.maximum(x - 1, 0) ** 2, lambda x: 10 * np.maximum(x - 1, 0)),
    ],
    ids=["wave", "wall"],
)
def test_any_other_fixed_bias_is_tabulated(file, energy, slope):
    x = 0.8 * NOISE.clip(-3, 3)
    path = colvar(file, x, energy(wrapped(x)), more=" wall.bias")
    series = read(path, "phi", bias_column="r.bias", energy_unit="kT")
    assert isinstance(series.biases[0], Tabulated)
    grid = np.linspace(-1.5, 1.5, 50)
    assert bias_slope(series.biases[0], grid, 2 * np.pi) == pytest.approx(slope(grid), abs=0.1)
    assert "'wall.bias' shows a second bias" in repr(series)


@pytest.mark.parametrize(
    ("x", "energy"),
    [(T / 40 + 0.1 * NOISE, 50 * (0.1 * NOISE) ** 2), (NOISE, NOISE[::-1] ** 2)],
    ids=["steered", "another coordinate"],
)
def test_a_spring_that_is_no_function_of_the_coordinate_is_refused(file, x, energy):
    with pytest.raises(InputError, match=r"'r.bias'.* not a fixed function"):
        read(colvar(file, x, energy), "phi", bias_column="r.bias", temperature=300)


def pull_file(title, label, *columns):
    head = f'@ title "{title}"\n@ xaxis label "Time (ps)"\n@ yaxis label "{label}"\n@TYPE xy\n'
    return head + rows(*columns)


@pytest.mark.parametrize(
    ("label", "width", "scale"), [("nm", 0.05, 1.0), ("nm, deg", 2.9, np.pi / 180)]
)
def test_gromacs_lists_give_each_centre_and_spring(file, label, width, scale):
    centers = 20 * width * np.array([1.0, 1.2])
    for k, center in enumerate(centers):
        x = center + width * (np.roll(NOISE, k) + 0.5)
        file(pull_file("Pull COM", f"Position ({label})", T, x), f"x{k}.xvg")
        force = -1000 * scale * (x - center)
        file(pull_file("Pull force", "Force (kJ/mol/nm)", T[::2], force[::2]), f"f{k}.xvg")
    positions = file("x0.xvg\nx1.xvg\n", "pullx.dat")
    series = read_windows(positions, forces=file("f0.xvg\nf1.xvg", "f.dat"), temperature=300)
    np.testing.assert_allclose([bias.center for bias in series.biases], centers)
    assert series.biases[0].spring == pytest.approx(1000 * scale**2 / KJ, rel=1e-4)
    for forces, cause in [
        (None, "--pull-forces"),
        (file("f1.xvg\nf0.xvg", "swapped.dat"), "same order"),
        (file("f0.xvg", "short.dat"), "1 file of forces for 2 windows"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_windows(positions, forces=forces, temperature=300)


def test_windows_on_two_coordinates_are_known_for_what_they_are(file):
    for k in (1, 2):
        file(rows(T, NOISE / 9, k + NOISE[::-1] / 9), f"w{k}.dat")
    with pytest.raises(InputError, match="two coordinates"):
        read_windows(file("w1.dat 0 1 80 100\nw2.dat 0 2 80 100", "2d.dat"), energy_unit="kT")
    one = read_windows(file("w1.dat 0 2 80 100\nw2.dat 0 1 80 100", "1d.dat"), energy_unit="kT")
    assert [bias.spring for bias in one.biases] == [2, 1]


def test_a_comment_above_a_window_is_no_list_of_names(file):
    file("# umbrella window one\n" + rows(T, NOISE, T**2), "w.dat")
    series = read_windows(file("w.dat 0 1", "metadata.dat"), energy_unit="kT")
    np.testing.assert_allclose(series.paths[0], NOISE)
