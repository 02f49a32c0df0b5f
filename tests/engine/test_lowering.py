"""Every program that a fit sends to the device lowers for CUDA, with no way back to the host."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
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


def sample(x, **options):
    draws = jd.sample_posterior(jax.random.key(0), x, dt=0.1, **options)
    return draws.drift([0.1, 0.2]).mean()


def root(p):
    return lambda x: p[0] * jnp.sqrt(x)


def fitted(name):
    return jd.load(Path(__file__).parents[1] / "saved" / name).model(draws=2)


PURE = {
    "continuous": lambda x: sample(x, domain=(0, 1)),
    "horseshoe": lambda x: sample(
        x, period=1, basis=jd.Fourier("fit"), prior=jd.Prior(tails="horseshoe")
    ),
    "Schauder": lambda x: sample(x, period=1, basis=jd.Schauder(), equilibrium=True),
    "bridge": lambda x: sample(x, period=1, method="bridge"),
    "evidence": jax.grad(lambda x: jd.log_evidence(x, dt=0.1, sigma=1, domain=(0, 1))),
    "line": jax.grad(lambda x: jd.log_likelihood(jnp.cos, x, jnp.cumsum(x), sigma=root(x))),
    "circle": jax.grad(lambda x: jd.log_likelihood(jnp.cos, x, dt=0.1, sigma=x[0], period=6)),
    "times": jax.grad(lambda p: jd.timescales(root(p), sigma=root(p), period=1)[0]),
    "simulate": jax.grad(lambda p: jd.simulate(jnp.cos, [0, 1], root(p), 1.0, substeps=4)[-1]),
    "curve": jax.grad(lambda x: fitted("format-3.nc").drift(x).sum()),
    "surface": jax.grad(lambda x: fitted("format-3-line.nc").drift(x[:2]).sum()),
}


@pytest.mark.examples
@pytest.mark.parametrize("name", PURE)
def test_a_pure_function_exports_for_cuda_with_every_product_in_full_precision(name):
    batched = jax.jit(jax.vmap(PURE[name]))
    module = jax.export.export(batched, platforms=["cuda"])(jnp.ones((2, 20))).mlir_module()
    assert not re.search("callback|lapack|hybrid", re.sub(r"loc\(.*", "", module))
    assert not rounded_products(module)


def rounded_products(module):
    """By default, a GPU may multiply float32 matrices with ten bits."""
    products = re.findall(r"stablehlo\.(?:dot|convolution).*", module)
    return [line for line in products if line.count("HIGHEST") != 2]


def test_a_product_in_the_default_precision_is_noticed():
    assert rounded_products(jax.jit(lambda a: a @ a).lower(jnp.eye(3)).as_text())
