import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.analysis.ramps import allow_for_ramps
from fracplateau.parallel import Team

TALL = {"s": 0.28, "g": "where(r < 1.13, 10, 0)"}


@pytest.mark.parametrize("dimension", [1, 3])
def test_the_estimates_cover_the_ramps(dimension):
    mesh = meshes.interval(128) if dimension == 1 else meshes.radial(dimension, 64)
    exact = solve(Problem(mesh.remesh(8), **TALL), Settings(target_error=1e-3))
    found = solve(Problem(mesh, **TALL), probes=[0.999])
    r = (np.arange(4000) + 0.5) / 4000
    error = np.average(np.abs(found(r) - exact(r)), weights=r ** (dimension - 1)) / found.scale
    assert error < found.errors["u"] < 2 * error
    error = abs(found(0.999) - exact(0.999)) / found.scale
    assert error < found.errors["probes"] < 2 * error


@pytest.mark.parametrize(
    ("mesh", "mean"),
    [(meshes.interval(8), 1 / 8), (meshes.radial(2, 4), 1 / 4 - 1 / 48)],
    ids=["line", "disk"],
)
def test_their_mean_and_their_height_at_a_probe_are_exact(mesh, mean, comm):
    solution = solve(Problem(mesh, 0.25, f=-1), comm=comm)
    solution.jump.values[:], solution.errors = -3.0, {"u": 0.0, "probes": 0.0}
    allow_for_ramps(solution, np.array([[0.0], [-0.9375], [1.01]]), Team(comm))
    assert solution.errors["u"] * solution.scale == pytest.approx(3 * mean, rel=1e-12)
    assert solution.errors["probes"] * solution.scale == pytest.approx(3 * 0.75, rel=1e-12)
