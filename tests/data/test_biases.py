"""Known biases on their way to the observations, and the checks on springs and centres."""

import numpy as np
import pytest
from scipy.signal import lfilter

from jaxdrift._data.biases import is_restrained
from jaxdrift._data.energy import kT
from jaxdrift._data.observe import observe
from jaxdrift._data.series import Series
from jaxdrift._model.bias import Harmonic, Pull
from jaxdrift._notices import InputError, Notice

PER_RADIAN = np.degrees(1) ** 2
X = np.linspace(-np.pi, np.pi, 4000)
TORSION = 4 * np.cos(3 * X) + 2.5 * np.cos(X + 0.5) + 0.8 * np.sin(5 * X)


def windows(centers, spring, energy=TORSION, rows=500):
    """Independent draws from each window's Boltzmann law, on the image nearest to its centre."""
    rng, paths = np.random.default_rng(0), []
    for center in centers:
        offsets = (X - center + np.pi) % (2 * np.pi) - np.pi
        total = energy + spring * offsets**2 / 2
        weights = np.exp(total.min() - total)
        paths.append(center + rng.choice(offsets, rows, p=weights / weights.sum()))
    return paths


def circle(count):
    return np.linspace(-np.pi, np.pi, count, endpoint=False)


def test_thermal_energy():
    assert kT(300, "KCAL/MOL") == pytest.approx(0.59616, abs=1e-5)
    assert kT(300, "kJ/mol") == pytest.approx(2.49434, abs=1e-5)
    assert kT(300, "eV") == pytest.approx(0.025852, abs=1e-6)
    assert kT(None, "kT") == 1
    for arguments, cure in [
        ((None, "kJ/mol"), "--temperature"),
        ((300, "hartree"), "--energy-unit"),
    ]:
        with pytest.raises(InputError, match=cure):
            kT(*arguments)


def test_biases_follow_the_paths_that_are_kept():
    x = np.sin(np.arange(20.0))
    pull, named = Pull(1.0), Series((x, x[:4]), biases=(Pull(2.0), Pull(3.0)), temperature=300)
    found = observe([x, named], dt=1, period=None, discard=3, stride=2)
    assert (found.biases, found.path_names) == ((None, Pull(2.0)), ("path 1", "path 2"))
    assert (found.values.tolist(), found.temperature) == (x[3::2].tolist() * 2, 300)
    assert observe([x, x], dt=1, period=None, bias=pull).biases == (pull, pull)
    plain = observe([x, x], dt=1, period=None, bias=[None, None])
    assert plain.biases is None
    doubted = Series((x,), warnings=(Notice("biased", ""),))
    assert observe(doubted, dt=1, period=None, bias=np.cos).warnings == ()
    holed = np.where(np.arange(20) == 5, np.nan, x)
    assert observe(holed, dt=1, period=None, discard=3, stride=2).times[:3].tolist() == [3, 7, 9]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bias": [Pull(1.0)]}, "lists 1 for 2 paths"),
        ({"bias": 3.0}, "Harmonic"),
        ({"bias": Harmonic}, "Harmonic"),
        ({"bias": Pull(1.0), "log": True}, "logarithm"),
        ({"bias": Pull(1.0), "x": Series((X,), biases=(Pull(1.0),))}, "already carries"),
        ({"discard": -1}, "--discard"),
        ({"discard": 9999}, "smaller discard"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        observe(**{"x": [X, X], "dt": 1, "period": None} | options)


@pytest.mark.parametrize("count", [10, 24])
def test_springs_in_the_wrong_angle_unit_are_caught_both_ways(count):
    def observed(factor):
        bias = [Harmonic(center, 80 * factor) for center in circle(count)]
        return observe(windows(circle(count), 80), dt=1, period=2 * np.pi, bias=bias)

    right = observed(1)
    assert (right.wrapped, right.warnings) == (True, ())
    with pytest.raises(InputError, match=r"too stiff.*path 1.*--spring-per rad"):
        observed(PER_RADIAN)
    with pytest.raises(InputError, match=r"too soft.*--spring-per deg"):
        observed(1 / PER_RADIAN)


def test_one_wrong_spring_is_named_and_one_far_centre_is_no_error():
    def observed(fifth):
        bias = [fifth if i == 4 else Harmonic(c, 80) for i, c in enumerate(circle(12))]
        return observe(windows(circle(12), 80), dt=1, period=2 * np.pi, bias=bias)

    assert len(observed(Harmonic(2.0, 80)).biases) == 12
    with pytest.raises(InputError, match=r"stiff.* of path 5:"):
        observed(Harmonic(circle(12)[4], 3e5))


def test_copies_centres_in_another_unit_and_a_missing_period_are_refused():
    paths, bias = windows(circle(12), 80), [Harmonic(center, 80) for center in circle(12)]
    for given, cause in [
        ({"x": [*paths, paths[3]], "bias": [*bias, bias[3]]}, "path 13 holds the same .* path 4"),
        ({"bias": [Harmonic(10 * b.center + 50, 80) for b in bias]}, "centre is far"),
        ({"x": [(x + np.pi) % (2 * np.pi) - np.pi for x in paths]}, "--period 2pi"),
    ]:
        with pytest.raises(InputError, match=cause):
            observe(**{"x": paths, "dt": 1, "period": None, "bias": bias} | given)


@pytest.mark.parametrize(
    ("centers", "spring", "energy"),
    [
        (circle(12), 0.3, -500 * np.cos(X)),
        (np.linspace(-0.1, 0.1, 8), 0.3, -500 * np.cos(X)),
        ([0.0], 10, 6 * np.cos(3 * X)),
        (circle(24), 10, TORSION),
    ],
    ids=["one deep well", "centres inside it", "on a barrier", "soft on a torsion"],
)
def test_no_false_alarm(centers, spring, energy):
    bias = [Harmonic(center, spring) for center in centers]
    assert observe(windows(centers, spring, energy), dt=1, period=2 * np.pi, bias=bias).wrapped


def test_soft_springs_each_in_a_well_of_its_own_or_not_yet_settled_are_no_mistake():
    noise = np.random.default_rng(0).normal(size=(3, 400))
    bias = [Harmonic(center, 0.1) for center in range(3)]
    for offsets in (0.05 * lfilter([1], [1, -0.5], noise), 0.04 * noise.cumsum(axis=1)):
        paths = list(offsets + np.arange(3)[:, None])
        assert len(observe(paths, dt=1, period=None, bias=bias).biases) == 3


def test_a_spring_is_seen_beside_a_wall():
    assert is_restrained((Harmonic(0, 10) + (lambda x: x**4),))
    assert not is_restrained((Pull(1.0) + (lambda x: x**4), None))
