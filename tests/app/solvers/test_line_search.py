from types import SimpleNamespace

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.solvers.line_search import by_energy


def damping_along(slope, step=-1.0):
    """From zero, on a convex energy of one unknown whose values are lost in rounding."""

    def evaluate(unknowns):
        return SimpleNamespace(energy=1e30, residual=slope(unknowns), summed_in=0, drift=None)

    evaluate.team = SimpleNamespace(dot=np.dot)
    return by_energy(evaluate, np.zeros(1), np.array([step]), 1e-13, lambda: None)


@pytest.mark.parametrize("kink", [0.004, 0.15, 0.5, 0.93])
def test_a_step_reaches_a_kink_that_only_slopes_show(kink):
    assert 0.98 * kink < damping_along(lambda x: np.where(x < kink, -1.0, 1e4)) < kink


def test_a_step_of_the_wrong_sign_is_turned_round():
    assert damping_along(lambda x: x - 1, step=1.0) == -1


def test_no_step_leaves_the_minimum():
    assert damping_along(lambda x: x) == 0


@pytest.mark.parametrize(("s", "slope", "degree"), [(0.16, 1160, 1), (0.23, 111, 2)])
def test_the_jumps_of_a_steep_line_close(s, slope, degree):
    solution = solve(Problem(meshes.interval(32), s, f"{slope}*x"), Settings(degree=degree, trace="free"))
    x = np.linspace(-0.999, 0.999, 41)
    assert np.abs(solution(x) - slope * x).max() < solution.error * solution.scale < 1e-3 * slope


def test_a_graph_with_a_huge_energy_is_found_and_is_odd(comm):
    solution = solve(Problem(meshes.interval(16, 2), 0.32, "525*x**3"), Settings(trace="free"), comm=comm)
    x = np.linspace(0.1, 0.9, 5)
    assert solution.energy > 1e20
    np.testing.assert_allclose(solution(x), -solution(-x), atol=1e-7 * solution.scale)


def test_a_graph_between_two_tall_walls_finds_its_height():
    coarse, fine = (
        solve(Problem(meshes.radial(3, cells, 2, 0.3), 0.27, "1650*r*r"), Settings(degree=2))
        for cells in (12, 16)
    )
    assert coarse(0.6) == pytest.approx(fine(0.6), rel=1e-5)
