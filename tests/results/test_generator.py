"""The generator, from exact fields, against closed forms and dense matrices."""

import numpy as np
import pytest
from scipy import integrate, linalg

from jaxdrift._geometry.two_d import lattice
from jaxdrift._geometry.two_d.links import Fields, generator_of, links_of
from jaxdrift._geometry.two_d.nodes import division
from jaxdrift._results.rates import generator as solvers
from jaxdrift._results.rates import modes

CELLS, TURN = 40, np.array([[0, 1], [-1, 0]])


def built(energy, tensor, lengths, periodic, bend, velocity=None, force=(0, 0), reach=12):
    """On cells that are divided as a fit's would be, for a U with these second derivatives."""
    spacing = np.divide(lengths, CELLS)
    parts = division(np.array([bend]), np.array([force]), tensor, spacing, 36)[0]
    spacing, shape = spacing / parts, CELLS * parts
    points = (np.moveaxis(np.indices(2 * shape), 0, -1) + 1 - shape) * spacing / 2
    heights = energy(points)
    fields = Fields(
        heights,
        velocity and velocity(points) / spacing,
        tensor / np.outer(spacing, spacing),
        heights[::2, ::2] < heights.min() + reach,
        np.array(periodic),
    )
    return generator_of(fields), points[::2, ::2][fields.inside]


def harmonic(stiffness):
    return lambda x: (x @ stiffness * x).sum(axis=-1) / 2


def skewed(correlation, ratio):
    return np.array([[1 / ratio, correlation / ratio**0.5], [correlation / ratio**0.5, 1]])


@pytest.mark.parametrize("correlation", [0, 0.9, -0.9])
@pytest.mark.parametrize("ratio", [1, 50, 1 / 50])
def test_a_correlated_tensor_gives_ornstein_and_uhlenbecks_times(correlation, ratio):
    tensor, stiffness = skewed(correlation, ratio), np.array([[1, 0.3], [0.3, 1.5]])
    found = built(harmonic(stiffness), tensor, (9, 9), (False, False), stiffness)[0]
    slow, fast = np.sort(np.linalg.eigvals(tensor @ stiffness))
    assert found.modes(2)[0].real == pytest.approx([slow, min(2 * slow, fast)], rel=0.03)
    assert (found.rates - np.diag(found.rates.diagonal())).min() >= 0


def test_clipping_a_negative_link_fails_that_test():
    """The links that format 3 used, on square cells."""
    tensor, spacing = skewed(0.9, 50), np.full(2, 9 / 30)
    lines = (lattice.half_grid(30)[:, 0] - 14.5) * spacing[0]
    is_open = np.tile(np.arange(30)[:, None] < 29, 2)
    energy = (lines[:, None] ** 2 + lines**2) / 2
    rates = lattice.stencil(
        lattice.GridFields(energy, 0, tensor, np.zeros(2), spacing, is_open), np, True
    )[0]
    nodes = np.eye(900).reshape(-1, 30, 30)
    matrix = sum(r * np.roll(nodes, s, (1, 2)) for r, s in zip(rates, lattice.SHIFTS, strict=True))
    slowest = solvers.Generator(matrix.reshape(900, 900)).modes(1)[0].real
    assert slowest > 3 * np.linalg.eigvalsh(tensor)[0]


def test_a_well_of_three_degrees_needs_its_cells_divided():
    k = np.radians(3) ** -2

    def slowest(bend):
        energy, circles = (lambda x: -k * np.cos(x).sum(axis=-1)), (2 * np.pi,) * 2
        return (
            built(energy, np.diag([1.0, 3]), circles, (True, True), bend, reach=30)[0]
            .modes(1)[0]
            .real
        )

    assert slowest(k * np.eye(2)) == pytest.approx(k, rel=0.03)
    assert slowest(0 * np.eye(2)) != pytest.approx(k, rel=0.2)


@pytest.mark.parametrize("speed", [0.5, 8, 30])
def test_a_driven_angle_is_slowest_though_it_turns_faster_than_other_modes_decay(speed):
    stiffness = np.diag([0, 1.5])
    found = built(
        harmonic(stiffness),
        np.eye(2),
        (2 * np.pi, 8),
        (True, False),
        stiffness,
        velocity=lambda x: 0 * x + [speed, 0],
        force=(speed, 0),
    )[0]
    rates = found.modes(3)[0]
    assert rates.real == pytest.approx([1, 1, 1.5], rel=0.03)
    assert abs(rates.imag) == pytest.approx([speed, speed, 0], rel=0.03, abs=1e-3)
    assert found.drive == pytest.approx(speed**2, rel=0.05)


def test_a_rotating_well_keeps_its_density_and_has_its_complex_pair():
    tensor, stiffness = skewed(0.6, 4), np.diag([1.0, 2])
    found, points = built(
        harmonic(stiffness),
        tensor,
        (10, 8),
        (False, False),
        stiffness,
        lambda x: -x @ (TURN @ stiffness).T,
    )
    wanted = np.linalg.eigvals((tensor + TURN) @ stiffness)
    assert np.sort_complex(found.modes(2)[0]) == pytest.approx(np.sort_complex(wanted), rel=0.03)
    assert np.cov(points.T, aweights=found.density) == pytest.approx(np.diag([1, 0.5]), abs=0.02)


@pytest.mark.parametrize(("levels", "right"), [(modes.LEVELS, True), ((64, 8), False)])
def test_paths_on_lumped_nodes_keep_an_oscillation_unless_the_lumps_are_coarse(
    levels, right, monkeypatch
):
    monkeypatch.setattr(modes, "LEVELS", levels)
    unit = np.eye(2)
    found, points = built(
        harmonic(unit), unit, (9, 9), (False, False), unit, lambda x: 2 * x @ TURN
    )
    rates, functions = found.modes(1)
    slow = modes.Modes(found, 1.0, 1 / rates.real, functions, points, None)
    starts = np.where(np.arange(1000), -1, np.argmax(found.density))
    x = points[slow.simulate(0.1, starts, 200, np.random.default_rng(0))] @ [1, 1j]
    kept = abs(np.mean(x[:, 10:] * x[:, :-10].conj())) / np.mean(abs(x) ** 2)
    assert (kept == pytest.approx(np.exp(-1), abs=0.05)) == right


def test_a_tensor_that_varies_gives_the_passage_time_of_quadrature():
    x = (np.arange(120) + 1) / 60 - 1
    coefficient = np.exp(x[::2, None, None, None]) * skewed(0.5, 1) * np.ones((1, 8, 1, 1))
    inside, energy = np.ones((60, 8), bool), np.tile(3 * np.cos(np.pi * x[:, None]), 16)
    found = generator_of(Fields(energy, None, coefficient * 30**2, inside, np.array([False, True])))
    time = found.solved(np.arange(480) >= 472, np.ones(480))[0]
    wanted = integrate.dblquad(
        lambda v, u: np.exp(3 * np.cos(np.pi * u) - u - 3 * np.cos(np.pi * v)),
        -1,
        x[-2],
        -1,
        lambda u: u,
    )[0]
    assert time == pytest.approx(wanted, rel=0.02)


def test_links_add_up_to_any_tensor():
    roots = np.random.default_rng(0).normal(size=(200, 2, 2)) * [1, 0.1]
    tensors = roots @ roots.mT
    offsets, weights = links_of(tensors)
    assert weights.min() >= 0
    assert np.allclose(np.einsum("nk,nki,nkj->nij", weights, offsets, offsets), tensors)


@pytest.mark.parametrize("step", [0.01, 0.3, 10])
def test_sparse_solves_give_the_passages_and_moves_of_dense_ones(step, monkeypatch):
    def energy(x):
        return 2 * (x[..., 0] ** 2 - 1) ** 2 + 2 * x[..., 1] ** 2

    found, points = built(
        energy, np.eye(2), (6, 12), (False, False), np.eye(2), lambda x: x @ TURN, reach=8
    )
    found, cores = found.over(step), np.where(energy(points) < 1, points[:, 0] > 0, -1)
    moves = linalg.expm(found.rates.toarray())
    assert np.allclose(found.expected(points), moves @ points, atol=0.005)
    assert np.allclose(found.density @ moves, found.density)
    monkeypatch.setattr(solvers, "DENSE", found.size)
    dense = solvers.Generator(found.rates)
    assert found.passages(cores, 2) == pytest.approx(dense.passages(cores, 2), rel=0.02)


@pytest.mark.parametrize("turn", [0, 3])
def test_a_nearby_generators_slowest_rate_is_right_to_first_order(turn):
    def generator(stiffness):
        energy, tensor = harmonic(np.diag([stiffness, 1.2])), np.eye(2)
        flow = (lambda x: turn * x @ TURN) if turn else None
        return built(energy, tensor, (9, 9), (False, False), tensor, flow, reach=np.inf)[0]

    own, other = generator(1), generator(1.02)
    before, after = (one.modes(1)[0][0].real for one in (own, other))
    found = own.slowest_rates_nearby([own, other]).real
    assert found[0] == pytest.approx(before)
    assert found[1] - before == pytest.approx(after - before, rel=0.05)
