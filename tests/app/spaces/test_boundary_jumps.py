"""Where g jumps along ∂Ω between two nodes, a free trace gets a node there."""

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.meshes.mesh import longest_edges
from fracplateau.spaces.fitting import fitted
from fracplateau.spaces.geometry import Geometry

DOMAINS = {"square": meshes.square(0.5), "disk": meshes.disk(0.4), "annulus": meshes.annulus(0.4)}


def aspects(mesh):
    return longest_edges(mesh.points[mesh.cells]) ** 2 / mesh.volumes


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("name", DOMAINS)
def test_each_end_of_an_oblique_line_becomes_a_node_of_well_shaped_cells(name, seed):
    rng, mesh = np.random.default_rng(seed), DOMAINS[name]
    angle, offset = rng.uniform(0, 2 * np.pi), rng.uniform(0.3, 0.7)
    normal = np.array([np.cos(angle), np.sin(angle)])
    problem = fitted(Problem(mesh, 0.25, lambda x, y: x / 2 + (x * normal[0] + y * normal[1] > offset)), 2)
    finer = Geometry(problem.mesh, 2).mesh
    assert (np.abs(finer.points[finer.boundary_nodes] @ normal - offset) < 1e-9).sum() == 2
    assert aspects(problem.mesh).max() < 4 * aspects(mesh).max()
    assert problem.mesh.volumes[finer.in_domain].sum() == pytest.approx(mesh.volumes[mesh.in_domain].sum())
    assert fitted(problem, 2) is problem


def test_both_ends_of_a_short_arc_within_one_edge_become_nodes():
    finer = fitted(
        Problem(meshes.square(0.5), 0.25, "where((x-0.26)^2 + (y-1)^2 < 0.09^2, 1, 0) + x"), 2
    ).mesh
    nodes = finer.points[finer.boundary_nodes]
    for x in (0.17, 0.35):
        assert np.linalg.norm(nodes - [x, 1], axis=1).min() < 1e-7


@pytest.mark.parametrize("g", ["tanh(30*(x-0.17))", "abs(x-0.17)", "sign(x)", "sign(x-y)"])
def test_no_node_is_added_for_a_slope_or_for_a_jump_at_a_node(g):
    finer = fitted(Problem(meshes.square(0.5), 0.25, g), 2).mesh
    halvings = 2**12 * finer.points[finer.boundary_nodes]
    np.testing.assert_allclose(halvings, np.rint(halvings), atol=1e-9)


def test_turning_a_step_between_the_nodes_turns_the_graph_with_it():
    range_of_g = 3

    def solved(angle):
        def step(x, y):
            return np.sign(x * np.cos(angle) + y * np.sin(angle)) / 2 + x * np.cos(angle) + y * np.sin(angle)

        solution = solve(Problem(meshes.disk(0.3), 0.25, step), Settings(degree=2))
        assert not solution.warnings
        z = np.array([0.5, 0.4 + 0.6j, -0.3j]) * np.exp(1j * angle)
        return solution(np.column_stack([z.real, z.imag])) / range_of_g

    first, second = solved(0.1234), solved(1.0)
    np.testing.assert_allclose(first, second, atol=1e-3)
    # The data is odd, so u vanishes on the line of the step.
    assert abs(first[-1]) < 1e-3
