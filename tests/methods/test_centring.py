"""Moving a quadratic to its own draws, on Poisson counts, where a Newton step overshoots."""

from types import SimpleNamespace

import numpy as np
import pytest

from jaxdrift._engine.driver import run_alone
from jaxdrift._geometry.reweighted import SeriesAlone
from jaxdrift._likelihood.pairwise import Scores
from jaxdrift._methods.surrogate import centring
from jaxdrift._methods.surrogate.evaluator import Surrogate
from jaxdrift._methods.surrogate.fisher import quadratic
from jaxdrift._methods.surrogate.mode import Mode

COUNTS = np.array([400.0, 100.0])


def scored(logs):
    yield from ()
    means = np.exp(logs)
    return Scores(COUNTS @ logs - means.sum(), COUNTS - means, np.diag(means))


class AtTheTop:
    """Chains whose every draw is the top of their quadratic."""

    count = 1

    def use(self, stats, states=None):
        self.top = np.linalg.solve(stats.gram, stats.mu)

    def advance(self, label, sweeps):
        yield from ()
        return {"theta": self.top[None, None]}


@pytest.fixture
def centred(monkeypatch):
    monkeypatch.setattr(centring, "_sweep", lambda surrogate: surrogate.mode.stats)
    monkeypatch.setattr(centring, "first_state", lambda surrogate: None)

    def centred(start, centrings):
        chains, logs = AtTheTop(), np.log(COUNTS) + start
        evaluator = SimpleNamespace(scored=scored, target=SeriesAlone(2), centrings=centrings)
        mode = Mode(logs, quadratic(logs, run_alone(scored(logs))), 1.0, np.ones(2))
        found = run_alone(centring.centre_on_draws(chains, Surrogate(evaluator, mode), 0))
        return abs(chains.top - np.log(COUNTS)).max(), found.damped

    return centred


def test_a_step_that_overshoots_is_shortened_and_the_top_is_reached(centred):
    assert centred(-1.8, (0,) * 5) == (pytest.approx(0, abs=0.01), False)


def test_unchecked_steps_miss_it(centred, monkeypatch):
    monkeypatch.setattr(centring, "_holds", lambda *_: True)
    assert centred(-2.2, (0,) * 3)[0] > 2


def test_a_last_step_that_was_shortened_is_reported(centred):
    assert centred(-2.2, (0,))[1]
