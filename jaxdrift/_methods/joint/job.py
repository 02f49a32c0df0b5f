"""One fit in two coordinates, by the steps of `fit_job`."""

import dataclasses
from pathlib import Path

import numpy as np

from jaxdrift._checks.assess import undetermined
from jaxdrift._checks.changing import CHANGE_LIMITS, fast_bias
from jaxdrift._checks.joint.analysis import JointAnalysis, assess, convergence
from jaxdrift._checks.joint.tests import outcome
from jaxdrift._data.biases import is_restrained
from jaxdrift._data.joint import JointObservations
from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import Chains, Watcher
from jaxdrift._engine.records import Record
from jaxdrift._methods.job import checkpoint_for, lag_notices
from jaxdrift._methods.joint.method import JointMethod
from jaxdrift._methods.joint.rough import JointFitter
from jaxdrift._methods.joint.scoring import as_draws
from jaxdrift._methods.joint.stationary import from_positions
from jaxdrift._methods.lag.scan import Fitter, is_determined, scan_lags
from jaxdrift._methods.sampling import sample
from jaxdrift._notices import InputError
from jaxdrift._problem.increments import first_rows
from jaxdrift._problem.joint import Plane, with_plain_biases
from jaxdrift._problem.options import Options
from jaxdrift._results.joint.draws import JointDraws
from jaxdrift._results.lags import Lag

APPROXIMATE = "The posterior is approximate: a Gaussian stands in for the likelihood."


def _by_positions(plane: Plane, options: Options) -> str:
    """Why only where the points lie is used from the start, or ""."""
    if options.method == "stationary" and plane.rows.changing:
        raise InputError('method="stationary" needs a steady state. Leave out the method.')
    if options.method == "stationary":
        return "It was asked for."
    windows = options.any_route and plane.rows.windowed and is_restrained(plane.rows.biases)
    return "Windows are seldom diffusions, so only where their points lie is used." * windows


def joint_job(
    data: JointObservations, options: Options, watch: Watcher, directory: Path | None = None
) -> Job[JointAnalysis]:
    watch("Preparing", 0, 0)
    plane = Plane(with_plain_biases(data))
    checkpoint = checkpoint_for(directory, options, *plane.data.axes)
    chains = Chains(options.chains, options.seed, watch, checkpoint)
    equilibrium = plane.rows.biased if options.equilibrium is None else bool(options.equilibrium)
    fitter, against = JointFitter(plane, equilibrium), _by_positions(plane, options)
    lag, widening, notices = Lag(1, "Positions need no lag."), {}, []
    checks = outcome([], 0) | {"verdict": "No model of the motion was checked."}
    if not against and isinstance(options.lag, str):
        scanned = Fitter(plane.rows.steps, fitter.fit, fitter.change_within)
        lag, widening, (*_, rough) = yield from scan_lags(scanned, watch)
        checks = {key: rough.checks[key] for key in checks}
        if not is_determined(rough):
            notices.append(undetermined(rough.sigma))
        if options.any_route and not plane.rows.biased and (notices or not lag.settled):
            against = (
                "No lag shows the series as a diffusion, so only where its points lie is used."
            )
    elif not against:
        lag = Lag(int(options.lag), "It was given, or follows from the options that were.")
        if len(first_rows(plane.rows.steps, lag.rows)) < 4:
            raise InputError(
                f"lag={lag.rows} (--lag {lag.rows}) leaves too few pairs. Pass a shorter one."
            )
    watch("Preparing", 0, 0)
    if against:
        mode, excess, details, slips = yield from from_positions(plane)
        scoring, guess, notices = None, np.ones(2), notices + slips
        lag, widening = lag._replace(energy_error=0.0), {"windows": excess} if excess > 1 else {}
    else:
        scoring, mode = yield from fitter.climbed(lag.rows)
        guess, details = scoring.guess, {"change_within_lag": fitter.change_within(lag.rows)}
        if details["change_within_lag"] > CHANGE_LIMITS[1]:
            notices.append(fast_bias(details["change_within_lag"], lag.rows))
    method = JointMethod(mode, scoring)

    def drawn(records: Record) -> JointDraws:
        samples = {name: records[name] for name in ("level", "s2", "beta")}
        if "sigma_level" in records:
            samples["rotation_level"] = records["sigma_level"]
        settings = {"method": "stationary" if against else "laplace"}
        return as_draws(plane, method.vectors(records), guess, samples=samples, settings=settings)

    yield from method.warm_up(chains, plane, options.warmup)
    records, first, _ = yield from sample(
        chains, plane, options, method, False, lambda _, some: convergence(drawn(some))
    )
    watch("Checking", 0, 0)
    if scoring:
        checks = yield from scoring.checked(method.vectors(records).mean(axis=(0, 1)))
    draws = drawn(records)
    settings = draws.settings | {
        "reason": f"{against} {APPROXIMATE}".strip(),
        **{name: getattr(options, name) for name in ("lag", "chains", "seed")},
        "equilibrium": equilibrium or bool(against),
        "warmup": first,
        "draws": records["level"].shape[1],
        **details,
        **(yield from method.review(chains, plane, records))[0],
    }
    warnings = (*data.warnings, *checkpoint.warnings, *notices, *lag_notices(lag))
    parts = {"settings": settings, "warnings": warnings, "lag": lag, "widening": widening}
    return assess(dataclasses.replace(draws, checks=checks, **parts))
