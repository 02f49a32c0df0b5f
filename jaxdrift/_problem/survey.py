"""A quick look at the data with NumPy, to choose a method, a resolution and a start."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.ndimage import gaussian_filter1d

from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._kernels.statistics import Occupation
from jaxdrift._model import tables
from jaxdrift._model.bases import Fourier
from jaxdrift._model.priors import Hierarchy, hierarchy, plain_prior
from jaxdrift._problem.increments import Increments, trimmed_variance

NODES = 1024
BASIS = Fourier(max_level=24)

SCALES = 3.0 ** np.arange(-1, 17)
"""The values of s^2 tried, as multiples of the prior's own: up to wells of thousands of kT."""

SMOOTHING = (0.004, 0.03)
"""The least and the most, in periods, by which the histogram is smoothed before its slope is
taken. Between them it is a quarter of a step's spread."""

LONGEST_WEIGHT = 0.01
"""The most standard time that a step counts for in a first estimate of the force: by then a
typical well has relaxed, and a longer step tells no more."""

SHORT_STEP = 0.05
"""The relaxation per step below which a step is short. The drift then changes by under 5% over
it, so that its law is nearly Gaussian, and Euler's sums are off by no more than that."""

HIDDEN_SLOPE = 2.5
"""Any drift is taken to be this steep. A step that is too long for that averages a third of the
first harmonic away, and hides the others from the survey."""

LEAST_POWER = 40
"""Chi-square, on two degrees of freedom, at which a harmonic stands out: p = 2e-9."""

VISIBLE = 0.2
"""The largest frequency^2 sigma2 at which a step does not average a harmonic away (to 2%)."""

HEAVY_TAILS = 1.15
"""The ratio of the plain variance to the trimmed one above which steps are not Gaussian.
Laplace's law gives 1.3, and a thousand Gaussian steps give 1 +- 0.015."""


LEAST_PER_CELL = 200
"""Steps that it takes to trust a local variance, to 10%."""


class Survey(NamedTuple):
    """Rough figures in standard units.

    Attributes:
        sigma2: The variance of a typical step, ignoring the largest.
        least_sigma2: The same, where on the circle it is smallest.
        short: Whether the steps in which most of the time passes are short.
        heavy_tailed: Whether it is, and yet has heavier tails than the model of sigma allows.
        time: Steps spent at each node.
        euler: The drift by Euler regression, on the nodes. It is too weak for sparse data.
        histogram: The drift that would give the data's histogram. It ignores rotation.
        s2: The prior scale that suits `euler`.
        slope: The typical size of b', which sets the width of the wells.
        rate: How fast the drift changes along a path, per unit of tau.
        bias: Euler's, in posterior standard deviations: the larger of the drift's and sigma's.
        harmonic: The highest frequency that clearly stands out above `BASIS`, or 0.
    """

    sigma2: float
    least_sigma2: float
    short: bool
    heavy_tailed: bool
    time: np.ndarray
    euler: np.ndarray
    histogram: np.ndarray
    s2: float
    slope: float
    rate: float
    bias: float
    harmonic: int


def is_short(slope: float, tau: float) -> bool:
    """Whether a step of standard length `tau` is short, under a drift of this typical slope."""
    return bool(slope * tau < SHORT_STEP)


@cache
def _design() -> np.ndarray:
    return BASIS.design(np.arange(NODES) / NODES)


_slope = partial(tables.slope, xp=np)


def whitened_cholesky(gram: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Of I + scale gram scale, with enough on its diagonal to outweigh the gram's rounding."""
    matrix = np.eye(len(scale)) + scale[:, None] * gram * scale
    return np.linalg.cholesky(matrix + 1e-12 * np.diag(np.diag(matrix)))


def log_evidence(stats: Gaussian, variance: np.ndarray) -> float:
    """Of a quadratic under a normal prior, against all coefficients being zero."""
    scale = np.sqrt(variance)
    lower = whitened_cholesky(stats.gram, scale)
    z = solve_triangular(lower, scale * stats.mu, lower=True, check_finite=False)
    return z @ z / 2 - np.log(np.diag(lower)).sum()


def best_scale(
    stats: Gaussian, prior: Hierarchy, lead: np.ndarray, most: float = np.inf
) -> tuple[float, np.ndarray]:
    """Empirical Bayes: the most probable s^2, and the prior variances with `lead` before them."""
    top = prior.sizes[np.flatnonzero(np.isfinite(prior.log_level))[-1]]
    xi2 = np.exp(prior.log_xi2 - prior.beta * prior.decay) * (np.arange(prior.sizes[-1]) < top)

    def score(s2: float) -> float:
        return (
            log_evidence(stats, np.concatenate([lead, s2 * xi2]))
            - prior.a * np.log(s2)
            - prior.b / s2
        )

    s2 = float(prior.s2)
    if prior.fit_s2:
        s2 = max((s for s in s2 * SCALES if s <= max(most, s2)), key=score)
    return s2, np.concatenate([lead, s2 * xi2])


def regress(
    design: np.ndarray, path: Occupation, prior: Hierarchy
) -> tuple[np.ndarray, np.ndarray, float]:
    """The posterior mean of the coefficients, their precision, and the s^2 used."""
    stats = Gaussian(design.T @ path.flow, (design.T * path.time) @ design)
    s2, variance = best_scale(stats, prior, np.zeros(0))
    precision = stats.gram + np.diag(1 / (variance + 1e-200) + 1e-12 * np.diag(stats.gram))
    return cho_solve(cho_factor(precision), stats.mu), precision, s2


def _histogram_force(
    time: np.ndarray, impulse: np.ndarray, sigma2: float, prior: Hierarchy
) -> np.ndarray:
    width = NODES * np.clip(0.25 * np.sqrt(sigma2), *SMOOTHING)
    density = gaussian_filter1d(time, width, mode="wrap")
    pushed = gaussian_filter1d(impulse, width, mode="wrap")
    # Half an observation under the kernel keeps empty stretches finite.
    force = _slope(np.log(density + 0.5 / width)) / 2 - pushed / (density + 0.5 / width)
    weight = density * min(sigma2, LONGEST_WEIGHT)
    return _design() @ regress(_design(), Occupation(weight, weight * force), prior)[0]


def _rate(force: np.ndarray, time: np.ndarray) -> tuple[float, float]:
    """The slope that relaxes a path, and that plus the curvature that diffusion averages over."""
    size, slope, bend = (
        np.sqrt(np.average(table**2, weights=time))
        for table in (force, _slope(force), _slope(_slope(force)))
    )
    return float(slope), float(slope + bend / (4 * size + 4))


def _drift_bias(theta: np.ndarray, precision: np.ndarray, time: np.ndarray, tau: float) -> float:
    """Euler regression estimates b + tau (b b' + b'' / 2) / 2. How far does that move it?

    It is averaged over posterior draws, since a drift that looks flat may only be unresolved.
    """
    lower = np.linalg.cholesky(precision)
    noise = np.random.default_rng(0).standard_normal((len(theta), 8))
    b = (_design() @ (theta[:, None] + solve_triangular(lower.T, noise))).T
    error = tau / 2 * (b * _slope(b) + _slope(_slope(b)) / 2)
    shift = solve_triangular(lower, _design().T @ (error * time).T, lower=True)
    return float(np.sqrt((shift**2).sum(axis=0).mean()))


def _harmonic(residual: np.ndarray, variance: float, sigma2: float) -> int:
    power = 2 * abs(np.fft.rfft(residual)[:128]) ** 2 / variance
    frequency = np.arange(len(power))
    visible = (frequency >= BASIS.max_level) & (frequency**2 * sigma2 < VISIBLE)
    return int(frequency[visible & (power > LEAST_POWER)].max(initial=0))


def _least_sigma2(pairs: Increments, squares: np.ndarray, sigma2: float) -> float:
    cell = pairs.node(12)
    count = np.bincount(cell, minlength=12)
    local = np.bincount(cell, np.minimum(squares, 9 * sigma2), 12) / np.maximum(count, 1)
    return float(np.clip(local[count >= LEAST_PER_CELL].min(initial=sigma2), sigma2 / 100, sigma2))


def _heavy_tailed(pairs: Increments, squares: np.ndarray, varying: bool) -> bool:
    """If sigma may vary, the steps are first scaled to their local spread."""
    if varying:
        cell = pairs.node(48)
        local = np.bincount(cell, squares, 48) / np.maximum(np.bincount(cell, minlength=48), 1)
        squares = squares / (local[cell] + 1e-300)
    return bool(squares.mean() > HEAVY_TAILS * trimmed_variance(squares))


def survey(
    pairs: Increments,
    known_sigma2: float | None,
    varying: bool,
    periodic: bool,
    push: np.ndarray | None = None,
) -> Survey:
    """`push` is the force of a known bias at the start of each pair."""
    impulse = np.zeros(NODES)
    if push is None:
        pairs = pairs.without_long_gaps()
    else:
        impulse = np.bincount(pairs.node(NODES), push * pairs.step, NODES)
    velocity = pairs.increment.sum() / pairs.step.sum() * (len(pairs.step) > 2)
    squares = (pairs.increment - velocity * pairs.step) ** 2 / pairs.step
    sigma2 = max(trimmed_variance(squares), 1e-16)
    scale = known_sigma2 or max(float(squares.mean()), sigma2)
    time, flow = pairs.occupation(NODES)
    flow = flow - scale * impulse
    prior = hierarchy(BASIS, plain_prior(periodic))
    theta, precision, s2 = regress(_design(), Occupation(scale * time, flow), prior)
    euler, histogram = _design() @ theta, _histogram_force(time, impulse, sigma2, prior)
    step = float(pairs.step @ pairs.step / pairs.step.sum())
    tau = scale * step
    drift_bias = _drift_bias(theta, precision, scale * time, tau)
    # Euler's residual variance is off by the share b' tau; its own error is sqrt(2 / n).
    sigma_bias = abs(np.average(_slope(euler), weights=time)) * tau * np.sqrt(len(squares) / 2)
    # Long steps hide the drift from Euler's sums, and rotation hides it from the histogram.
    slope, rate = max(_rate(euler, time), _rate(histogram, time))
    short = is_short(max(slope, HIDDEN_SLOPE), max(known_sigma2 or 0, sigma2) * step)
    return Survey(
        sigma2=sigma2,
        least_sigma2=_least_sigma2(pairs, squares, sigma2),
        short=short,
        heavy_tailed=short and _heavy_tailed(pairs, squares, varying),
        time=time,
        euler=euler,
        histogram=histogram,
        s2=s2,
        slope=slope,
        rate=rate,
        bias=max(drift_bias, 0.0 if known_sigma2 else float(sigma_bias)),
        harmonic=_harmonic(flow - scale * time * euler, scale * time.sum(), scale),
    )
