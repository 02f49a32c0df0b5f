import dataclasses
import json

import numpy as np
import pytest
from cases import known
from scipy import signal

from jaxdrift._checks.convergence import convergence, ess_and_rhat, tail_ess
from jaxdrift._fit.assess import assess
from jaxdrift._geometry.one_d.answers import CurveAnswers
from scripts.systems.drifts import b1

X = np.array([0.1, 0.12, 0.11, 0.14])


def judged(draws):
    return convergence(draws, CurveAnswers.monitored)


def mixing(shape=(2, 500), **samples):
    draws = known(b1, X, 1e-3, blur=0.3, shape=shape)
    return dataclasses.replace(draws, samples={**draws.samples, **samples})


def autoregression(rho, shape, seed=0):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=shape))


def unconverged(draws):
    return [
        notice.message for notice in assess(draws).draws.warnings if notice.code == "not_converged"
    ]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_ess_and_rhat_agree_with_arviz():
    import arviz

    series = np.stack([autoregression(rho, (3, 1001)) for rho in (-0.3, 0, 0.6, 0.9, 0.8, 0.5)])
    series[4] = np.round(series[4] / 2)
    series[5, 0] *= 3
    ess, rhat = ess_and_rhat(series)
    np.testing.assert_allclose(ess, [float(arviz.ess(one)) for one in series], rtol=0.03)
    np.testing.assert_allclose(rhat, [float(arviz.rhat(one)) for one in series], rtol=1e-6)
    tails = [float(arviz.ess(one, method="tail", prob=(0.05, 0.95))) for one in series]
    np.testing.assert_allclose(tail_ess(series), tails, rtol=0.05)


def test_ess_of_an_autoregression_is_the_textbook_one():
    ess, _ = ess_and_rhat(autoregression(0.8, (1, 4, 20_000)))
    assert ess[0] == pytest.approx(80_000 * 0.2 / 1.8, rel=0.1)


def test_what_never_or_seldom_moves_raises_no_alarm():
    level = np.full((2, 500), 3)
    level[0, 100:130] = 4
    draws = mixing(level=level)
    assert set(judged(draws).table) == {"drift"}
    assert not unconverged(draws)


@pytest.mark.parametrize("memory", [0, 0.9])
def test_a_misfit_is_to_be_cured_before_running_longer(memory):
    x = np.cumsum(autoregression(memory, 2000)) * 1e-3**0.5
    draws = known(lambda x: 0 * x, x, 1e-3, blur=0.3, shape=(2, 10))
    (message,) = unconverged(draws)
    assert ("cure the misfit first" in message) == bool(memory)


def test_a_drift_of_exactly_zero_raises_no_alarm():
    draws = mixing()
    assert not unconverged(dataclasses.replace(draws, theta=0 * draws.theta))


@pytest.mark.parametrize(
    "samples",
    [
        {"level": np.repeat([[3], [7]], 500, axis=1)},
        {"s2": np.exp(autoregression(0.995, (2, 500)) / 10)},
        {"s2": 10 + autoregression(0, (2, 500)) + [[0], [1]]},
    ],
    ids=["chains stuck apart", "slow", "chains disagree"],
)
def test_poor_chains_are_named_with_a_cure(samples):
    (message,) = unconverged(mixing(**samples))
    assert f"for {next(iter(samples))}" in message
    assert "draws=" in message


def test_a_chain_that_sticks_only_in_a_tail_is_caught():
    s2 = np.random.default_rng(0).uniform(1, 2, (2, 1000))
    s2[:, 480:530] = np.linspace(0.5, 0.6, 50)
    found = judged(mixing((2, 1000), s2=s2)).table["s2"]
    assert found.ess_tail < 100 < found.ess
    assert unconverged(mixing((2, 1000), s2=s2))


def test_a_sampler_that_rejects_everything_is_caught():
    draws = mixing()
    assert unconverged(dataclasses.replace(draws, theta=draws.theta[:1, :1] + 0 * draws.theta))


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1, 4), (2, 5), (1, 600)])
def test_one_chain_and_few_draws_give_finite_numbers(shape):
    found = judged(mixing(shape))
    json.dumps(found, allow_nan=False)
    assert (found.worst.ess >= 100) == (shape[1] == 600)
