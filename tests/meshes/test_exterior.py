import numpy as np
import pytest

from fracplateau.meshes import Mesh, MeshError, annulus, interval
from fracplateau.meshes.checks import check_cells
from fracplateau.meshes.exterior import complete, is_complete
from fracplateau.meshes.mesh import outline
from fracplateau.meshes.reading import read


def part(mesh, kept, scale=1.0, offset=0.0):
    return Mesh(mesh.points * scale + offset, mesh.cells[kept], mesh.in_domain[kept])


def assert_completes(given):
    mesh = complete(given)
    check_cells(mesh)
    count = len(given.cells)
    np.testing.assert_array_equal(mesh.points[mesh.cells[:count]], given.points[given.cells])
    np.testing.assert_array_equal(np.flatnonzero(mesh.in_domain), np.flatnonzero(given.in_domain))
    assert len(np.unique(mesh.cells)) == len(mesh.points)
    rim = np.linalg.norm(mesh.points[outline(mesh.cells)[0]] - mesh.centre, axis=2)
    assert rim.shape == (24, 2)
    assert mesh.volumes.sum() == pytest.approx(12 * np.sin(np.pi / 12) * rim.mean() ** 2, rel=1e-9)
    return mesh


def test_a_complete_mesh_is_returned_itself(grid, break_gmsh):
    break_gmsh()
    for mesh in (grid, interval(8), annulus(0.3)):
        assert complete(mesh) is mesh


def test_a_ring_gets_its_hole_filled_with_cells_that_grow(needs_gmsh):
    ring = annulus(0.1)
    mesh = assert_completes(part(ring, ring.in_domain))
    corners = mesh.points[mesh.cells[~mesh.in_domain]]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    r = np.linalg.norm(corners.mean(axis=1), axis=1)
    ratio = edges.mean(axis=1) / (0.085 + 0.35 * np.maximum(r - 1, 0.25 - r))
    assert 0.5 < ratio.min() < ratio.max() < 1.5
    assert np.abs(mesh.points).max() == pytest.approx(3)


def test_units_and_origin_do_not_matter(needs_gmsh):
    ring = annulus(0.3)
    expected = complete(part(ring, ring.in_domain))
    for scale, offset in [(1e-6, 0), (1e6, 0), (1, 1e6)]:
        mesh = complete(part(ring, ring.in_domain, scale, offset))
        np.testing.assert_array_equal(mesh.cells, expected.cells)
        np.testing.assert_allclose((mesh.points - offset) / scale, expected.points, rtol=0, atol=1e-9)


def test_islands_in_holes_and_parts_that_touch_at_a_point(needs_gmsh, grid):
    x, y = grid.points[grid.cells].mean(axis=1).T
    frame = np.maximum(np.abs(x), np.abs(y)) > 1.5
    grid.in_domain[:] = frame | (grid.in_domain & (x * y > 0))
    assert_completes(part(grid, grid.in_domain))


def test_an_exterior_that_is_not_star_shaped_is_extended(needs_gmsh, grid):
    x, y = grid.points[grid.cells].mean(axis=1).T
    notched = part(grid, ~((x > 1.5) & (y > 0.5) & (y < 1)))
    assert not is_complete(notched)
    assert_completes(notched)


def test_a_file_of_the_domain_alone(needs_gmsh, grid, write):
    notices = []
    mesh = read(write(grid.points, grid.domain_cells), notify=notices.append)
    assert is_complete(mesh) and len(mesh.free_nodes) == 9
    assert notices == [f"built {len(mesh.cells) - 32} exterior cells round the 32 given"]


def test_intervals_need_no_gmsh(break_gmsh):
    break_gmsh()
    mesh = complete(Mesh([-1, -0.99, -0.5, 0.5, 0.9, 1], [(0, 1), (1, 2), (3, 4), (4, 5)], [True] * 4))
    check_cells(mesh)
    assert mesh.volumes.sum() == pytest.approx(6, rel=1e-14)
    assert sorted(mesh.points[mesh.free_nodes, 0]) == [-0.99, 0.9]
    beside = ~mesh.in_domain & (mesh.cells == 0).any(axis=1)
    assert mesh.volumes[beside] == pytest.approx([0.01], rel=0.25)


@pytest.mark.parametrize(
    ("error", "advice"),
    [("ModuleNotFoundError('gmsh')", "pip install gmsh"), ("OSError('libGLU.so.1')", "libGLU.*libglu1-mesa")],
)
def test_without_gmsh_the_message_says_what_to_install(grid, break_gmsh, error, advice):
    break_gmsh(error)
    with pytest.raises(MeshError, match=advice):
        complete(part(grid, grid.in_domain))
