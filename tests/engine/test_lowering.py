"""Every program that a fit sends to the device lowers for CUDA, with no way back to the host."""

import re
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdrift as jd
from jaxdrift._engine import driver
from jaxdrift._engine.chains import scan_chunk
from jaxdrift._kernels import support
from scripts.systems import drifts
from scripts.systems.reference_paths import simulate
from scripts.systems.umbrella_systems import CIRCLE, SPRING, STEP
from scripts.systems.umbrella_systems import simulate as windows


class ReachedError(Exception):
    pass


def calls_until(last, fit, monkeypatch):
    """A call of each program that a fit runs up to the function `last`, with how many go
    together."""
    seen = {}

    def run(calls):
        seen.update({call.signature(): (call, len(calls)) for call in calls})
        if calls[0].function is last:
            raise ReachedError
        return driver.one_by_one(calls)

    monkeypatch.setattr("jaxdrift._api.fit.run_alone", lambda job: driver.run_job(job, run))
    monkeypatch.setattr(driver, "expect", lambda call: None)
    with pytest.raises(ReachedError):
        fit()
    return list(seen.values())


def irregular_on_the_line():
    rows = np.cumsum(np.random.default_rng(0).integers(5, 40, 500))
    x = np.sin(2 * np.pi * simulate(drifts.b1, 20, 0.001, 0)[rows])
    jd.fit(x, rows * 0.001, period=None, method="marginal", progress=False)


def biased(**options):
    biases = [jd.Harmonic(center, SPRING) for center in CIRCLE.centers(3)]
    paths = windows(CIRCLE, 3, 0, 200)
    jd.fit(paths, dt=STEP, period=2 * np.pi, bias=biases, progress=False, **options)


def circle(fit=jd.fit, shape=(), **options):
    x = np.random.default_rng(0).normal(0, 0.05, (1000, *shape)).cumsum(axis=0) % 1
    fit(x, dt=0.01, period=1, progress=False, **options)


HILLS = jd.Hills(np.arange(100) / 10, np.linspace(0, 1, 100), 0.1, 0.01)
ROUTES = {
    "marginal": irregular_on_the_line,
    "windows": partial(biased, sigma="varying", method="marginal"),
    "continuous": partial(circle, method="continuous"),
    "varying sigma": partial(circle, method="continuous", sigma="varying"),
    "bridge": partial(circle, method="bridge", impute=3),
    "noise": partial(circle, noise="fit"),
    "stationary": partial(biased, method="stationary"),
    "hills": partial(circle, bias=HILLS, lag=1),
    "reweight": partial(circle, log_weights=np.zeros(1000)),
    "joint": partial(circle, jd.fit_joint, (2,), lag=1),
    "joint stationary": partial(circle, jd.fit_joint, (2,), method="stationary"),
}


@pytest.mark.examples
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("route", ROUTES)
def test_the_set_up_and_the_sweep_lower_for_cuda_side_by_side(route, monkeypatch):
    calls = calls_until(scan_chunk, ROUTES[route], monkeypatch)
    monkeypatch.setattr(support, "platform", lambda: "gpu")
    for call, _ in calls:
        stack = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), call.arguments)
        traced = jax.jit(jax.vmap(call.function)).trace(*stack)
        module = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert not re.search("callback|lapack", module)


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
