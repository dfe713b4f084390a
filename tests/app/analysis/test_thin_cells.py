import numpy as np
import pytest

from fracplateau import Problem, meshes, solve
from fracplateau.meshes.mesh import Mesh


def with_a_column(width):
    y = np.linspace(-2, 2, 9)
    x = np.sort(np.append(y, 0.5 + width))
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=2).reshape(-1, 2)
    first = np.arange(len(points)).reshape(len(x), -1)[:-1, :-1].reshape(-1, 1)
    cells = np.vstack([first + np.array([0, 9, 10]), first + np.array([0, 10, 1])])
    return Mesh(points, cells, np.abs(points[cells].mean(axis=1)).max(axis=1) < 1)


def test_a_column_of_thin_cells_is_named():
    (warning,) = solve(Problem(with_a_column(0.005), 0.25, f=-1)).warnings
    assert "100 times as long as they are wide, as at (0.50" in warning


@pytest.mark.parametrize("mesh", [with_a_column(0.02), meshes.disk(0.7, 6), meshes.interval(8, 5)])
def test_other_meshes_get_no_warning(mesh):
    assert solve(Problem(mesh, 0.25, f=-1)).warnings == []
