"""Joint-distribution tests (Geweke, 2004): sweeps must leave a draw from the model a draw from it.

Each replicate starts from its own exact draw, so the changes that the sweeps make are independent
and a plain z-test applies.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdrift as jd
from jaxdrift._compiling import compiled
from jaxdrift._engine.calls import as_arrays
from jaxdrift._kernels import bridge, support
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._kernels.imputed import Bridges, Imputed
from jaxdrift._kernels.terms import Terms
from jaxdrift._likelihood.target import Target
from jaxdrift._methods import paper
from jaxdrift._methods.surrogate import sweep
from jaxdrift._methods.surrogate.walls import Walls
from jaxdrift._model import priors
from jaxdrift._model.pytree import pytree

pytestmark = pytest.mark.usefixtures("x64")
LOG_SIGMA2 = np.log(0.15), 0.5
THRESHOLD = 4.0


@pytest.fixture(autouse=True)
def _narrow_sigma2_prior(monkeypatch):
    monkeypatch.setattr(priors, "LOG_SIGMA2", LOG_SIGMA2)


def draw_terms(rng, prior, count):
    weights = np.exp(prior.log_level)
    level = rng.choice(len(weights), count, p=weights / weights.sum()).astype(np.int32)
    s2 = prior.b / rng.gamma(prior.a, size=count)
    beta = np.exp(rng.normal(*priors.LOG_BETA, count))
    beta = beta if prior.fit_beta else np.full(count, prior.beta)
    shape = count, prior.sizes[-1]
    local = np.tan(np.arctan(priors.LOCAL_LIMIT) * rng.random(shape)) ** (2 * prior.horseshoe)
    variance = s2[:, None] * local * np.exp(prior.log_xi2 - beta[:, None] * prior.decay)
    theta = np.sqrt(variance) * rng.normal(size=shape) * prior.active(level[:, None])
    return Terms(theta, level, s2, beta, local)


def describe(terms):
    size = np.arcsinh(terms.theta)
    hyper = np.log([terms.s2, terms.beta, terms.local[:, 1]])
    return [terms.level, *hyper, *hyper**2, *size.T, *size.T**2]


def _sweeps(samplers, states):
    def run(item):
        key, sampler, state = item
        keys = jax.random.split(key, 4)
        return jax.lax.scan(lambda s, k: (sampler.sweep(k, s, 0.0)[0], None), state, keys)[0]

    keys = jax.random.split(jax.random.key(0), len(jax.tree.leaves(states)[0]))
    return jax.lax.map(run, (keys, samplers, states))


def swept(samplers, states):
    """Cases of one shape share a program. So a wrong variant needs a count of its own."""
    return jax.device_get(compiled(_sweeps)(*as_arrays((samplers, states))))


def largest_z(before, after):
    change = np.array(after, float) - np.array(before, float)
    return np.abs(change.mean(axis=1) / (change.std(axis=1) + 1e-9)).max() * change.shape[1] ** 0.5


def repeated(tree, count):
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *np.shape(leaf))), tree)


def bridge_z(count=8000, gaps=5, points=4):
    rng, basis = np.random.default_rng(0), jd.Fourier(beta=0.5, max_level=3)
    prior = priors.hierarchy(basis, jd.Prior(a=4, b=12))
    terms, sigma2 = draw_terms(rng, prior, count), np.exp(rng.normal(*LOG_SIGMA2, count))
    step = rng.uniform(0.5, 1.5, (count, gaps))
    tau, path = sigma2[:, None] * step, [rng.random((count, gaps))]
    for _ in range(points):
        drift = np.einsum("cgm,cm->cg", basis.design(path[-1]), terms.theta)
        path.append(path[-1] + rng.normal(drift * tau / points, np.sqrt(tau / points)))
    path = np.stack(path, -1)
    change = path[..., -1] - path[..., 0]
    line = path[..., :1] + change[..., None] * np.linspace(0, 1, points + 1)

    def chunked(*arrays):
        return (array[:, None].astype(np.float32) for array in arrays)

    segments = bridge.Segments(*chunked(path[..., 0], change - change.round(), step))
    latent = bridge.Latent(*chunked(change.round(), (path - line) / np.sqrt(tau)[..., None]))
    zero, taken = 0 * sigma2, np.zeros((count, 1, gaps), np.int32)
    state = paper.State(terms, sigma2, Bridges(latent, zero, zero, taken, zero))
    paths = Imputed(repeated(basis, count), segments, np.ones(count, bool), 4, equilibrium=False)
    samplers = paper.Sweep(repeated(prior, count), paths, fit_sigma=True, walk=None)

    def summary(state):
        winding, shape = (part[:, 0] for part in state.bridges.latent)
        moved = segments.increment[:, 0] + winding
        middle = path[..., 0] + moved / 2 + np.sqrt(state.sigma2[:, None] * step) * shape[..., 2]
        force = np.einsum("cgm,cm->cg", basis.design(middle), state.terms.theta)
        joint = [winding**2, shape[..., 2] ** 2, force**2, force * moved, moved**2]
        log_sigma2 = np.log(state.sigma2) - LOG_SIGMA2[0]
        return [*describe(state.terms), log_sigma2, log_sigma2**2, *np.arcsinh(joint).mean(axis=2)]

    return largest_z(summary(state), summary(swept(samplers, state)))


def test_bridge_sampler_with_sigma_and_winding_unknown():
    assert bridge_z() < THRESHOLD


def test_a_girsanov_ratio_without_its_quadratic_term_fails(monkeypatch):
    def wrong(force, segments, latent, sigma2):
        node, increment = bridge.trace(segments, latent, sigma2, len(force))
        return (force[node] * increment).sum(axis=1)

    monkeypatch.setattr(bridge, "log_girsanov", wrong)
    assert bridge_z(count=2000) > 2 * THRESHOLD


@pytree
class NoData:
    def log_likelihood(self, process, noise_variance):
        return 0 * process.sigma2


def marginal_z(varying=False, steps=(0, 0), holds=False, sticky=-np.inf, count=6000):
    """With no data the posterior is the prior, however wrong the surrogate."""
    rng, basis = np.random.default_rng(1), jd.Fourier("fit", max_level=3)
    prior = priors.hierarchy(basis, jd.Prior(tails="horseshoe"))
    target = Target(NoData(), basis, 0.15, 0.0, None, 0.0, True, varying, False, 32)
    size = target.size
    root = rng.normal(size=(size, size)) / size**0.5
    stats = Gaussian(rng.normal(size=size), root @ root.T + np.diag(np.arange(size) == 0) * 2)
    if holds:
        stats.gram[0, 1:] = stats.gram[1:, 0] = 0
    *design, lean = rng.normal(size=(4, size)) * (np.arange(size) > 0)
    walls = Walls(np.array(design) / 3, np.zeros(3), np.full(3, 0.3), lean)
    effort = sweep.Effort(3, *steps, holds, sticky)
    sampler = sweep.Sweep(
        target, stats, walls, target.priors | {"theta": prior}, effort, None, True
    )
    series = {name: draw_terms(rng, one, count) for name, one in target.priors.items()}
    extras = rng.normal(0, LOG_SIGMA2[1], (count, 1))
    point = sweep.Point(extras, series | {"theta": draw_terms(rng, prior, count)})
    residual = jax.jit(jax.vmap(lambda point: sampler.residual(point.vector())))(point)
    state = sweep.State(point, residual, jnp.full(count, 0.6))

    def summary(point):
        sigma = describe(point.series["gamma"])[:12] if varying else []
        return [*describe(point.series["theta"]), *sigma, *point.extras.T, *point.extras.T**2]

    return largest_z(summary(point), summary(swept(repeated(sampler, count), state).point))


@pytest.mark.parametrize(
    "options",
    [{}, {"steps": (2, 3), "holds": True, "sticky": 0.0}, {"varying": True, "steps": (1, 2)}],
    ids=["plain", "held extras and sticky steps", "local steps and varying sigma"],
)
def test_marginal_sampler_with_fitted_beta_and_horseshoe(options):
    assert marginal_z(**options) < THRESHOLD


def test_the_surrogate_without_its_correction_fails(monkeypatch):
    monkeypatch.setattr(sweep.Sweep, "residual", lambda self, vector: 0 * vector[0])
    assert marginal_z(count=1000) > 2 * THRESHOLD


def support_z(count=4000):
    """The data are three noisy projections of seven coefficients, as on part of a circle."""
    rng = np.random.default_rng(2)
    prior = priors.hierarchy(jd.Fourier(0.5, max_level=4), jd.Prior(tails="horseshoe"))
    terms, design = draw_terms(rng, prior, count), 4 * rng.normal(size=(3, 7))
    mu = (terms.theta @ design.T + rng.normal(size=(count, 3))) @ design

    def move(item):
        key, terms, mu = item
        stats = Gaussian(mu, jnp.asarray(design.T @ design))
        factor = stats.factor(terms.s2 * terms.local * prior.xi2(terms.beta))
        return support.move_support(key, terms, prior, stats, factor).local

    keys = jax.random.split(jax.random.key(0), count)
    after = np.asarray(jax.lax.map(move, (keys, terms, mu)))
    assert (after != terms.local).any(axis=1).mean() > 0.9

    def summary(local):
        logs = np.log(local).T
        return [*logs, *logs**2, *(logs * np.arcsinh(abs(mu)).T)]

    return largest_z(summary(terms.local), summary(after))


def test_the_support_moves_keep_the_joint_law_of_scales_and_data():
    assert support_z() < THRESHOLD


def test_support_moves_that_ignore_the_prior_fail(monkeypatch):
    monkeypatch.setattr(support, "local_density", lambda local: 1.0 * (local < 1e6) + 1e-300)
    assert support_z(1000) > 2 * THRESHOLD
