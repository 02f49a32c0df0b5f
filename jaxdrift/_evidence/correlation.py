"""The statistical inefficiency g = 1 + 2 sum(rho) of a series: the rows that one value is worth."""

import numpy as np
from jaxtyping import Float
from scipy import fft
from scipy.linalg import solve_toeplitz

BLOCKS_PER_TIME, MOST_ORDER = 3, 20
"""An autoregression is fitted to means of blocks, of which the first number span g rows. With this
many terms it then reaches a dozen correlation times back."""

BLOCKS_PER_TERM = 15
"""The fewest for each of its terms. With fewer, chance would pick the order."""

RINGING = 3
"""In standard errors: a negative lobe this deep is no chance, and a sum must not stop before it."""


def autocorrelation(x: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    """From lag 0. A series that never moves counts as correlated throughout."""
    size = fft.next_fast_len(2 * len(x), real=True)
    power = abs(np.asarray(fft.rfft(x - x.mean(), size))) ** 2
    covariance = np.asarray(fft.irfft(power, size))
    return covariance[: len(x)] / covariance[0] if np.ptp(x) else np.ones(len(x))


def initial_sequence(correlation: Float[np.ndarray, "... lags"]) -> Float[np.ndarray, "..."]:
    """g by Geyer's initial monotone sequence. Where the correlation oscillates, it is too large."""
    even = correlation.shape[-1] // 2 * 2
    pairs = correlation[..., :even:2] + correlation[..., 1:even:2]
    return 2 * np.maximum(np.minimum.accumulate(pairs, axis=-1), 0).sum(axis=-1) - 1


def integrated(x: Float[np.ndarray, " rows"], correlation: np.ndarray) -> tuple[float, float]:
    """g, and the standard error of its logarithm.

    The sum up to where the correlation fades keeps a weak, slow tail, which an autoregression's
    order would be too low for. But only the autoregression can follow a correlation that rings.
    """
    even = len(x) // 2 * 2
    faded = 2 * int(np.argmax(correlation[:even:2] + correlation[1:even:2] <= 0))
    g, chance = (2 * (correlation[:faded] ** power).sum() - 1 for power in (1, 2))
    if g <= 0 or correlation[faded - 1 : 2 * faded + 1].min() < -RINGING * (chance / len(x)) ** 0.5:
        return spectral(x, float(np.clip(initial_sequence(correlation), 1, len(x))))
    return float(g), float(np.sqrt(2 * (2 * faded + 1) / len(x)))


def spectral(x: Float[np.ndarray, " rows"], rough: float) -> tuple[float, float]:
    """g from the spectrum at zero of an autoregression, and the standard error of its logarithm.

    This follows an oscillating correlation through its negative lobes. `rough` is about g. The
    orders are averaged by Akaike's weights, so the error includes the doubt about the order.
    """
    if not np.ptp(x):
        return float(len(x)), 1.0
    block = max(int(rough / BLOCKS_PER_TIME), 1)
    means = x[: len(x) // block * block].reshape(-1, block).mean(axis=1)
    rho, count, found = autocorrelation(means), len(means), []
    for order in range(1, int(np.clip(count // BLOCKS_PER_TERM, 1, MOST_ORDER)) + 1):
        sides = np.stack([rho[1 : order + 1], np.ones(order)], axis=1)
        terms, inverse = solve_toeplitz(rho[:order], sides).T
        left, gain = max(1 - terms @ sides[:, 0], 1e-12), 1 / max(1 - terms.sum(), 1 / count)
        variance = (4 * left * gain**2 * inverse.sum() + 2) / count
        found.append((np.log(left * gain**2), variance, count * np.log(left) / 2 + order))
    logs, variances, costs = np.transpose(found)
    weights = np.exp(costs.min() - costs)
    mean = np.average(logs, weights=weights)
    error = np.sqrt(np.average(variances + (logs - mean) ** 2, weights=weights))
    return float(np.exp(mean) * block * means.var() / x.var()) or 1.0, float(error)
