import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.analysis.narrow_gaps import warnings_of

pytestmark = pytest.mark.usefixtures("needs_gmsh")


def two_squares(gap, n):
    """Of n by n pairs of triangles each."""
    x = np.linspace(0, 1, n + 1)
    points = np.stack(np.meshgrid(x + gap / 2, x, indexing="ij"), axis=2).reshape(-1, 2)
    first = np.arange(len(points)).reshape(n + 1, -1)[:-1, :-1].reshape(-1, 1)
    cells = np.vstack([first + np.array([0, n + 1, n + 2]), first + np.array([0, n + 2, 1])])
    points, cells = np.vstack([points, points - [1 + gap, 0]]), np.vstack([cells, cells + len(points)])
    return meshes.complete(meshes.Mesh(points, cells, [True] * len(cells)))


def test_a_plain_solve_names_a_narrow_gap():
    (warning,) = solve(Problem(two_squares(0.02, 10), 0.35, f=-1)).warnings
    assert "narrower than the edges along it, as at (" in warning and "0.01," in warning


@pytest.mark.parametrize(
    "make",
    [
        lambda: two_squares(0.03, 10),
        lambda: meshes.lshape(0.4, 3),
        lambda: meshes.annulus(0.5, 1, 0.01),
        lambda: meshes.interval(4),
    ],
)
def test_other_meshes_get_no_warning(make):
    assert warnings_of(make()) == []


def test_a_gap_leaves_a_sequence_and_an_estimate_that_holds():
    problem, probes = Problem(two_squares(0.04, 10), 0.25, f=-1), [(-0.3, 0.5)]
    found = solve(problem, Settings(degree=2), probes=probes)
    finer = solve(Problem(two_squares(0.04, 16), 0.25, f=-1), Settings(degree=2), initial=found)
    assert abs(found(probes[0]) - finer(probes[0])) < found.errors["probes"] * found.scale < 5e-3
