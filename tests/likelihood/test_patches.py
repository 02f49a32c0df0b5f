"""The law of a step in two coordinates, against Ornstein and Uhlenbeck's closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats

from jaxdrift._data.coordinates import observe_coordinates
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._geometry.two_d import patches
from jaxdrift._geometry.two_d.chart import chart_along
from jaxdrift._geometry.two_d.model import EVERY_BLOCK
from jaxdrift._geometry.two_d.trajectory import Trajectory
from jaxdrift._model.product import mesh

pytestmark = pytest.mark.usefixtures("x64")
K, TURN, Q = np.array([[2, 0.5], [0.5, 1.0]]), np.array([[0, 1], [-1, 0]]), 0.6
SIZE = patches.SIDE_BY_SIDE * patches.ROUNDS


class Case:
    def __init__(self, dt, correlation, rows=2 * SIZE + 1, q=Q):
        d = np.array([[1, correlation / 2], [correlation / 2, 0.25]])
        self.kept = linalg.expm(-dt * (d + q * np.linalg.det(d) ** 0.5 * TURN) @ K)
        self.noise = np.linalg.inv(K) - self.kept @ np.linalg.inv(K) @ self.kept.T
        self.kicks = np.random.default_rng(0).multivariate_normal([0, 0], self.noise, rows - 1)
        x = np.zeros((rows, 2))
        for row, kick in enumerate(self.kicks):
            x[row + 1] = self.kept @ x[row] + kick
        data = observe_coordinates(x, dt=dt, period=None)
        self.plane = Trajectory(Evidence(data))
        self.plane.units = chart_along(data, None)
        self.plane.y = self.plane.units.position(x)
        self.chart, self.pairs = self.plane.units, self.plane.pairs(1)
        self.shape = patches.shape_for(self.plane, self.pairs)
        y = mesh(self.chart.lines(40, 0.06)).reshape(-1, 2)
        design, places = EVERY_BLOCK.basis.design(y), self.chart.place(y)
        theta = np.linalg.lstsq(design, (places @ K * places).sum(axis=1) / 2, 1e-6)[0]
        self.vector = np.r_[0, 0, np.arctanh(correlation), 0, 0, 0, q, np.zeros(28), theta]
        self.setting = patches.Setting(np.diag(d) * dt / self.chart.length**2, 1e-9)
        self.batches = patches.in_batches(patches.patches_for(self.plane, self.pairs, self.shape))

    def total(self, vector, batches=None):
        """Per pair, in the user's units."""
        found = sum(summed(batch, vector, self.setting) for batch in batches or self.batches)
        return float(found) / len(self.kicks) - np.log(self.chart.length.prod())


@jax.jit
def summed(batch, vector, setting):
    vectors = jnp.tile(vector, (patches.SIDE_BY_SIDE, 1))
    return jax.lax.map(
        lambda one: one.weight @ patches.log_densities(one, vectors, setting), batch
    ).sum()


@pytest.mark.parametrize(("dt", "correlation"), [(0.02, 0.5), (0.4, 0.5), (0.4, -0.5), (1.5, 0)])
def test_it_matches_at_any_step_and_a_transposed_rotation_or_tensor_does_not(dt, correlation):
    case = Case(dt, correlation)
    exact = stats.multivariate_normal(cov=case.noise).logpdf(case.kicks).mean()
    assert case.total(case.vector) == pytest.approx(exact, abs=0.006)
    if dt == 0.4:
        reversed_, mirrored = (case.vector * np.where(np.arange(357) == k, -1, 1) for k in (6, 2))
        swapped = case.vector + np.r_[np.log([0.25, 4]), np.zeros(355)]
        assert all(case.total(wrong) < exact - 0.05 for wrong in (reversed_, mirrored, swapped))


def test_spacings_that_do_not_suit_a_strong_correlation_still_give_its_law():
    case = Case(0.02, 0.9)
    shape = case.shape._replace(reach=case.shape.reach * [1, 0.75])
    batches = patches.in_batches(patches.patches_for(case.plane, case.pairs, shape))
    exact = stats.multivariate_normal(cov=case.noise).logpdf(case.kicks).mean()
    assert case.total(case.vector, batches) == pytest.approx(exact, abs=0.03)
    # With clipped links, D would be too large along x, and a smaller one would fit better.
    smaller = case.vector + np.r_[-0.2, np.zeros(356)]
    assert case.total(smaller, batches) < case.total(case.vector, batches)


def test_pooling_keeps_the_likelihood():
    case = Case(0.4, 0.5, 12 * SIZE + 1)
    pooled = patches.pooled_patches(case.plane, case.pairs, case.shape)
    assert len(pooled.step) < len(case.kicks) / 1.5
    total = case.total(case.vector, patches.in_batches(pooled))
    assert total == pytest.approx(case.total(case.vector), abs=0.01)


def test_the_gradient_and_the_residuals_are_right_and_lower_for_cuda():
    case, change = Case(0.4, -0.5), np.random.default_rng(1).normal(0, 1e-6, 357)
    arguments = case.batches[0], None, (case.vector, case.setting)
    scores, probabilities = (
        jax.jit(f).trace(*arguments) for f in (patches.scores, patches.probabilities)
    )
    scored = scores.lower().compile()
    # Under a fast rotation, Chebyshev's terms grow by many orders of magnitude.
    for one in (case, Case(0.1, 0, q=6)):
        ends = [summed(one.batches[0], one.vector + s * change, one.setting) for s in (1, -1)]
        gradient = scored(one.batches[0], None, (one.vector, one.setting))[1][1]
        assert float(gradient @ change) == pytest.approx(float(ends[0] - ends[1]) / 2, rel=1e-4)
    z = stats.norm.ppf(probabilities.lower().compile()(*arguments)[1][0].reshape(-1, 2))
    exact = np.linalg.solve(np.linalg.cholesky(case.noise), case.kicks[:SIZE].T).T
    assert np.mean(abs(z - exact)) < 0.02
    for traced in (scores, probabilities):
        module = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "callback" not in module
        assert "lapack" not in module
