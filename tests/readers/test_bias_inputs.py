"""The files of biased runs that PLUMED, GROMACS and Colvars wrote, and the advice on each."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from reading import codes, fitted, rows

import jaxdrift as jd
from jaxdrift._data.observe import observe
from jaxdrift._readers.changing.comparison import energies

INPUTS = Path(__file__).resolve().parents[3] / "shared" / "inputs" / "biases"
KT = 2.4943388
UNITS = {"temperature": 300, "energy_unit": "kJ/mol"}
needs_inputs = pytest.mark.skipif(not INPUTS.exists(), reason="needs the folder of small inputs")
either = pytest.mark.parametrize("stem", ["COLVAR", "CV_ONLY"])


def hills(folder, values, names, column="x", **options):
    files = [[INPUTS / folder / name for name in own.split()] for own in (values, names)]
    return jd.read(files[0], column, hills=files[1], **UNITS | options)


def colvars(folder, column="z", **options):
    return jd.read(next((INPUTS / folder).glob("*.colvars.traj")), column, **options)


def pulled(folder, x="rx.xvg", forces="rf.xvg", **options):
    folder = INPUTS / folder
    return jd.read_windows(folder / x, forces=folder / forces, temperature=300, **options)


@needs_inputs
@either
@pytest.mark.parametrize(
    ("folder", "ends", "names", "said"),
    [
        ("bck_no_restart", ".1 .2", "HILLS bck.0.HILLS", "Each run has its own hills"),
        ("restart_twice", "", "HILLS", "restart under all the hills"),
        ("restart_mpi_walkers", ".0 .1", "HILLS", "walkers that shared"),
        ("restart_from_grid", "", "HILLS", "saved at time 80, without the 40"),
        ("opes_no_zed", "", "KERNELS", "NO_ZED"),
        ("opes_new_barrier", "", "KERNELS", "from time 101 is a restart"),
    ],
)
def test_the_replay_is_exact(stem, folder, ends, names, said):
    ends = ends.split() or [""]
    series = hills(folder, " ".join(stem + end for end in ends), names)
    table = np.vstack([np.loadtxt(INPUTS / folder / f"COLVAR{end}") for end in ends])
    printed = {(t, x): bias for t, x, bias in table.round(5).tolist()}
    for bias, times, x in zip(series.biases, series.times, series.paths, strict=True):
        true = [printed[key] for key in zip(times.round(5), x.round(5), strict=True)]
        np.testing.assert_allclose(KT * energies(bias, times - 1e-3, x, [None]), true, atol=1e-3)
    assert (said in repr(series), codes(series)) == (True, [])


@needs_inputs
@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: hills("edited_hills", "CV_ONLY", "HILLS.secondhalf", "phi"), "line 6: .* late"),
        (lambda: hills("edited_hills", "CV_ONLY", "HILLS.unscaled", "phi"), r"\(biasf - 1\) /"),
        (lambda: hills("edited_hills", "CV_ONLY", "HILLS.nan", "phi"), "HILLS.nan, line 306"),
        (lambda: hills("hills_in_one_file", "COLVAR", "HILLS.sigma_y"), "no column 'sigma_x'"),
        (lambda: observe(hills("wrapped_box", "COLVAR", "HILLS", "z"), period=2), "no period"),
        *[
            (lambda arguments=(folder, stem + end, names): hills(*arguments), cause)
            for stem in ("COLVAR", "CV_ONLY")
            for folder, end, names, cause in [
                ("one_walker", ".0", "HILLS.0", "`clock` shows that there are other walkers"),
                ("pbmetad", "", "HILLS_x", "PBMETAD.*[Rr]eweight"),
                ("pbmetad", "", "HILLS_x HILLS_y", "PBMETAD.*[Rr]eweight"),
                ("opes_fmt", "", "KERNELS", "line 7: .*FMT"),
            ]
        ],
        (lambda: pulled("swapped_lists", "listf.dat", "listx.dat"), "swapped"),
        (lambda: pulled("pull_awh"), "AWH"),
        (lambda: pulled("pull_constant_force"), "constant-force"),
        (lambda: colvars("colvars_eabf", force_column="fa_z", **UNITS), "eABF"),
        (
            lambda: colvars("colvars_hills_traj", hills=INPUTS.glob("*/*.hills.traj"), **UNITS),
            "Colvars' metadynamics",
        ),
    ],
)
def test_a_refusal_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@needs_inputs
def test_copies_count_once_and_an_empty_file_is_no_bias():
    copies = hills("edited_hills", "CV_ONLY", "HILLS.copy0 HILLS.copy1", "phi")
    twice = hills("hills_in_one_file", "COLVAR", "HILLS.twice")
    assert [len(one.biases[0].times) for one in (copies, twice)] == [800, 199]
    assert "HILLS.copy1 is a copy" in repr(copies)
    assert "line 202: These hills repeat" in repr(twice)
    series = hills("run_without_hills", "COLVAR.1 COLVAR.2", "H1 HILLS")
    assert (series.biases[0], len(series.biases[1].times), codes(series)) == (None, 40, [])


@needs_inputs
def test_every_bias_is_accounted_for():
    assert codes(colvars("abf_2d", force_column="fa_z", **UNITS)) == ["biased"]
    assert codes(pulled("pull_two_coordinates", "x.dat", "f.dat", column="1")) == ["biased"]
    assert codes(hills("rbias_and_wall", "COLVAR", "HILLS")) == []
    for named, warned in {"w.bias,r.bias": [], "r.bias,w.bias": [], "r.bias": ["biased"]}.items():
        series = jd.read(INPUTS / "restraint_order/COLVAR", "x", bias_column=named, **UNITS)
        assert codes(series) == warned


@needs_inputs
def test_moving_restraints_get_their_own_spring_and_centre():
    for series, last in [
        (pulled("pull_steered_with_angle", column="1"), 2.5),
        (colvars("colvars_pull_then_hold", force_column="fa_z", **UNITS), 1.0),
        (colvars("colvars_name_prefix", "d", force_column="fa_d", **UNITS), 0.9),
    ]:
        (bias,) = series.biases
        assert (bias.springs.max(), bias.centers[-1]) == pytest.approx((400.9, last), rel=1e-3)
    (window,) = pulled("swapped_lists", "pullx2.xvg.gz", "pullf2.xvg.gz").biases
    assert window.center == pytest.approx(1.05, abs=1e-3)


STEPS = 100 * np.arange(2000)
HELD = 0.7 + np.random.default_rng(0).normal(0, (KT / 500) ** 0.5, len(STEPS))


def trajectory(file, **columns):
    head = "# step      z      " + "      ".join(columns) + "\n"
    return file(head + rows(STEPS, HELD, *columns.values()), "r.colvars.traj")


def test_a_force_that_acts_every_nth_step_is_divided_or_named(file):
    force, energy = -4 * 500 * (HELD - 0.7), 250 * (HELD - 0.7) ** 2
    series = jd.read(trajectory(file, fa_z=force, E_h=energy), "z", force_column="fa_z", **UNITS)
    assert (series.biases[0].spring * KT, codes(series)) == (pytest.approx(500), [])
    alone = jd.read(trajectory(file, fa_z=force), "z", force_column="fa_z", **UNITS)
    assert "timeStepFactor" in alone.warnings[0].message
    path = trajectory(file, fa_z=force * (STEPS % 400 == 0), E_h=energy)
    with pytest.raises(ValueError, match=r"every nth step.*--bias-column"):
        jd.read(path, "z", force_column="fa_z", **UNITS)
    assert jd.read(path, "z", bias_column="E_h", **UNITS).biases[0].spring * KT == pytest.approx(
        500
    )
    path = trajectory(file, fa_z=-3 * 20 * np.cos(20 * HELD), E_meta=np.sin(20 * HELD))
    (bias,) = jd.read(path, "z", force_column="fa_z", energy_unit="kT").biases
    assert np.interp(0.63, bias.knots, bias.slopes[-1]) == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_colvars_file_that_was_saved_as_a_table_still_shows_its_biases(file, separator):
    force, head = -500 * (HELD - 0.7), separator.join(["step", "z", "fa_z", "w", "fa_w"]) + "\n"
    path = file(head + rows(STEPS, HELD, force, HELD[::-1], force[::-1], separator=separator))
    assert codes(jd.read(path, "z")) == ["biased"]
    series = jd.read(path, "z", force_column="fa_z", **UNITS)
    assert (series.biases[0].spring * KT, codes(series)) == (pytest.approx(500), ["biased"])


def test_a_further_bias_of_colvars_is_warned_of_unless_it_is_zero(file):
    force, energy, other = -500 * (HELD - 0.7), 250 * (HELD - 0.7) ** 2, HELD[::-1]
    for columns, option, warned in [
        ({"fa_z": force, "w": other, "fa_w": 0 * other}, {"force_column": "fa_z"}, []),
        ({"fa_z": force, "w": other, "fa_w": other}, {"force_column": "fa_z"}, ["biased"]),
        ({"fa_z": force, "w": other, "E_w": other**2}, {"force_column": "fa_z"}, ["biased"]),
        ({"fa_z": force, "E_h": energy}, {"bias_column": "E_h"}, []),
        ({"fa_z": force + 40, "E_h": energy}, {"bias_column": "E_h"}, ["biased"]),
    ]:
        assert codes(jd.read(trajectory(file, **columns), "z", **option, **UNITS)) == warned


def spelled(message):
    """The options that a message spells out, as in column='r_z'."""
    return dict(re.findall(r"\b(\w+)='([^']*)'", str(message)))


def refusal(call):
    with pytest.raises(ValueError, match=r"\w") as caught:
        call()
    return str(caught.value)


@needs_inputs
@pytest.mark.examples
class TestFollowingTheAdviceReachesAFit:
    @pytest.mark.parametrize(
        "folder", ["colvars_eabf", "colvars_hills_traj", "colvars_pull_then_hold"]
    )
    def test_on_an_unnamed_bias_of_colvars(self, folder):
        (warning,) = colvars(folder).warnings
        assert "energy_unit=" in warning.message
        series = colvars(folder, **spelled(warning.message), **UNITS)
        assert "biased" not in [one.code for one in fitted(series, dt=0.2).warnings]

    @pytest.mark.parametrize(
        ("folder", "values", "names", "printed"),
        [
            ("pbmetad", "COLVAR", "HILLS_x", "pb.bias"),
            ("opes_fmt", "COLVAR", "KERNELS", "opes.bias"),
            ("pbmetad", "COLVAR", "COLVAR", "pb.bias"),
        ],
    )
    def test_on_hills_that_are_not_replayed(self, folder, values, names, printed):
        assert "leave out hills=" in refusal(lambda: hills(folder, values, names))
        fitted(jd.read(INPUTS / folder / values, "x", bias_column=printed, **UNITS))

    def test_on_an_unnamed_bias_of_plumed(self):
        path = INPUTS / "restart_twice/COLVAR"
        (warning,) = jd.read(path, "x").warnings
        assert "hills=" in warning.message
        fitted(hills("restart_twice", "COLVAR", "HILLS"))
        fitted(jd.read(path, "x", **spelled(warning.message), **UNITS))

    def test_on_a_constant_force(self):
        force = re.search(r"Pull\((.+)\)", refusal(lambda: pulled("pull_constant_force")))[1]
        assert float(force) == pytest.approx(20 / KT, rel=1e-4)
        fitted(jd.read(INPUTS / "pull_constant_force/rx.xvg"), bias=jd.Pull(float(force)))

    def test_on_a_box(self):
        series = hills("wrapped_box", "COLVAR", "HILLS", "z")
        assert "period=None" in refusal(lambda: jd.fit(series, period=2))
        assert "period" not in [one.code for one in fitted(series).warnings]

    def test_on_swapped_lists_and_a_lone_pullx_file(self):
        folder = INPUTS / "swapped_lists"
        assert "forces=" in refusal(lambda: jd.read_windows(folder / "pullx0.xvg", **UNITS))
        assert "forces=" in jd.read(folder / "pullf0.xvg").warnings[0].message
        fitted(pulled("swapped_lists", "listx.dat", "listf.dat"), method=None)

    def test_on_a_wall(self):
        path = INPUTS / "restraint_order/COLVAR"
        assert "bias_column=" in jd.read(path, "x").warnings[0].message
        (warning,) = jd.read(path, "x", bias_column="r.bias", **UNITS).warnings
        assert "'w.bias'" in warning.message
        fitted(jd.read(path, "x", bias_column="r.bias,w.bias", **UNITS))

    def test_on_edited_hills(self, tmp_path):
        folder = shutil.copytree(
            INPUTS / "edited_hills", tmp_path / "run", copy_function=shutil.copyfile
        )
        folder.chmod(0o700)

        def read(*names, **options):
            files = [folder / name for name in names]
            return jd.read(folder / "CV_ONLY", "phi", hills=files, **UNITS | options)

        def edit(name, change, new):
            lines = (folder / name).read_text().splitlines(keepends=True)
            (folder / new).write_text("".join(change(lines)))
            return new

        def divided(lines):
            cells = [line.split() for line in lines[5:]]
            return lines[:5] + [f"{t} {c} {s} {float(h) / 0.875} {g}\n" for t, c, s, h, g in cells]

        assert "every file of hills" in refusal(lambda: read("HILLS.secondhalf"))
        warm = re.search(r"at (\d+) K", refusal(lambda: read("HILLS", temperature=350)))[1]
        line = int(re.search(r"line (\d+)", refusal(lambda: read("HILLS.nan")))[1])
        for series in [
            read("HILLS.secondhalf", edit("HILLS", lambda lines: lines[:405], "first")),
            read("HILLS", temperature=float(warm)),
            read(edit("HILLS.unscaled", divided, "divided")),
            read(edit("HILLS.nan", lambda lines: lines[: line - 1], "cut")),
        ]:
            assert set(codes(series)) <= {"truncated"}
            fitted(series)

    def test_on_the_column_and_the_header_of_hills(self, tmp_path):
        path = tmp_path / "COLVAR"
        t, x = np.loadtxt(INPUTS / "hills_in_one_file/COLVAR").T
        path.write_text("#! FIELDS time x y\n" + rows(t, x, x[::-1]))
        own = INPUTS / "hills_in_one_file/HILLS"
        fitted(jd.read(path, "y", hills=own, **UNITS))
        (tmp_path / "H").write_text(own.with_suffix(".sigma_y").read_text().replace("_y", "_x"))
        fitted(jd.read(path, "x", hills=tmp_path / "H", **UNITS))
