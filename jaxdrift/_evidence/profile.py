"""A smooth D(x) through the windows' own values, under the usual prior on a varying sigma.

log D is linear in the coefficients, so given the level, the scale and the windows' scatter about
the curve, they are Gaussian. Those three are summed over a grid, and the draws are independent.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdrift._evidence.evidence import Evidence
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._model.bases import NODES
from jaxdrift._model.priors import SIGMA_BASIS, sigma_hierarchy
from jaxdrift._problem.conjugate import Case, Conjugate, over_scales

SCATTERS = np.append(0, np.geomspace(0.05, 3.2, 13))
"""Of log D about the curve, beyond the windows' own errors. Each is as likely as the others."""

SCALES = np.geomspace(0.03, 100, 12)
"""The values of s^2. They hold all but a thousandth of its prior."""

FLAT = 10.0
"""The prior standard deviation of the mean of log D, about the windows' median."""

BOUND_ERROR = 1.0
"""Of log D, in a window whose rows only bound it."""


class Profile(NamedTuple):
    """Draws along the first axis, with `sigma2` per typical row. `scatter` is a posterior mean."""

    sigma2: Float[np.ndarray, " draws"]
    gamma: Float[np.ndarray, "draws functions"]
    level: np.ndarray
    scatter: float


def smooth_diffusion(evidence: Evidence, varying: bool, count: int, seed: int) -> Profile:
    held, seen = np.flatnonzero(evidence.held), evidence.histograms
    motions, waves = (
        [evidence.motions[k] for k in held],
        SIGMA_BASIS.design(np.arange(NODES) / NODES),
    )
    design = 2 * np.array([seen.share[k] @ waves[seen.node[k]] for k in held])
    design[:, 0] = 1
    logs = np.log([one.diffusion for one in motions])
    centre, errors = np.median(logs), np.array([one.error for one in motions])
    # A window that looks fast by chance also looks precise. Pooling its error undoes that pull.
    errors = np.sqrt((errors**2 + np.mean(errors**2)) / 2)
    errors = np.where([one.resolved for one in motions], errors, BOUND_ERROR)
    cases = []
    for scatter in SCATTERS:
        weight = 1 / (errors**2 + scatter**2)
        stats = Gaussian((weight * (logs - centre)) @ design, (design.T * weight) @ design)
        rest = (np.log(weight) - weight * (logs - centre) ** 2).sum() / 2
        cases += log_variance_cases(stats, rest)
    gamma, level, case = sigma_posterior(cases, varying).draws(count, np.random.default_rng(seed))
    sigma2, gamma[:, 0] = 2 * np.exp(centre + gamma[:, 0]), 0
    return Profile(sigma2, gamma, level, float(SCATTERS[case // len(SCALES)].mean()))


def log_variance_cases(stats: Gaussian, log_weight: float = 0.0) -> Iterator[Case]:
    """Of a likelihood for the series of log sigma, whose constant is the mean of log D."""
    prior = sigma_hierarchy()
    for case in over_scales(stats, prior, log_weight, SCALES / prior.s2):
        yield case._replace(variance=np.append(FLAT**2, case.variance[1:]))


def sigma_posterior(cases: Iterable[Case], varying: bool) -> Conjugate:
    prior, levels = sigma_hierarchy(), slice(None if varying else 1)
    return Conjugate(cases, prior.sizes[levels], prior.log_level[levels])
