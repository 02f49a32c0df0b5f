"""Each biased window beside the rest: its overlap, its agreement, and whether it had settled."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxdrift._checks.convergence import ess_and_rhat
from jaxdrift._evidence.evidence import BEYOND_CHANCE, Evidence
from jaxdrift._evidence.motion import Motion, untorn
from jaxdrift._notices import Notice, listed
from jaxdrift._problem.groups import Group
from jaxdrift._results.curves import domain
from jaxdrift._results.curves.fields import design
from jaxdrift._results.curves.landscape import free_energy
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import LEVEL

CELLS = 500
MOST_ROWS = 5000
"""Of each window, evenly spaced. They show any fault that is large enough to matter."""

DISAGREES = 0.25
"""In standard deviations of the window: a mean that far off misplaces 0.5 kT across it."""

DRIFTS = 0.5
"""In standard deviations, between the first fifth of a window and its second half."""

STRAY = 0.001
"""The share of a window's values, at either end, that does not count as covering a stretch."""

NARROWEST_GAP = 0.5
"""In standard deviations of a window. The slopes on its two sides bridge a narrower one."""

PLANNING_DRAWS = 400


class _Seen(NamedTuple):
    """A window's standard positions, not torn at the seam, and how many they are worth."""

    window: Group
    y: np.ndarray
    ess: float
    motion: Motion


def _ess(values: np.ndarray) -> float:
    return max(float(np.nan_to_num(ess_and_rhat(values[None, None])[0][0])), 1.0)


def _seen(draws: Draws, window: Group, motion: Motion) -> _Seen:
    y = untorn(draws.observations, draws.units, window)
    y = y[:: len(y) // MOST_ROWS + 1]
    # The second half alone, since a drift at the start would pass for slow mixing.
    return _Seen(window, y, min(2 * _ess(y[len(y) // 2 :]), len(y)), motion)


def _shift(draws: Draws, seen: _Seen, force: np.ndarray) -> float:
    """How far its mean lies from that of the fitted, biased density, in standard deviations."""
    y = np.linspace(seen.y.min(), seen.y.max(), CELLS)
    total = np.interp(y, np.arange(CELLS) / CELLS, force, period=1)
    total += seen.window.known_force(y, draws.units, draws.observations.period)
    log_density = 2 * (np.cumsum(total) - total / 2) * (y[1] - y[0])
    mean = np.average(y, weights=np.exp(log_density - log_density.max()))
    return float((seen.y.mean() - mean) / (seen.y.std() + 1e-300))


def _drift(seen: _Seen) -> tuple[float, float]:
    """How far its start lies from its second half, in standard deviations; and the chance error."""
    start, rest = seen.y[: len(seen.y) // 5 + 1], seen.y[len(seen.y) // 2 :]
    # A fifth and a half of the values: their means differ with variance (5 + 2) / ESS.
    return float((start.mean() - rest.mean()) / (rest.std() + 1e-300)), float((7 / seen.ess) ** 0.5)


def _overlap(first: _Seen, second: _Seen, periodic: bool) -> float:
    """The share of their histograms that two windows have in common."""
    y = second.y + periodic * np.rint(first.y.mean() - second.y.mean())
    edges = np.linspace(min(first.y.min(), y.min()), max(first.y.max(), y.max()), 41)
    return float(np.minimum(*(np.histogram(v, edges)[0] / len(v) for v in (first.y, y))).sum())


def _next_window(draws: Draws, seen: list[_Seen]) -> float:
    """Where one more typical window would take the most from the free energy's variance.

    A window measures the mean force under it. Regressing the draws on that gives the gain.
    """
    y = np.linspace(*draws.units.span, CELLS // 2, endpoint=False)
    energy = free_energy(draws.thinned(PLANNING_DRAWS), y).reshape(-1, len(y))
    energy = energy - energy.mean(axis=1, keepdims=True)
    energy -= energy.mean(axis=0)
    width, ess = np.median([one.y.std() for one in seen]), np.median([one.ess for one in seen])
    apart = y[:, None] - y
    apart -= np.rint(apart) * domain.is_periodic(draws)
    kernel = np.exp(-0.5 * (apart / max(width, y[1] - y[0])) ** 2)
    slopes = np.gradient(energy, y, axis=1) @ (kernel / kernel.sum(axis=0))
    covariance = energy.T @ slopes / len(energy)
    gain = (covariance**2).sum(axis=0) / (slopes.var(axis=0) + 1 / (ess * width**2 + 1e-300))
    return float(y[np.argmax(gain)])


def own_diffusion(evidence: Evidence, motion: Motion) -> dict[str, float] | None:
    """An estimate of D from one window alone; None if its rows give only a lower bound."""
    if not motion.resolved:
        return None
    median = motion.diffusion * evidence.units.length**2 / evidence.units.step
    error = np.hypot(motion.error, evidence.common_error)
    reach, mean = np.exp(special.ndtri((1 + LEVEL) / 2) * error), median * np.exp(error**2 / 2)
    return {"mean": mean, "median": median, "lower": median / reach, "upper": median * reach}


def review_windows(draws: Draws, evidence: Evidence) -> dict[str, Any]:
    """The entry "windows" of the summary, with the windows in order of position."""
    start, length, periodic = domain.window(draws)[0], draws.units.length, domain.is_periodic(draws)

    def place(y: float) -> float:
        return float(domain.in_window(draws.units, np.array(y), start))

    seen = [_seen(draws, *one) for one in zip(evidence.groups, evidence.motions, strict=True)]
    seen.sort(key=lambda one: place(one.y.mean()))
    force = design(draws, np.arange(CELLS) / CELLS) @ draws.theta.mean(axis=(0, 1))
    each = []
    for index, one in enumerate(seen):
        # A path that goes round the circle has no mean position to judge.
        held = one.window.domain.reflecting
        shift, (drift, error) = _shift(draws, one, force), _drift(one)
        following = seen[(index + 1) % len(seen)]
        has_next = following is not one and (periodic or index + 1 < len(seen))
        each.append(
            {
                "name": one.window.name,
                "observations": one.window.rows.stop - one.window.rows.start,
                "mean": place(one.y.mean()),
                "spread": float(one.y.std() * length),
                "ess": one.ess,
                "overlap": _overlap(one, following, periodic) if has_next else None,
                "shift": shift if held else None,
                "disagrees": held and abs(shift) > max(DISAGREES, BEYOND_CHANCE / one.ess**0.5),
                "diffusion": own_diffusion(evidence, one.motion),
                "drift": drift if held else None,
                "drifting": held and abs(drift) > max(DRIFTS, BEYOND_CHANCE * error),
            }
        )
    gaps = [[place(a), place(a) + (b - a) * length] for a, b in _gaps(draws, seen)]
    return {"each": each, "gaps": gaps, "next": place(_next_window(draws, seen))}


def _gaps(draws: Draws, seen: list[_Seen]) -> list[tuple[float, float]]:
    """Stretches between windows that none covers, its outermost values aside."""
    spans = np.array([np.quantile(one.y, [STRAY, 1 - STRAY]) for one in seen])
    periodic = domain.is_periodic(draws)
    spans -= np.floor(spans[:, :1]) * periodic
    spans = spans[np.argsort(spans[:, 0])]
    reach = np.maximum(np.maximum.accumulate(spans[:, 1]), spans[:, 1].max() - 1)
    following = np.append(spans[1:, 0], spans[0, 0] + 1 if periodic else -np.inf)
    least = NARROWEST_GAP * np.median([one.y.std() for one in seen])
    return [
        (a, b) for a, b in zip(reach.tolist(), following.tolist(), strict=True) if b - a > least
    ]


def window_warnings(review: dict[str, Any], warned: set[str]) -> list[Notice]:
    """`warned` are the codes so far. A slip in the metadata explains any disagreement."""
    found, each = [], review["each"]
    if review["gaps"] and len(each) > 1:
        stretches = listed([f"{start:.4g} to {end:.4g}" for start, end in review["gaps"]])
        message = (
            f"No window covers {stretches}. The free energy there, and so its step from one side "
            f"to the other, comes from the prior. One more window would help "
            f"most at {review['next']:.4g}."
        )
        found.append(Notice("window_gap", message))
    worst = sorted((w for w in each if w["disagrees"]), key=lambda w: -abs(w["shift"]))
    if worst and not warned & {"window_centres", "window_springs"}:
        verb = "disagree" if worst[1:] else "disagrees"
        message = (
            f"{listed([w['name'] for w in worst])} {verb} with the "
            f"other windows. The mean of {worst[0]['name']} lies {abs(worst[0]['shift']):.2g} "
            "standard deviations from where they put it: check its centre and its spring. If they "
            "are right, that run may be trapped in a hidden state: run it again, or leave it out."
        )
        found.append(Notice("window_disagrees", message))
    if drifting := [w["name"] for w in each if w["drifting"]]:
        message = (
            f"Still drifting, with a start far from the second half: {listed(drifting)}. "
            "Drop more of each window's start with discard= (--discard), or run it longer."
        )
        found.append(Notice("window_drifting", message))
    return found
