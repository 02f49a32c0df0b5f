"""Each choice that a fit makes, on inputs built by hand."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

from jaxdrift._checks.steps.residuals import LIMITS
from jaxdrift._data.observe import observe
from jaxdrift._engine.driver import run_job
from jaxdrift._geometry.one_d.auto import choose_method
from jaxdrift._geometry.one_d.sigma import choose_sigma
from jaxdrift._methods.lag import plateau
from jaxdrift._methods.lag.rough import Rough
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import pose

NORMALS = np.random.default_rng(0).standard_normal(400)


def rough(rows=1, time=1.0, error=0.01, varying=False, local_error=0.05, **effects):
    """A fit whose tests have these effects, all beyond chance."""
    tests = [
        {"name": name, "effect": effects.get(name, 0), "limit": limit, "p_value": 0}
        for name, limit in LIMITS.items()
    ]
    ahead = {name: np.zeros(0) for name in ("lag", "spread", "band")}
    scatter = np.exp(error * rows**0.5 * (NORMALS - np.median(NORMALS)))
    answers = time * scatter, scatter, local_error, np.zeros((2, 4))
    return Rough(rows, rows, 1e5 / rows, varying, *answers, {"tests": tests, "lags": ahead})


@pytest.mark.parametrize(
    ("effects", "trial", "varies", "reason"),
    [
        ({"varying_sigma": 0.03}, rough(varying=True), False, "not plainly"),
        ({"varying_sigma": 0.2}, rough(varying=True), True, "explains that"),
        ({"varying_sigma": 0.2, "memory": 0.2}, rough(varying=True), False, "memory"),
        ({"varying_sigma": 0.2}, None, False, "do not determine"),
        ({"varying_sigma": 0.2}, rough(varying=True, local_error=1), False, "do not determine"),
        ({"varying_sigma": 0.2}, rough(varying=True, jumps=0.1), False, "does not make"),
    ],
)
def test_sigma_varies_only_if_that_is_what_the_series_lacks(effects, trial, varies, reason):
    def fit(lag, varying):
        yield from ()
        return trial if varying else rough(**effects)

    data = SimpleNamespace(warnings=())
    fitter = SimpleNamespace(options=Options("auto", lag="auto"), fit=fit, observations=data)
    chosen = run_job(choose_sigma(fitter, 2), None)
    assert chosen.varying == varies
    assert reason in chosen.sigma_reason


@pytest.mark.parametrize(
    ("survey", "options", "method"),
    [
        ({"bias": 0.1}, {}, "continuous"),
        ({"bias": 1.0}, {}, "marginal"),
        ({"bias": 0.1, "short": False}, {}, "marginal"),
        ({"bias": 0.1, "sigma2": 0.1}, {}, "marginal"),
        ({"bias": 1.0, "heavy_tailed": True}, {}, "continuous"),
        ({"bias": 0.1}, {"sigma": "varying"}, "marginal"),
        ({"heavy_tailed": True}, {"sigma": "varying"}, "continuous"),
        ({"heavy_tailed": True}, {"method": "marginal"}, "marginal"),
    ],
)
def test_eulers_likelihood_is_chosen_only_for_short_steps(survey, options, method):
    problem = pose(observe(np.cumsum(NORMALS) / 100 % 1, dt=1, period=1), Options(**options))
    assert problem.survey.short
    problem = dataclasses.replace(problem, survey=problem.survey._replace(**survey))
    assert choose_method(problem, Options(**options))[0] == method


@pytest.mark.parametrize(("relaxation", "short"), [(0.02, True), (0.2, False), (5, False)])
def test_a_step_is_short_beside_the_relaxation(relaxation, short):
    x = lfilter([1], [1, -np.exp(-relaxation)], np.random.default_rng(1).normal(size=20_000))
    assert pose(observe(x, dt=1, period=None), Options()).survey.short == short


def test_the_first_lag_stands_while_nothing_moves():
    scan = [rough(2**k) for k in range(3)]
    assert plateau.first_plateau(scan) == 0
    assert plateau.errors_left(scan, 0) == (0, 0, 0)


@pytest.mark.parametrize("power", [0.5, 1, 2])
@pytest.mark.parametrize("index", [2, 4])
def test_the_allowance_for_time_covers_a_bias_that_is_still_fading(power, index):
    """The true time is 1. Later lags are not needed: the earlier ones foretell the rest."""
    scan = [rough(2**k, np.exp(-(2.0 ** (-power * k))), 1e-4) for k in range(index + 1)]
    bias, allowance = 2.0 ** (-power * index), plateau.errors_left(scan, index)[0]
    assert bias / 1.645 < allowance < 1.5 * bias


def test_naming_the_automatic_method_changes_nothing():
    assert Options.of_call({"method": "auto"}) == Options.of_call({})
    assert Options.of_call({"method": "marginal"}).lag == 1
