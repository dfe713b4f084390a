from pathlib import Path

import numpy as np
import pytest

from fracplateau import meshes
from fracplateau.meshes.coarsen import coarsened, independent_set
from fracplateau.meshes.exterior import is_complete

PLANAR = {
    "disk": lambda: meshes.disk(0.2, 2),
    "annulus": lambda: meshes.annulus(0.2, 2),
    "square": lambda: meshes.square(0.2),
    "lshape": lambda: meshes.lshape(0.2, 2),
    "file": lambda: meshes.refine_uniformly(meshes.read(Path(__file__).parent / "samples/ref_plate.msh")),
}


def area(mesh):
    return mesh.volumes[mesh.in_domain].sum()


def as_set(points):
    return set(map(tuple, points))


@pytest.mark.parametrize("name", PLANAR)
def test_coarser_mesh_is_of_the_same_domain(name):
    mesh = PLANAR[name]()
    coarse = coarsened(mesh)
    assert is_complete(coarse) and 0 < len(coarse.free_nodes) < 0.45 * len(mesh.free_nodes)
    assert as_set(coarse.points[coarse.boundary_nodes]) <= as_set(mesh.points[mesh.boundary_nodes])
    assert area(coarse) == pytest.approx(area(mesh), rel=1e-12 if name in ("square", "lshape") else 0.02)
    if name == "disk":
        middles = coarse.bend(coarse.points[coarse.boundary_facets].mean(axis=1))
        np.testing.assert_allclose(np.linalg.norm(middles, axis=1), 1, atol=1e-6)


@pytest.mark.parametrize(
    "mesh", [meshes.interval(31, 2), meshes.refine_uniformly(meshes.radial(3, 9, 2, 0.3))], ids=repr
)
def test_line_keeps_its_ends(mesh):
    coarse = coarsened(mesh)
    assert coarse.radial == mesh.radial and area(coarse) == pytest.approx(area(mesh))
    assert as_set(coarse.points[coarse.boundary_nodes]) == as_set(mesh.points[mesh.boundary_nodes])
    assert abs(len(coarse.domain_cells) - len(mesh.domain_cells) / 2) <= 1


def test_independent_set_is_maximal():
    mesh = meshes.disk(0.3, 2)
    kept = independent_set(mesh.points, mesh.cells, np.arange(len(mesh.points)) == 5)
    assert kept[5] and kept[mesh.cells].sum(axis=1).max() == 1
    assert len(np.unique(mesh.cells[kept[mesh.cells].any(axis=1)])) == len(mesh.points)


@pytest.mark.parametrize("n", range(6, 14))
def test_the_cells_at_the_ends_of_a_line_double(n):
    coarse = coarsened(meshes.interval(n))
    assert coarse.volumes[coarse.in_domain][coarse.boundary_cells] == pytest.approx(4 / n)


@pytest.mark.parametrize("width", [0.02, 0.05])
def test_a_slot_stays_open(width, needs_gmsh):
    slot = [(width, 1), (width, 0), (0, 0), (0, 1)]
    mesh = meshes.polygon([(-1, -1), (1, -1), (1, 1), *slot, (-1, 1)], 0.1)
    assert area(coarsened(mesh)) == pytest.approx(4 - width, rel=1e-12)
