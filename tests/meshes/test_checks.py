import numpy as np
import pytest

from fracplateau.meshes import Mesh, MeshError, disk
from fracplateau.meshes.checks import check_cells
from fracplateau.meshes.reading import read

TRIANGLE = [(0, 0), (4, 0), (0, 4)]
APART = [(0, 1, 2), (3, 4, 5)]


@pytest.mark.parametrize(
    ("kind", "points", "cells", "message"),
    [
        ("triangle", [*TRIANGLE, (1, 1)], [(0, 1, 2), (0, 1, 3)], r"overlap.*same side.*\(2, 0\)"),
        ("triangle", [*TRIANGLE, (1, 1), (2, 1), (1, 2)], APART, r"overlap at \(1, 1.5\)"),
        ("triangle", [*TRIANGLE, (1, 1), (9, 1), (9, 2)], APART, r"overlap.*cross at \((3, 1|2.7)"),
        ("triangle", [*TRIANGLE, (4, 4), (2, 2)], [(0, 1, 2), (1, 3, 4), (2, 3, 4)], r"hanging.*\(2, 2\)"),
        ("triangle", [*TRIANGLE, (4, 4), (2.1, 2.1)], [(0, 1, 2), (1, 3, 4), (2, 3, 4)], r"hanging.*2.1"),
        ("triangle", [*TRIANGLE, (8, 0)], [(0, 1, 2), (0, 1, 3)], r"\(8, 0\) is degenerate"),
        ("triangle", TRIANGLE, [(0, 1, 2), (0, 1, 1)], "degenerate"),
        ("triangle", [(0, 0), (1, 0), (0, np.nan)], [(0, 1, 2)], "node number 3 .* not finite"),
        ("triangle", [(0, 0, 0), (1, 0, 0), (0, 1, 0.5)], [(0, 1, 2)], r"non-planar.*\(0, 1, 0.5\)"),
        ("triangle", TRIANGLE, [(0, 1, 2)], "no free node"),
        ("triangle", TRIANGLE, [(0, 1, 3)], "unlisted node"),
        ("quad", [*TRIANGLE, (4, 4)], [(0, 1, 2, 3)], "overlaps itself"),
        ("tetra", np.eye(4, 3), [(0, 1, 2, 3)], "3D"),
        ("vertex", TRIANGLE, [(0,)], "no lines or triangles"),
        ("line", TRIANGLE, [(0, 1), (1, 2), (2, 0)], "Physical Surface"),
        ("line", [0, 2, 1, 3], [(0, 1), (2, 3)], r"overlap at \(1\)"),
        ("line", [0, 1, 1], [(0, 1), (1, 2)], "no length"),
    ],
)
def test_faults_are_named_with_their_place(write, kind, points, cells, message):
    with pytest.raises(MeshError, match=message):
        read(write(points, cells, "a.vtu", kind))


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
def test_a_hanging_node_is_found_in_any_units(scale, offset):
    points = np.array([*TRIANGLE, (4, 4), (4 / 3, 8 / 3)]) * scale + offset
    with pytest.raises(MeshError, match="hanging"):
        check_cells(Mesh(points, [(0, 1, 2), (1, 3, 4), (2, 3, 4)], [True] * 3))


def test_thin_and_strongly_graded_cells_pass(grid):
    check_cells(Mesh(grid.points * (1, 1e-6), grid.cells, grid.in_domain))
    check_cells(Mesh(np.sign(grid.points) * grid.points**12, grid.cells, grid.in_domain))
    check_cells(disk(h=0.2, grading=2))
