import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.spaces.wall_scales import with_small_wall_cells


def two_intervals(gap, n, grading=1):
    t = np.linspace(-1, 1, n + 1)
    right = gap / 2 + (1 - gap / 2) * (1 + np.sign(t) * (1 - (1 - np.abs(t)) ** grading)) / 2
    first = np.delete(np.arange(2 * n + 1), n)
    cells = np.column_stack([first, first + 1])
    return meshes.complete(meshes.Mesh(np.append(-right[::-1], right), cells, [True] * len(cells)))


def wall_cells(mesh, g, target=1e-4):
    found = with_small_wall_cells(mesh, Problem(mesh, 0.25, g), target)
    order = np.argsort(found.points[found.boundary_facets[:, 0], 0])
    return found.volumes[found.in_domain][found.boundary_cells[order]]


@pytest.mark.parametrize("g", [0, 1e9, "16*sign(x)", "3*x*x", "sin(x)", "where(x > 1.3, 1, 0)"])
def test_data_without_small_features_keep_the_mesh(g):
    mesh = meshes.interval(8)
    assert with_small_wall_cells(mesh, Problem(mesh, 0.25, g), 1e-4) is mesh


def test_a_wall_cell_shrinks_to_the_distance_of_a_step():
    assert wall_cells(meshes.interval(8), "where(x > 1.005, 1, 0)") == pytest.approx([0.25, 0.25 / 64])
    assert wall_cells(meshes.interval(8), "where(x > 1.005, 1e-3, 0) + x", 1e-3) == pytest.approx(0.25)


def test_g_is_sampled_only_outside_the_domain():
    sizes = wall_cells(two_intervals(0.02, 4), "where(abs(r - 0.505) < 0.495, log(-r), 1)")
    assert sizes == pytest.approx(0.99 / np.array([4, 64, 64, 4]))
    sizes = wall_cells(meshes.radial(3, 4, inner_radius=0.04), "log(r)*(r > 2)")
    assert sizes == pytest.approx([0.03, 0.24])


def test_the_cell_of_a_tiny_hole_stays_whole():
    mesh = meshes.radial(2, 4, inner_radius=1e-9)
    assert with_small_wall_cells(mesh, Problem(mesh, 0.25), 1e-4).volumes.min() == pytest.approx(1e-9)


def test_a_root_ends_the_bisection():
    assert (
        0.5e-5
        < wall_cells(meshes.interval(8), "abs(r - 1)**0.1")[0] / meshes.interval(8).length_scale
        <= 1e-5
    )


@pytest.mark.parametrize(
    ("s", "g", "f", "target"),
    [
        (0.177, "where(abs(x - 0.5) < 0.50442, -1.59, 0)", -0.563, 1e-4),
        (0.3, "4.13*tanh((x - 1)/0.00516)", 0, 1e-3),
    ],
)
def test_a_target_is_met_with_a_feature_just_outside(s, g, f, target):
    found = solve(Problem(meshes.interval(8), s, g, f), Settings(target_error=target))
    fine = solve(Problem(meshes.interval(96, 3), s, g, f), Settings(degree=2, accuracy=3))
    assert np.abs(found.jump.values - fine.jump.values).max() < found.errors["jump"] * found.scale


def test_g_is_resolved_in_a_gap_of_one_cell():
    one, many = two_intervals(0.01, 32), two_intervals(0.01, 32, 3)
    assert np.isin(one.cells, one.boundary_nodes).all(axis=1).any()
    coarse, fine = (solve(Problem(mesh, 0.174, "1.5*sign(x)"), Settings(degree=2)) for mesh in (one, many))
    assert coarse(0.5) == pytest.approx(fine(0.5), abs=2e-5)
