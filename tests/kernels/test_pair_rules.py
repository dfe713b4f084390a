"""The rules with a radial variable: across a jump, and with wall functions."""

import numpy as np
import pytest
from scipy.integrate import quad

from fracplateau.kernels.arrays import subdivide, volumes
from fracplateau.kernels.elements import Element, layer_exponent
from fracplateau.kernels.pair_rules import Contact, pair_rule
from fracplateau.kernels.pair_tables import pair_table
from fracplateau.kernels.pointwise import GraphKernel


def contact(shared, walls, across=False, order=7, depth=0):
    return Contact(
        shared=shared,
        across=across,
        walls=walls,
        orders=(order, order),
        radial=order + 2 if shared else 0,
        inner=order,
        along=order - 2,
        depth=depth,
        fine=True,
    )


@pytest.mark.parametrize(
    ("dim", "shared", "walls", "across"),
    [
        (1, 0, (1, 0), False), (1, 1, (0, 0), False), (1, 1, (2, 0), False), (1, 1, (1, 1), True),
        (1, 2, (0, 0), False), (1, 2, (1, 1), False), (2, 0, (3, 4), False), (2, 1, (0, 6), False),
        (2, 1, (1, 3), False), (2, 1, (3, 1), True), (2, 2, (0, 4), False), (2, 2, (1, 5), False),
        (2, 2, (3, 3), True), (2, 3, (0, 0), False), (2, 3, (1, 1), False), (2, 3, (3, 3), False),
    ],
)  # fmt: skip
def test_weights_have_the_moments_of_the_measure(dim, shared, walls, across):
    """Decay 1 is s = 0, for which all powers are whole. A cell with itself has half the pairs."""
    rule = pair_rule(dim, contact(shared, walls, across, 9), 1.0, 1.0)
    assert rule.weights.min() > 0 and min(rule.first.min(), rule.second.min()) >= 0
    weights = rule.weights * (2 if shared == dim + 1 else 1)
    assert weights.sum() == pytest.approx(1, rel=1e-9)
    products = (rule.first.T * weights) @ rule.second
    np.testing.assert_allclose(products + products.T, 2 / (dim + 1) ** 2, rtol=1e-8)


def energies(kernel, x, y, at_x, at_y):
    return kernel(((x - y) ** 2).sum(axis=1), at_x - at_y)[0]


@pytest.mark.parametrize("s", [0.05, 0.25, 0.45])
@pytest.mark.parametrize("jump", [0.0, 1e-3, 2.0])
def test_across_a_jump_against_adaptive_quadrature(s, jump):
    """u = jump + x^β on (0, 1) and x / 2 on (-1, 0). The distance t^k leaves a bounded integrand."""
    kernel, exponent, k = GraphKernel(1, s), layer_exponent(s), 2 / (1 - 2 * s)
    nodes, weights = np.polynomial.legendre.leggauss(60)

    def at_distance(r):
        low, high = max(r - 1, 0), min(r, 1)
        x = low + (high - low) * ((1 + nodes) / 2) ** 4
        values = kernel(np.full(60, r * r), jump + x**exponent - (x - r) / 2)[0]
        return (high - low) * 2 * weights @ (((1 + nodes) / 2) ** 3 * values)

    exact = quad(lambda t: k * t ** (k - 1) * at_distance(t**k), 0, 1, epsabs=0, epsrel=1e-9, limit=200)[0]
    exact += quad(at_distance, 1, 2, epsabs=0, epsrel=1e-9)[0]
    rule = pair_rule(1, contact(1, (1, 1), True, 12, 14), kernel.decay, exponent)
    x, y = rule.first[:, 1:], -rule.second[:, 1:]
    found = rule.weights @ energies(kernel, x, y, jump + x[:, 0] ** exponent, y[:, 0] / 2)
    assert found == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("walls", [0, 1, 2])
@pytest.mark.parametrize("levels", [1, 4, 9])
def test_a_narrow_gap_against_the_closed_form(walls, levels):
    """∬ (y - x)^-2 over (-2 gap, -gap) and (0, 1), whichever end of the larger cell is the near one."""
    gap = 0.2 / 4**levels
    rule = pair_rule(1, contact(0, (0, walls), order=16, depth=12)._replace(narrow=(0, levels)), 1.5)
    for y in rule.second.T:
        found = gap * rule.weights @ (y + gap * (1 + rule.first[:, 0])) ** -2
        assert found == pytest.approx(np.log(2 * (1 + gap) / (1 + 2 * gap)), rel=1e-9)


def integral(kernel, exponent, first, second, order):
    """For a graph with a layer and a jump at the wall, where the last coordinate is zero."""
    same = np.isclose(first[:, None], second[None]).all(axis=2)
    mine, theirs = np.nonzero(same)
    common = first[mine[np.argsort(np.abs(first[mine, -1]))]]
    first, second = (
        np.vstack([common, first[~same.any(axis=1)]]),
        np.vstack([common, second[~same.any(axis=0)]]),
    )
    walls = tuple(int((cell[:, -1] == 0) @ 2 ** np.arange(len(cell))) for cell in (first, second))
    across = bool(len(common)) and first[:, -1].sum() * second[:, -1].sum() < 0
    how = contact(len(common), walls, across, order, 8 * (kernel.dim == 1))
    rule = pair_rule(kernel.dim, how, kernel.decay, exponent)
    x, y = rule.first @ first, rule.second @ second
    at_x, at_y = (
        0.3 * p[:, 0] ** 2 + (p[:, -1] > 0) * (0.7 + np.abs(p[:, -1]) ** exponent / 2) for p in (x, y)
    )
    return volumes(np.array([first, second])).prod() * rule.weights @ energies(kernel, x, y, at_x, at_y)


ON_EDGE, ON_CORNER = [(0, 0), (1, 0), (0.4, 0.9)], [(0, 0), (0.4, 0.9), (-0.6, 0.8)]
PAIRS = {
    "interval at a wall": ([(0,), (1,)], [(0,), (1,)]),
    "its neighbour": ([(0,), (1,)], [(1,), (2.5,)]),
    "intervals across": ([(0,), (1,)], [(-1.5,), (0,)]),
    "edge on a wall": (ON_EDGE, ON_EDGE),
    "corner on a wall": (ON_CORNER, ON_CORNER),
    "edge from a wall": (ON_EDGE, ON_CORNER),
    "common corner on a wall": (ON_EDGE, [(0, 0), (-0.6, 0.8), (-1, 0)]),
    "edge across": (ON_EDGE, [(0, 0), (1, 0), (0.6, -0.8)]),
    "corner across": (ON_CORNER, [(0, 0), (1, 0), (0.6, -0.8)]),
}


@pytest.mark.parametrize("s", [0.05, 0.4])
@pytest.mark.parametrize("name", PAIRS)
def test_integral_at_a_wall_is_the_sum_over_the_cells_parts(name, s):
    first, second = (np.array(corners, dtype=float) for corners in PAIRS[name])
    kernel, exponent = GraphKernel(first.shape[1], s), layer_exponent(s)
    order, allowed = {1: (14, 1e-6), 2: (7, 1e-4)}[kernel.dim]
    pairs = [(a, b) for a in subdivide(first[None]) for b in subdivide(second[None])]
    # A cell with itself has each pair of points once, and two of its parts come up twice.
    halved = [np.array_equal(first, second) and not np.array_equal(a, b) for a, b in pairs]
    parts = [integral(kernel, exponent, a, b, order) for a, b in pairs] @ np.where(halved, 0.5, 1)
    assert parts == pytest.approx(integral(kernel, exponent, first, second, order), rel=allowed)


@pytest.mark.parametrize(
    ("shared", "walls", "across", "count"),
    [(3, (3, 3), False, 8), (2, (1, 5), False, 13), (2, (3, 3), True, 16), (1, (0, 0), False, 11)],
)
def test_table_counts_each_function_once(shared, walls, across, count):
    element, how = Element(2, 2, 0.6), contact(shared, walls, across, 4)
    table, rule = pair_table(element, how, 1.5), pair_rule(2, how, 1.5, 0.6)
    assert table.differences.shape == (len(rule.weights), count)
    coefficients = np.random.default_rng(0).standard_normal((2, 9))
    common = [] if across else {1: [0], 2: [0, 1, 5, 8], 3: list(range(9))}[shared]
    coefficients[1, common] = coefficients[0, common]
    at_x, at_y = (element.values(rule[side], walls[side]) @ coefficients[side] for side in (0, 1))
    np.testing.assert_allclose(
        table.differences @ coefficients[table.side, table.slots[0]], at_x - at_y, atol=1e-13
    )
