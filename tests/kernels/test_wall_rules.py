"""Moments of the rules for powers of the distance from a wall."""

import numpy as np
import pytest
from scipy.special import beta

from fracplateau.kernels.elements import layer_exponent
from fracplateau.kernels.rules import (
    base_rule,
    both_ways,
    cell_rule,
    geometric_rule,
    jacobi_rule,
    power_rule,
    simplex_rule,
)

WALLS = pytest.mark.parametrize(
    ("dim", "walls"), [(d, w) for d in (1, 2) for w in range(1, 2 ** (d + 1) - 1)]
)


def error_of_mean(rule, walls, power):
    """Relative, for m^power. Over a simplex the sum m of some barycentric coordinates has a Beta density."""
    off = (walls >> np.arange(rule.points.shape[1])) & 1 == 0
    exact = beta(off.sum() + power, (~off).sum()) / beta(off.sum(), (~off).sum())
    return abs(rule.weights @ (rule.points @ off) ** power / exact - 1)


@pytest.mark.parametrize(("first", "last"), [(0, 0), (-0.98, 0), (-0.5, 1), (1.3, -0.4)])
def test_jacobi_rule_is_exact(first, last):
    rule = jacobi_rule(5, first, last)
    rest, t = rule.points.T
    for k in range(10):
        assert rule.weights @ (t ** (first + k) * rest**last) == pytest.approx(
            beta(first + k + 1, last + 1), 1e-12
        )


@pytest.mark.parametrize("root", [2, 3])
def test_jacobi_rule_is_exact_in_the_root_at_either_end(root):
    for rule, end in ((jacobi_rule(5, -0.6, root=root), 1), (jacobi_rule(5, 0, -0.6, last_root=root), 0)):
        for power in np.arange(10) / root - 0.6:
            assert rule.weights @ rule.points[:, end] ** power == pytest.approx(1 / (power + 1), 1e-12)


@pytest.mark.parametrize("s", [0.02, 0.25, 0.45, 0.49])
def test_power_rule_has_the_forces_on_a_tall_wall_to_rounding(s):
    exponent = layer_exponent(s)
    rule = power_rule(10, 12, -2 * s, exponent)
    assert rule.weights.min() > 0
    for power in np.array([0, exponent, 1, 1 + exponent, 2]) - 2 * s:
        assert rule.weights @ rule.points[:, 1] ** power == pytest.approx(1 / (power + 1), rel=1e-13)


def test_graded_rules_take_a_power_at_each_end():
    rule = both_ways(geometric_rule(10, 4, -0.9), jacobi_rule(10, -0.3))
    assert rule.weights @ (rule.points ** [-0.3, -0.9]).prod(axis=1) == pytest.approx(beta(0.1, 0.7), 1e-9)


@WALLS
def test_cell_rule_converges_at_a_wall(dim, walls):
    rough, fine = cell_rule(dim, 4, walls), cell_rule(dim, 12, walls)
    for rule in (rough, fine):
        assert rule.weights.min() > 0 and rule.points.min() > 0
        np.testing.assert_allclose(rule.points.sum(axis=1), 1, rtol=1e-14)
        assert max(error_of_mean(rule, walls, power) for power in (0, 0.5, 1, 2)) < 1e-13
    assert error_of_mean(fine, walls, 0.6) < min(1e-7, 0.02 * error_of_mean(rough, walls, 0.6))


@pytest.mark.parametrize("order", [6, 9])
def test_cell_rule_beyond_the_symmetric_ones(order):
    rule = cell_rule(2, order)
    assert max(error_of_mean(rule, walls, 2 * order - 3) for walls in range(1, 7)) < 1e-12


@pytest.mark.parametrize("walls", range(1, 7))
@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("s", [0.001, 0.25, 0.499])
def test_base_rule_is_exact_for_the_layer(walls, order, s):
    exponent = layer_exponent(s)
    rule = base_rule(2, order, walls, exponent)
    assert len(rule.weights) == len(simplex_rule(2, order).weights)
    assert rule.weights.min() > 0 and rule.points.min() > 0
    for power in (exponent, 1 + exponent, *range(2 * order - 2)):
        assert error_of_mean(rule, walls, power) < 1e-10
    assert max(error_of_mean(rule, other, 2 * order - 3) for other in (1, 2, 4)) < 1e-10


@pytest.mark.parametrize("walls", [1, 2])
def test_base_rule_on_the_interval(walls):
    rule = base_rule(1, 6, walls, 0.6)
    assert len(rule.weights) == 6 and rule.weights.min() > 0
    assert max(error_of_mean(rule, walls, power) for power in (0, 0.6, 1, 1.6, 2, 3)) < 1e-13
