"""One fit from start to end: choose the lag, warm up, sample, and say what is doubtful."""

import dataclasses
from pathlib import Path

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import Chains
from jaxdrift._engine.checkpoint import Checkpoint
from jaxdrift._fit.analysis import Analysis
from jaxdrift._fit.assess import assess
from jaxdrift._fit.route import choose_route
from jaxdrift._geometry.choose import geometry_of
from jaxdrift._methods.sampling import as_draws, sample
from jaxdrift._model.pytree import fingerprint
from jaxdrift._notices import Notice
from jaxdrift._problem.options import Options
from jaxdrift._progress import Watcher


def _checkpoint(directory: Path | None, data: Observations, options: Options) -> Checkpoint:
    if directory is None:
        return Checkpoint()
    return Checkpoint(directory, data_digest(data), fingerprint(options.identity()))


def data_digest(data: Observations) -> str:
    """Of all in the data that bears on the draws."""
    parts = "values", "steps", "period", "wrapped", "biases", "bias_numbers"
    known = [getattr(axis, part) for axis in data.axes for part in parts]
    if data.changing:
        # Only a bias that changes cares when the rows were taken.
        known.append(data.times)
    if data.biases is None and data.weighted:
        known.append(data.log_weights)
    return fingerprint(known)


def fit_job(
    observations: Observations, options: Options, watch: Watcher, directory: Path | None = None
) -> Job[Analysis]:
    watch("Reviewing the record", 0, 0)
    geometry = geometry_of(observations)(observations, options)
    checkpoint = _checkpoint(directory, geometry.data, options)
    chains = Chains(options.chains, options.seed, watch, checkpoint)
    choice, route = yield from geometry.budget.charged(choose_route(geometry, watch))
    problem, method = route.problem, route.method
    while True:
        watch("Finding the mode", 0, 0)
        start = chains.sweeps
        yield from geometry.budget.charged(method.warm_up(chains, problem, options.warmup))
        if options.any_route:
            method.budget = min(method.budget, geometry.budget.for_each_chain)
        records, first, larger = yield from sample(
            chains, problem, options, method, route.may_grow, geometry.answers.monitored
        )
        if larger is None:
            break
        problem = larger

    watch("Checking", 0, 0)
    draws = as_draws(problem, records).noting(
        *geometry.data.warnings,
        *checkpoint.warnings,
        *route.notices,
        *geometry.budget.cuts,
        **route.settings,
        **{name: np.asarray(getattr(options, name)).item() for name in ("chains", "seed", "lag")},
        equilibrium=bool(options.equilibrium or problem.equilibrium),
        warmup=first - start,
        draws=records["level"].shape[1],
    )
    if options.knows_sigma:
        draws.samples["sigma"] = np.full_like(draws.samples["sigma"], float(options.sigma))
    lag = route.lag or choice.lag
    draws = dataclasses.replace(draws, lag=lag, widening=choice.widening, checks=route.checks)
    draws = yield from method.review(chains, problem, records, draws)
    if geometry.data.weighted and draws.shows_motion:
        draws = yield from geometry.reweighted(problem).beside(draws)
    if problem.presses_cap(records["level"]):
        message = (
            f"The data ask for finer detail than max_level={problem.basis.max_level} allows, so "
            "the drift is too smooth and its band too narrow. Raise max_level (--max-level)."
        )
        draws = draws.noting(Notice("level_cap", message))
    return assess(draws, method.obstacle(records), geometry.evidence)
