"""The front door."""

import inspect
import os
import warnings
from pathlib import Path
from types import EllipsisType
from typing import Any

from jaxdrift._api.posterior import JointPosterior, Posterior, posterior_of
from jaxdrift._data.coordinates import observe_coordinates
from jaxdrift._data.observations import Observations
from jaxdrift._data.observe import observe
from jaxdrift._engine.driver import run_alone
from jaxdrift._fit.job import fit_job
from jaxdrift._model.bases import AnyBasis
from jaxdrift._model.priors import AnyPrior
from jaxdrift._notices import InputError, JaxdriftWarning
from jaxdrift._problem.options import Options
from jaxdrift._progress import progress_bar

DATA_OPTIONS = (
    "t",
    "dt",
    "period",
    "wrapped",
    "stride",
    "log",
    "bias",
    "discard",
    "stopped_at",
    "log_weights",
)


def observed(x: Any, given: dict[str, Any], joint: bool = False) -> Observations:
    """The data, as the arguments `given` to `fit` or `fit_joint` say to take them."""
    options = {name: given[name] for name in DATA_OPTIONS if name in given}
    options["stride"] = 1 if given.get("stride") is None else given["stride"]
    if not joint:
        return observe(x, **options)
    known = inspect.signature(fit_joint).parameters
    for name in (name for name, value in given.items() if name not in known and value is not None):
        raise InputError(f"{name}= does not go with two coordinates. Leave it out.")
    return observe_coordinates(x, **options)


def fitted(data: Observations, given: dict[str, Any]) -> Any:
    directory = None if given.get("checkpoint") is None else Path(given["checkpoint"])
    with progress_bar(given["progress"], "Preparing") as watch:
        analysis = run_alone(fit_job(data, Options.of_call(given), watch, directory))
    for notice in analysis.draws.warnings:
        warnings.warn(f"{notice.code}: {notice.message}", JaxdriftWarning, stacklevel=3)
    return posterior_of(analysis.draws, analysis)


def fit(
    x: Any,
    t: Any = None,
    dt: float | None = None,
    period: float | EllipsisType | None = ...,
    wrapped: bool | None = None,
    sigma: float | str = "auto",
    noise: float | str | None = None,
    equilibrium: bool | None = None,
    basis: AnyBasis | None = None,
    prior: AnyPrior | None = None,
    method: str | None = None,
    impute: int | None = None,
    jumps: str = "gibbs",
    chains: int = 2,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    progress: bool = True,
    *,
    stride: int | None = None,
    log: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    lag: int | str | None = None,
    bias: Any = None,
    discard: int = 0,
    radial: bool = False,
    stopped_at: float | None = None,
    log_weights: Any = None,
) -> Posterior:
    """Sample the posterior of the drift b in dX = b(X) dt + sigma dW.

    Args:
        x: A 1-D array, a list of them (separate paths), a pandas or xarray object, or what
            `read` returns. NaN is a missing value.
        t: The times, or a list of them for a list of paths.
        dt: The step between rows, in place of `t`.
        period: The drift's period, or None if it has none. Required unless the file states it.
        wrapped: True for angles of unknown winding, False for a path on the line. None means
            True if `x` spans one period at most.
        sigma: A known number, "constant" to estimate it, or "varying" for a function of x. "auto"
            is constant, unless the data at an automatic lag, or one over 1, plainly need more.
        noise: The standard deviation of measurement error, or "fit". By default there is none.
        equilibrium: Rule out net rotation, so that the drift has a periodic potential. By
            default it is assumed only for umbrella windows, and under a bias that changes.
        basis: `Fourier`, `Schauder` or `Basis`.
        prior: `Prior` or `GaussianPrior`. With neither a basis nor a prior, the model learns
            its smoothness and has heavy tails. Naming one gives the paper's default for the other.
        method: "continuous", "bridge", "marginal", "laplace" for a quick approximation,
            "stationary" to score only where the values lie, or "reweight" to do so with the weight
            that its bias gives each row. None and "auto" choose.
        impute: Points imputed per gap by "bridge". None chooses.
        jumps: "gibbs" draws the level from all levels at once; "walk" is the paper's step by one.
        chains: Independent chains, run in parallel.
        warmup: Sweeps to discard, rounded up to a multiple of 50. None suits the method.
        draws: Draws per chain. None runs until bulk and tail ESS are 400 and R-hat is 1.01,
            within a limit.
        seed: The same seed gives the same draws.
        progress: Show a progress bar.
        stride: Use every `stride`-th row.
        log: Fit the logarithm of `x`.
        checkpoint: A directory. Repeating an interrupted call resumes from it.
        lag: Fit pairs of rows this far apart, from every offset. "auto" takes the shortest lag at
            which the series is a diffusion. None means "auto", unless `stride`, `impute`, `noise`
            or a `method` other than "auto" is given: then it means 1.
        bias: The known bias on every path, or a list with one (or None) for each: `Harmonic`,
            `Pull`, `Hills`, a JAX function from a position to its energy in kT, or a sum of these.
            Every answer is then of the system without it.
        discard: Rows to drop from the start of each path.
        radial: x is a distance in three dimensions. Report F + 2 log x as well.
        stopped_at: Under a bias that changes, the value at which each run was stopped, so that its
            last step is an arrival. None looks for one, and False does not.
        log_weights: In place of a bias: for each row, the logarithm of its weight, or a list of
            them for a list of paths. They give the free energy alone. -inf leaves a row out.

    Raises:
        ValueError: For input that cannot be fitted, with the cause and the cure.

    Warns:
        JaxdriftWarning: For each of the posterior's `warnings`.
    """
    given = dict(locals())
    return fitted(observed(x, given), given)


def fit_joint(
    xy: Any,
    t: Any = None,
    dt: float | None = None,
    period: Any = ...,
    *,
    equilibrium: bool | None = None,
    bias: Any = None,
    lag: int | str | None = None,
    method: str | None = None,
    stride: int | None = None,
    discard: int = 0,
    chains: int = 2,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    progress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    log_weights: Any = None,
) -> JointPosterior:
    """Fit a free energy surface, a diffusion tensor and any rotation to two coordinates.

    Args:
        xy: An array of shape (rows, 2), a list of them, or what `read` gives with `joint`.
        period: One for each coordinate, as in (360, None), or one for both.
        equilibrium: Rule out rotation. By default it is assumed only under a bias.
        bias: For every path, or a list with one each: `Harmonic((x, y), springs)`, `Hills` with
            centres of shape (hills, 2), a JAX function of one point, or a sum of these.
        method: "laplace" to fit the motion, "stationary" to score only where the points lie, or
            "reweight" to do so with their weights. None and "auto" choose.
        t, dt, lag, stride, discard, chains, warmup, draws, seed, progress, checkpoint: As for
            `fit`.
        log_weights: Likewise.

    Raises:
        ValueError: For input that cannot be fitted, with the cause and the cure.
    """
    given = dict(locals())
    return fitted(observed(xy, given, joint=True), given)
