"""Slips in the metadata of umbrella windows, as the windows' own values show them."""

import numpy as np
from scipy import special

from jaxdrift._checks.steps.residuals import SIGNIFICANCE, Test
from jaxdrift._data.energy import kT
from jaxdrift._evidence.evidence import CENTRE_LIMIT, Evidence
from jaxdrift._notices import Notice, listed

SPRING_LIMIT = 1.4
"""A factor in the springs that matters. The usual slips are larger, and the narrowness of windows
that were run too briefly is smaller."""

SWAPPING_LIMIT = 0.02
"""The share of the steps' variance that swaps between neighbours make. D rises about as much."""

LEAST_WINDOWS = 3
"""To test the springs. One or two windows may lie in wells that narrow them by the same factor."""

NAMED_WITHIN = 1.2
"""A factor is put down to a usual slip if it is this close to that slip's."""


def slips(evidence: Evidence) -> list[tuple[Test, Notice]]:
    """Each test, with the warning for its failure."""
    centres, advice = _centres(evidence)
    # Wrong centres bend the springs' factor too, but wrong springs do not fail the centres' test.
    springs = (
        [_springs(evidence)] if centres.passed and len(evidence.groups) >= LEAST_WINDOWS else []
    )
    return [(centres, advice), *springs, _exchange(evidence)]


def _two_sided(effect: float, error: float) -> float:
    return float(2 * special.ndtr(-abs(effect) / error)) if error else 1.0


def _centres(evidence: Evidence) -> tuple[Test, Notice]:
    """One window alone is no slip in the metadata: it counts for less, and the review names it."""
    shifts = abs(evidence.rescaled.fit.shift) * evidence.judged * (evidence.lone_shift == 0)
    chances = np.array(list(map(_two_sided, shifts, evidence.own_sizes**-0.5))) * len(shifts)
    worst = max(range(len(shifts)), key=lambda k: (chances[k] < SIGNIFICANCE, shifts[k]))
    finding = (
        f"The mean of {evidence.groups[worst].name} lies {shifts[worst]:.2g} standard deviations "
        "from where its centre and the other windows put it."
    )
    test = Test("centres", float(shifts[worst]), CENTRE_LIMIT, min(chances[worst], 1.0), finding)
    order = np.argsort(-shifts)
    names = [evidence.groups[k].name for k in order if shifts[k] > CENTRE_LIMIT]
    message = (
        f"The centres do not fit the files, most of all for {listed(names)}. {finding} No free "
        "energy explains that. Check that each centre stands beside its own file, and in the "
        "values' unit. If so, those runs are trapped in other states: run them again."
    )
    return test, Notice("window_centres", message)


def _springs(evidence: Evidence) -> tuple[Test, Notice]:
    fit = evidence.rescaled.fit
    factor = max(1 + float(fit.vector[0]), 1e-6)
    # A window of few independent values has not yet shown its whole width.
    error = np.hypot(fit.covariance[0, 0] ** 0.5, 2 * factor / np.median(evidence.own_sizes))
    finding = f"The windows' values imply springs {factor:.3g} times those given."
    effect = max(factor, 1 / factor)
    test = Test("springs", effect, SPRING_LIMIT, _two_sided(factor - 1, error), finding)
    message = f"{finding} {_cause(factor, evidence)} The free energy is wrong until that is mended."
    return test, Notice("window_springs", message)


def _cause(factor: float, evidence: Evidence) -> str:
    data, halved = evidence.data, "AMBER and CHARMM leave the half out of spring (x - centre)² / 2"
    units = "energy_unit= (--energy-unit)"
    causes = {
        2: f"A factor of 2 is the usual slip: {halved}, so double their constants.",
        0.5: "A factor of 2 is the usual slip: these constants seem to have been doubled already.",
        4.184: f"A factor of 4.184 means that kcal/mol were taken for kJ/mol: check {units}.",
        1 / 4.184: f"A factor of 4.184 means that kJ/mol were taken for kcal/mol: check {units}.",
        8.368: f"That is 2 x 4.184: {halved}, and their kcal/mol were taken for kJ/mol.",
    }
    if data.energy_unit == "kT":
        causes = {key: causes[key] for key in (2, 0.5)} | {
            1 / kT(data.temperature or 300, unit): f"They seem to be in {unit}: check {units}."
            for unit in ("kJ/mol", "kcal/mol", "eV")
        }
    nearest = min(causes, key=lambda usual: abs(np.log(factor / usual)))
    if abs(np.log(factor / nearest)) < np.log(NAMED_WITHIN):
        return causes[nearest]
    return (
        "Colvars divides its force constant by the coordinate's width squared, which would be "
        f"this with a width of {factor**-0.5:.2g}. Otherwise check the temperature, and the units "
        "of energy, length and angle (degrees or radians). Files that follow a replica, and not a "
        "window, must be sorted by window first."
    )


def _exchange(evidence: Evidence) -> tuple[Test, Notice]:
    share, error = evidence.swapping
    finding = (
        f"Swaps with a neighbour explain {max(share, 0):.0%} of the variance of windows' steps."
    )
    message = (
        f"{finding} That is replica exchange. It leaves the free energy right, but speeds up the "
        "motion, so D's interval was widened to allow for it. For D and rates, run without swaps."
    )
    test = Test("exchange", max(share, 0.0), SWAPPING_LIMIT, _two_sided(share, error), finding)
    return test, Notice("window_exchange", message)
