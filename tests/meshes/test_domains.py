import subprocess
import sys
from collections import defaultdict

import numpy as np
import pytest
from scipy.spatial import cKDTree

from fracplateau import meshes
from fracplateau.meshes.mesh import outline
from fracplateau.meshes.search import interpolate, is_inside, locate, nearest_on_facets

TURN, MIRROR, DIAGONAL = [[0, 1], [-1, 0]], [[1, 0], [0, -1]], [[0, -1], [-1, 0]]
DOMAINS = {
    "disk": (np.pi, [TURN, MIRROR]),
    "annulus": (np.pi * 15 / 16, [TURN, MIRROR]),
    "square": (4, [TURN, MIRROR]),
    "rectangle": (2, [MIRROR]),
    "lshape": (3, [DIAGONAL]),
}


def edge_lengths(mesh):
    corners = mesh.points[mesh.cells]
    return np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2), axis=1)


def smallest_angle(mesh):
    edges = edge_lengths(mesh)
    return np.degrees(np.arcsin(2 * mesh.volumes / edges[:, 1] / edges[:, 2])).min()


def is_conforming(mesh):
    """A hanging node would put facets of the outline inside the mesh, some of them running clockwise."""
    start, end = mesh.points[outline(mesh.cells)[0]].swapaxes(0, 1) - mesh.centre
    turned = np.arctan2(start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0], (start * end).sum(axis=1))
    return turned.min() > 0 and turned.sum() == pytest.approx(2 * np.pi)


@pytest.mark.parametrize("name", DOMAINS)
def test_domains_are_regular_symmetric_and_graded_on_both_sides(name):
    area, symmetries = DOMAINS[name]
    mesh = getattr(meshes, name)(0.15, 2)
    assert mesh.volumes[mesh.in_domain].sum() == pytest.approx(area, rel=2e-4)
    assert smallest_angle(mesh) > 22 and is_conforming(mesh)
    centroids = mesh.points[mesh.cells].mean(axis=1)
    for symmetry in symmetries:
        assert cKDTree(centroids).query(centroids @ symmetry)[0].max() < 1e-12
    sizes = edge_lengths(mesh)[:, 2]
    touching = np.isin(mesh.cells, mesh.boundary_nodes).any(axis=1)
    assert sizes[touching].min() > 0.7 * 0.15**2 and sizes[touching].max() < 1.7 * 0.15**2
    assert sizes[mesh.in_domain].max() < 1.7 * 0.15
    assert len(mesh.remesh(2).free_nodes) < len(mesh.free_nodes) / 4


def test_interval_nodes_are_the_interfaces():
    mesh = meshes.interval(10, 2)
    t = np.linspace(-1, 1, 11)
    np.testing.assert_allclose(
        np.unique(mesh.points[mesh.domain_cells]), np.sign(t) * (1 - (1 - abs(t)) ** 2), atol=1e-15
    )
    np.testing.assert_allclose(mesh.volumes[np.isin(mesh.cells, mesh.boundary_nodes).any(axis=1)], 0.04)


@pytest.mark.parametrize("name", ["disk", "square"])
def test_grading_toward_a_line_and_a_point(name):
    mesh = getattr(meshes, name)(0.2, 2, toward=[[(0.1, -0.5), (0.3, 0.5)], [(-0.5, 0.01)]])
    cell = locate(mesh.points[mesh.cells], np.array([(0.2, 0.0), (0.15, -0.25), (-0.5, 0.01)]))[0]
    assert edge_lengths(mesh)[cell].max() < 2 * 0.04
    assert smallest_angle(mesh) > 13 and is_conforming(mesh)


def test_refinement_is_nested():
    coarse = meshes.lshape(0.5)
    for fine in (meshes.refine_uniformly(coarse, 2), meshes.grade(coarse, 0.25, 2)):
        assert fine.volumes[fine.in_domain].sum() == pytest.approx(3) and is_conforming(fine)
        np.testing.assert_array_equal(fine.points[: len(coarse.points)], coarse.points)
        assert len(fine.free_nodes) > 10 * len(coarse.free_nodes)


def test_searches_on_a_strongly_graded_mesh():
    mesh = meshes.square(0.3, 3)
    points = np.sin(np.random.default_rng(0).uniform(-2, 2, (500, 2)))
    assert is_inside(locate(mesh.points[mesh.domain_cells], points)[1]).all()
    values = interpolate(mesh.points, mesh.domain_cells, mesh.points @ [2, -3], points)
    np.testing.assert_allclose(values, points @ [2, -3], atol=1e-8)
    distance = nearest_on_facets(mesh.points[mesh.boundary_facets], points)[0]
    np.testing.assert_allclose(distance, 1 - np.abs(points).max(axis=1), atol=1e-14)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: meshes.disk(1e-5), "limit is 4,000,000"),
        (lambda: meshes.square(0.01, 4), "limit is 4,000,000"),
        (lambda: meshes.interval(10**9), "limit is 4,000,000"),
        (lambda: meshes.interval(10_000, 5), "double precision"),
        (lambda: meshes.interval(1), "at least 2"),
        (lambda: meshes.disk(-0.1), "must be positive"),
        (lambda: meshes.disk(0.1, 0.5), "between 1 and 10"),
        (lambda: meshes.annulus(inner_radius=2), "inner radius < radius"),
        (lambda: meshes.rectangle(bounds=(1, 0, 0, 1)), "bounds"),
        (lambda: meshes.interval(toward=[[(3,)]]), "must lie in the interval"),
    ],
)
def test_bad_requests_name_their_cause(make, cause):
    with pytest.raises(meshes.MeshError, match=cause):
        make()


def test_meshes_and_kernels_load_neither_petsc_nor_mpi():
    code = (
        "import sys, pkgutil, importlib, fracplateau.meshes, fracplateau.kernels as k\n"
        "for m in pkgutil.iter_modules(k.__path__): importlib.import_module(k.__name__ + '.' + m.name)\n"
        "print([name for name in sys.modules if name.startswith(('petsc4py', 'mpi4py'))])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize(
    "whole", [meshes.interval(9), meshes.radial(3, 8), meshes.annulus(0.4), meshes.lshape(0.5)], ids=repr
)
def test_rim_and_cells_of_the_domain_in_any_order_and_with_cells_missing(whole):
    rng, count = np.random.default_rng(0), len(whole.cells)
    for rows in (np.arange(count), rng.permutation(count), np.flatnonzero(whole.in_domain)):
        for kept in (rows, rows[rng.random(len(rows)) < 0.7]):
            mesh = meshes.Mesh(whole.points, whole.cells[kept], whole.in_domain[kept], radial=whole.radial)
            np.testing.assert_array_equal(mesh.rim, outline(mesh.cells)[0])
            np.testing.assert_array_equal(mesh.domain_cells, mesh.cells[mesh.in_domain])


@pytest.mark.parametrize("part", [7, 10_000])
@pytest.mark.parametrize("mesh", [meshes.interval(30), meshes.annulus(0.4)], ids=repr)
def test_outline_agrees_with_counting_the_facets(mesh, part, monkeypatch):
    monkeypatch.setattr("fracplateau.meshes.mesh._PART", part)
    rng = np.random.default_rng(0)
    for share in (0.0, 0.1, 0.7, 1.0):
        cells = rng.permutation(mesh.cells)[: int(share * len(mesh.cells))]
        owners = defaultdict(list)
        for row, cell in enumerate(cells.tolist()):
            for k in range(mesh.dim + 1):
                facet = (cell + cell)[k : k + mesh.dim]
                owners[tuple(sorted(facet))].append((facet, row))
        expected = [found[0] for _, found in sorted(owners.items()) if len(found) == 1]
        assert list(zip(*(each.tolist() for each in outline(cells)), strict=True)) == expected
