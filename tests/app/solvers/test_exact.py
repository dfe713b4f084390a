"""Exact answers and invariances."""

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve

SMALL = pytest.mark.parametrize("mesh", [meshes.interval(24, 2), meshes.disk(0.45, 2)], ids=repr)
BALLS = {1: meshes.interval(128, 2), 2: meshes.disk(0.2, 2)}
# Their relative error, a quarter of h² in the plane.
DISCRETISATION = {1: 2e-4, 2: 1e-2}
TIGHT = Settings(tolerance=1e-10)


@SMALL
@pytest.mark.parametrize("operator", ["dense", "hierarchical"])
def test_constant_datum(mesh, operator):
    solution = solve(Problem(mesh, 0.05, g=-7.3), Settings(operator=operator))
    np.testing.assert_allclose(solution.u, -7.3, rtol=1e-14)
    assert solution.converged and abs(solution.energy) < 1e-25 and not solution.jump.values.any()


@SMALL
def test_shift_and_scale(mesh):
    s, length = 0.3, 1e-3
    plain = solve(Problem(mesh, s, "2*(x>0.4)", "cos(x)"), TIGHT)
    shifted = solve(Problem(mesh, s, "2*(x>0.4) + 100", "cos(x)"), TIGHT)
    np.testing.assert_allclose(shifted.u - 100, plain.u, atol=1e-8)
    moved = meshes.Mesh(length * (mesh.points + 5), mesh.cells, mesh.in_domain)
    x = f"(x/{length} - 5)"
    scaled = solve(Problem(moved, s, f"{length}*2*({x}>0.4)", f"{length ** (-2 * s)}*cos({x})"), TIGHT)
    np.testing.assert_allclose(scaled.u / length, plain.u, atol=1e-8)
    np.testing.assert_allclose(scaled.jump.values / length, plain.jump.values, atol=1e-7)


@SMALL
@pytest.mark.parametrize("seed", range(3))
def test_maximum_principle(mesh, seed):
    s, frequency, phase = np.random.default_rng(seed).uniform([0.01, 1, 0], [0.49, 3, 6])
    free = solve(Problem(mesh, s, f"3*tanh(4*sin({frequency}*x + {phase}))")).u[mesh.free_nodes]
    assert free.min() > -3 and free.max() < 3 and np.ptp(free) > 0.05


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("s", [0.01, 0.25, 0.49])
def test_small_load_is_the_fractional_poisson_problem(dim, s):
    mesh, f = BALLS[dim], 1e-6
    centre = f * np.cos(np.pi * s) / (np.pi * (1 - 2 * s))
    squared = (mesh.points[mesh.free_nodes] ** 2).sum(axis=1)
    error = solve(Problem(mesh, s, f=f)).u[mesh.free_nodes] - centre * (1 - squared) ** (s + 0.5)
    assert np.abs(error[squared < 0.5]).max() < DISCRETISATION[dim] * centre


@pytest.mark.parametrize("dim", [1, 2])
def test_classical_limit_is_a_spherical_cap(dim):
    mesh = BALLS[dim]
    cap = np.sqrt(4 - (mesh.points[mesh.free_nodes] ** 2).sum(axis=1)) - np.sqrt(3)
    error = solve(Problem(mesh, 0.49999, f=0.5)).u[mesh.free_nodes] - cap
    assert np.abs(error).max() < DISCRETISATION[dim] * (2 - np.sqrt(3))


@SMALL
def test_a_plane_is_minimal(mesh):
    np.testing.assert_allclose(solve(Problem(mesh, 0.25, "x/2")).u, mesh.points[:, 0] / 2, atol=1e-4)


def test_solution_keeps_the_symmetries_of_the_square():
    solution = solve(
        Problem(meshes.square(0.4, 2), 0.25, "1 / r", -1), Settings(operator="dense", tolerance=1e-11)
    )
    values = solution([(0.3, 0.8), (0.8, 0.3), (-0.3, 0.8), (-0.8, -0.3)])
    assert np.ptp(values) < 1e-10


def test_cutoff_and_clement_interpolant():
    mesh = meshes.interval(64, 2)
    exact = solve(Problem(mesh, 0.25, "where(r <= 2, cos(x), 0)"))(0.0)
    assert solve(Problem(mesh, 0.25, np.cos, cutoff=2))(0.0) == pytest.approx(exact, abs=1e-9)
    assert solve(Problem(mesh, 0.25, np.cos, cutoff=1.99, cutoff_width=0.02))(0.0) == pytest.approx(
        exact, abs=1e-5
    )
    assert 1e-7 < abs(solve(Problem(mesh, 0.25, np.cos, "0", "clement", cutoff=2))(0.0) - exact) < 1e-2


def test_data_far_away_is_felt_as_theory_says():
    """To first order, g = 1 beyond distance H acts as a constant load 4 H^(-1-2s) / ((1 + 2s) c)."""
    mesh, s = meshes.interval(32, 2), 0.05
    for distance in (1e2, 3e3):
        far = Problem(mesh, s, f"r > {distance}")
        load = 4 * distance ** (-1 - 2 * s) / (1 + 2 * s) / far.load_factor
        assert solve(far)(0.0) == pytest.approx(solve(Problem(mesh, s, f=load))(0.0), rel=2e-4)


def test_a_very_steep_line_is_found_without_skeletons(comm):
    mesh = meshes.interval(128, 2)
    solution = solve(Problem(mesh, 0.25, "3000*x"), Settings(operator="hierarchical"), comm=comm)
    np.testing.assert_allclose(solution.u, 3000 * mesh.points[:, 0], atol=2e-7 * 6000)


def test_steps_that_stall_on_a_line_go_on_without_skeletons(monkeypatch):
    mesh = meshes.interval(256, 2)
    monkeypatch.setattr("fracplateau.solvers.newton._SHEER", np.inf)
    solution = solve(Problem(mesh, 0.25, "3000*x"), Settings(operator="hierarchical", tolerance=1e-9))
    np.testing.assert_allclose(solution.u, 3000 * mesh.points[:, 0], atol=2e-7 * 6000)
