"""The walls of a series that leaves much of the circle empty."""

import numpy as np

from jaxdrift._data.observe import observe
from jaxdrift._geometry.one_d.evaluator import Euler
from jaxdrift._methods.surrogate.walls import fit_walls
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import pose


def test_walls_are_used_only_if_they_explain_the_residual_and_lean_by_their_mean_gradient():
    rng = np.random.default_rng(0)
    x = rng.vonmises(0, 8, 3000) / (2 * np.pi) % 1
    problem, mode = pose(observe(x, None, 1, 1), Options(0.1, equilibrium=True)), np.zeros(63)
    euler = Euler.at(problem, asked=False)
    mode[1] = -8 * np.pi / 2**0.5
    draws = mode + rng.normal(size=(100, 63)) * (np.arange(63) < 7)
    cells = np.linspace(-0.5, 0.5, 400)
    rise = -2 * np.cumsum(problem.basis.design(cells)[:, 1:] @ (draws - mode).T[1:], axis=0) / 400
    rise = (rise - rise[abs(cells) < 0.1].mean(axis=0))[abs(abs(cells) - 0.2) < 0.03]
    residuals = -(np.expm1(-rise) + rise - rise**2 / 2).sum(axis=0)

    assert not fit_walls(euler, mode, draws, rng.normal(size=100)).counts.any()
    walls = fit_walls(euler, mode, draws, residuals)
    slopes = [
        (walls.log_density(draws + step, np) - walls.log_density(draws - step, np)).mean() / 2e-5
        for step in 1e-5 * np.eye(63)
    ]
    assert abs(walls.mean_gradient).max() > 0.01
    np.testing.assert_allclose(walls.mean_gradient, slopes, atol=1e-6)
