"""Stacks of calls keep within their bytes, and a failure costs only the call that caused it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from test_lowering import calls_until

import jaxdrift as jd
from jaxdrift._engine import sharding
from jaxdrift._engine.calls import Call, fetched
from jaxdrift._engine.chains import scan_chunk
from jaxdrift._engine.sharding import ShardedRunner
from jaxdrift._geometry.one_d.changing import scores
from scripts.systems import hidden_systems


def added(data, state, inputs):
    return state + data.sum(), jnp.outer(data, data).cumsum(axis=0).max() + inputs


def calls_of(count, size=100):
    zero = np.float32(0)
    return [Call(added, np.full(size, k, np.float32), zero, zero) for k in range(count)]


def after_two_rounds(runner, calls):
    again = [c._replace(state=state) for c, (state, _) in zip(calls, runner(calls), strict=True)]
    return [float(fetched(state)) for state, _ in runner(again)]


def failing(monkeypatch, fails, message):
    """Has each stack fail where `fails(data)`, in any slot. Returns the widths that ran."""
    widths, run = [], sharding._Slots.run

    def checked(self, *arguments):
        outcomes = run(self, *arguments)
        if fails(np.asarray(self.data)):
            raise jax.errors.JaxRuntimeError(message)
        widths.append(self.width)
        return outcomes

    monkeypatch.setattr(sharding._Slots, "run", checked)
    return widths


def test_calls_take_turns_in_a_stack_that_keeps_within_its_budget():
    wide, narrow = ShardedRunner(True), ShardedRunner(True, budget=400_000)
    for runner in (wide, narrow):
        assert after_two_rounds(runner, calls_of(21)) == [200.0 * k for k in range(21)]
    (large,), (small,) = wide.stacks.values(), narrow.stacks.values()
    assert small.program.at_work <= 400_000 < 4 * small.program.at_work < large.program.at_work * 2


def test_a_stack_that_runs_out_of_memory_is_halved(monkeypatch):
    widths = failing(monkeypatch, lambda data: len(data) > 4, "RESOURCE_EXHAUSTED: no room")
    assert after_two_rounds(ShardedRunner(True), calls_of(13)) == [200.0 * k for k in range(13)]
    assert set(widths) == {4}


@pytest.mark.parametrize("message", ["INTERNAL: lost", "RESOURCE_EXHAUSTED: no room"])
def test_an_error_belongs_to_the_call_that_meets_it_alone(monkeypatch, message):
    runner, calls = ShardedRunner(True), calls_of(7)
    calls = [c._replace(state=state) for c, (state, _) in zip(calls, runner(calls), strict=True)]
    failing(monkeypatch, lambda data: (data == 2).any(), message)
    outcomes = runner.each(calls)
    assert message in str(outcomes.pop(2))
    assert [float(fetched(state)) for state, _ in outcomes] == [0, 200, 600, 800, 1000, 1200]


def test_data_with_no_state_are_sent_once(monkeypatch):
    def scored(data, _, inputs):
        return None, data.sum() * inputs

    uploads, upload, runner = [], sharding._Slots._upload, ShardedRunner(True)
    monkeypatch.setattr(
        sharding._Slots, "_upload", lambda *a, **k: uploads.append(1) or upload(*a, **k)
    )
    batches = [np.full(3, k, np.float32) for k in (1, 2, 3)]
    for factor, order in enumerate([(0, 1, 2), (2, 2), (2, 0, 1)]):
        found = runner([Call(scored, batches[k], None, np.float32(factor)) for k in order])
        assert [value for _, value in found] == [3 * (k + 1) * factor for k in order]
        assert len(uploads) == [1, 2, 3][factor]
    runner([Call(scored, batch, None, np.float32(1)) for batch in batches])
    assert len(uploads) == 3


def bridged():
    x = np.cumsum(np.random.default_rng(0).normal(0, 0.1, 80_000))
    jd.fit(x, dt=0.1, period=1, wrapped=False, method="bridge", impute=9, sigma=0.3, progress=False)


def under_hills():
    run = hidden_systems.simulate(0)
    times, laid = np.arange(len(run)) * hidden_systems.STEP, run[:, 3] > 0
    hills = jd.Hills(times[laid], run[laid, 0], hidden_systems.WIDTH, run[laid, 3])
    jd.fit(run[:, 0], times, period=None, bias=hills, lag=1, progress=False)


@pytest.mark.examples
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("fit", "largest", "series"), [(bridged, scan_chunk, 128), (under_hills, scores, 64)]
)
def test_a_large_batch_keeps_within_two_gigabytes(fit, largest, series, monkeypatch):
    runner, (call, count) = (
        ShardedRunner(True, budget=2e9),
        calls_until(largest, fit, monkeypatch)[-1],
    )
    stack = runner._stack(call.signature(), call, runner._width(None, series * count))
    assert 2e9 / 4 < stack.program.at_work <= 2e9
    assert stack.width < series * count
