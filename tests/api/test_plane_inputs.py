"""Small awkward files and real records in two coordinates, where the shared folders are at hand."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import jaxdrift as jd

DATA = Path(os.environ.get("JAXDRIFT_DATA", "absent"))
PLANE = DATA.parent / "inputs" / "plane"
pytestmark = [
    pytest.mark.examples,
    pytest.mark.usefixtures("optimised"),
    pytest.mark.skipif(not PLANE.is_dir(), reason="needs the folder of small inputs"),
]


@cache
def summary(path, joint="x,y"):
    return jd.fit_joint(jd.read(path, joint=joint), period=None, progress=False).summary()


@pytest.mark.parametrize(
    ("name", "warning"),
    [("valley", "approximate"), ("outlier", "outliers"), ("integer", "rounded")],
)
def test_a_file_made_from_the_plain_one_has_its_wells_and_time(name, warning):
    found, plain = summary(PLANE / f"{name}.csv"), summary(PLANE / "base.csv")
    assert warning in {one["code"] for one in found["warnings"]}
    for own, wanted in zip(found["wells"], plain["wells"], strict=True):
        assert own["position"]["median"][0] == pytest.approx(
            wanted["position"]["median"][0], abs=0.1
        )
        assert own["population"]["median"] == pytest.approx(
            wanted["population"]["median"], abs=0.05
        )
    assert found["timescales"][0]["median"] == pytest.approx(
        plain["timescales"][0]["median"], rel=0.2
    )


def test_free_tracks_have_a_diffusion_and_no_relaxation():
    found = summary(PLANE / "tracks.csv")
    assert np.allclose(found["diffusion_tensor"]["median"], 0.3 * np.eye(2), atol=0.02)
    assert {one["grade"] for one in found["timescales"]} == {"unusable"}
    assert found["relaxation"] is None


@pytest.mark.parametrize(
    ("name", "cause"), [("constant", "'y' is constant"), ("nans_alternate", "No row has both")]
)
def test_a_refusal_names_its_cause(name, cause):
    with pytest.raises(ValueError, match=cause):
        summary(PLANE / f"{name}.csv")


def test_an_ice_core_has_two_states_and_el_nino_a_period():
    found = summary(DATA / "ngrip-joint.csv", "d18o,logdust")
    assert len(found["states"]) == 2
    assert found["relaxation"]["lower"] < 650 < found["relaxation"]["upper"]
    assert 38 < summary(DATA / "enso.nc", "Nino34,WWV")["cycle"]["period"] / 30.44 < 50
