import numpy as np
import pytest

from fracplateau.meshes import MeshError
from fracplateau.meshes.checks import check_cells
from fracplateau.meshes.exterior import is_complete
from fracplateau.meshes.polygon import polygon

ELL = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]


def boundary_lengths(mesh):
    return np.linalg.norm(np.diff(mesh.points[mesh.boundary_facets], axis=1)[:, 0], axis=1)


def test_a_clockwise_closed_polygon_is_meshed_graded_and_remeshed(needs_gmsh):
    coarse = polygon([ELL[0], *ELL[::-1]], h=0.5, grading=2)
    for mesh, h in [(coarse, 0.5), (coarse.remesh(0.5), 0.25)]:
        check_cells(mesh)
        assert is_complete(mesh)
        assert mesh.volumes[mesh.in_domain].sum() == pytest.approx(3, rel=1e-13)
        assert boundary_lengths(mesh).sum() == pytest.approx(8, rel=1e-13)
        assert np.median(boundary_lengths(mesh)) == pytest.approx(h**2, rel=0.2)


def test_cells_larger_than_the_polygon_still_leave_an_unknown(needs_gmsh):
    assert len(polygon([(0, 0), (1, 0), (0, 1)], h=10).free_nodes) >= 1


@pytest.mark.parametrize(
    ("vertices", "message"),
    [
        ([(0, 0), (2, 2), (2, 0), (0, 2)], r"intersects itself at \(1, 1\)"),
        ([(0, 0), (2, 0), (2, 2), (1, 0), (0, 2)], r"touches itself at \(1, 0\)"),
        ([(0, 0), (1, 1), (2, 0), (2, 2), (1, 1), (0, 2)], r"touches itself at \(1, 1\)"),
        ([(0, 0), (2, 0), (1, 0), (1, 1)], "touches itself"),
        ([(0, 0), (1, 0), (1, 0), (0, 1)], r"repeats the vertex \(1, 0\)"),
        ([(0, 0), (1, 1), (2, 2)], "on one line"),
        ([(0, 0), (1, 0), (0, 0)], "not 2"),
        ([(0, 0), (1, 0), (0, np.inf)], "finite"),
        ([(0, 0), (1, 0), (1,)], "pairs"),
        ([], "pairs"),
    ],
)
def test_bad_vertices_are_refused(vertices, message):
    with pytest.raises(MeshError, match=message):
        polygon(vertices)


def test_too_many_cells_are_refused_before_meshing(break_gmsh):
    break_gmsh()
    with pytest.raises(MeshError, match="limit"):
        polygon(ELL, h=1e-5)
