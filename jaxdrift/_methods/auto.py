"""`method="auto"`: the cheapest method that is right for the data."""

import numpy as np

from jaxdrift._methods.base import Method
from jaxdrift._methods.bridge import Bridge
from jaxdrift._methods.changing import Changing, GaussianChanging
from jaxdrift._methods.continuous import Continuous, VaryingContinuous
from jaxdrift._methods.cost import DEAR
from jaxdrift._methods.marginal.exact import Exact, first_resolution
from jaxdrift._methods.marginal.method import NOISE_FAILS, Laplace, Marginal
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import Problem

TOLERATED_BIAS = 0.3
"""In posterior standard deviations. A 90% band then still covers 88.5% of the time."""


def choose_method(problem: Problem, options: Options) -> tuple[str, str]:
    """The cheapest method that is right for these data, and why."""
    survey = problem.survey
    if options.method != "auto":
        return options.method, "It was asked for."
    if options.impute is not None:
        return "bridge", "impute was given."
    if problem.observations.changing:
        return "laplace", (
            "Each pair has a bias of its own, so the posterior is approximate: a Gaussian stands "
            "in for the likelihood."
        )
    if problem.biased:
        return "marginal", "Only the exact likelihood serves a bias."
    if options.noisy:
        if survey.heavy_tailed and Exact.at(problem, first_resolution(problem)).operations > DEAR:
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
    """`modes` is a resolution that is already compiled; `misfit` says that no lag serves."""
    asked = options.method == name
    if problem.observations.changing:
        return GaussianChanging(modes) if name == "laplace" else Changing(modes)
    if name == "bridge":
        return Bridge(problem, options)
    if name == "continuous":
        return VaryingContinuous(asked, misfit) if problem.varying else Continuous(asked)
    if name == "laplace":
        return Laplace() if asked else Laplace(True, NOISE_FAILS)
    return Marginal(modes, misfit)
