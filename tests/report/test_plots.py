"""Each picture shows the numbers that the posterior and the data hold."""

import dataclasses
import io

import nbformat
import numpy as np
import pytest
from cases import known, path, wavy
from matplotlib import pyplot
from matplotlib.figure import Figure
from nbclient import NotebookClient

from jaxdrift._api.posterior import Posterior
from jaxdrift._data.series import Series
from jaxdrift._report.overview import Profile, _heat_map
from scripts.systems import drifts

PANELS = {"drift": 1, "draws": 1, "free_energy": 1, "sigma": 2, "data": 2, "denoised": 1}
PANELS |= {"checks": 4, "levels": 2, "jumps": 1, "scale": 1, "traces": 3}
NAME = r"$\frac$ <script>alert(1)"


def example(name=NAME, sigma=wavy, noise=0.01):
    """Three wells, with a walk that goes 1, 2, 3, 2, 1 and accepts more from higher levels."""
    t = 0.002 * np.arange(4000)
    errors = noise * np.random.default_rng(0).normal(size=len(t))
    x = (path(drifts.torsion, t, sigma=sigma) + errors) % 1
    series = Series((x,), (t,), name=name, unit="turn", time_unit="ps", notes=(f"Read {name}.",))
    draws = known(drifts.torsion, series, sigma=sigma, noise=noise, blur=0.2, shape=(2, 60))
    level = np.tile([1, 2, 3, 2], (2, 15))
    draws.samples.update(level=level, s2=np.random.default_rng(1).gamma(5, size=level.shape))
    draws.stats.update(proposed_level=level, level_acceptance=np.roll(level, 1, axis=1) / 10)
    return draws


@pytest.fixture(scope="module")
def post():
    return Posterior(example())


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def curve(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return np.asarray(line.get_xdata()), np.asarray(line.get_ydata())


@pytest.mark.parametrize(("kind", "count"), PANELS.items())
def test_every_kind_draws_labelled_panels_whatever_the_name(post, kind, count):
    figure = post.plot(kind, truth=drifts.torsion, label=NAME)
    figure.savefig(io.BytesIO(), dpi=30)
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    assert len(panels) == count
    assert all(ax.has_data() and ax.get_xlabel() and ax.get_ylabel() for ax in panels)


def test_drift_shows_the_mean_the_band_asked_for_and_the_truth(post):
    (ax,) = post.plot(level=0.5, truth=drifts.torsion).axes
    x, mean = curve(ax, "mean")
    np.testing.assert_allclose(mean, post.mean(x))
    np.testing.assert_allclose(curve(ax, "truth")[1], drifts.torsion(x), atol=1e-12)
    outline = ax.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(np.sort(outline[outline[:, 0] == x[7], 1]), post.band(x[7], 0.5))
    assert (ax.get_xlabel(), ax.get_ylabel()) == (f"{NAME} (turn)", "drift (turn/ps)")


def test_sigma_and_d_are_kept_apart(post):
    left, right = post.plot("sigma").axes
    x, sigma = curve(left, "mean")
    np.testing.assert_allclose(sigma, wavy(x), rtol=1e-5)
    np.testing.assert_allclose(curve(right, "mean")[1], wavy(x) ** 2 / 2, rtol=1e-5)
    assert (left.get_ylabel(), right.get_ylabel()) == (
        "sigma (turn/√ps)",
        "D = sigma²/2 (turn²/ps)",
    )


def test_free_energy_and_histogram_share_their_constant():
    def drift(x):
        return -4000 * np.sin(np.radians(x))

    x = path(drift, 0.01 * np.arange(100_000), sigma=500, over=(0, 360), fine=2e-4)
    (ax,) = Posterior(known(drift, x, 0.01, period=360, sigma=500)).plot("free_energy").axes
    centres, observed = curve(ax, "-log histogram")
    assert np.std(observed) > 1
    assert abs(np.interp(centres, *curve(ax, "mean")) - observed).mean() < 0.08


def test_jumps_average_the_acceptance_by_the_level_left(post):
    (ax,) = post.plot("jumps").axes
    np.testing.assert_allclose(curve(ax, "up"), [[1, 2], [0.1, 0.2]])
    np.testing.assert_allclose(curve(ax, "down"), [[2, 3], [0.2, 0.3]])


def test_a_trace_ends_at_its_chains_mean(post):
    ax = post.plot("traces", at=0.3).axes[0]
    assert curve(ax, "running mean")[1][-1] == pytest.approx(post.drift(0.3)[0].mean())
    np.testing.assert_array_equal(ax.collections[0].get_array(), post.samples["level"].ravel())


def test_a_long_series_is_thinned_but_keeps_its_spike_and_its_paths_apart():
    paths = list(np.random.default_rng(0).normal(size=(2, 500_001)).cumsum(axis=1) / 100)
    paths[1][123_457] = 99
    figure = Posterior(known(np.sin, paths, 0.001, period=None)).plot("data")
    times, values = figure.axes[0].lines[0].get_data()
    assert len(values) < 3000
    assert np.nanmax(values) == 99
    assert times[np.flatnonzero(np.isnan(values)) - 1] == pytest.approx([500], abs=1)


def test_an_unvisited_stretch_is_shaded_and_does_not_set_the_scale():
    x = np.random.default_rng(0).uniform(0.1, 0.4, 500)
    draws = known(lambda x: 1 + 500 * np.exp(20 * (np.cos(2 * np.pi * (x - 0.75)) - 1)), x, 0.1)
    (ax,) = Posterior(draws).plot().axes
    assert "no data" in ax.get_legend_handles_labels()[1]
    assert ax.get_ylim()[1] < 10


def test_panels_go_into_the_callers_axes(post):
    figure = Figure()
    first, second = figure.subplots(1, 2)
    assert post.plot("levels", ax=[None, second]) is figure
    assert not first.has_data()
    np.testing.assert_allclose(second.patches[0].get_data().values, [0.25, 0.5, 0.25])
    post.plot(ax=first, label="one", truth=np.sin)
    post.plot(ax=first, label="two", truth=np.sin, color="green")
    assert [text.get_text() for text in first.get_legend().texts] == ["one", "truth", "two"]
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"kind": "drifts"}, "free_energy"),
        ({"kind": "jumps"}, 'jumps="walk"'),
        ({"kind": "denoised"}, 'noise="fit"'),
        ({"kind": "traces", "at": []}, "1 to 12"),
        ({"level": 90}, "0.9"),
        ({"truth": [1, 2]}, "function"),
        ({"ax": "left"}, "axes"),
        ({"ax": Figure().subplots(1, 2)}, "fewer"),
    ],
)
def test_what_cannot_be_drawn_is_refused_and_leaves_no_figure(options, cure):
    plain = Posterior(dataclasses.replace(example(sigma=1.0, noise=0.0), stats={}))
    with pytest.raises(ValueError, match=cure):
        plain.plot(**options)
    assert not pyplot.get_fignums()


def test_the_overview_of_hundreds_names_each_series_and_aligns_their_windows():
    def profile(k):
        grid = np.linspace(0, 360, 401) - 180 * (k % 3 > 0)
        energy = np.tile(1 - np.cos(np.radians(grid - 90)), (3, 1))
        return Profile(f"phi {k}", grid, energy, 360.0, "phi", "good")

    panels = _heat_map([profile(k) for k in range(230)]).axes[:-1]
    assert [text.get_text() for ax in panels for text in ax.texts] == [
        f"phi {k}" for k in range(230)
    ]
    rows = np.concatenate([ax.images[0].get_array() for ax in panels])
    assert set(np.linspace(-180, 180, 401)[rows.argmin(axis=1)]) == {90}


def test_a_notebook_shows_each_plot_once(post, tmp_path):
    post.save(tmp_path / "post.nc")
    cells = ["import jaxdrift as jd; post = jd.load('post.nc')", "post.plot()"]
    cells += ["figure = post.plot()", "post.plot('scale')\npost.plot()"]
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    NotebookClient(book, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [sum("image/png" in out.get("data", {}) for out in c.outputs) for c in book.cells]
    assert shown == [0, 1, 1, 2]
