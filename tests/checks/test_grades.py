"""Grades against direct evidence, for posteriors built by hand about a known drift."""

import dataclasses
import json

import numpy as np
import pytest
from cases import hopping, known, path, relaxing
from matplotlib import pyplot

import jaxdrift as jd
from jaxdrift._api.posterior import Posterior
from jaxdrift._checks.grades.doubts import GOOD, ROUGH, UNUSABLE, against
from jaxdrift._cli import table
from jaxdrift._evidence.relaxation import Relaxation
from jaxdrift._fit.assess import assess
from jaxdrift._notices import Notice
from jaxdrift._report import findings
from jaxdrift._report.words import Names

STEP, ROWS = 0.02, 60_000
T = np.arange(ROWS) * STEP


def two_wells(x):
    return -6 * x * (x * x - 1)


def judged(drift, x, sigma=1.0, **changes):
    draws = known(drift, x, STEP, period=None, sigma=sigma, blur=0.02, shape=(2, 200))
    analysis = assess(dataclasses.replace(draws, **changes))
    return Posterior(analysis.draws, analysis)


def codes(post):
    return [notice.code for notice in post.warnings]


def failed(post):
    return {test["name"] for test in post.checks()["tests"] if not test["passed"]}


@pytest.fixture(scope="module")
def x():
    return path(two_wells, T, x0=1.0, fine=1e-3, over=(-4, 4))


@pytest.fixture(scope="module")
def sound(x):
    return judged(two_wells, x)


def test_a_true_diffusion_earns_good_rates_by_both_routes(sound):
    summary = sound.summary()
    assert not codes(sound)
    assert {"slow_motion", "dwell_times"} <= {test["name"] for test in summary["checks"]["tests"]}
    entries = [summary["trust"]["rates"], *sound.passage_times(), *sound.states()]
    assert [entry["grade"] for entry in [*entries, sound.timescales()[0]]] == ["good"] * 6
    direct = summary["relaxation"]
    assert direct["lower"] < sound.timescales()[0]["median"] < direct["upper"]


def test_a_gate_that_single_steps_miss_fails_the_slow_checks(x, tmp_path):
    # For stretches, each move that would end a stay is mirrored back.
    shut = hopping((6000, 6000), ROWS, seed=1) == 1
    crossing = np.append(False, np.diff(np.sign(x)) != 0)
    post = judged(two_wells, x * (-1) ** np.cumsum(crossing & shut))
    assert failed(post)
    assert failed(post) <= {"slow_motion", "dwell_times"}
    assert codes(post) == ["misfit"]
    assert post.summary()["trust"]["diffusion"]["grade"] == "good"
    assert "good" not in {
        e["grade"] for e in post.passage_times() + post.timescales() + post.states()
    }
    post.save(tmp_path / "post.nc")
    assert jd.load(tmp_path / "post.nc").summary() == post.summary()


def test_a_cycle_is_named_and_leaves_no_rate():
    x = relaxing(50, ROWS) + 1.7 * np.sin(2 * np.pi * T / 10)
    post = judged(lambda x: -x / 2.45, x, sigma=2**0.5)
    assert "period of 10 " in dict(post.warnings)["cycle"]
    assert post.summary()["cycle"]["period"] == pytest.approx(10, rel=0.01)
    assert post.timescales()[0]["grade"] == "unusable"


def test_a_rare_well_does_not_hide_a_well_known_rate():
    def drift(x):
        return -np.pi * 1.5 * np.sin(2 * np.pi * x) - 1.2 * (x - 0.2)

    post = judged(drift, path(drift, T, fine=1e-3, over=(-6, 6), seed=2))
    passages, rates = post.passage_times(), post.summary()["trust"]["rates"]
    assert max(passages, key=lambda p: p["observed"])["grade"] == "good"
    assert min(passages, key=lambda p: p["observed"])["grade"] == rates["grade"] != "good"
    assert post.timescales()[0]["grade"] == "good"
    assert "The slowest time is good" in findings.headline(post.summary())


def test_failed_chains_leave_only_what_direct_evidence_supports(x):
    stuck = (Notice("not_converged", "They have not."),)
    right = judged(two_wells, x, warnings=stuck).summary()["trust"]
    assert [found["grade"] for found in right.values()] == ["rough"] * 4
    wrong = judged(lambda x: 3 * two_wells(x - 0.3), x, warnings=stuck).summary()["trust"]
    assert [found["grade"] for found in wrong.values()] == ["unusable"] * 4


def test_a_random_walk_gets_no_relaxation_time():
    walk = np.cumsum(np.random.default_rng(0).normal(0, STEP**0.5, ROWS))
    post = judged(lambda x: 0 * x, walk)
    assert len(post.wells()) == 1
    assert post.timescales()[0]["grade"] == "unusable"
    assert "separates no states" in findings.one_well(post.summary())


def test_hidden_states_reach_the_warnings_the_tables_and_the_pictures():
    x = hopping((400, 400), ROWS) - 0.5 + 0.8 * relaxing(1, ROWS)
    post = judged(lambda x: -36 * x, x, sigma=8.0)
    summary = json.loads(json.dumps(post.summary(), allow_nan=False))
    assert len(post.wells()) == 1
    assert "hidden_states" in codes(post)
    assert summary["trust"]["free_energy"]["grade"] == "rough"
    for state, position in zip(post.states(0.99), (-0.5, 0.5), strict=True):
        assert state["position"]["median"] == pytest.approx(position, abs=0.05)
        assert state["lifetime"]["lower"] < 400 * STEP < state["lifetime"]["upper"]
        assert state["population"]["lower"] < 0.5 < state["population"]["upper"]
        assert state["grade"] == "good"
    assert findings.rests_on_states(summary)
    assert len(findings.states(summary, Names("x", "", "")).rows) == 2
    row = table.cells(summary)
    assert row.keys() <= set(table.COLUMNS)
    assert (row["states"], row["relaxation_from"], row.get("timescale")) == (2, "states", None)
    assert row["relaxation"] == pytest.approx(4, rel=0.25)
    figure = post.plot("states")
    pyplot.close(figure)
    trace, stays = figure.axes
    assert [text.get_text() for text in trace.get_legend().get_texts()] == ["state A", "state B"]
    assert stays.get_yscale() == "log"


def test_a_hint_of_uneven_dwells_denies_good_rates_without_a_warning(sound):
    hint = {"name": "dwell_times", "effect": 0.12, "limit": 0.15, "p_value": 0.03, "passed": True}
    post = Posterior(dataclasses.replace(sound._draws, slow=(hint | {"message": ""},)))
    assert post.checks()["passed"]
    assert {entry["grade"] for entry in post.passage_times() + post.states()} == {"rough"}


def test_an_autocorrelation_that_is_far_off_confirms_nothing_however_uncertain():
    grades = [
        against(1, Relaxation(*direct), False).grade for direct in [(2, 1), (30, 4), (9, 0.1)]
    ]
    assert grades == [GOOD, ROUGH, UNUSABLE]
