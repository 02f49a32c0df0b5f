"""Does the fitted diffusion describe the data? Residuals one step ahead, and further."""

from typing import Any

import numpy as np

from jaxdrift._checks.changing import CHANGE_LIMITS, change_within
from jaxdrift._checks.steps import residuals
from jaxdrift._checks.steps.advice import advise
from jaxdrift._checks.steps.laws.linearised import MOST_SUBSTEPS, SUBSTEPS_PER_TURN
from jaxdrift._checks.steps.residuals import LEAST_PAIRS, Test
from jaxdrift._checks.steps.scoring import Scored, Scorer
from jaxdrift._results.curves.domain import is_periodic
from jaxdrift._results.draws import Draws

MOST_STEPS = 200_000
MOST_PAIRS = 10_000
"""Checked one step ahead, and further. More would only show faults too small to matter."""

NOISY_SHARE = 4
"""A filter costs more, so with noise the limits above are divided by this."""

BARS = 20


def check(draws: Draws, most: int = MOST_STEPS) -> dict[str, Any]:
    """See `Posterior.checks` for what it returns. A step is one of the fit's lag."""
    data, scorer = draws.observations, Scorer(draws)
    thrift = NOISY_SHARE if scorer.law.model.noise else 1
    scored = scorer.score(draws.lag.rows, most // thrift)
    if not scored.steps.any():
        scored = scorer.score(1, most // thrift)
    rows, kept = scored.rows, np.flatnonzero(scored.steps)
    z, (correlation, errors) = scored.z[kept], residuals.autocorrelation(scored.z)
    lags = _further_ahead(scorer, MOST_PAIRS // thrift)
    tests = [residuals.memory(correlation, errors), *_one_step_tests(scorer, scored)]
    tests += _lag_test(lags)
    coarse = float(np.median(scored.rounding)) > scorer.law.step
    lead, advice = advise(draws, scorer.law.model, residuals.failures(tests), correlation, coarse)
    return residuals.outcome(tests, len(z), advice, lead) | {
        "residuals": {
            "time": data.times[rows[kept]],
            "x": data.values[rows[kept - 1]],
            "step": scored.steps[kept] * draws.units.step,
            "z": z,
        },
        "histogram": _histogram(z),
        "autocorrelation": {
            "lag": np.arange(1, len(correlation) + 1),
            "value": correlation,
            "band": 1.96 / len(z) ** 0.5,
        },
        "lags": {name: values for name, values in lags.items() if name != "p_value"},
    }


def _one_step_tests(scorer: Scorer, scored: Scored) -> list[Test]:
    draws, kept = scorer.draws, np.flatnonzero(scored.steps)
    # Windows run side by side, so "the first half" is that of each.
    kept = kept[np.argsort(scored.progress[kept], kind="stable")]
    z = scored.z[kept]
    region = residuals.regions(
        draws.units.position(draws.observations.values[scored.rows[kept - 1]])
    )
    root_step = float(np.sqrt(scored.steps[kept]).mean())
    # A residual's mean is the force times the spread, until the step reaches a well's width.
    scales = [min(law.step * root_step * max(0.5 / law.well, 1), 0.5) for _, law in scorer.groups]
    scale = float(np.median(scales))
    tests = residuals.of_one_step(z, region, scale)
    if draws.equilibrium and is_periodic(draws):
        tests.append(residuals.rotation(z, min(scorer.law.step * root_step, 0.5)))
    return tests


def _further_ahead(scorer: Scorer, most: int) -> dict[str, np.ndarray]:
    """Chapman and Kolmogorov's test: score the series again at strides of 4, 16, 64 and so on."""
    draws, found = scorer.draws, []
    speed = max(abs(law.speed) for _, law in scorer.groups)
    for lag in (4**power for power in range(1, 9)):
        rows = lag * draws.lag.rows
        if (
            rows * LEAST_PAIRS > len(draws.observations.values)
            or change_within(draws.observations, rows) > CHANGE_LIMITS[0]
            or speed * lag > MOST_SUBSTEPS / SUBSTEPS_PER_TURN
        ):
            break
        scored = scorer.score(rows, most)
        kept = scored.steps > 0
        if kept.sum() < LEAST_PAIRS:
            break
        z, time = scored.z[kept], np.median(scored.steps[kept]) * draws.units.step
        spread, band = np.sqrt(np.mean(z**2)), 1.96 / (2 * len(z)) ** 0.5
        found.append((lag, time, len(z), spread, band, *residuals.kolmogorov(z)))
    names = ("lag", "time", "pairs", "spread", "band", "distance", "p_value")
    return {name: np.array([row[k] for row in found]) for k, name in enumerate(names)}


def _lag_test(lags: dict[str, np.ndarray]) -> list[Test]:
    columns = (lags[name].tolist() for name in ("lag", "spread", "distance", "p_value"))
    tests = [
        Test(
            "longer_lags",
            distance,
            residuals.LIMITS["longer_lags"],
            min(1.0, p * len(lags["lag"])),
            f"Over {lag:,} steps the data move {spread:.2f} times as far as predicted, and their "
            f"distribution differs by up to {distance:.1%}.",
        )
        for lag, spread, distance, p in zip(*columns, strict=True)
    ]
    return sorted(tests, key=lambda t: (t.passed, t.p_value if t.passed else -t.effect))[:1]


def _histogram(z: np.ndarray) -> dict[str, Any]:
    edges = np.linspace(0, 1, BARS + 1)
    bars = np.searchsorted(residuals.normal_residuals(edges[1:-1]), z)
    density = np.bincount(bars, minlength=BARS) * BARS / len(z)
    return {"edges": edges, "density": density, "band": 1.96 * ((BARS - 1) / len(z)) ** 0.5}
