"""Checks on the slow motion: the data beside series that the fitted diffusion makes.

Residuals see one step at a time, and miss a gate that shuts a barrier for thousands of steps.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxdrift._checks.steps.residuals import LIMITS, Test
from jaxdrift._evidence.dwells import dwells, spread
from jaxdrift._evidence.trace import Trace
from jaxdrift._results.draws import Draws
from jaxdrift._results.rates.modes import Modes

SERIES, MOST_TICKS = 200, 3000
"""Made by the model. For longer data, their scatter is scaled down."""

TICKS_PER_RELAXATION = 10
LAGS = (0.25, 0.5, 1, 2, 4, 8)
"""In the model's slowest times."""

LEAST_RELAXATIONS = 10
"""In the run, and in each lag that is tested. With fewer, the scatter is far from normal."""

SIGNIFICANCE = 5e-3
"""Looser than the residuals', since a run holds few slow events, and the fit has seen them."""


class SlowMotion(NamedTuple):
    """The autocorrelation of the model's slowest function, at lags of `times`."""

    tests: list[Test]
    times: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    error: np.ndarray


def slow_motion(draws: Draws, modes: Modes, trace: Trace) -> SlowMotion | None:
    """None if the run is too short for its slowest motion to be tested."""
    slowest = float(modes.times[0])
    if slowest * LEAST_RELAXATIONS > np.isfinite(trace.y).sum() * trace.step:
        return None
    step = max(slowest / TICKS_PER_RELAXATION, draws.units.step)
    trace = trace.part(np.s_[:: max(round(step / trace.step), 1)])
    lags = np.unique(np.rint(np.multiply(LAGS, max(slowest / trace.step, 1))).clip(1)).astype(int)
    head = trace.part(np.s_[:MOST_TICKS])
    lags = [lag for lag in lags if len(head.pairs(lag)) >= LEAST_RELAXATIONS * max(lag, 10)]
    if not lags:
        return None
    function = np.real(modes.functions[:, 0])
    nodes = modes.node(draws.units.position(draws.observations.points[trace.row]))
    seen, made = (
        function[nodes][None],
        function[_imitations(draws, modes, head, nodes[:MOST_TICKS])],
    )
    shrink = (np.isfinite(head.y).sum() / np.isfinite(trace.y).sum()) ** 0.5
    observed, imitated = _correlations(seen, trace, lags)[0], _correlations(made, head, lags)
    found = np.array(lags) * trace.step, observed, imitated.mean(0), imitated.std(0) * shrink + 1e-9
    tests = [_correlation_test(*found, draws.observations.time_unit)]
    cores = _core_edges(seen[0, np.isfinite(trace.y)])
    own, others = _spreads(seen, trace, cores)[0], _spreads(made, head, cores)
    return SlowMotion([*tests, _dwell_test(own, others, shrink)], *found)


def with_slow_tests(checks: dict[str, Any], slow: tuple[dict[str, Any], ...]) -> dict[str, Any]:
    """Where single steps already fail, their verdict and advice stand."""
    checks = checks | {"tests": [*checks["tests"], *slow]}
    found = " ".join(test["message"] for test in slow if not test["passed"])
    if not (found and checks["passed"]):
        return checks
    return checks | {
        "passed": False,
        "verdict": f"The fitted diffusion describes single steps, but not the slow motion. {found}",
        "advice": "Something slow that this coordinate does not show is at work. Go by any times "
        "that are read directly from the data, or try another coordinate.",
    }


def _imitations(draws: Draws, modes: Modes, trace: Trace, starts: np.ndarray) -> np.ndarray:
    """Paths that start where the data's do, seen through any fitted noise."""
    rng, first = np.random.default_rng(0), np.diff(trace.path, prepend=-1) != 0
    nodes = modes.simulate(trace.step, np.where(first, starts, -1), SERIES, rng)
    if "noise" not in draws.samples:
        return nodes
    noise = np.median(draws.samples["noise"]) / draws.units.length
    return modes.node(modes.places[nodes] + noise * rng.standard_normal(nodes.shape))


def _correlations(values: np.ndarray, trace: Trace, lags: list[int]) -> np.ndarray:
    values = values - values[:, np.isfinite(trace.y)].mean(axis=1, keepdims=True)
    found = []
    for lag in lags:
        first = trace.pairs(lag)
        early, late = values[:, first], values[:, first + lag]
        found.append((early * late).sum(axis=1) / ((early**2).sum(axis=1) + 1e-300))
    return np.transpose(found)


def _correlation_test(
    times: np.ndarray, observed: np.ndarray, expected: np.ndarray, error: np.ndarray, unit: str
) -> Test:
    def at(k: int) -> Test:
        miss = float(abs(observed[k] - expected[k]))
        p = min(2 * len(times) * float(special.ndtr(-miss / error[k])), 1.0)
        message = (
            f"After {f'{times[k]:.3g} {unit}' if unit else f'a time of {times[k]:.3g}'}, the "
            f"slowest motion keeps a correlation of {observed[k]:z.2f}, where the model gives "
            f"{expected[k]:z.2f} ± {error[k]:.2f}."
        )
        return Test("slow_motion", miss, LIMITS["slow_motion"], p, message, SIGNIFICANCE)

    return min(map(at, range(len(times))), key=lambda test: (test.passed, test.p_value))


def _core_edges(values: np.ndarray) -> tuple[float, float]:
    """Half way from the mean to the mean on either side of it."""
    mean = values.mean()
    low, high = (values[side].mean() for side in (values <= mean, values >= mean))
    return (low + mean) / 2, (high + mean) / 2


def _spreads(values: np.ndarray, trace: Trace, edges: tuple[float, float]) -> np.ndarray:
    core = np.select([np.isnan(trace.y), values < edges[0], values > edges[1]], [-1, 0, 1], -1)
    path = trace.path + (trace.path[-1] + 1) * np.arange(len(values))[:, None]
    stays = dwells(core.ravel(), path.ravel())
    return spread(stays, stays.start // values.shape[1], len(values))


def _dwell_test(own: float, others: np.ndarray, shrink: float) -> Test:
    """Only a wider spread counts: stays of several kinds, where the model has one."""
    usual = float(np.median(others))
    excess = float(np.log(own / usual))
    error = float(np.log(np.quantile(others, special.ndtr(2)) / usual)) / 2 * shrink
    message = (
        f"The dwell times have a spread of {own:.2f} times their mean, where the model gives "
        f"{usual:.2f}."
    )
    p = float(special.ndtr(-excess / (error + 1e-9)))
    effect = max(own / usual - 1, 0)
    return Test("dwell_times", float(effect), LIMITS["dwell_times"], p, message, SIGNIFICANCE)
