import numpy as np
import pytest

from fracplateau import meshes
from fracplateau.meshes.search import barycentric, cells_around, is_inside, locate_nearby

MESHES = [meshes.interval(40, 3), meshes.annulus(0.15, 2), meshes.lshape(0.15, 2)]


@pytest.mark.parametrize("dim", [1, 2])
def test_barycentric_coordinates_give_the_point_back(dim):
    random = np.random.default_rng(dim)
    corners, weights = random.standard_normal((50, dim + 1, dim)), random.dirichlet(np.ones(dim + 1), 50)
    found = barycentric(corners, np.einsum("mk,mkd->md", weights, corners))
    np.testing.assert_allclose(found, weights, rtol=0, atol=1e-12)


@pytest.mark.parametrize("mesh", MESHES, ids=repr)
def test_the_cells_around_some_points_are_those_whose_boxes_meet_theirs(mesh):
    targets = np.random.default_rng(0).uniform(0.3, 0.6, (5, mesh.dim))
    corners = mesh.points[mesh.cells]
    meets = (corners.max(axis=1) >= targets.min(axis=0) - 0.1) & (
        corners.min(axis=1) <= targets.max(axis=0) + 0.1
    )
    found = cells_around(mesh.points, mesh.cells, targets, 0.1)
    np.testing.assert_array_equal(found, np.flatnonzero(meets.all(axis=1)))


@pytest.mark.parametrize("mesh", MESHES, ids=repr)
def test_where_a_point_is_found_does_not_depend_on_the_others(mesh):
    """Nodes and midpoints lie in several cells, and the last points in none."""
    cells = mesh.domain_cells
    shared = np.vstack([mesh.points[mesh.free_nodes], mesh.points[cells[:, :2]].mean(axis=1)])
    targets = np.vstack([shared, 1.3 * mesh.points[mesh.boundary_nodes]])
    rows, weights = locate_nearby(mesh.points, cells, targets)
    assert is_inside(weights[: len(shared)]).all()
    np.testing.assert_allclose(np.einsum("mk,mkd->md", weights, mesh.points[cells[rows]]), targets, atol=1e-9)
    for part in np.array_split(np.argsort(targets[:, 0]), 30):
        np.testing.assert_array_equal(locate_nearby(mesh.points, cells, targets[part])[0], rows[part])
