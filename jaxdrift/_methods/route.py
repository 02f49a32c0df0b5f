"""Which evidence a fit rests on: the motion from row to row, or only where the values lie."""

import dataclasses
from typing import Any, NamedTuple

from jaxdrift._checks.assess import undetermined
from jaxdrift._checks.residuals import Test
from jaxdrift._checks.slips import slips
from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import Watcher
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._evidence.motion import RESOLVED
from jaxdrift._methods.auto import choose_method, create
from jaxdrift._methods.base import Method
from jaxdrift._methods.changing import MOST_PAIRS
from jaxdrift._methods.cost import AFFORDABLE, DEAR, DEFAULT_SHARE, MOST_OPERATIONS
from jaxdrift._methods.lag.scan import Choice, choose_lag, is_determined, wraps
from jaxdrift._methods.marginal.exact import Exact, first_resolution
from jaxdrift._methods.marginal.method import Hurried, Marginal
from jaxdrift._methods.stationary import Stationary
from jaxdrift._model.bias import Pull
from jaxdrift._notices import InputError, Notice
from jaxdrift._problem.groups import is_molecular_sampling
from jaxdrift._problem.increments import ENOUGH_ROWS
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import Problem, pose
from jaxdrift._results.lags import Lag

WORTH_TRYING = DEAR / 2
"""One evaluation of the windows' exact likelihood. A fit of that cost takes about half a minute."""

TOLERATED_SCATTER = 1.5
"""The factor by which windows' errors may exceed their own noise, and still be a diffusion's."""


class Route(NamedTuple):
    """`name` and `reason` are the method's. Unless it `may_grow`, the basis is final."""

    choice: Choice
    problem: Problem
    name: str
    reason: str
    method: Method
    may_grow: bool
    notices: list[Notice]


def choose_route(evidence: Evidence, options: Options, watch: Watcher) -> Job[Route]:
    """Windows rest on their positions unless the diffusion can hold; plain series the reverse."""
    data, choice = evidence.data, None
    windows = data.windowed and _has_boltzmann_law(evidence, options)
    tested = slips(evidence) if windows else []
    notices = [notice for test, notice in tested if not test.passed]
    if options.method == "stationary":
        if data.biased and not windows:
            raise InputError(
                'method="stationary" needs a steady state without rotation, which a constant pull, '
                "a bias that changes or equilibrium=False rules out. Leave out the method."
            )
        against = "It was asked for."
    else:
        free = options.any_route and (windows or not data.biased)
        against = _against_diffusion(evidence, options, notices) if free and windows else ""
        if not against:
            choice = yield from choose_lag(data, options, watch, first_only=free and windows)
            against = _against_scan(evidence, choice) if free else ""
        if choice and not against:
            every = -(-len(data.values) // MOST_PAIRS) if data.changing else 1
            problem = pose(data, choice.options, choice.lag.rows, every)
            name, reason = choose_method(problem, choice.options)
            misfit = not choice.lag.settled or wraps(data)
            method = create(name, problem, choice.options, choice.modes, misfit)
            problem = yield from method.suited(problem)
            route = Route(choice, problem, name, reason, method, not misfit, notices)
            return _in_good_time(route) if options.any_route and not options.noisy else route
    verdict = _verdict([test for test, _ in tested])
    if windows or choice is None:
        choice = _without_lag(evidence, options, choice)
    else:
        verdict, notices = _as_scanned(choice)
        choice = choice._replace(lag=choice.lag._replace(energy_error=0.0))
    method = Stationary(evidence, choice.options, choice.rough, verdict)
    return Route(
        choice, method.pose(choice.lag.rows), "stationary", against, method, False, notices
    )


def _in_good_time(route: Route) -> Route:
    """The same route on a shorter budget, or a cheaper one if that could not pay for a fit."""
    method = route.method
    method.budget = min(method.budget, DEFAULT_SHARE * MOST_OPERATIONS)
    if not (isinstance(method, Marginal) and method.exact):
        return route
    operations = method.evaluator(route.problem).operations
    if operations <= AFFORDABLE[0]:
        return route
    reason = "The exact sampler would take minutes, so a Gaussian stands in for the likelihood."
    hurried = Hurried(route.choice.lag.rows)
    return route._replace(name="laplace", reason=reason, method=hurried, may_grow=False)


def _has_boltzmann_law(evidence: Evidence, options: Options) -> bool:
    """Whether biased paths are at rest in their biases, so that their positions show F."""
    data = evidence.data
    if any(isinstance(bias, Pull) and bias.force for bias in data.biases or ()):
        return False
    if data.period is None:
        return True
    if options.equilibrium is None:
        return options.method == "stationary" or is_molecular_sampling(data)
    return bool(options.equilibrium)


def _against_diffusion(evidence: Evidence, options: Options, notices: list[Notice]) -> str:
    """Why the diffusion's likelihood cannot hold for these windows, or cannot pay. Else ""."""
    only = "so only where the values lie is used"
    if not evidence.held.any():
        return ""
    if notices:
        return f"The windows fail a check that any model of their motion needs, {only}."
    if not evidence.shows_motion:
        return f"The windows' rows are too far apart to show their motion, {only}."
    rest = "so F is from where the values lie, and D from each window's autocorrelation"
    if evidence.has_memory:
        return f"The windows' motion has memory, {rest}."
    if evidence.excess_error > TOLERATED_SCATTER:
        return f"The windows disagree by more than a diffusion's would, {rest}."
    if len(evidence.data.values) <= ENOUGH_ROWS:
        problem = pose(evidence.data, options)
        if Exact.at(problem, first_resolution(problem)).operations <= WORTH_TRYING:
            return ""
    return f'A fit of the motion (method="marginal") would take minutes, {rest}.'


def _against_scan(evidence: Evidence, choice: Choice) -> str:
    if choice.rough is None or not choice.lag.scan:
        return ""
    if evidence.data.biased:
        rest = "so F is from where the values lie, and D from each window's autocorrelation."
        return "" if choice.lag.settled else f"The windows are no diffusion from row to row, {rest}"
    if not choice.lag.settled:
        return "No lag makes the series a diffusion, so only where the values lie is used."
    independent = RESOLVED * evidence.own_sizes.sum() > len(evidence.data.values)
    if not is_determined(choice.rough) and independent:
        return "The values are nearly independent, so only where they lie is used."
    return ""


def _without_lag(evidence: Evidence, options: Options, tried: Choice | None) -> Choice:
    reason = "It was asked for."
    if isinstance(options.sigma, str) and options.sigma == "auto":
        smooth = evidence.held.sum() > 1
        options = dataclasses.replace(options, sigma="varying" if smooth else "constant")
        reason = "A smooth D(x) is drawn through the windows." if smooth else "It is not tested."
    lag = Lag(1, "Positions need no lag.", tried.lag.scan if tried else ())
    return Choice(lag, {}, options, reason, 0, None)


def _verdict(tests: list[Test]) -> dict[str, Any]:
    failed = " ".join(test.message for test in tests if not test.passed)
    said = "The windows fit their metadata." if tests else "No model of the motion was checked."
    return {
        "passed": not failed,
        "verdict": failed or said,
        "advice": "See the warning." if failed else "",
        "tests": [test.as_dict() for test in tests],
    }


def _as_scanned(choice: Choice) -> tuple[dict[str, Any], list[Notice]]:
    """A plain series keeps the scan's account of why the diffusion failed."""
    assert choice.rough is not None
    checks, notices = choice.rough.checks, []
    verdict = {key: checks[key] for key in ("passed", "verdict", "advice", "tests")}
    if not checks["passed"]:
        notices.append(Notice("misfit", f"{checks['verdict']} {checks['advice']}"))
    if choice.lag.settled:
        notices.append(undetermined(choice.rough.sigma))
    return verdict, notices
