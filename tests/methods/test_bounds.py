"""Rounded values, what a default fit may cost, and the basis that the bridge can sample."""

import dataclasses

import numpy as np
import pytest
from cases import known, path, relaxing
from scipy import stats

import jaxdrift as jd
from jaxdrift._api.posterior import Posterior
from jaxdrift._data.observe import observe
from jaxdrift._geometry.base import Route
from jaxdrift._geometry.one_d.auto import approximated, is_affordable
from jaxdrift._geometry.one_d.bridge_start import Start, visible_levels
from jaxdrift._geometry.one_d.exact import Exact
from jaxdrift._methods.cost import AFFORDABLE, DRAWS, MOST_OPERATIONS
from jaxdrift._methods.surrogate.method import SurrogateMethod
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import cleaned, pose

X = relaxing(5, 50_000)


def taken(x, **options):
    return cleaned(observe(x, None, 1.0, None), Options(**options))


def test_rounded_values_are_spread_by_their_own_density(tmp_path):
    rounded = np.rint(X)
    data = taken(rounded)
    assert [notice.code for notice in data.warnings] == ["rounded"]
    assert abs(data.values - rounded).max() <= 0.5
    assert stats.ks_2samp(data.values, X).statistic < 0.006
    even = rounded + np.random.default_rng(0).uniform(-0.5, 0.5, len(X))
    assert stats.ks_2samp(even, X).statistic > 0.015
    draws = known(lambda x: -x, data.values, 1.0, period=None)
    Posterior(dataclasses.replace(draws, observations=data)).save(tmp_path / "post.nc")
    saved = jd.load(tmp_path / "post.nc")
    np.testing.assert_array_equal(saved.to_datatree()["observed_data/recorded"], rounded)
    np.testing.assert_array_equal(saved.denoised()["mean"], rounded)


@pytest.mark.parametrize(
    ("x", "options"),
    [(X.round(3), {}), (np.rint(X) ** 3 + np.rint(X) / 3, {}), (np.rint(X), {"noise": "fit"})],
    ids=["a fine grid", "no even grid", "fitted noise"],
)
def test_other_values_are_left_alone(x, options):
    assert taken(x, **options).recorded is None


def test_a_default_fit_takes_the_cheaper_route_and_says_so():
    def drift(x):
        return -0.3 * x - 6 * np.sin(5 * x)

    def route(t):
        x = path(drift, t, fine=1e-3, over=(-20, 20))
        problem = pose(observe(x, t, None, None), Options())
        return Route(problem, SurrogateMethod(Exact.suited), {"method": "marginal"}, True)

    dear = route(np.cumsum(np.random.default_rng(0).exponential(0.2, 5000)))
    assert is_affordable(route(np.arange(50) * 0.2))
    assert not is_affordable(dear)
    cheap = approximated(dear)
    assert (cheap.settings["method"], cheap.may_grow) == ("laplace", False)
    assert "minutes" in cheap.settings["reason"]
    assert cheap.method.likelihood(cheap.problem).operations <= AFFORDABLE[1]


def test_sweeps_that_were_given_up_count_against_the_budget(monkeypatch):
    monkeypatch.setattr(SurrogateMethod, "sweep_operations", lambda *_: MOST_OPERATIONS / 3000)
    spent = (type("Chains", (), {"sweeps": sweeps}) for sweeps in (300, 1300, 9000))
    assert [SurrogateMethod(Exact.suited).most_draws(chains, 200) for chains in spent] == [
        2900,
        1900,
        DRAWS[0],
    ]


def test_the_bridge_keeps_the_harmonics_that_steps_show_or_the_data_need():
    problem = pose(taken(X[:100]), Options())
    levels = [
        visible_levels(problem, Start(X, *start)) for start in [(0.02, 2), (0.02, 12), (1e-4, 0)]
    ]
    assert levels == [8, 14, 32]
