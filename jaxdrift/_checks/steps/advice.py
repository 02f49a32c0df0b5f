"""What to try when a check fails."""

from typing import Any

import numpy as np

from jaxdrift._checks.steps.residuals import Test
from jaxdrift._notices import Notice
from jaxdrift._problem.survey import is_short
from jaxdrift._results.curves.diffusion import Diffusion
from jaxdrift._results.draws import Draws

CAUSES = ("memory", "rotation", "varying_sigma", "steady_drift", "steady_sigma")
"""Tests that point to one cause. The others fail for many, so they lead only if these pass."""

SYMPTOMS = ("jumps", "size", "drift", "longer_lags", "shape")

NOISE = 'noise="fit" (--noise fit)'
VARYING = 'sigma="varying" (--sigma varying)'
SPLIT = "The process changes over time: split the series, and fit each part by itself."


LEAST_LEFT = 300
"""Observations that a stride should leave."""


def advise(
    draws: Draws, model: Diffusion, failed: list[Test], correlation: np.ndarray, coarse: bool
) -> tuple[Test | None, str]:
    """The test that best explains the failures, which come worst first, and what to do.

    `coarse` says that the values are rounded to more than one step's spread.
    """
    if not failed:
        return None, ""
    causes = [test for test in failed if test.name in CAUSES]
    lead = causes[0] if causes else min(failed, key=lambda test: SYMPTOMS.index(test.name))
    euler = draws.settings.get("method") == "continuous" and not draws.lag.scan
    if euler and not is_short(model.stiffness, model.sigma2):
        return lead, 'The step is too long for method="continuous": use "auto" (--method auto).'
    if coarse:
        return (
            lead,
            f"The values are rounded to more than they move in a step. {_longer(draws, 10)}",
        )
    known = not isinstance(draws.settings.get("sigma", "constant"), str)
    if known and lead.name != "memory" and (wrong := [t for t in failed if t.name == "size"]):
        return wrong[0], 'The given sigma looks wrong: try sigma="constant" (--sigma constant).'
    if lead.name == "memory":
        return lead, _for_memory(draws, correlation, model.noise > 0)
    return lead, _for_test(draws, lead.name)


def _for_memory(draws: Draws, correlation: np.ndarray, noisy: bool) -> str:
    # The step should be several times as long as the correlation takes to halve.
    last = int(np.flatnonzero(abs(correlation) > abs(correlation).max() / 2)[-1]) + 1
    longer = _longer(draws, 5 * last)
    if correlation[0] > 0:
        return f"Inertia, or a slow hidden variable, would do this. {longer}"
    if noisy:
        return f"Noise does not explain it, but fast vibration would. {longer}"
    may_add_noise = draws.lag.rows == 1 and not draws.observations.biased
    if may_add_noise and np.all(abs(correlation[1:]) < -correlation[0]):
        return (
            f"Measurement noise or fast vibration would do this. {longer} For noise, try {NOISE}."
        )
    return f"Vibration would do this. {longer}"


def _for_test(draws: Draws, name: str) -> str:
    hidden = f"Hidden states may be at work. {_longer(draws, 5)}"
    return {
        "rotation": "Do not assume equilibrium: pass equilibrium=False (--no-equilibrium).",
        "varying_sigma": hidden if draws.gamma is not None else f"Try {VARYING}.",
        "steady_drift": SPLIT,
        "steady_sigma": SPLIT,
        "jumps": "The series has jumps or outliers. Mark bad values as missing, or split the "
        f"series at real jumps. {_longer(draws, 10)}",
        "drift": "The series for the drift may be too short: raise the basis's max_level, and "
        "leave the prior's level and s2 free.",
    }.get(name, hidden)


def _longer(draws: Draws, factor: int) -> str:
    """How to try a longer step, unless the scan has tried them all."""
    if draws.settings.get("lag") == "auto":
        return (
            "The scan found no lag that cures it, so this one coordinate is not a diffusion at any "
            "step that the data can test. A longer run, or another coordinate, may be."
        )
    if draws.settings.get("method") == "bridge" or "noise" in draws.samples:
        factor = min(factor, max(len(draws.observations.values) // LEAST_LEFT, 2))
        return f"Try a step {factor} times as long, with stride= (--stride)."
    return 'Let lag="auto" (--lag auto) look for a longer step.'


def misfit(checks: dict[str, Any]) -> Notice | None:
    return None if checks["passed"] else Notice("misfit", f"{checks['verdict']} {checks['advice']}")


def undetermined(sigma: np.ndarray, lag: int) -> Notice:
    lower, upper = np.quantile(sigma, [0.05, 0.95])
    apart, cure = "The observations are so far apart that they", "Sample more often, or pass"
    if lag > 1:
        apart = f"Observations that are {lag:,} rows apart, as the lag has them,"
        cure = (
            "Closer rows would not help unless they show a diffusion. Go by any states and times "
            "that are read directly from the data, or pass"
        )
    return Notice(
        "undetermined",
        f"{apart} are nearly independent. They tell the stationary density and the free energy, "
        "but not sigma, the size of the drift or any rate: the interval for sigma, "
        f"{lower:.3g} to {upper:.3g}, is largely the prior's. {cure} sigma= (--sigma) if it is "
        "known.",
    )
