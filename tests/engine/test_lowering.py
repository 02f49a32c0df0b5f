"""Every program that a fit sends to the device lowers for CUDA, with no way back to the host."""

import jax
import numpy as np
import pytest

import jaxdrift as jd
from jaxdrift._data.observe import observe
from jaxdrift._engine.calls import as_arrays
from jaxdrift._engine.chains import chunk_call
from jaxdrift._geometry.one_d.evaluator import nearby
from jaxdrift._geometry.one_d.exact import Exact
from jaxdrift._methods.surrogate import warmup
from jaxdrift._methods.surrogate.evaluator import Surrogate
from jaxdrift._methods.surrogate.sweep import Effort
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import pose
from scripts.systems import drifts
from scripts.systems.reference_paths import simulate
from scripts.systems.umbrella_systems import CIRCLE, SPRING, STEP
from scripts.systems.umbrella_systems import simulate as windows


def irregular_on_the_line():
    rows = np.cumsum(np.random.default_rng(0).integers(5, 40, 500))
    x = simulate(drifts.b1, 20, 0.001, 0)[rows]
    return pose(observe(np.sin(2 * np.pi * x), rows * 0.001, period=None), Options())


def biased():
    biases = [jd.Harmonic(center, SPRING) for center in CIRCLE.centers(3)]
    data = observe(windows(CIRCLE, 3, 0, 200), dt=STEP, period=2 * np.pi, bias=biases)
    return pose(data, Options("varying"))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("case", [irregular_on_the_line, biased])
def test_the_set_up_and_the_sweeps_lower_for_cuda_side_by_side(case):
    evaluator = Exact.suited(case())
    surrogate = Surrogate(evaluator, evaluator.guesses()[0])
    sweep = warmup.sweep_of(surrogate, Effort(1)), warmup.first_state(surrogate)
    calls = [*next(evaluator.error(nearby(surrogate.mode))), chunk_call(*as_arrays(sweep))]
    calls = {call.function: call for call in calls}
    assert {f.__name__ for f in calls} == {"search", "scan_chunk", "log_densities"}
    for function, call in calls.items():
        stack = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), call.arguments)
        traced = jax.jit(jax.vmap(function)).trace(*stack)
        module = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "callback" not in module
        assert "lapack" not in module
