"""`method="auto"`: the cheapest method that is right for the data."""

from functools import partial

import numpy as np

from jaxdrift._evidence.weighted import BLOCKS
from jaxdrift._geometry.base import Route
from jaxdrift._geometry.one_d.changing import Scoring
from jaxdrift._geometry.one_d.evaluator import DriftEvaluator, Euler
from jaxdrift._geometry.one_d.exact import Exact, first_resolution
from jaxdrift._likelihood.resolution import LEAST_MODES
from jaxdrift._methods.base import Method
from jaxdrift._methods.continuous import Continuous
from jaxdrift._methods.cost import AFFORDABLE, DEAR, MISFIT_BUDGET, MOST_OPERATIONS
from jaxdrift._methods.surrogate.method import SurrogateMethod
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import Problem

TOLERATED_BIAS = 0.3
"""In posterior standard deviations. A 90% band then still covers 88.5% of the time."""


ASKED = 'Use method="auto" (--method auto) for results that you report.'
SLOW = (
    'For the exact posterior, pass method="marginal" (--method marginal), and allow some minutes.'
)
NOISE_FAILS = (
    "The steps have heavy tails, which Gaussian noise does not explain, so the exact sampler "
    "would run for many minutes and fail. Leave out noise= (--noise), and the automatic lag will "
    'look for a step at which the series is a diffusion. To insist, pass method="marginal" '
    "(--method marginal)."
)


def choose_method(problem: Problem, options: Options) -> tuple[str, str]:
    """The cheapest method that is right for these data, and why."""
    survey = problem.survey
    if options.method != "auto":
        return options.method, "It was asked for."
    if options.impute is not None:
        return "bridge", "impute was given."
    if problem.observations.changing:
        return "laplace", "Each pair has a bias of its own, so the exact sampler would be slow."
    if problem.biased:
        return "marginal", "Only the exact likelihood serves a bias."
    if problem.has_domains:
        return "marginal", "Only the exact likelihood serves a hard edge."
    if options.noisy:
        if survey.heavy_tailed and Exact.suited(problem).operations > DEAR:
            return "laplace", "Noise cannot explain these steps, so only a rough fit was made."
        return "marginal", "Only the exact likelihood serves measurement noise."
    # Six standard deviations of a step, against half a period.
    if problem.observations.wrapped and 6 * np.sqrt(problem.widest_sigma2) > 0.5:
        return "marginal", "A step can pass half the period, so the winding is uncertain."
    if not survey.short:
        return "marginal", "The drift changes too much within a step to treat it as continuous."
    if survey.heavy_tailed:
        return "continuous", (
            "The steps are short and have heavy tails. The exact likelihood would bend the drift "
            "to explain those, so Euler's is used."
        )
    if problem.varying:
        return "marginal", "A varying sigma calls for the exact likelihood."
    effect = f"would bias the result by about {survey.bias:.2g} posterior standard deviations"
    if survey.bias > TOLERATED_BIAS:
        return "marginal", f"Treating the data as continuous {effect}."
    return "continuous", f"The data are dense: treating them as continuous {effect} only."


def create(
    name: str, problem: Problem, options: Options, modes: int = 0, misfit: bool = False
) -> Method:
    """Any but the bridge. `modes` is a resolution that is already compiled, and `misfit` says that
    no lag serves."""
    asked = options.method == name
    if name == "continuous" and not problem.varying:
        return Continuous(asked)
    if problem.observations.changing:
        likelihood = partial(Scoring.at, least_nodes=modes, stretches=BLOCKS)
        return SurrogateMethod(likelihood, name != "laplace", SLOW)
    if name == "laplace" and asked:
        return SurrogateMethod(Exact.suited, False, ASKED)
    if name == "laplace":
        return SurrogateMethod(
            partial(Exact.suited, misfit=True), False, NOISE_FAILS, MISFIT_BUDGET
        )
    likelihood = partial(Exact.suited, compiled_modes=modes, misfit=misfit)
    return SurrogateMethod(
        partial(Euler.at, asked=asked) if name == "continuous" else likelihood,
        budget=MISFIT_BUDGET if misfit else MOST_OPERATIONS,
    )


def is_affordable(route: Route) -> bool:
    """While the caller waits."""
    method = route.method
    exact = (
        isinstance(method, SurrogateMethod) and method.exact and method.likelihood(route.problem)
    )
    return not isinstance(exact, DriftEvaluator) or exact.operations <= AFFORDABLE[0]


def approximated(route: Route) -> Route:
    """By Laplace's method, at a resolution that it can pay for."""
    problem = route.problem

    def affordable(problem: Problem) -> Exact:
        exact = Exact.at(problem, first_resolution(problem), final=True)
        return exact.within(AFFORDABLE[1], LEAST_MODES)

    advice = f"{SLOW} Give it lag={problem.lag} (--lag {problem.lag})."
    settings = {"method": "laplace", "reason": "The exact sampler would take minutes."}
    return Route(problem, SurrogateMethod(affordable, False, advice), route.settings | settings)
