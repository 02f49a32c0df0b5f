"""F from the rows' weights: the weights themselves, the fit, its band, and the command's files."""

import json

import numpy as np
import pytest
from scipy.special import softmax

import jaxdrift as jd
from jaxdrift._cli.main import run
from jaxdrift._data.weights import Run, log_weights, without_start
from jaxdrift._methods.surrogate.blocks import Blocks
from jaxdrift._model.along import along
from jaxdrift._model.changing import Staged
from jaxdrift._model.in_force import laid, unbounded
from scripts.studies.check_reweighting import PLACES, written
from scripts.systems import hidden_systems as systems

QUIET = {"period": None, "progress": False}
RUN = systems.simulate(0)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return written(RUN, tmp_path_factory.mktemp("run"))


def misses(post, x, truth):
    """Draws of F's error, up to a constant."""
    found = post.free_energy(x).reshape(-1, len(x)) - truth
    return found - found.mean(axis=1, keepdims=True)


def covered(found):
    lower, upper = np.quantile(found, [0.05, 0.95], axis=0)
    return np.mean((lower < 0) & (upper > 0))


@pytest.mark.parametrize("periods", [[None], [5.0], [None, 5.0]])
def test_the_energy_along_a_path_matches_the_sum_of_every_hill(periods):
    rng = np.random.default_rng(0)
    x, times = rng.uniform(-2.5, 2.5, (600, len(periods))), np.arange(600.0)
    hills = jd.Hills(times[1::2], np.squeeze(x[1::2]), 0.4, rng.uniform(0, 1, 300), 12.5**0.5)
    true = np.diagonal(laid(hills, times - 0.5, np.squeeze(x), unbounded(periods)))
    found = along(hills, times - 0.5, x, periods, x[:3], 8)
    np.testing.assert_allclose(found.rows, true, rtol=0.005, atol=0.03)
    last = laid(hills, times[-1:] - 0.5, np.squeeze(x[:3]), unbounded(periods))
    np.testing.assert_allclose(found.probes[-1:], last, rtol=0.01)


@pytest.mark.parametrize("route", ["hills", "bias_column"])
def test_weights_give_the_averages_of_a_column_that_was_not_biased(files, route):
    given = {"hills": files[1]} if route == "hills" else {"bias_column": "metad.bias"}
    series = jd.read(files[0], "y", kt=1, **given)
    weights, chances = (
        softmax(series._log_weights[0]),
        softmax(-systems.free_energy(0, systems.NODES)),
    )
    assert (series.biases, series.warnings) == (None, ())
    assert weights @ RUN[:, 0] ** 2 == pytest.approx(chances @ systems.NODES**2, abs=0.01)
    # With c(t) left in, the last rows would carry all the weight.
    assert 1 / (weights @ weights) > 3 / (softmax(RUN[:, 2]) ** 2).sum()


def test_a_net_force_round_the_circle_gives_no_weight():
    knots, times = np.linspace(0, 1, 201), np.arange(1000.0)
    x = 0.0371 * times % 1
    bias = Staged(np.zeros(1), knots, 3 + 2 * np.pi * np.cos(2 * np.pi * knots[None]))
    (logs,) = log_weights([Run(bias, times, x[:, None])], [1.0], 1.0)
    assert np.std(logs - np.sin(2 * np.pi * x)) < 0.02


def test_the_start_is_left_out_until_the_weights_have_settled():
    late = np.random.default_rng(0).uniform(-8, 0, 1000)
    for early, least, most in [(0.0, 200, 250), (2.0, 200, 250), (late[:200], 12, 40)]:
        (logs,) = without_start([np.append(early + np.zeros(200), late)], [np.zeros((1200, 1))])
        assert least <= np.isinf(logs).sum() <= most


def test_a_shallow_well_settles_by_its_own_later_weights():
    shallow = np.arange(1200) // 20 % 2
    logs = -3.0 * shallow + shallow * (np.arange(1200) < 200) - 6 * (np.arange(1200) % 5 == 0)
    assert np.isinf(without_start([logs], [shallow[:, None]])[0]).sum() == 200


def test_the_finest_basis_gives_the_same_free_energy():
    x, grid = np.random.default_rng(0).uniform(-3, 3, 4000), np.linspace(-2.8, 2.8, 30)
    post = jd.fit(x, log_weights=-2 * x**2, basis=jd.Fourier(max_level=128), draws=50, **QUIET)
    assert abs(misses(post, grid, 2 * grid**2).mean(axis=0)).max() < 0.3


def test_a_kernels_logweight_is_in_kt_already(tmp_path):
    x = np.random.default_rng(0).uniform(-1, 1, 200)
    table = np.column_stack([np.arange(200), x, 0.1 + 0 * x, 1 + 0 * x, np.sin(np.arange(200))])
    header = "#! FIELDS time x sigma_x height logweight"
    np.savetxt(tmp_path / "KERNELS", table, header=header, comments="")
    series = jd.read(tmp_path / "KERNELS", "x", bias_column="logweight", temperature=300)
    np.testing.assert_allclose(series._log_weights[0][100:], table[100:, 4])


@pytest.fixture(scope="module")
def post(files):
    return jd.fit(jd.read(files[0], "y", bias_column="metad.bias", kt=1), **QUIET)


def test_a_slow_exchange_widens_the_difference_and_leaves_each_basins_shape(post):
    found, summary = misses(post, PLACES, systems.free_energy(1, PLACES)), post.summary()
    assert (summary["method"], summary["trust"]["diffusion"]["grade"]) == ("reweight", "unusable")
    assert summary["widening"]["blocks"] > 2
    assert covered(found) > 0.7
    left, near, right = np.searchsorted(PLACES, [-1.0, -0.8, 1.0])
    assert np.std(found[:, left] - found[:, right]) > 2.5 * np.std(found[:, left] - found[:, near])


def test_without_the_blocks_the_band_is_far_too_narrow(files, post, monkeypatch):
    monkeypatch.setattr(Blocks, "errors", lambda self: np.zeros((self.count, self.layout.size)))
    plain = jd.fit(jd.read(files[0], "y", bias_column="metad.bias", kt=1), **QUIET)
    assert (
        misses(plain, PLACES, 0).std(axis=0).mean() < misses(post, PLACES, 0).std(axis=0).mean() / 2
    )


def test_given_weights_match_a_closed_form_and_come_back_row_by_row(tmp_path):
    x = np.random.default_rng(0).uniform(-3, 3, 4000)
    logs = -2 * x**2
    x[7] = np.nan
    post, grid = jd.fit(x, log_weights=logs, **QUIET), np.linspace(-2.8, 2.8, 30)
    assert abs(misses(post, grid, 2 * grid**2).mean(axis=0)).max() < 0.15
    assert post.summary()["trust"]["free_energy"]["grade"] == "good"
    np.testing.assert_allclose(
        np.exp(post.log_weights()), softmax(np.where(np.isnan(x), -np.inf, logs))
    )
    post.save(tmp_path / "weighted.nc")
    loaded = jd.load(tmp_path / "weighted.nc")
    assert loaded.summary() == post.summary()
    np.testing.assert_array_equal(loaded.log_weights(), post.log_weights())
    few = jd.fit(x, log_weights=4 * np.random.default_rng(1).normal(size=4000), **QUIET)
    assert "few_weights" in [notice.code for notice in few.warnings]
    assert few.summary()["trust"]["free_energy"]["grade"] != "good"


@pytest.mark.examples
def test_weights_give_a_surface():
    xy = np.random.default_rng(0).uniform(-2, 2, (6000, 2))
    post = jd.fit_joint(xy, log_weights=-systems.energy(*(0.6 * xy.T)), **QUIET)
    points = xy[abs(xy).max(axis=1) < 1.8][:200]
    assert misses(post, points, systems.energy(*(0.6 * points.T))).mean(axis=0).std() < 0.2
    assert len(post.log_weights()) == len(xy)


@pytest.mark.examples
def test_a_wall_is_no_window_and_the_motion_is_held_against_the_weights():
    def wall(x):
        return 10 * (x - 0.5) ** 2 * (x > 0.5)

    rng, x = np.random.default_rng(0), [0.0]
    for kick in rng.normal(0, 0.02**0.5 / 3, 90_000):
        x.append(x[-1] - 0.01 / 9 * (2 * x[-1] + 20 * max(x[-1] - 0.5, 0)) + kick)
    post = jd.fit(np.array(x[::9]), dt=0.01, bias=wall, **QUIET)
    summary, grid = post.summary(), np.linspace(-1, 0.8, 10)
    assert (summary["method"], summary["windows"]) == ("marginal", None)
    assert summary["reweighting"]["difference"] < 0.3
    assert misses(post, grid, grid**2).mean(axis=0).std() < 0.25


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"log_weights": np.zeros(5)}, "one number for each of the 100 rows"),
        ({"log_weights": np.where(np.arange(100) == 9, np.nan, 0)}, "nan at index 9"),
        ({"log_weights": np.zeros(100), "lag": 2}, "no force to fit the motion"),
        ({"log_weights": np.zeros(100), "bias": jd.Pull(1.0)}, "Leave out log_weights"),
        ({"bias": jd.Harmonic(0.0, 2.0), "method": "reweight"}, "A restraint"),
    ],
)
def test_what_cannot_be_reweighted_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        jd.fit(RUN[:100, 0], dt=1.0, **options, **QUIET)


def test_bad_bias_columns_are_named(files, tmp_path):
    for options, cause in [
        ({"bias_column": "metad.bias"}, "need the temperature"),
        ({"bias_column": "x", "kt": 1}, "'x' is not the energy of a bias.* are metad.bias"),
        ({"bias_column": "metad.bias", "kt": 1, "temperature": 300}, "takes the place"),
    ]:
        with pytest.raises(ValueError, match=cause):
            jd.read(files[0], "y", **options)
    lines = files[0].read_text().splitlines(keepends=True)
    (tmp_path / "COLVAR").write_text("".join([*lines[:51], "10 0.1 0.2 nan\n", *lines[52:]]))
    with pytest.raises(ValueError, match=r"'metad\.bias' is nan at time 10"):
        jd.read(tmp_path / "COLVAR", "y", bias_column="metad.bias", kt=1)


def test_the_command_writes_f_in_the_users_unit_and_the_weights(files, post, tmp_path):
    table = np.loadtxt(files[0]) * [1, 1, 1, 0.5]
    np.savetxt(tmp_path / "COLVAR", table, header="#! FIELDS time x y metad.bias", comments="")
    flags = [
        str(tmp_path / "COLVAR"),
        "--column",
        "y",
        "--bias-column",
        "metad.bias",
        "--kt",
        "0.5",
    ]
    flags += ["--period", "none", "--quiet", "--out"]
    out = tmp_path / "fit"
    assert run(["fit", *flags, str(out)]) == 0
    y, energy, _, _, lower, upper = np.genfromtxt(out / "free_energy.dat", comments="#!").T
    fields = (out / "free_energy.dat").read_text().splitlines()[0].split()[2:]
    assert len(fields) == np.loadtxt(out / "free_energy.dat").shape[1]
    own = post.free_energy(y).mean(axis=(0, 1))
    np.testing.assert_allclose(energy, 0.5 * (own - own.min()), atol=0.05)
    assert energy.min() == 0
    assert np.all((lower < energy) & (energy < upper))
    weights = np.loadtxt(out / "weights.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(weights[:, 3], post.log_weights(), atol=1e-4)
    assert (out / "free_energy.png").read_bytes().startswith(b"\x89PNG")
    assert "left out of the weights" in (out / "report.html").read_text()
    assert run(["batch", *flags, str(tmp_path / "batch")]) == 0
    (summary,) = (tmp_path / "batch").rglob("summary.json")
    assert json.loads(summary.read_text())["method"] == "reweight"
