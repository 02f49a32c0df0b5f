"""The grade of D, and the doubts that it shares with the rates: is the motion a diffusion?"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxdrift._checks.grades.doubts import (
    DIFFUSION_LIMITS,
    GOOD,
    NORMAL_90,
    ROUGH,
    UNUSABLE,
    Doubt,
    by_interval,
    by_size,
    cut_steps,
    decide,
    failed,
    reach,
)
from jaxdrift._results.answers import Answers
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import LEVEL, estimate

ENOUGH_PAIRS = 400
"""With fewer, the checks would pass a correlation of 0.2 between steps, four times their limit."""

FEWEST_PAIRS = 25
"""With fewer, they would pass one of 0.8, which is nothing like a diffusion."""


def grade_diffusion(draws: Draws, answers: Answers, checks: dict[str, Any]) -> Doubt:
    doubts = list(motion_doubts(draws, checks, ROUGH))
    if answers.coefficients:
        least_known = max((estimate(one, LEVEL) for one in answers.coefficients), key=reach)
        given = reach(least_known) < 1 + 1e-12
        own = by_interval(least_known, DIFFUSION_LIMITS, "D")
        doubts.append(Doubt(GOOD, "It was given.") if given else own)
    return decide(doubts, draws)


def motion_doubts(draws: Draws, checks: dict[str, Any], misfit: int) -> Iterator[Doubt]:
    """`misfit` is the grade that a failed check leaves, if all else is well."""
    if "undetermined" in draws.codes:
        values = "Successive values" if draws.lag.rows == 1 else "Values a lag apart"
        yield Doubt(UNUSABLE, f"{values} are nearly independent, so they do not show it.")
    elif "fast_bias" in draws.codes:
        yield Doubt(UNUSABLE, "The bias changes too much from row to row.")
    elif draws.shows_motion:
        yield from _of_the_fit(draws, checks, misfit)
        yield from cut_steps(draws)
    else:
        yield from _from_windows(draws)


def _of_the_fit(draws: Draws, checks: dict[str, Any], misfit: int) -> Iterator[Doubt]:
    if not checks["passed"]:
        scanned = bool(draws.lag.scan)
        where = "any lag tried" if scanned and not draws.lag.settled else "this lag"
        # Without a scan, nothing shows how far the answers would move with the lag.
        unbounded = "memory" in failed(checks) and not scanned
        lost = unbounded or not draws.lag.settled or "not_converged" in draws.codes
        yield Doubt(UNUSABLE if lost else misfit, f"The series is not a diffusion at {where}.")
    elif not draws.lag.settled:
        yield Doubt(ROUGH, "The series only just passes for a diffusion, at this lag alone.")
    if (pairs := checks["steps"]) < ENOUGH_PAIRS:
        yield Doubt(
            ROUGH if pairs >= FEWEST_PAIRS else UNUSABLE,
            f"Only {pairs:,} steps at this lag are too few to test the model.",
        )


def _from_windows(draws: Draws) -> Iterator[Doubt]:
    """Where only the windows' autocorrelations show the motion, or nothing does."""
    scatter = draws.settings.get("diffusion_scatter")
    if not draws.lag.settled:
        yield Doubt(UNUSABLE, "The series is not a diffusion at any lag tried.")
    elif not isinstance(draws.settings.get("sigma", "constant"), str):
        yield Doubt(ROUGH, "Sigma was given, and no check of the motion was made.")
    elif scatter is None:
        basis = "weights" if draws.observations.weighted else "positions"
        yield Doubt(UNUSABLE, f"The {basis} alone do not show it.")
    else:
        factor = np.exp(NORMAL_90 * scatter)
        reason = f"The windows' own values of D stray from the curve by a factor of {factor:.2g}."
        yield Doubt(by_size(factor, DIFFUSION_LIMITS), reason)
    if "window_exchange" in draws.codes:
        yield Doubt(ROUGH, "Swaps between the windows speed up their motion.")
