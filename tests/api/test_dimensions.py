"""Each public answer goes through a fit, a file, a batch and a report, in either dimension."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import jaxdrift as jd
from jaxdrift._cli.main import run
from scripts.systems import joint_systems as systems

WELLS = systems.System(
    lambda x, y: 1.2 * np.cos(2 * x) + 0.8 * np.cos(y), np.diag([0.4, 0.6]), 0.3, np.pi, 2 * np.pi
)
XY, TURN = systems.simulate(WELLS, 0, 500), 2 * np.pi
pytestmark = pytest.mark.usefixtures("optimised")
SHARED = "wells", "passage_times", "timescales", "states", "checks", "summary"


class One:
    columns, x, fit, period = ["--column", "x"], XY[:, 0], staticmethod(jd.fit), TURN
    curves, plain = (
        ("drift", "diffusion", "free_energy", "density", "mean", "band"),
        ("rotation",),
    )
    table, coefficient = "drift.csv", "sigma"


class Two:
    columns, x, fit, period = ["--joint", "x,y"], XY, staticmethod(jd.fit_joint), (TURN, TURN)
    curves = "drift", "diffusion_tensor", "free_energy", "current", "visited"
    plain, table, coefficient = ("entropy_production",), "surface.csv", "diffusion_xx"


def answers(post, case):
    found = {name: getattr(post, name)(post.grid(3)) for name in case.curves}
    return found | {name: getattr(post, name)() for name in SHARED + case.plain} | post.samples


def assert_close(ours, theirs):
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        for key in ours.keys() - {"data"}:
            assert_close(ours[key], theirs[key])
    elif isinstance(ours, list):
        for pair in zip(ours, theirs, strict=True):
            assert_close(*pair)
    elif isinstance(ours, str | None):
        assert ours == theirs
    else:
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("case", [One, Two], ids=["one coordinate", "two coordinates"])
def test_every_answer_survives_a_file_a_batch_and_a_report(case, tmp_path):
    post = case.fit(case.x, dt=0.3, period=case.period, draws=50, progress=False)
    wanted = answers(post, case)
    assert wanted["summary"]["lag"]["scan"]
    assert wanted["passage_times"]

    post.save(tmp_path / "saved.nc")
    loaded = jd.load(tmp_path / "saved.nc")
    assert type(loaded) is type(post) is type(pickle.loads(pickle.dumps(post)))
    assert_close(wanted, answers(loaded, case))
    assert post.to_datatree()["posterior/level"].shape == (2, 50)

    loaded.report(tmp_path / "report.html")
    for page in ((tmp_path / "report.html").read_text("utf-8"), loaded._repr_html_()):
        assert all(found["reason"][:12] in page for found in wanted["summary"]["trust"].values())

    file, out = tmp_path / "rows.csv", tmp_path / "batch"
    pd.DataFrame(XY, columns=["x", "y"]).to_csv(file, index=False, float_format="%.17g")
    flags = ["--dt", "0.3", "--period", "2pi", "--draws", "50", "--quiet"]
    assert run(["batch", str(file), *case.columns, *flags, "--out", str(out)]) == 0
    (row,) = pd.read_csv(out / "results.csv").to_dict("records")
    slowest = wanted["timescales"][0]
    shown = np.nan if slowest["grade"] == "unusable" else slowest["median"]
    assert row["timescale"] == pytest.approx(shown, nan_ok=True)
    assert row[case.coefficient] > 0
    assert (out / row["folder"] / case.table).exists()
    assert json.loads((out / row["folder"] / "summary.json").read_text())["format_version"] == 4
    assert_close(wanted, answers(jd.load(out / row["folder"] / "posterior.nc"), case))


@pytest.mark.examples
def test_two_periods_make_a_batch_joint_and_a_bad_pair_fails_alone():
    options = {"dt": 0.3, "period": (TURN, TURN), "lag": 1, "draws": 50, "progress": False}
    good, bad = jd.fit_many([XY, XY * [1, 0]], **options)
    assert_close(answers(jd.fit_joint(XY, **options), Two), answers(good, Two))
    assert "'y' is constant" in str(bad)
    with pytest.raises(TypeError, match="sigma"):
        jd.fit_many([XY], sigma=1, **options)
