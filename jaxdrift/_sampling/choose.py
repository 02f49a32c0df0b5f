"""`method="auto"`, and the number of imputed points."""

import numpy as np

from jaxdrift._sampling.options import Options
from jaxdrift._sampling.problem import Problem

TOLERATED_BIAS = 0.3
"""In posterior standard deviations. A 90% band then still covers 88.5% of the time."""
IMPUTE = (1, 3, 7, 15, 31, 47, 63, 95, 127, 191, 255)
CHOSEN_POINTS = 4_000_000


def euler_bias(problem: Problem) -> float:
    """The largest bias that Euler's sums would cause, in posterior standard deviations."""
    return max(problem.survey.bias)


def is_coarse(problem: Problem) -> bool:
    """Whether steps are so long that `euler_bias`, a first-order estimate, falls short."""
    clock = max(problem.survey.clock, problem.clock or 0)
    return clock * problem.survey.rate > 0.5 or clock > 0.02


def _strained(problem: Problem) -> bool:
    """Whether dense increments are plainly not Gaussian with one variance."""
    survey = problem.survey
    heavy = survey.mean_clock > 1.15 * survey.clock and survey.slope * survey.clock < 0.25
    uneven = survey.least_clock < 0.65 * survey.clock and survey.rate * survey.clock < 0.1
    return (heavy or uneven) and len(problem.pairs.step) >= 1000


def choose_method(problem: Problem, options: Options) -> tuple[str, str]:
    """The cheapest method that is right for these data, and why."""
    if options.method != "auto":
        return options.method, "It was asked for."
    if options.impute is not None:
        return "bridge", "impute was given."
    if problem.euler:
        return "marginal", (
            "Only this method serves a varying sigma. The data are dense and their steps have "
            "heavy tails, which the exact likelihood would bend the drift to explain, so it is "
            "given Euler's likelihood instead."
        )
    if options.varying or options.noisy:
        return "marginal", "Only the exact likelihood serves a varying sigma or measurement noise."
    clock = max(problem.survey.clock, problem.clock or 0)
    if problem.observations.wrapped and 6 * np.sqrt(clock) > 0.5:
        return "marginal", "A step can pass half the period, so the winding is uncertain."
    bias = euler_bias(problem)
    if bias > TOLERATED_BIAS and _strained(problem):
        return "continuous", (
            "The data are dense, and their steps vary in size far more than a constant sigma "
            "allows. That outweighs Euler's bias, and the exact likelihood would bend the drift "
            "to explain it."
        )
    if is_coarse(problem):
        return "marginal", "The drift changes too much within a step to treat it as continuous."
    effect = f"would bias the result by about {bias:.2g} posterior standard deviations"
    if bias > TOLERATED_BIAS:
        return "marginal", f"Treating the data as continuous {effect}."
    return "continuous", f"The data are dense: treating them as continuous {effect} only."


def imputed_bias(problem: Problem, clock: float, impute: int) -> float:
    """The share by which Euler steps between the imputed points bias the drift: b' dt / 2."""
    tau = clock * float(np.quantile(problem.pairs.step, 0.9))
    return max(problem.survey.rate, 20) * tau / (impute + 1) / 2


def choose_impute(problem: Problem, clock: float) -> int:
    """The fewest points that keep the bias near 2%, within a budget of path points."""
    affordable = [n for n in IMPUTE if (n + 1) * len(problem.pairs.step) <= CHOSEN_POINTS] or [1]
    return next((n for n in affordable if imputed_bias(problem, clock, n) < 0.02), affordable[-1])
