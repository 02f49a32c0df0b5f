"""Residuals by the probability integral transform, and tests of what they should be.

A test fails only if its effect is both significant and large enough to matter. No real series is
exactly a diffusion, and no transition law is computed exactly, so enough data would fail any test
of significance alone.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

SIGNIFICANCE = 1e-3
"""With about ten tests, chance alone makes one significant in about 1% of fits."""

LIMITS = {
    "shape": 0.04,  # Kolmogorov-Smirnov distance
    "size": 0.1,  # relative error of the steps' size
    "jumps": 0.002,  # share of outliers
    "memory": 0.05,  # autocorrelation
    "drift": 0.25,  # share of the drift's size
    "varying_sigma": 0.1,  # relative error of the steps' size
    "steady_drift": 0.4,  # share of the drift's size
    "steady_sigma": 0.15,  # relative change of the steps' size
    "rotation": 0.5,  # kT per turn
    "longer_lags": 0.05,  # Kolmogorov-Smirnov distance
    "slow_motion": 0.1,  # autocorrelation
    "dwell_times": 0.15,  # relative excess of their spread
}
"""The least effect that matters. These are judgements, not derived.

scripts/studies/misfit_rates.py measures their outcome: the paper's four drifts pass, and paths with
inertia, jumps or a drift that flips fail `memory`, `jumps` and `steady_drift`.
"""

OUTLIER = 4.0
"""In standard deviations. A normal residual lies beyond it once in 16,000 steps."""

MEMORY_LAGS = 20

LEAST_PIT = 1e-7
"""Keeps residuals finite, within 5.2 standard deviations, and so still beyond OUTLIER."""

LARGEST_SQUARE = 9
"""Squares are winsorised at three standard deviations, so that jumps do not pass for sigma."""

MOST_REGIONS = 12
LEAST_PER_REGION = 100
"""With this many, a region's mean residual has a standard error of 0.1."""

LEAST_PAIRS = 100
"""Predictions further ahead are tested while the series holds this many that do not overlap."""

OUTCOME = ("passed", "verdict", "advice", "tests", "steps")


class Test(NamedTuple):
    """`message` says what was measured, whether or not the test passed."""

    name: str
    effect: float
    limit: float
    p_value: float
    message: str
    significance: float = SIGNIFICANCE

    @property
    def passed(self) -> bool:
        return not (self.effect > self.limit and self.p_value < self.significance)

    def as_dict(self) -> dict[str, Any]:
        message = self.message
        if self.passed and self.effect > self.limit:
            message += " That is within chance for this much data."
        found = {key: getattr(self, key) for key in ("name", "effect", "limit", "p_value")}
        return {**found, "message": message, "passed": self.passed}


def normal_residuals(pit: np.ndarray) -> np.ndarray:
    """Quantile residuals: standard normal if the predictive laws are right.

    Dunn and Smyth (1996), Journal of Computational and Graphical Statistics 5, 236-244.
    """
    return special.ndtri(np.clip(pit, LEAST_PIT, 1 - LEAST_PIT))


def kolmogorov(z: np.ndarray) -> tuple[float, float]:
    """The Kolmogorov-Smirnov distance from the standard normal CDF, and its p-value."""
    ranks = (np.arange(len(z)) + 0.5) / len(z)
    distance = float(abs(special.ndtr(np.sort(z)) - ranks).max()) + 0.5 / len(z)
    return distance, float(special.kolmogorov(distance * len(z) ** 0.5))


def shape(z: np.ndarray) -> Test:
    distance, p = kolmogorov(z)
    message = f"The steps' distribution differs from the predicted one by up to {distance:.1%}."
    return Test("shape", distance, LIMITS["shape"], p, message)


def size(z: np.ndarray) -> Test:
    ratio = float(np.sqrt(np.mean(z**2)))
    p = 2 * special.ndtr(-abs(ratio - 1) * np.sqrt(2 * len(z)))
    message = f"The steps are {ratio:.2f} times as large as predicted."
    return Test("size", abs(ratio - 1), LIMITS["size"], float(p), message)


def tails(z: np.ndarray) -> Test:
    count, expected = int(np.sum(abs(z) > OUTLIER)), 2 * len(z) * special.ndtr(-OUTLIER)
    message = (
        f"{count:,} of {len(z):,} steps miss the prediction by more than {OUTLIER:g} standard "
        f"deviations, where {expected:.1f} would by chance."
    )
    p = float(special.pdtrc(count - 1, expected)) if count else 1.0
    return Test("jumps", count / len(z), LIMITS["jumps"], p, message)


def autocorrelation(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At lags from 1, with standard errors that allow for bursts. NaN marks a path's start."""
    centred = np.nan_to_num(z - np.nanmean(z))
    squares, lags = centred**2, range(1, min(MEMORY_LAGS, len(z) // 4 + 1) + 1)
    total = max(squares.sum(), 1e-300)
    values = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / total
    errors = np.sqrt([squares[lag:] @ squares[:-lag] for lag in lags]) / total
    return values, np.maximum(errors, len(z) ** -0.5)


def memory(values: np.ndarray, errors: np.ndarray) -> Test:
    """The largest autocorrelation, with Bonferroni's correction for the number of lags."""
    worst = int(np.argmax(abs(values)))
    p = min(1.0, 2 * len(values) * float(special.ndtr(-abs(values[worst]) / errors[worst])))
    which = "Successive steps" if worst == 0 else f"Steps {worst + 1} apart"
    message = f"{which} have a correlation of {values[worst]:+.2f}, where a diffusion has none."
    return Test("memory", float(abs(values[worst])), LIMITS["memory"], p, message)


def regions(y: np.ndarray) -> np.ndarray:
    """Number the stretches of the ring that hold equally many observations."""
    count = int(np.clip(len(y) // LEAST_PER_REGION, 2, MOST_REGIONS))
    return np.searchsorted(np.quantile(y % 1, np.arange(1, count) / count), y % 1)


def local_drift(z: np.ndarray, region: np.ndarray, scale: float) -> Test:
    """`scale` is the size of the drift over one step, in the residuals' units."""
    excess, p = _excess(*_means(z, region), float(np.var(z)))
    message = f"From place to place, the mean step is off by {excess / scale:.0%} of the drift."
    return Test("drift", excess / scale, LIMITS["drift"], p, message)


def local_size(z: np.ndarray, region: np.ndarray) -> Test:
    squares = np.minimum(z**2, LARGEST_SQUARE)
    squares /= max(squares.mean(), 1e-300)
    excess, p = _excess(*_means(squares - 1, region), float(np.var(squares)))
    message = f"From place to place, the steps' size is off by {excess / 2:.0%}."
    return Test("varying_sigma", excess / 2, LIMITS["varying_sigma"], p, message)


def steady_drift(z: np.ndarray, region: np.ndarray, scale: float) -> Test:
    half = len(z) // 2
    (early, m), (late, n) = _means(z[:half], region[:half]), _means(z[half:], region[half:])
    excess, p = _excess(early - late, m * n / np.maximum(m + n, 1), float(np.var(z)))
    message = f"The two halves of the series differ in drift by {excess / scale:.0%} of its size."
    return Test("steady_drift", excess / scale, LIMITS["steady_drift"], p, message)


def steady_size(z: np.ndarray) -> Test:
    squares = np.minimum(z**2, LARGEST_SQUARE) + 1e-12
    early, late = (part.mean() for part in np.array_split(squares, 2))
    p = 2 * special.ndtr(-abs(early - late) * len(z) ** 0.5 / (2 * squares.std() + 1e-300))
    ratio = float(np.sqrt(late / early))
    message = f"Steps in the second half are {ratio:.2f} times as large as in the first."
    return Test(
        "steady_sigma", max(ratio, 1 / ratio) - 1, LIMITS["steady_sigma"], float(p), message
    )


def rotation(z: np.ndarray, step_sd: float) -> Test:
    """For a fit in equilibrium. `step_sd` is the standard deviation of one step, in periods."""
    work = 2 * abs(float(z.mean())) / step_sd
    p = 2 * special.ndtr(-abs(z.mean()) * len(z) ** 0.5 / max(z.std(), 1))
    message = f"The data rotate as if driven by about {work:.2g} kT a turn."
    return Test("rotation", work, LIMITS["rotation"], float(p), message)


def _means(values: np.ndarray, region: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    counts = np.bincount(region, minlength=MOST_REGIONS)
    return np.bincount(region, values, minlength=MOST_REGIONS) / np.maximum(counts, 1), counts


def _excess(means: np.ndarray, counts: np.ndarray, variance: float) -> tuple[float, float]:
    """The root mean square of `means` beyond what chance gives, and the chi-square p-value."""
    total, groups = float(counts @ means**2), np.count_nonzero(counts)
    if not groups or not variance:
        return 0.0, 1.0
    excess = np.sqrt(max(total - groups * variance, 0) / counts.sum())
    return float(excess), float(special.chdtrc(groups, total / variance))


def of_one_step(z: np.ndarray, region: np.ndarray, scale: float) -> list[Test]:
    """The tests of residuals in the order of time, but for their memory."""
    local = local_drift(z, region, scale), local_size(z, region)
    return [size(z), shape(z), tails(z), *local, steady_drift(z, region, scale), steady_size(z)]


def failures(tests: list[Test]) -> list[Test]:
    """The worst first."""
    return sorted((test for test in tests if not test.passed), key=lambda t: -t.effect / t.limit)


def outcome(tests: list[Test], steps: int, advice: str, lead: Test | None = None) -> dict[str, Any]:
    """Of tests on so many steps. The `advice` is for a failure, and `lead` is named first."""
    failed = sorted(failures(tests), key=lambda test: test is not lead)
    if failed:
        findings = " ".join(test.message for test in failed[:3])
        verdict = f"The fitted diffusion does not describe the data. {findings}"
    elif steps < LEAST_PAIRS:
        verdict = f"No check failed, but {steps} steps are too few to show most faults."
    else:
        verdict = "The fitted diffusion describes the data: no check found a fault that matters."
    found = not failed, verdict, advice if failed else "", [test.as_dict() for test in tests], steps
    return dict(zip(OUTCOME, found, strict=True))
