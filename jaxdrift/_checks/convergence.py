"""Bulk and tail effective sample sizes, and rank-normalised split R-hat.

The estimators are those of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021), Bayesian
Analysis 16, 667-718. ArviZ has them too, and the tests compare with it, but importing it takes
longer than a small fit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from jaxdrift._evidence.correlation import initial_sequence
from jaxdrift._results.draws import Draws

TAILS = (0.05, 0.95)
"""The ends of the usual band, whose quantiles must be as well known as its middle."""

LARGEST_RHAT = 99.0
"""Stands for the infinite R-hat of chains that stand still, so that it can be written as JSON."""


class Diagnosis(NamedTuple):
    ess: float
    ess_tail: float
    rhat: float

    @property
    def least_ess(self) -> float:
        return min(self.ess, self.ess_tail)


class Convergence(NamedTuple):
    """The worst of each diagnostic, and all three for each quantity that moves.

    `drift` and `sigma(x)` in the table stand for their worst grid points.
    """

    worst: Diagnosis
    table: dict[str, Diagnosis]

    def as_dict(self) -> dict[str, Any]:
        """The entries of the summary."""
        table = {name: found._asdict() for name, found in self.table.items()}
        return {**self.worst._asdict(), "convergence": table}


def convergence(draws: Draws, monitored: Callable[[Draws], dict[str, np.ndarray]]) -> Convergence:
    """`monitored` gives what is judged, by name, as (quantities, chains, draws)."""
    table, size = {}, float(draws.samples["level"].size)
    for name, series in monitored(draws).items():
        if len(series):
            ess, rhat = ess_and_rhat(series)
            table[name] = Diagnosis(
                float(ess.min()), float(tail_ess(series).min()), float(rhat.max())
            )
    ess, tails, rhat = zip(*(table.values() or [(size, size, 1.0)]), strict=True)
    return Convergence(Diagnosis(min(ess), min(tails), max(rhat)), table)


def _halves(series: np.ndarray) -> np.ndarray:
    half = series.shape[2] // 2
    return np.concatenate([series[..., :half], series[..., -half:]], axis=1).astype(float)


def tail_ess(series: np.ndarray) -> np.ndarray:
    """The lesser ESS of the two tails' indicators. One that never changes has no error."""
    count, chains, length = series.shape
    if length < 4:
        return np.full(count, float(chains))
    halves, ends = _halves(series), np.quantile(series, TAILS, axis=(1, 2), keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = [_ess((halves <= end).astype(float)) for end in ends]
    return np.nan_to_num(sizes, nan=halves[0].size).min(axis=0)


def ess_and_rhat(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both diagnostics for each row of `series`, of shape (quantities, chains, draws)."""
    count, chains, length = series.shape
    if length < 4:
        return np.full(count, float(chains)), np.ones(count)
    halves = _halves(series)
    bulk = _normal_scores(halves)
    tails = _normal_scores(abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    frozen = np.ptp(halves, axis=2).max(axis=1) == 0
    with np.errstate(divide="ignore", invalid="ignore"):
        ess, rhat = _ess(bulk), np.fmax(_rhat(bulk), _rhat(tails))
    return np.where(frozen, chains, ess), np.where(
        frozen, LARGEST_RHAT, np.fmin(rhat, LARGEST_RHAT)
    )


def _normal_scores(series: np.ndarray) -> np.ndarray:
    """Replace each quantity's draws by the normal quantiles of their ranks; ties share a rank."""
    size = series[0].size
    quantiles = special.ndtri((np.arange(2 * size) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty((len(series), size))
    for row, values in zip(scores, series.reshape(-1, size), strict=True):
        order = np.argsort(values)
        ends = np.append(np.flatnonzero(np.diff(values[order])) + 1, size)
        ties = np.diff(ends, prepend=0)
        row[order] = np.repeat(quantiles[2 * ends - ties - 1], ties)
    return scores.reshape(series.shape)


def _variances(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within chains, and the estimate that adds their disagreement."""
    within = series.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / series.shape[2]) + series.mean(axis=2).var(axis=1, ddof=1)


def _rhat(series: np.ndarray) -> np.ndarray:
    within, total = _variances(series)
    return np.sqrt(total / within)


def _ess(series: np.ndarray) -> np.ndarray:
    """Sum the autocorrelations by Geyer's initial monotone sequence."""
    size, length = series[0].size, series.shape[2]
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = np.fft.rfft(series - series.mean(axis=2, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = np.fft.irfft(power, padded)[:, : length - length % 2] / length
    within, total = _variances(series)
    correlation = 1 - (within[:, None] - covariance) / total[:, None]
    correlation[:, 0] = 1
    return size / np.maximum(initial_sequence(correlation), 1 / np.log10(size))
