"""One adapter per method of the peer comparison, and the worker that runs them on saved paths.

    python peers.py METHOD PATH.npz RESULT.npz [PATH.npz RESULT.npz ...]

No adapter is told the true drift or sigma. Each imports its own package, because the peers and
jaxdrift live in different environments.
"""

# pyright: reportMissingImports=false

import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

GRID = (np.arange(200) + 0.5) / 200
BAND = 0.9
HARMONICS = 6
BANDWIDTHS = (0.015, 0.025, 0.04, 0.06, 0.1, 0.16, 0.25)

# Values on GRID: "drift", and where the method gives them "lower", "upper" and "sigma".
Estimate = dict[str, np.ndarray]


class Problem(NamedTuple):
    """An unwrapped path whose drift has period 1. `model` is "plain", "varying" or "noisy"."""

    x: np.ndarray
    step: float
    model: str

    @property
    def dense(self) -> bool:
        return self.step < 0.01


def jaxdrift(problem: Problem) -> Estimate:
    """Default settings."""
    import jaxdrift as jd

    options = {"plain": {}, "varying": {"sigma": "varying"}, "noisy": {"noise": "fit"}}
    post = jd.fit(problem.x, dt=problem.step, period=1.0, progress=False, **options[problem.model])
    lower, upper = post.band(GRID, BAND)
    sigma = post.diffusion(GRID).mean(axis=(0, 1))
    return {"drift": post.mean(GRID), "lower": lower, "upper": upper, "sigma": sigma}


def _fourier(x: Any, harmonics: int, xp: Any = np) -> Any:
    angle = 2 * np.pi * xp.asarray(x)[..., None] * xp.arange(1, harmonics + 1)
    return xp.concatenate([xp.ones_like(angle[..., :1]), xp.sin(angle), xp.cos(angle)], -1)


def kramersmoyal(problem: Problem) -> Estimate:
    """Kernel estimate. The package has neither a period nor a bandwidth rule that suits an
    unwrapped path, so we fold its output onto [0, 1) and cross-validate the bandwidth."""
    from kramersmoyal import km

    def moments(x: np.ndarray, bandwidth: float) -> np.ndarray:
        first, last = np.floor(x.min()) - 1, np.ceil(x.max()) + 1
        edges = np.arange(first * GRID.size, last * GRID.size + 1) / GRID.size
        (density, increment), _ = km(x, bins=[edges], powers=1, bw=bandwidth)
        return np.stack([density * increment, density]).reshape(2, -1, GRID.size).sum(1)

    def drift(sums: np.ndarray) -> np.ndarray:
        return sums[0] / np.maximum(sums[1], 1e-300) / problem.step

    def held_out_error(bandwidth: float) -> float:
        parts = np.array_split(problem.x, 4)
        sums = np.array([moments(part, bandwidth) for part in parts])
        error = 0.0
        for part, own in zip(parts, sums, strict=True):
            predicted = np.interp(part[:-1], GRID, drift(sums.sum(0) - own), period=1)
            error += np.sum((np.diff(part) / problem.step - predicted) ** 2)
        return error

    return {"drift": drift(moments(problem.x, min(BANDWIDTHS, key=held_out_error)))}


def pydaddy(problem: Problem) -> Estimate:
    """Sparse regression on a Fourier library, with a threshold of 3 median standard errors."""
    from pydaddy import Characterize

    library = [np.ones_like] + [
        lambda x, k=k, wave=wave: wave(2 * np.pi * k * x)
        for wave in (np.sin, np.cos)
        for k in range(1, HARMONICS + 1)
    ]
    series = Characterize([problem.x], t=problem.step, bins=20, show_summary=False)
    _, errors = series.fit("F", library=library, threshold=0)
    coefficients, _ = series.fit("F", library=library, threshold=3 * np.median(errors))
    return {"drift": _fourier(GRID, HARMONICS) @ coefficients}


def _sfi_basis(harmonics: int, rank: int) -> Any:
    import jax.numpy as jnp
    from SFI.statefunc import make_basis

    shape = (1,) * rank + (2 * harmonics + 1,)
    return make_basis(
        lambda x: _fourier(x, harmonics, jnp).reshape(shape), dim=1, rank=rank, n_features=shape[-1]
    )


def _sfi_start(problem: Problem) -> Any:
    import jax

    jax.config.update("jax_enable_x64", True)
    from SFI import OverdampedLangevinInference, TrajectoryCollection

    paths = TrajectoryCollection.from_arrays(X=problem.x[:, None], dt=problem.step)
    return OverdampedLangevinInference(paths)


def _sfi_estimate(inference: Any, problem: Problem) -> Estimate:
    inference.compute_force_error()
    band = inference.force_inferred.predict_ci(GRID[:, None], alpha=BAND)
    if problem.model == "varying":
        diffusion = inference.diffusion_inferred(GRID[:, None])
    else:
        diffusion = inference.diffusion_average
    sigma = np.sqrt(2 * np.maximum(np.ravel(diffusion), 0)) * np.ones_like(GRID)
    drift, lower, upper = (np.ravel(band[name]) for name in ("mean", "lower", "upper"))
    return {"drift": drift, "lower": lower, "upper": upper, "sigma": sigma}


def _sfi_force_basis(problem: Problem) -> Any:
    # Long steps and noise blur high harmonics, which then spoil SFI's fit of the low ones.
    return _sfi_basis(HARMONICS if problem.dense and problem.model != "noisy" else 2, rank=1)


def sfi_linear(problem: Problem) -> Estimate:
    """Closed-form estimators, with terms selected by PASTIS."""
    noisy = problem.model == "noisy"
    inference = _sfi_start(problem)
    inference.compute_diffusion_constant(method="noisy" if noisy else "MSD")
    if problem.model == "varying":
        inference.infer_diffusion_linear(_sfi_basis(3, rank=2), M_mode="MSD")
        inference.sparsify_diffusion(criterion="PASTIS")
    inference.infer_force_linear(_sfi_force_basis(problem), preset="robust" if noisy else "clean")
    inference.sparsify_force(criterion="PASTIS")
    return _sfi_estimate(inference, problem)


def _sfi_solver(problem: Problem) -> dict[str, Any]:
    if problem.model == "noisy":
        return {"eiv": True}
    if problem.dense:
        # SFI's documented fast path and cheapest flow: its defaults are slow on long paths.
        diffusion = np.full((1, 1), np.mean(np.diff(problem.x) ** 2) / (2 * problem.step))
        return {"eiv": False, "D": diffusion, "Lambda": np.zeros((1, 1)), "integrator": "euler"}
    # With a varying sigma, the default Gauss-Newton solver never leaves its starting point.
    return {"eiv": False, "n_substeps": 2, "inner": "lbfgs" if problem.model == "varying" else "gn"}


def sfi_parametric(problem: Problem) -> Estimate:
    """The likelihood of the drift's flow over one step, with terms selected by PASTIS."""
    inference = _sfi_start(problem)
    inference.infer_force(_sfi_force_basis(problem), **_sfi_solver(problem))
    inference.sparsify_force(criterion="PASTIS")
    if problem.model == "varying":
        inference.infer_diffusion(_sfi_basis(3, rank=2), n_substeps=1 if problem.dense else 2)
        inference.sparsify_diffusion(criterion="PASTIS")
    return _sfi_estimate(inference, problem)


def _best_order(problem: Problem, fit: Callable[..., Any]) -> Estimate:
    """pymle selects no model, so we add harmonics until BIC has twice failed to improve.

    `fit(harmonics, start, bounds)` returns pymle's result; the last parameter is sigma.
    """
    increments = np.diff(problem.x)
    fits = []
    for harmonics in range(1, HARMONICS + 1):
        design = _fourier(problem.x[:-1], harmonics)
        regression = np.linalg.lstsq(design, increments / problem.step, rcond=None)[0]
        start = np.r_[
            regression, (increments - design @ regression * problem.step).std() / problem.step**0.5
        ]
        result = fit(harmonics, start, [(-100, 100)] * len(regression) + [(1e-3, 100)])
        bic = -2 * result.log_like + len(start) * np.log(len(increments))
        fits.append((bic if np.isfinite(bic) else np.inf, harmonics, result.params))
        if min(fits)[1] <= harmonics - 2:
            break
    _, harmonics, parameters = min(fits)
    return {"drift": _fourier(GRID, harmonics) @ parameters[:-1]}


def _pymle_minimizer() -> Any:
    from pymle.fit.Minimizer import ScipyMinimizer

    return ScipyMinimizer(method="L-BFGS-B", tol=1e-10, options={"maxiter": 100})


def _pymle_model(x: np.ndarray, harmonics: int) -> Any:
    """A Fourier drift and a constant sigma, tabulated at x: pymle evaluates them nowhere else."""
    from pymle.core.Model import Model1D

    frequency = 2 * np.pi * np.arange(1, harmonics + 1)
    design = _fourier(x, harmonics)
    sines, cosines = np.split(design[:, 1:], 2, axis=1)
    slope = np.c_[np.zeros_like(x), frequency * cosines, -frequency * sines]
    curvature = -design * np.r_[0, frequency, frequency] ** 2

    class Model(Model1D):
        def drift(self, x: Any, t: Any) -> Any:
            return design @ self.params[:-1]

        def drift_x(self, x: Any, t: Any) -> Any:
            return slope @ self.params[:-1]

        def drift_xx(self, x: Any, t: Any) -> Any:
            return curvature @ self.params[:-1]

        def diffusion(self, x: Any, t: Any) -> Any:
            return np.full_like(x, self.params[-1])

        def drift_t(self, x: Any, t: Any) -> Any:
            return 0.0

        diffusion_x = diffusion_xx = drift_t

    return Model(has_constant_diffusion=True)


def pymle(problem: Problem) -> Estimate:
    """Approximate maximum likelihood, with the density that did best on separate trial paths."""
    from pymle.core.TransitionDensity import EulerDensity, KesslerDensity
    from pymle.fit.AnalyticalMLE import AnalyticalMLE

    def fit(harmonics: int, start: np.ndarray, bounds: list) -> Any:
        model = _pymle_model(problem.x[:-1], harmonics)
        density = (KesslerDensity if problem.dense else EulerDensity)(model)
        estimator = AnalyticalMLE(problem.x, bounds, problem.step, density, _pymle_minimizer())
        return estimator.estimate_params(start)

    return _best_order(problem, fit)


def pymle_ring(problem: Problem) -> Estimate:
    """Our adaptation: pymle's Markov chain likelihood, with its states closed into a ring of
    enough periods to hold one step."""
    from pymle.ctmc.CTMCEstimator import CTMCEstimator
    from pymle.ctmc.Generator1D import Generator1D

    class Ring(Generator1D):
        def make_Q(self) -> np.ndarray:
            """pymle's own rates, with one ghost state at either end wrapped round."""
            line = super().make_Q()
            ring = line[1:-1, 1:-1].copy()
            ring[0, -1], ring[-1, 0] = line[1, 0], line[-2, -1]
            return ring

    periods = int(np.ceil(6 * np.diff(problem.x).std()))
    per_period = max(96 // periods, 32)
    size = per_period * periods
    states = np.arange(-1, size + 1) / per_period
    index = np.round(problem.x * per_period).astype(int) % size
    generator = Ring(_pymle_model(states, 1))
    generator.states = states
    estimator = CTMCEstimator(
        index / per_period, index, problem.step, generator, [], _pymle_minimizer()
    )
    estimator._C, estimator._do_vectorized = estimator._C[:size, :size], True

    def fit(harmonics: int, start: np.ndarray, bounds: list) -> Any:
        generator._model, estimator._param_bounds = _pymle_model(states, harmonics), bounds
        return estimator.estimate_params(start)

    return _best_order(problem, fit)


ADAPTERS = (jaxdrift, sfi_linear, sfi_parametric, pymle, pydaddy, kramersmoyal, pymle_ring)


def _fit_file(adapter: Callable[[Problem], Estimate], source: Path, target: Path) -> None:
    with np.load(source) as saved:
        problem = Problem(saved["x"], float(saved["step"]), str(saved["model"]))
    result: dict[str, Any]
    try:
        result = adapter(problem)
        if not all(np.isfinite(values).all() for values in result.values()):
            result = {"failure": "the estimate is not finite"}
    except ImportError:
        raise  # A broken installation is no verdict on the method.
    except Exception as error:
        traceback.print_exc()
        result = {"failure": f"{type(error).__name__}: {error}"}
    # jaxdrift's own atomic writer is not installed beside the peers.
    scratch = target.with_suffix(f".{os.getpid()}.partial")
    with scratch.open("wb") as file:
        np.savez(file, **result)
    scratch.replace(target)


def main(method: str, *files: str) -> None:
    adapter = {adapter.__name__: adapter for adapter in ADAPTERS}[method]
    for source, target in zip(files[::2], files[1::2], strict=True):
        _fit_file(adapter, Path(source), Path(target))


if __name__ == "__main__":
    main(*sys.argv[1:])
