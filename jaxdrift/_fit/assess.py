"""The warnings that follow from the draws and the data."""

from dataclasses import replace

import numpy as np

from jaxdrift._checks.changing import bias_warnings
from jaxdrift._checks.grades.weights import weight_warnings
from jaxdrift._checks.steps.advice import misfit
from jaxdrift._checks.steps.mean_steps import logarithm_helps
from jaxdrift._checks.windows.review import window_warnings
from jaxdrift._data.series import counted
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._fit.analysis import Analysis
from jaxdrift._notices import Notice
from jaxdrift._results.draws import Draws

LARGEST_RHAT = 1.05
LEAST_ESS = 100
"""A run aims for better. Short of these, a band's ends are off by over a fifth of a deviation."""


def assess(draws: Draws, obstacle: str = "", evidence: Evidence | None = None) -> Analysis:
    """The draws, with any reasons to doubt them added to their warnings.

    `obstacle` is the method's own account of why its chains do not mix, if it has one.
    """
    analysis = Analysis(draws, evidence)
    answers, lag = analysis.answers, draws.lag
    if slow := analysis.slow_motion:
        analysis.draws = draws = replace(draws, slow=tuple(test.as_dict() for test in slow.tests))
    if not lag.settled:
        message = f"{lag.reason} Rates need a longer run, or another coordinate."
        if answers.one_step:
            message += f" The drift and sigma only describe one step. {answers.one_step['misfit']}"
        draws = draws.noting(Notice("lag", message))
    elif lag.scan and draws.shows_motion and not analysis.step_checks["passed"]:
        reason = "Of the lags tried this one did best, but the full fit still fails a check."
        draws = replace(draws, lag=lag._replace(reason=reason))
    found = [_not_converged(analysis, obstacle), _cycle(analysis) or _hidden_states(analysis)]
    found += [misfit(analysis.checks) if draws.shows_motion else None, *answers.notices()]
    if answers.windows:
        found += window_warnings(answers.windows, set(draws.codes))
    if answers.bias:
        found += bias_warnings(answers.bias, lag.rows)
    if weights := draws.settings.get("reweighting"):
        found += weight_warnings(weights)
    analysis.draws = _with_other_coordinate(draws.noting(*found))
    return analysis


def _with_other_coordinate(draws: Draws) -> Draws:
    """Advice to try one, on the first sign that this coordinate is no diffusion by itself."""
    found, pair = list(draws.warnings), ",".join(draws.observations.others)
    for place, (code, message) in enumerate(found):
        if code in ("lag", "misfit", "hidden_states"):
            if logarithm_helps(draws.observations):
                message += " The steps grow in proportion to the values, so try log=True (--log)."
            if pair:
                message += (
                    f" Two columns may serve together, as with joint={pair!r} (--joint {pair})."
                )
            found[place] = Notice(code, message)
            break
    return replace(draws, warnings=tuple(found))


def _cycle(analysis: Analysis) -> Notice | None:
    """A vibration that the lag steps over needs no word."""
    draws, cycle = analysis.draws, analysis.evidence.cycle
    if not cycle or cycle.rotation or (draws.shows_motion and cycle.period < 2 * draws.units.step):
        return None
    period = f"{cycle.period:.4g} {draws.observations.time_unit}".rstrip()
    found = f"A cycle with a period of {period} holds {cycle.share:.0%} of the variance."
    if not (lacking := analysis.answers.lacks(cycle)):
        return None
    return Notice(
        "cycle",
        f"{found} {lacking} If it comes from outside, as from a day or a drive, subtract it or fit "
        "each part of the cycle by itself.",
    )


def _hidden_states(analysis: Analysis) -> Notice | None:
    states, wells = analysis.evidence.states, len(analysis.answers.bottoms)
    if not states or len(states.peaks) <= wells:
        return None
    return Notice(
        "hidden_states",
        f"The free energy has {counted(wells, 'well')}, but averaging the series separates "
        f"{len(states.peaks)} long-lived states. Noise or a hidden coordinate merges them in the "
        "histogram. Take populations and lifetimes from the states.",
    )


def _not_converged(analysis: Analysis, obstacle: str) -> Notice | None:
    draws, (worst, table) = analysis.draws, analysis.convergence
    if worst.rhat <= LARGEST_RHAT and worst.least_ess >= LEAST_ESS:
        return None
    name = min(table, key=lambda name: table[name].least_ess, default="the draws")
    longer = draws.theta.shape[1] * int(np.clip(round(4 * LEAST_ESS / worst.least_ess), 2, 10))
    longer = max(longer, 1000)
    advice = f"{obstacle} Run longer, with draws={longer} (--draws {longer})".lstrip()
    if draws.settings.get("method") == "bridge":
        advice += ', or use method="marginal" (--method marginal), which mixes better at long steps'
    if not analysis.step_checks["passed"]:
        advice += ". But cure the misfit first: under a wrong model, chains may never converge"
    return Notice(
        "not_converged",
        f"The chains have not converged: the least effective sample size is {worst.least_ess:.0f} "
        f"(for {name}; at least {LEAST_ESS} is wanted) and the largest R-hat is {worst.rhat:.2f} "
        f"(at most {LARGEST_RHAT}). Means and bands may be off. {advice}.",
    )
