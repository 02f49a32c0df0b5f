"""One fit from start to end: choose the lag, warm up, sample, and say what is doubtful."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from jaxdrift._checks.analysis import Analysis
from jaxdrift._checks.assess import assess
from jaxdrift._data.observations import Observations
from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import Chains, Watcher
from jaxdrift._engine.checkpoint import Checkpoint, fingerprint
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._methods.route import choose_route
from jaxdrift._methods.sampling import as_draws, presses_cap, sample
from jaxdrift._notices import Notice
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import cleaned
from jaxdrift._results.draws import Draws
from jaxdrift._results.lags import Lag


def _plain(value: Any) -> Any:
    return value if isinstance(value, str) else np.asarray(value).item()


def checkpoint_for(directory: Path | None, options: Options, *series: Observations) -> Checkpoint:
    if directory is None:
        return Checkpoint()
    data = [
        getattr(observations, part)
        for observations in series
        for part in ("values", "steps", "period", "wrapped", "biases", "bias_numbers")
    ]
    # Only a bias that changes cares when the rows were taken.
    data += [observations.times for observations in series if observations.changing]
    return Checkpoint(directory, fingerprint(data), fingerprint(options.identity()))


def lag_notices(lag: Lag) -> list[Notice]:
    message = f"{lag.reason} Rates need a longer run, or another coordinate."
    return [] if lag.settled else [Notice("lag", message)]


def fit_job(
    observations: Observations, options: Options, watch: Watcher, directory: Path | None = None
) -> Job[Analysis]:
    watch("Preparing", 0, 0)
    observations = cleaned(observations, options)
    checkpoint = checkpoint_for(directory, options, observations)
    chains = Chains(options.chains, options.seed, watch, checkpoint)
    evidence = Evidence(observations)
    route = yield from choose_route(evidence, options, watch)
    (lag, widening, options, sigma_reason, *_), problem, method = (
        route.choice,
        route.problem,
        route.method,
    )
    watch("Preparing", 0, 0)
    while True:
        start = chains.sweeps
        yield from method.warm_up(chains, problem, options.warmup)
        records, first, larger = yield from sample(chains, problem, options, method, route.may_grow)
        if larger is None:
            break
        problem = larger
    watch("Checking", 0, 0)
    details, notices = yield from method.review(chains, problem, records)
    if presses_cap(problem, records["level"]):
        message = (
            f"The data ask for finer detail than max_level={problem.basis.max_level} allows, so "
            "the drift is too smooth and its band too narrow. Raise max_level (--max-level)."
        )
        notices.append(Notice("level_cap", message))
    notices += lag_notices(lag)
    plain = ("sigma", "noise", "jumps", "chains", "seed", "radial")
    settings = {
        "method": route.name,
        "reason": route.reason,
        **{option: _plain(getattr(options, option)) for option in plain},
        "sigma_reason": sigma_reason,
        "equilibrium": bool(options.equilibrium or problem.equilibrium),
        "lag": _plain(options.lag),
        "warmup": first - start,
        "draws": records["level"].shape[1],
        **details,
    }
    warnings = (*observations.warnings, *checkpoint.warnings, *route.notices, *notices)
    draws = dataclasses.replace(
        as_draws(problem, records), settings=settings, warnings=warnings, lag=lag, widening=widening
    )
    if options.knows_sigma:
        draws.samples["sigma"] = np.full_like(draws.samples["sigma"], float(options.sigma))
    analysis = assess(method.complete(draws), method.obstacle(records), evidence)
    if (
        lag.scan
        and lag.settled
        and not analysis.draws.verdict
        and not analysis.step_checks["passed"]
    ):
        reason = "Of the lags tried this one did best, but the full fit still fails a check."
        analysis.draws = dataclasses.replace(analysis.draws, lag=lag._replace(reason=reason))
    analysis.draws = _with_joint_advice(analysis.draws)
    return analysis


def _with_joint_advice(draws: Draws) -> Draws:
    """On the first sign that this coordinate is no diffusion by itself."""
    found, pair = list(draws.warnings), ",".join(draws.observations.others)
    for place, (code, message) in enumerate(found):
        if pair and code in ("lag", "misfit", "hidden_states"):
            advice = f"Two columns may serve together, as with joint={pair!r} (--joint {pair})."
            found[place] = Notice(code, f"{message} {advice}")
            break
    return dataclasses.replace(draws, warnings=tuple(found))
