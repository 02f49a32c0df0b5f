"""Whole fits in two coordinates. The slower ones run beside the examples."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import jaxdrift as jd
from jaxdrift._cli.main import run
from jaxdrift._data.coordinates import observe_coordinates
from jaxdrift._data.observe import observe
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._fit.assess import _with_other_coordinate
from jaxdrift._geometry.two_d.chart import chart_of
from jaxdrift._geometry.two_d.model import FLOW, SURFACE, surface_basis
from jaxdrift._geometry.two_d.reversal import may_rotate
from jaxdrift._geometry.two_d.trajectory import Trajectory
from jaxdrift._model.bias_2d import on_grids
from jaxdrift._model.product import mesh
from jaxdrift._notices import Notice
from jaxdrift._problem.record.rounded import unrounded
from scripts.systems import joint_systems as systems
from scripts.systems import metadynamics_systems
from scripts.systems.umbrella_systems import CIRCLE

pytestmark = pytest.mark.usefixtures("optimised")
SAVED = Path(__file__).parents[1] / "saved" / "format-3.nc"
APART = systems.System(
    lambda x, y: 1.2 * np.cos(2 * x) + 0.8 * np.cos(y), np.diag([0.4, 0.6]), 0.3, np.pi, 2 * np.pi
)
XY, LINE = systems.simulate(APART, 0, 1500), np.linspace(-3.1, 3.1, 32)
OPTIONS = {"dt": 0.3, "period": 2 * np.pi, "lag": 1, "progress": False, "draws": 150}


def rotating(q, rows=3000):
    rng, x = np.random.default_rng(0), np.zeros((rows, 2))
    kept = np.exp(-0.3) * np.array(
        [[np.cos(0.3 * q), -np.sin(0.3 * q)], [np.sin(0.3 * q), np.cos(0.3 * q)]]
    )
    for row in range(1, rows):
        x[row] = kept @ x[row - 1] + rng.normal(0, (1 - np.exp(-0.6)) ** 0.5, 2)
    return x


@pytest.fixture(scope="module")
def post(optimised):
    return jd.fit_joint(XY, **OPTIONS)


@pytest.mark.examples
def test_independent_coordinates_give_the_answers_of_each_alone(post):
    energy = post.free_energy(np.stack(np.meshgrid(LINE, LINE, indexing="ij"), axis=-1))
    tensor, times = post.diffusion_tensor([0, 0]).mean(axis=(0, 1)), post.timescales()
    assert abs(tensor[0, 1]) < 0.04
    for axis in (0, 1):
        alone = jd.fit(XY[:, axis], equilibrium=True, **OPTIONS)
        marginal = -np.log(np.exp(-energy).sum(axis=3 - axis)).mean(axis=(0, 1))
        assert np.std(marginal - alone.free_energy(LINE).mean(axis=(0, 1))) < 0.1
        assert tensor[axis, axis] == pytest.approx(alone.diffusion(0).mean() ** 2 / 2, rel=0.05)
        assert times[axis]["median"] == pytest.approx(alone.timescales()[0]["median"], rel=0.15)
    assert post.entropy_production()["lower"] == 0 < post.entropy_production()["upper"] < 0.2


@pytest.mark.examples
def test_the_committor_is_that_of_the_one_coordinate_that_matters(post):
    wells = post.wells()
    left = int(wells[0]["position"]["median"][0] > 0)
    x = np.linspace(-0.6, 0.6, 7)
    found = post.committor(np.column_stack([x, np.full(7, 3.0)]), left, 1 - left).mean(axis=(0, 1))
    wanted = [
        integrate.quad(lambda u: np.exp(1.2 * np.cos(2 * u)), -1.1, end)[0] for end in (*x, 1.1)
    ]
    assert len(wells) == 2
    assert np.allclose(found, np.divide(wanted[:-1], wanted[-1]), atol=0.1)
    assert all(
        0.5 < route["observed"] * 2 * route["time"]["median"] / 450 < 2
        and 0.7 < route["observed"] / route["expected"]["median"] < 1.4
        for route in post.passage_times()
    )
    assert {"slow_motion", "dwell_times"} <= {test["name"] for test in post.checks()["tests"]}


@pytest.mark.examples
def test_it_saves_loads_resumes_and_draws(post, tmp_path):
    post.save(tmp_path / "a.nc")
    loaded = jd.load(tmp_path / "a.nc")
    assert loaded.summary() == post.summary()
    loaded.report(tmp_path / "a.html")
    assert "The committor" in (tmp_path / "a.html").read_text()
    assert "relaxation time 2" in post._repr_html_()
    for _ in range(2):
        again = jd.fit_joint(XY, checkpoint=tmp_path / "c", **OPTIONS)
        assert np.array_equal(again.free_energy(XY[:3]), post.free_energy(XY[:3]))
    with pytest.raises(ValueError, match="other data"):
        jd.fit_joint(XY[:, ::-1], checkpoint=tmp_path / "c", **OPTIONS)


@pytest.mark.examples
def test_a_rotating_well_has_its_drift_current_and_entropy_production():
    post = jd.fit_joint(rotating(1.0), **OPTIONS | {"period": None})
    points = np.array([[1.0, 0], [0, 1]])
    assert np.allclose(post.drift(points).mean(axis=(0, 1)), [[-1, 1], [-1, -1]], atol=0.3)
    density = np.exp(-0.5) / (2 * np.pi)
    assert np.allclose(
        post.current(points).mean(axis=(0, 1)) / density, [[0, 1], [-1, 0]], atol=0.3
    )
    assert 0 < post.entropy_production(0.99)["lower"] < 2 < post.entropy_production(0.99)["upper"]
    assert post.plot("current").axes[0].collections
    assert post.summary()["cycle"]["lower"] < 2 * np.pi < post.summary()["cycle"]["upper"]
    assert "cycle" not in {notice.code for notice in post.warnings}


@pytest.mark.examples
def test_a_rotation_too_weak_to_fit_lies_within_the_interval(monkeypatch):
    monkeypatch.setattr("jaxdrift._geometry.two_d.motion.may_rotate", lambda path: False)
    found = jd.fit_joint(rotating(0.15), **OPTIONS | {"period": None}).entropy_production()
    assert found["lower"] == 0
    assert 1 < found["upper"] / (2 * 0.15**2) < 4


@pytest.mark.examples
def test_a_thin_valley_with_a_wild_row_has_the_answers_of_the_plain_surface(tmp_path):
    mapping, system = np.array([[1.0, 0], [0.95, 0.1]]), systems.PLANE
    xy = systems.simulate(system, 0, 4000) @ mapping.T
    xy[1000] = 0, 40
    post = jd.fit_joint(xy, **OPTIONS | {"dt": system.step, "period": None})
    wells = np.linalg.solve(
        mapping, np.transpose([one["position"]["median"] for one in post.wells()])
    )
    assert np.allclose(wells[:, np.argsort(wells[0])], [[-1, 1], [0.5, 0.5]], atol=0.15)
    tensor = post.diffusion_tensor([0, 0]).mean(axis=(0, 1))
    np.testing.assert_allclose(tensor, mapping @ system.tensor @ mapping.T, rtol=0.12)
    assert "outliers" in {notice.code for notice in post.warnings}
    assert [np.sign(state["position"]["median"][0]) for state in post.states()] == [-1, 1]
    # The grid is the user's own, though most of it lies off the valley.
    grid, model = post.grid(150), post.model()
    density = np.exp(-post.free_energy(grid)[0, :20]).mean(axis=0)
    assert density.sum() * np.prod(grid[1, 1] - grid[0, 0]) == pytest.approx(1, abs=0.05)
    assert 0.02 < post.visited(grid).mean() < 0.3
    assert np.allclose(model.drift(xy[:9]), post.drift(xy[:9]).mean(axis=(0, 1)), atol=0.05)
    post.save(tmp_path / "a.nc")
    assert jd.load(tmp_path / "a.nc").summary() == post.summary()


@pytest.mark.examples
def test_a_driven_angle_has_its_current_and_its_own_density():
    xy = systems.simulate(APART, 1, 3000, push=(0, 1.5))
    post = jd.fit_joint(xy, **OPTIONS)
    grid = post.grid(24)
    turns = np.ptp(np.unwrap(xy[:, 1])) / (2 * np.pi) / (0.3 * len(xy))
    assert post.current(grid)[..., 1].mean() * 2 * np.pi == pytest.approx(turns, rel=0.15)
    density = np.exp(-post.free_energy(grid)).mean(axis=(0, 1, 2))
    assert np.average(np.sin(grid[0, :, 1]), weights=density) == pytest.approx(
        np.sin(xy[:, 1]).mean(), abs=0.04
    )


@pytest.mark.examples
def test_windows_from_the_command_line_give_the_surface(tmp_path, capsys):
    rng, lines = np.random.default_rng(0), []
    for number, center in enumerate(0.6 * (np.array(list(np.ndindex(5, 5))) - 2)):
        # F = x² + 2 y², under springs of 12 and 8.
        x = rng.normal(center * [12 / 14, 8 / 12], [14**-0.5, 12**-0.5], (300, 2))
        np.savetxt(tmp_path / f"{number}.dat", np.column_stack([np.arange(300), x]))
        lines.append(f"{number}.dat {center[0]} {center[1]} 12 8")
    (tmp_path / "meta.dat").write_text("\n".join(lines))
    flags = [
        "fit",
        "--windows",
        tmp_path / "meta.dat",
        "--energy-unit",
        "kT",
        "--period",
        "none",
        "--out",
        tmp_path,
    ]
    assert run([*map(str, flags)]) == 2
    assert "--joint 2,3" in capsys.readouterr().err
    assert run([*map(str, flags), "--joint", "2,3", "--draws", "200"]) == 0
    table = pd.read_csv(tmp_path / "surface.csv").query("abs(x) < 1.1 and abs(y) < 0.9")
    assert np.std(table.free_energy - table.x**2 - 2 * table.y**2) < 0.15
    post, summary = (
        jd.load(tmp_path / "posterior.nc"),
        json.loads((tmp_path / "summary.json").read_text()),
    )
    assert post.summary() == summary
    assert (len(summary["wells"]), summary["trust"]["diffusion"]["grade"]) == (1, "unusable")
    with pytest.raises(ValueError, match="free energy alone"):
        post.drift([0, 0])
    with pytest.warns(jd.JaxdriftWarning, match="outside"):
        assert np.isnan(post.free_energy([9, 0])).all()


@pytest.mark.examples
def test_pooled_pairs_give_the_slowest_time_under_a_correlated_tensor():
    system = systems.PLANE
    xy = systems.simulate(system, 0, 20_000)
    post = jd.fit_joint(xy, **OPTIONS | {"dt": system.step, "period": None})
    assert post.summary()["settings"]["pooled"]
    tensor = post.diffusion_tensor([0, 0]).mean(axis=(0, 1))
    np.testing.assert_allclose(tensor, system.tensor, rtol=0.08)
    assert post.timescales()[0]["median"] == pytest.approx(systems.slowest_time(system), rel=0.2)


@pytest.mark.examples
def test_hills_on_one_angle_are_taken_out_and_a_thinned_run_says_so(monkeypatch):
    monkeypatch.setattr("jaxdrift._geometry.two_d.geometry.MOST_PAIRS", 750)
    run = metadynamics_systems.simulate(CIRCLE, 0, 3000)
    other = systems.simulate(APART._replace(step=0.2), 0, 3000)[:, 1]
    centers = np.column_stack([run.centers, 0 * run.centers])
    hills = jd.Hills(run.times, centers, (metadynamics_systems.WIDTH, 1e3), run.heights)
    post = jd.fit_joint(np.column_stack([run.x, other]), bias=hills, **OPTIONS | {"dt": 0.2})
    energy = post.free_energy(np.column_stack([LINE, np.full(len(LINE), 3.0)])).mean(axis=(0, 1))
    assert np.std(energy - CIRCLE.energy(LINE)) < 0.8 < np.std(CIRCLE.energy(LINE)) / 3
    assert {"approximate", "thinned"} <= {notice.code for notice in post.warnings}
    assert post.summary()["settings"]["share_of_series"] == 0.5


def test_the_basis_has_the_slopes_that_it_claims():
    y = np.random.default_rng(0).random((5, 2))
    for basis in (SURFACE, FLOW, surface_basis((True, True)), surface_basis((False, True))):
        for axis, nudge in enumerate(1e-6 * np.eye(2)):
            slope = (basis.design(y + nudge) - basis.design(y - nudge)) / 2e-6
            assert np.allclose(basis.design(y, axis), slope, atol=1e-4)


def test_only_a_path_that_differs_from_its_reverse_may_rotate():
    found = [
        may_rotate(Trajectory(Evidence(observe_coordinates(rotating(q), dt=1, period=None))))
        for q in (0, 0.4)
    ]
    assert found == [False, True]


def test_rounded_coordinates_are_spread_each_by_itself():
    data = unrounded(observe_coordinates(np.round(XY * [30, 1]), dt=1, period=None))
    assert [one.message[:16] for one in data.warnings if one.code == "rounded"] == [
        "The values of y "
    ]
    offsets = data.points - np.round(XY * [30, 1])
    assert abs(offsets).max() <= 0.5
    assert offsets.std(axis=0).min() > 0.25 > 3 * abs(np.corrcoef(offsets.T)[0, 1])


def test_a_narrow_hill_keeps_its_shape():
    chart = chart_of(observe_coordinates(XY, dt=1, period=2 * np.pi))
    lines = 0.3 + np.linspace(-0.15, 0.15, 31)[:, None] * [1, 1]
    hill = jd.Hills([0.0], [[0.3, 0.3]], (0.05, 0.4), [1.0])
    exact = np.exp(-(((mesh(lines) - 0.3) / [0.05, 0.4]) ** 2).sum(axis=-1) / 2)
    assert np.allclose(
        on_grids(hill, np.ones(1), chart.position(lines)[None], chart), exact, atol=0.025
    )


def test_a_gap_in_either_coordinate_is_one_in_both():
    frame = pd.DataFrame(XY[:200].copy(), columns=["phi", "psi"])
    frame.iloc[50, 0] = frame.iloc[90, 1] = np.nan
    data = observe_coordinates(
        [frame, frame[::-1].reset_index(drop=True)], dt=1, period=(2 * np.pi, None)
    )
    assert (data.points.shape, [axis.period for axis in data.axes]) == ((396, 2), [2 * np.pi, None])
    assert (data.axes[1].name, np.count_nonzero(data.steps == 2)) == ("psi", 4)


@pytest.mark.parametrize(
    ("xy", "options", "cause"),
    [
        (XY[:, [0, 0]], {}, "are the same"),
        (np.column_stack([XY[:, 0], np.cos(XY[:, 0])]), {}, "tied by a formula"),
        (
            np.column_stack([np.sin(XY[:, 0]), np.cos(XY[:, 0])]),
            {"period": None},
            "tied by a formula",
        ),
        (XY[:, [0, 1, 1]], {}, "Three coordinates"),
        (XY.T, {}, "Transpose"),
        (XY[:, 0], {}, r"\(rows, 2\)"),
        (XY[:20], {}, "at least 50"),
        (XY * [1, 0], {}, "'y' is constant"),
        (np.where(np.arange(len(XY))[:, None] % 2 == [0, 1], np.nan, XY), {}, "No row has both"),
        (XY, {"period": (1, 2, 3)}, "3 entries"),
        (XY, {"method": "bridge"}, "two coordinates"),
        (XY, {"bias": jd.Pull(1.0)}, "bias on two coordinates"),
        (XY, {"lag": 1499}, "too few pairs"),
    ],
)
def test_bad_input_is_refused_with_its_cause(xy, options, cause):
    with pytest.raises(ValueError, match=cause):
        jd.fit_joint(xy, **OPTIONS | options)


def test_two_columns_are_read_together_and_one_that_fails_names_them(tmp_path):
    pd.DataFrame({"time": np.arange(200), "a": XY[:200, 0], "b": XY[:200, 1]}).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    series = jd.read(path, joint=["b", "a"])
    assert np.allclose(series, XY[:200, ::-1])
    with pytest.raises(ValueError, match="fit_joint"):
        jd.fit(series)
    with pytest.raises(ValueError, match="two columns"):
        jd.read(path, joint="a,b,time")
    pd.DataFrame({"time": np.arange(200), "a": XY[:200, 0]}).to_csv(
        alone := tmp_path / "b.csv", index=False
    )
    assert not observe(jd.read(alone), period=None).others
    draws = jd.load(SAVED)._draws
    data = observe(jd.read(path, "b"), period=None)
    draws = dataclasses.replace(
        draws, observations=data, warnings=(Notice("lag", "No lag serves."),)
    )
    assert "(--joint b,a)" in _with_other_coordinate(draws).warnings[0].message
