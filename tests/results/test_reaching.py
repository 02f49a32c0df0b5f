"""The chance of reaching a level, against closed forms for a constant drift."""

import numpy as np
import pytest
from scipy.stats import norm

from jaxdrift._results.curves.continued import NODES, Continued
from jaxdrift._results.curves.reaching import chances_of_reaching


def constant(drift, sigma):
    return Continued(np.full((1, NODES + 1), drift), np.full((1, NODES + 1), sigma), 0.0, True)


@pytest.mark.parametrize(
    ("drift", "apart", "time"), [(0, 0.02, 0.01), (0.3, 2, 5), (-0.05, 0.3, 20), (0.3, -0.1, 1)]
)
def test_an_unwrapped_path_has_the_inverse_gaussian_law(drift, apart, time):
    toward, distance, spread = drift * np.sign(apart), abs(apart), 0.2 * time**0.5
    true = norm.sf((distance - toward * time) / spread)
    true += np.exp(2 * toward * distance / 0.04) * norm.sf((distance + toward * time) / spread)
    found = chances_of_reaching(constant(drift, 0.2), 0.4, 0.4 + apart, time, wrapped=False)
    assert found == pytest.approx(true, abs=3e-3)


def test_an_angle_arrives_from_either_side():
    odd = np.arange(1, 99, 2) * np.pi
    true = 1 - (4 / odd * np.sin(0.4 * odd) * np.exp(-(odd**2) * 0.1 / 2)).sum()
    model = constant(0.0, 1.0)
    assert chances_of_reaching(model, 0.9, 7.3, 0.1, True) == pytest.approx(true, abs=1e-3)
    assert chances_of_reaching(model, 0.9, 1.3, 0.1, False) < true - 0.03
