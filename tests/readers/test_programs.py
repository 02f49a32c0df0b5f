"""What the text files of simulation programs, buoys and spreadsheets state, and what they hide."""

import re

import numpy as np
import pytest
from reading import codes, paths, rows

from jaxdrift._data.observe import observe
from jaxdrift._notices import InputError
from jaxdrift._readers.read import read, read_each

X = np.random.default_rng(0).normal(size=(20, 4)).round(3)
T = np.arange(20)
XVG = '@ title "{}"\n@ xaxis label "Time (ps)"\n@ yaxis label "{}"\n@TYPE xy\n'


def by_name(path):
    return {series.name: series for _, series in read_each(path)}


def test_eigenvectors_one_after_another_are_columns(file):
    graph = '@ with g{0}\n@ g{0} on\n{1}@ yaxis  label "vec {2}"\n'
    heads = ['@ title "projection (nm)"\n', "", '@ xaxis  label "Time (ps)"\n']
    sets = [graph.format(n, heads[n], n + 1) + rows(10 * T, X[:, n]) + "&\n" for n in range(3)]
    found = by_name(file("".join(sets)))
    assert {name: paths(one) for name, one in found.items()} == {
        f"vec {n + 1}": [X[:, n].tolist()] for n in range(3)
    }
    assert {one.time_unit for one in found.values()} == {"ps"}


def test_cpptraj_puts_each_legend_after_the_set_before_it(file):
    sets = [
        f'@  s{n} legend "{name}"\n@target G0.S{n}\n@type xy\n' + rows(T + 1, X[:, n])
        for n, name in enumerate(["phi:2", "psi:2"])
    ]
    path = file('@with g0\n@  xaxis label "Frame"\n@  yaxis label ""\n' + "".join(sets))
    assert (paths(read(path, "psi:2")), read(path, "phi:2").times) == ([X[:, 1].tolist()], None)
    with pytest.raises(InputError, match="'phi:2', 3 'psi:2'"):
        read(path)


@pytest.mark.parametrize("chains", [1, 2])
def test_each_residue_of_gmx_rama_is_a_series(file, chains):
    walks = np.random.default_rng(0).normal(size=(200, 2 * chains, 2)).cumsum(0).round(2)
    walks += 40 * np.arange(2 * chains)[:, None]
    residues = np.resize(["ALA-2", "GLY-3"], 400 * chains)
    head = '@ xaxis label "Phi"\n@ yaxis label "Psi"\n@TYPE xy\n'
    found = by_name(file(head + rows(*walks.reshape(-1, 2).T, residues)))
    last = found["psi:GLY3" + ":2" * (chains - 1)]
    assert (len(found), last.period, last.times) == (4 * chains, 360, None)
    assert np.asarray(last) == pytest.approx(walks[:, -1, 1])


@pytest.mark.parametrize(
    "header",
    [
        "#! FIELDS time phi sigma_phi height biasf\n",
        "#! FIELDS time phi res.phi_cntr res.phi_work res.force2\n",
        "#! FIELDS time phi ex.phi_fict\n",
        "# step   phi   W_harmonic1\n",
        "# step   phi   r_phi\n",
        XVG.format("Pull COM", "Position (nm)") + '@ s0 legend "1"\n@ s1 legend "1 ref"\n',
    ],
)
def test_signs_of_a_bias(file, header):
    width = 3 if "@" in header else len(header.split()) - 1 - ("FIELDS" in header)
    series = read(file(header + rows(T, *X.T[: width - 1])))
    assert (paths(series), codes(series)) == ([X[:, 0].tolist()], ["biased"])
    assert re.search("--bias-column.*--windows|eABF", series.warnings[0].message)


def test_a_name_like_an_energy_is_no_bias(file):
    found = by_name(file("# step   e_to_e   phi   r_gyr\n" + rows(T, *X.T[:3])))
    assert (list(found), codes(found["phi"])) == (["e_to_e", "phi", "r_gyr"], [])


def test_plumed_periods_go_by_the_exact_name_and_hold_for_a_vector(file):
    bounds = "".join(f"#! SET min_{x} -pi\n#! SET max_{x} pi\n" for x in "dt")
    found = by_name(file("#! FIELDS time D d t.1\n" + bounds + rows(T / 2, *X.T[:3])))
    assert [one.period for one in found.values()] == [None, 2 * np.pi, 2 * np.pi]


@pytest.mark.parametrize("step", [1, 0.5])
def test_plumed_driver_counts_frames(file, step):
    series = read(file("#! FIELDS time phi\n" + rows(step * T, X[:, 0])))
    assert any("plumed driver" in note for note in series.notes) == (step == 1)


def test_the_brackets_of_a_selection_are_no_unit(file):
    legend = '@ s0 legend "resid 5 and (name N CA C O)"\n'
    path = file(XVG.format("Angle", "Angle (degrees)") + legend + rows(T, X[:, 0]))
    assert (read(path).unit, read(path, "resid 5 and").period) == ("degrees", 360)


def test_every_suggestion_selects_what_it_names(file):
    legends = '@ s0 legend "1"\n@ s1 legend "2"\n'
    path = file(XVG.format("", "Position (nm)") + legends + rows(T, *X.T[:2]))
    with pytest.raises(InputError, match=r"series: '1', 3 '2'\."):
        read(path)
    assert [read(path, word).name for word in ("1", "3", "2")] == ["1", "2", "2"]


@pytest.mark.parametrize(("dt", "warned"), [(1 / 150, False), (0.007, True)])
def test_a_given_step_is_held_against_the_times_before_their_rounding(file, dt, warned):
    stamps = [f"{row / 150:.5g}" for row in range(10_000)]
    series = read(file("time x\n" + rows(stamps, np.resize(X, 10_000))))
    assert ("step" in codes(observe(series, dt=dt, period=None))) == warned


def test_six_digit_stamps_past_a_microsecond(file):
    stamps = [f"{998_000 + 2 * row:g}" for row in range(1040)]
    found = observe(read(file(XVG.format("", "d") + rows(stamps, np.resize(X, 1040)))), period=None)
    assert found.steps.tolist() == [0] + [2] * 1039


@pytest.mark.parametrize(
    ("form", "step", "unit"), [("{1:02}:{2:02}.0", 10, "s"), ("{0:02}:{1:02}:{2:02}", 600, "min")]
)
def test_a_clock_that_comes_round_runs_on(file, form, step, unit):
    stamps = [form.format(s // 3600 % 24, s // 60 % 60, s % 60) for s in step * np.arange(900)]
    found = observe(read(file("time x\n" + rows(stamps, np.resize(X, 900)))), period=None)
    assert (found.steps.tolist(), found.time_unit) == ([0] + [10] * 899, unit)


@pytest.mark.parametrize("times", [T, np.datetime64("2024-01-01") + T], ids=["numbers", "dates"])
def test_totals_are_left_out(file, times):
    series = read(
        file(("time level\n" + rows(times, X[:, 0]) + "Total 3.5\nMean 0.1\n").replace(" ", ","))
    )
    assert (paths(series), codes(series)) == ([X[:, 0].tolist()], [])
    assert any("'Total', is a total" in note for note in series.notes)


@pytest.mark.parametrize("short", [3, 17])
def test_a_buoy_file_that_gains_a_column(file, short):
    lines = [
        f"2000 01 01 {h:02} {h * 9} {9999 if h < 2 else 1022}.0" + " 1.50" * int(h >= short)
        for h in T
    ]
    found = by_name(file("YYYY MM DD hh WD BARO TIDE\n" + "\n".join(lines) + "\n"))
    assert (paths(found["WD"]), found["WD"].period, codes(found["WD"])) == ([list(9 * T)], 360, [])
    assert [np.isnan(found[name]).sum() for name in ("BARO", "TIDE")] == [2, short]


def test_a_buoys_units_are_not_its_names(file):
    head = "#YY MM DD hh mm DEPTH OTMP COND SAL O2%\n#yr mo dy hr mn m degC mS/cm psu %\n"
    lines = [f"2014 09 11 {h:02} 00 1.0 {99 if h == 5 else h}.00 99.00 34.9 999.0\n" for h in T]
    series = read(file(head + "".join(lines)), "OTMP")
    assert (len(series), np.isnan(series).sum(), series.unit) == (20, 1, "degC")
