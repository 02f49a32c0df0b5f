import dataclasses
import json
import os
from pathlib import Path

import h5netcdf
import h5py
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from cases import known, wavy

from jaxdrift import load
from jaxdrift._api.posterior import Posterior
from jaxdrift._model.bases import Basis, Fourier, Schauder
from jaxdrift._model.priors import GaussianPrior, Prior
from jaxdrift._model.product import Product
from jaxdrift._notices import InputError, Notice
from scripts.systems.drifts import b1

X = np.random.default_rng(0).random(300)
SAVED = Path(__file__).parents[1] / "saved"


def rich():
    draws = known(b1, [X, X[:9]], 0.01, sigma=wavy, noise=0.01, blur=0.3)
    doubt = (Notice("biased", "<b>\u00e9</b>"),)
    return dataclasses.replace(
        draws,
        observations=dataclasses.replace(draws.observations, name="\u03c6/1", warnings=doubt),
        stats={"acceptance": draws.theta[..., 0].astype("f4"), "moved": draws.theta[..., 0] > 0},
        settings={"method": "marginal", "impute": None, "jumps": True, "modes": [3, 4.5]},
        warnings=doubt,
    )


def with_model(basis, prior):
    draws, size = known(b1, X, 0.01, period=None, blur=0.3, equilibrium=True), basis.sizes[-1]
    theta = draws.theta[..., :size]
    return dataclasses.replace(
        draws, basis=basis, prior=prior, theta=theta, weighted_mean=theta[0, 0]
    )


def assert_same(a, b):
    assert type(a) is type(b)
    if dataclasses.is_dataclass(a):
        a, b = ({f.name: getattr(one, f.name) for f in dataclasses.fields(one)} for one in (a, b))
    if isinstance(a, dict):
        assert a.keys() == b.keys()
        for key in a:
            assert_same(a[key], b[key])
    elif isinstance(a, np.ndarray):
        np.testing.assert_array_equal(a, b, strict=True)
    else:
        assert a == b


@pytest.fixture
def file(tmp_path):
    Posterior(rich()).save(tmp_path / "posterior.nc")
    return tmp_path / "posterior.nc"


@pytest.mark.parametrize(
    "make",
    [
        rich,
        lambda: with_model(Fourier("fit", 8), Prior(a=1.0, s2=2.0, level=3, tails="horseshoe")),
        lambda: with_model(Schauder(0.5, 5), Prior()),
        lambda: with_model(Fourier(max_level=4), GaussianPrior(0.1, 1.0, 3)),
        lambda: with_model(Basis(lambda y: jnp.array([1, y, y * y]), [1, 2, 3], [1, 3]), Prior()),
    ],
    ids=["varying and noisy", "fourier", "schauder", "gaussian prior", "own basis"],
)
def test_a_saved_posterior_loads_equal(make, tmp_path):
    post = Posterior(make())
    post.save(str(tmp_path / "fit"))
    loaded = load(tmp_path / "fit")
    assert_same(loaded._draws, post._analysis.graded)
    assert loaded.summary() == post.summary()


def test_the_file_reads_as_one_that_xarray_wrote(file, tmp_path):
    Posterior(load(file)._draws).to_datatree().to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    for raw in ({}, {"decode_cf": False}):
        with (
            xr.open_datatree(file, **raw) as ours,
            xr.open_datatree(tmp_path / "theirs.nc", **raw) as theirs,
        ):
            xr.testing.assert_identical(ours, theirs)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_opens_the_file(file):
    import arviz

    opened, post = arviz.from_netcdf(file), load(file)
    drift = opened.posterior["drift"]
    assert drift.dims == ("chain", "draw", "x")
    np.testing.assert_allclose(drift, post.drift(drift["x"].values))
    np.testing.assert_allclose(opened.posterior["sigma_x"], post.diffusion(drift["x"].values))
    assert len(arviz.summary(opened, var_names=["drift"])) == 16
    assert "acceptance" in opened.sample_stats


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["rich", "1", "2", "3-joint", "3-line"])
def test_arviz_summarises_and_plots_each_kind_with_no_choice_of_variables(kind, tmp_path):
    import arviz
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    post = Posterior(rich()) if kind == "rich" else load(SAVED / f"format-{kind}.nc")
    post.save(tmp_path / "posterior.nc")
    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    assert len(post.samples) < len(arviz.summary(opened)) <= 40
    # ArviZ 1 renamed plot_posterior.
    for plot in (arviz.plot_trace, getattr(arviz, "plot_posterior", None) or arviz.plot_dist):
        plot(opened)
        assert len(plt.gcf().axes) > len(post.samples)
        plt.close("all")


def test_an_existing_file_is_kept_unless_asked(file):
    other = Posterior(known(b1, X[:50], 0.01))
    with pytest.raises(InputError, match="overwrite=True"):
        other.save(file)
    assert load(file).summary()["observations"] == 309
    other.save(file, overwrite=True)
    assert load(file).summary()["observations"] == 50


def test_an_interrupted_save_leaves_the_earlier_file_whole(file, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    before = file.read_bytes()
    monkeypatch.setattr(h5netcdf.Group, "create_variable", interrupt)
    with pytest.raises(KeyboardInterrupt):
        Posterior(rich()).save(file, overwrite=True)
    assert file.read_bytes() == before
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
def test_a_pipe_is_not_replaced_by_a_file(file):
    os.mkfifo(pipe := file.with_name("pipe"))
    with pytest.raises(InputError, match="not a regular file"):
        load(file).save(pipe, overwrite=True)
    assert pipe.is_fifo()


def test_a_wrong_path_is_named(file):
    with pytest.raises(InputError, match="does not exist"):
        load(file).save(file.parent / "absent" / "fit.nc")
    with pytest.raises(InputError, match="is a folder"):
        load(file).save(file.parent, overwrite=True)
    with pytest.raises(InputError, match="Did you mean"):
        load(file.parent)


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(file, share):
    whole = file.read_bytes()
    file.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match="cut short"):
        load(file)


def test_a_changed_number_is_refused(file):
    file.write_bytes(file.read_bytes().replace(X[20].tobytes(), X[21].tobytes()))
    with pytest.raises(InputError, match="damaged"):
        load(file)


def test_foreign_files_are_refused(tmp_path):
    (tmp_path / "drift.csv").write_text("x,drift\n0,1\n")
    xr.Dataset({"a": ("n", X)}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with h5py.File(tmp_path / "plain.h5", "w") as plain:
        plain["a"] = X
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="not a saved posterior"):
            load(path)


def test_a_newer_format_asks_for_an_upgrade(file):
    with h5py.File(file, "r+") as opened:
        opened.attrs["jaxdrift_format"] = 5
    with pytest.raises(InputError, match=r"format 5.*Upgrade"):
        load(file)


def test_a_file_saved_by_format_1_still_reads_the_same():
    """A short fit of simulated angles with sigma="varying". Never write this file again."""
    post, grid = load(SAVED / "format-1.nc"), [30.0, 200.0]
    np.testing.assert_allclose(post.mean(grid), [21.61963674192873, 88.00998033782008])
    np.testing.assert_allclose(post.diffusion(grid).mean((0, 1)), [41.94320835, 41.43856180])
    np.testing.assert_allclose(post.free_energy(grid)[1, 7], [8.864376, 9.526435], atol=1e-3)
    assert post.samples["level"][0, :5].tolist() == [5, 5, 3, 5, 4]
    assert [notice.code for notice in post.warnings] == ["not_converged"]
    summary = post.summary()
    assert (summary["method"], summary["observations"]) == ("marginal", 397)
    assert (summary["data"]["period"], summary["data"]["step"]) == (360, 0.5)


def assert_kept(old, new):
    """Every key of an earlier summary is still there, with its value."""
    if isinstance(old, dict):
        for key in old:
            assert_kept(old[key], new[key])
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_kept(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-6) if isinstance(old, float) else old)


@pytest.mark.parametrize("name", ["1", "2", "3", "3-joint", "3-line", "4", "4-step", "4-joint"])
def test_a_saved_file_gives_the_summary_that_its_release_gave(name):
    """Never write these files again. Format 2's is of windows, and 3's has states. Its other two
    are surfaces, on a torus and on a plane. Format 4's have a prior on Ito's drift, the drift of
    one step, and a surface on a cylinder."""
    old = json.loads((SAVED / f"summary-{name}.json").read_text("utf-8"))
    assert old.pop("format_version") == int(name[0])
    del old["versions"]
    if name == "3-line":
        # Corrected: a run too short to show the slowest relaxation shows no other.
        for time in old["timescales"][1:]:
            time["grade"] = "unusable"
    assert_kept(old, load(SAVED / f"format-{name}.nc").summary())


@pytest.mark.parametrize("name", ["joint", "line"])
def test_a_surface_of_format_3_has_the_curves_that_its_release_gave(name):
    old = json.loads((SAVED / "curves-3.json").read_text())[name]
    post, points = load(SAVED / f"format-3-{name}.nc"), old.pop("points")
    for curve, values in old.items():
        np.testing.assert_allclose(getattr(post, curve)(points)[1, 3], values, 1e-10, 1e-12)


@pytest.mark.parametrize("name", ["4", "4-step", "4-joint"])
def test_format_4_has_the_curves_that_its_release_gave(name):
    old = json.loads((SAVED / "curves-4.json").read_text())[name]
    post, points = load(SAVED / f"format-{name}.nc"), old.pop("points")
    for curve, values in old.items():
        np.testing.assert_allclose(getattr(post, curve)(points)[1, 3], values, 1e-10, 1e-12)


@pytest.mark.parametrize("name", ["format-3-line.nc", "format-3-joint.nc", "format-3.nc"])
def test_saved_curves_do_not_depend_on_todays_constants(name, tmp_path, monkeypatch):
    post = load(SAVED / name)
    post.save(tmp_path / "today.nc")
    grid = post.grid(5)
    wanted = post.free_energy(grid), post.drift(grid), post.wells()
    for constant, value in {
        "_geometry.two_d.chart.PLANE_SHARE": 0.5,
        "_geometry.two_d.chart.CELLS": 25,
        "_geometry.two_d.model.SURFACE": Product((0, 2, 4), "fit"),
        "_geometry.two_d.model.FLOW": Product((0, 1), 1.5, empty=True),
        "_model.units.RING_SHARE": 0.4,
        "_model.units.CELLS": 500,
    }.items():
        monkeypatch.setattr(f"jaxdrift.{constant}", value)
    for path in (SAVED / name, tmp_path / "today.nc"):
        post = load(path)
        np.testing.assert_equal((post.free_energy(grid), post.drift(grid), post.wells()), wanted)
