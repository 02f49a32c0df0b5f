"""What the scan watches of a fit in two coordinates."""

from typing import Any

import numpy as np

from jaxdrift._checks.grades.doubts import ENERGY_LIMITS, RATE_LIMITS
from jaxdrift._checks.grades.energy import RELAXATIONS
from jaxdrift._checks.steps.residuals import Test, outcome
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._geometry.two_d.fields import HISTOGRAM_SIDES, SurfaceFields, diffusion, potential
from jaxdrift._geometry.two_d.motion import Motion
from jaxdrift._geometry.two_d.nodes import Nodes
from jaxdrift._geometry.two_d.residuals import ADVICE
from jaxdrift._methods.lag.rough import POINTS, Rough, opposite_normals
from jaxdrift._problem.increments import first_rows
from jaxdrift._results.draws import Draws

LOOK_AHEAD = 4
"""A lag is held against those up to so many times as long. Longer steps cost more to solve."""

VAGUE = 0.1
"""The standard deviation of log sigma at which a lag has outlasted the motion within wells."""

NUDGE = 0.1
"""In standard deviations."""

BENT = ENERGY_LIMITS[0] / 2
"""In kT, beyond chance. The sampler takes a rough fit that bends F further still."""

ROUND_A_HOLE = (
    "The path may circle a place that it avoids, which the model cannot describe. Go by the Markov "
    "model's time and period, or fit the angle about that place by itself."
)


def _restored(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=0) + (values - values.mean(axis=0)) / NUDGE


def _with_density_test(
    checks: dict[str, Any], fields: SurfaceFields, evidence: Evidence
) -> dict[str, Any]:
    """Runs that far outlast the slowest relaxation show F by where they lie. A model that lacks
    some part of the motion, such as a drift round a hole, can pass single steps by bending F."""
    steps, found = evidence.data.steps, evidence.implied_time
    if not found or steps.sum() / np.sum(steps == 0) < RELAXATIONS * found.time:
        return checks
    miss = fields.from_histogram(evidence, HISTOGRAM_SIDES[1]).beyond_chance()
    message = f"Its free energy is {miss:.2g} kT from the histogram's, beyond chance."
    advice = ROUND_A_HOLE if evidence.oscillation else ADVICE
    return _with(Test("density", miss, BENT, 0.0, message), checks, advice)


def from_the_markov_model(time: float, evidence: Evidence) -> float:
    """The factor between a slowest time and that model's."""
    found = evidence.implied_time
    return max(time / found.time, found.time / time) if found else 1.0


def _with_markov_test(checks: dict[str, Any], time: float, evidence: Evidence) -> dict[str, Any]:
    """For the first lag, which would otherwise stand unless the next two showed a plain change."""
    factor = from_the_markov_model(time, evidence)
    message = f"Its slowest time is a factor of {factor:.2g} from the Markov model's."
    return _with(Test("markov_model", factor, RATE_LIMITS[1], 0.0, message), checks, ADVICE)


def _with(test: Test, checks: dict[str, Any], advice: str) -> dict[str, Any]:
    if test.passed:
        return checks
    failed = outcome([test], checks["steps"], advice)
    return failed | {"tests": checks["tests"] + failed["tests"]}


def rough_answers(motion: Motion, checks: dict[str, Any], evidence: Evidence) -> Rough:
    """From a Gaussian at the mode."""
    mode, path, layout = motion.mode, motion.path, motion.target
    # Small steps, scaled up after, since a full one in the finest model roughens every barrier.
    normals = opposite_normals(len(motion.free))[:, motion.free]
    vectors = mode.vector + NUDGE * (normals @ mode.root().T)[None]
    given = layout.split(vectors)
    blocks = layout.reported(vectors, np) | {"flow": given.flow if layout.rotating else None}
    draws = Draws.of(motion.problem, theta=given.theta, samples={}, **blocks)
    step, nodes = draws.units.step, Nodes(draws)
    central = next(nodes.generators(draws.central()))
    rates = np.real(central.slowest_rates_nearby([central, *nodes.generators(draws)]))
    changes = rates[1:].clip(0, 2 * rates[0]) / rates[0]
    times = changes.mean() - changes - np.log(rates[0])
    energy = potential(draws, path.y[:: len(path.y) // POINTS + 1])[0]
    sigma = np.linalg.det(2 * diffusion(draws)[0]) ** 0.25
    times, sigma, energy = (_restored(one) for one in (times, np.log(sigma), energy))
    if motion.lag == 1:
        checks = _with_markov_test(checks, float(step / rates[0]), evidence)
    return Rough(
        rows=motion.lag,
        time=step,
        pairs=len(first_rows(path.data, motion.lag)) / motion.lag,
        varying=False,
        timescale=np.exp(times) * step,
        sigma=np.exp(sigma),
        local_error=0.0,
        energy=energy - energy.mean(axis=1, keepdims=True),
        checks=_with_density_test(checks, SurfaceFields(draws.central(), nodes), evidence),
        look_ahead=LOOK_AHEAD,
        is_last=bool(sigma.std() > VAGUE),
    )
