"""Meshes of the plane that follow the straight lines across which f jumps."""

import numpy as np
import pytest

from fracplateau import Problem, meshes
from fracplateau.meshes.checks import check_cells
from fracplateau.spaces.fitting import fitted, with_nodes_at_jumps
from fracplateau.spaces.geometry import Geometry
from fracplateau.spaces.space import walls_within


def length_of_walls(mesh, problem):
    mesh = Geometry(mesh, 2).mesh
    return np.linalg.norm(np.diff(mesh.points[walls_within(mesh, problem.curvature)], axis=1), axis=2).sum()


@pytest.mark.parametrize("seed", range(6))
def test_a_chord_of_the_disk_becomes_a_wall_that_survives_refinement(seed):
    rng = np.random.default_rng(seed)
    angle, offset = rng.uniform(0, 2 * np.pi), rng.uniform(0, 0.6)
    problem = Problem(
        meshes.disk(0.4), 0.25, f=lambda x, y: y / 3 + (x * np.cos(angle) + y * np.sin(angle) > offset)
    )
    assert length_of_walls(problem.mesh, problem) == 0
    walled = with_nodes_at_jumps(problem)
    check_cells(walled)
    finer = meshes.refine_uniformly(fitted(Problem(walled, 0.25, f=problem.f), 2).mesh, 2)
    for mesh in (walled, finer):
        assert length_of_walls(mesh, problem) == pytest.approx(2 * np.sqrt(1 - offset**2), abs=1e-7)
    np.testing.assert_allclose(np.hypot(*finer.bend(finer.points[finer.boundary_nodes]).T), 1, atol=1e-7)


def test_both_sides_of_a_strip_become_walls():
    problem = Problem(meshes.square(0.4), 0.25, f="where(abs(x - 0.2*y - 0.05) < 0.33, 1, -1)")
    walled = with_nodes_at_jumps(problem)
    assert length_of_walls(walled, problem) == pytest.approx(4 * np.hypot(1, 0.2), abs=1e-9)
    assert walled.volumes[walled.in_domain].sum() == pytest.approx(4, abs=1e-12)


@pytest.mark.parametrize("f", [-1, "tanh(40*(x-0.13))", "sign(x)", "where(r<0.57, 1, 0)"])
def test_the_mesh_stays_if_f_has_no_jump_or_one_along_its_edges_or_a_curved_one(f):
    problem = Problem(meshes.square(0.4), 0.25, f=f)
    assert with_nodes_at_jumps(problem) is problem.mesh
