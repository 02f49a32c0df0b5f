"""Allowances reach the answers, cover what they claim, and leave the draws as they were sampled."""

import dataclasses
import json

import h5py
import numpy as np
import pytest
from cases import known

import jaxdrift as jd
from scripts.systems.drifts import b1

ROUND = np.arange(400) / 400
GRID = np.array([0.1, 0.3])
SIZES = {"time": 0.3, "sigma": 0.1}


@pytest.fixture(scope="module")
def plain():
    return jd.Posterior(known(b1, ROUND, 0.01, blur=1e-3, shape=(2, 500)))


@pytest.fixture(scope="module")
def wide(plain):
    return jd.Posterior(dataclasses.replace(plain._draws, widening=SIZES))


@pytest.mark.parametrize(
    ("answer", "error"),
    [
        (lambda post: post.timescales()[0], 0.3),
        (lambda post: post.passage_times()[0]["time"], 0.3),
        (lambda post: post.summary()["sigma"], 0.1),
        (lambda post: post.summary()["diffusion_coefficient"], 0.2),
        (lambda post: dict(zip(("lower", "upper"), post.band(0.1), strict=True)), 0.2),
    ],
    ids=["time scale", "passage", "sigma", "D", "drift"],
)
def test_an_interval_covers_nine_in_ten_errors_of_the_stated_size(plain, wide, answer, error):
    truths = answer(plain)["lower"] * np.random.default_rng(1).lognormal(0, error, 10_000)
    raw, widened = (
        np.mean((found["lower"] < truths) & (truths < found["upper"]))
        for found in (answer(plain), answer(wide))
    )
    assert widened == pytest.approx(0.9, abs=0.025)
    assert raw < 0.05


def test_the_allowances_are_named_and_no_kept_draw_has_them(plain, wide, tmp_path):
    assert (plain.summary()["widening"], wide.summary()["widening"]) == ({}, SIZES)
    np.testing.assert_array_equal(wide.samples["sigma"], plain.samples["sigma"])
    np.testing.assert_array_equal(wide.free_energy(GRID), plain.free_energy(GRID))
    for group in ("posterior", "unconstrained_posterior"):
        assert wide.to_datatree()[group].dataset.equals(plain.to_datatree()[group].dataset)
    wide.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(jd.load(tmp_path / "fit.nc").drift(GRID), wide.drift(GRID))
    wide.report(tmp_path / "report.html")
    assert "a further error of 30%" in (tmp_path / "report.html").read_text("utf-8")


def test_format_2_keeps_its_allowances_and_is_not_stretched_twice(wide, tmp_path):
    wide.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        record = json.loads(file.attrs["jaxdrift_fit"])
        del record["widening"]
        record["lag"] |= {"timescale_error": 0.3, "sigma_error": 0.1, "widening": 2.0}
        file.attrs.update(jaxdrift_format=2, jaxdrift_fit=json.dumps(record))
    old = jd.load(tmp_path / "fit.nc")
    assert old.summary()["widening"] == {**SIZES, "saved_drift": 2.0}
    np.testing.assert_array_equal(old.drift(GRID), wide.drift(GRID))
