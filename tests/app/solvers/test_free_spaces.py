"""Every way of solving reaches the same solution where the graph may jump."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fracplateau as fp
from fracplateau import Problem, Settings, meshes, solve
from fracplateau.operators.assembly import Assembler
from fracplateau.studies import limits

LINE = Problem(meshes.interval(12, 2), 0.25, "4*sign(x)", -0.5)
CASES = {
    "line, free": (LINE, {"trace": "free"}),
    "line, quadratic": (LINE, {"degree": 2}),
    "ball, quadratic": (Problem(meshes.radial(3, 6, 2), 0.25, "r > 1.5", -1), {"degree": 2}),
    "disk, free": (Problem(meshes.disk(0.6), 0.25, "x / r", -1.5), {"trace": "free", "accuracy": 0}),
    "disk, quadratic": (Problem(meshes.disk(0.6), 0.25, "x / r", -1.5), {"degree": 2, "accuracy": 0}),
}


@cache
def dense(name):
    problem, space = CASES[name]
    return solve(problem, Settings(operator="dense", tolerance=1e-9, **space))


def distance(solution, expected):
    return np.abs(solution.field.coefficients - expected.field.coefficients).max() / expected.scale


@pytest.mark.parametrize("preconditioner", ["jacobi", "gamg"])
@pytest.mark.parametrize("name", CASES)
def test_preconditioners(name, preconditioner):
    problem, space = CASES[name]
    settings = Settings(operator="dense", petsc_options={"pc_type": preconditioner}, **space)
    assert distance(solve(problem, settings), dense(name)) < settings.tolerance


@pytest.mark.parametrize("name", CASES)
def test_flow(name):
    problem, space = CASES[name]
    settings = Settings(
        method="flow", operator="dense", flow_alpha=0.3, flow_tau=100, tolerance=1e-3, **space
    )
    flowed = solve(problem, settings)
    assert distance(flowed, dense(name)) < 3e-3 and (np.diff(flowed.energies[:8]) < 0).all()


@pytest.mark.parametrize("space", [{"trace": "free"}, {"degree": 2}], ids=str)
@pytest.mark.parametrize(
    "mesh", [meshes.interval(50, 2), meshes.radial(3, 33, 2), meshes.disk(0.4)], ids=repr
)
def test_hierarchical_agrees_with_dense(mesh, space):
    problem = Problem(mesh, 0.25, f=-1)
    compressed = solve(problem, Settings(operator="hierarchical", **space))
    expected = solve(problem, Settings(operator="dense", **space), initial=compressed)
    assert 0 < distance(compressed, expected) < {1: 5e-6, 2: 2e-5}[mesh.dim]


@pytest.mark.parametrize("name", CASES)
def test_condition(name):
    problem, space = CASES[name]
    direct = fp.condition(
        problem, dense(name), Settings(operator="dense", petsc_options={"eps_type": "lapack"}, **space)
    )
    settings = Settings(operator="dense", **space)
    assert vars(fp.condition(problem, dense(name), settings)) == pytest.approx(vars(direct), rel=1e-4)
    kappa, iterations = fp.preconditioned_condition(problem, dense(name), settings)
    assert kappa < direct.kappa_jacobi and iterations <= 20


@pytest.mark.parametrize(("dim", "s", "grading"), [(2, 0.45, 4), (10, 0.49, 3), (10, 0.49, 4)])
def test_tiny_cells_at_a_sphere_keep_the_energy_of_its_wall(dim, s, grading):
    """Near s = 1/2 it lies in pairs of points that are less than 1e-20 apart."""
    mild, strong = (
        solve(Problem(meshes.radial(dim, 24, each), s, f=-1), Settings(degree=2)) for each in (2, grading)
    )
    assert strong.energy == pytest.approx(mild.energy, rel=1e-5)
    assert strong.jump.values == pytest.approx(mild.jump.values, rel=0.01)


@pytest.mark.parametrize(("degree", "s", "grading"), [(1, 0.3, 7), (1, 0.15, 10), (2, 0.15, 8)])
def test_a_wall_cell_far_smaller_than_its_neighbour_keeps_the_jump_open(degree, s, grading):
    mild, strong = (
        solve(Problem(meshes.interval(16, each), s, "3*sign(x)"), Settings(degree=degree, trace="free"))
        for each in (4, grading)
    )
    assert strong.jump.values == pytest.approx(mild.jump.values, rel=0.05)


@pytest.mark.parametrize("space", [{}, {"trace": "free"}, {"degree": 2}])
def test_a_tiny_cell_within_the_domain_opens_no_false_jump(space):
    mesh = meshes.interval(24, 2)
    x = np.sort(np.append(mesh.points, 1e-6))
    cells = np.arange(len(x) - 1)[:, None] + np.arange(2)
    split = meshes.Mesh(x, cells, np.abs(x[cells].mean(axis=1)) < 1)
    usual, found = (solve(Problem(each, 0.45, "3*sign(x)"), Settings(**space)) for each in (mesh, split))
    points = np.linspace(-0.9, 0.9, 10)
    np.testing.assert_allclose(found(points), usual(points), atol=1e-5)


def test_the_rule_across_a_wall_serves_tiny_cells_and_s_near_a_half():
    problem = Problem(meshes.interval(128, 4.5), 0.49, f=-1)
    default = solve(problem, Settings(degree=2))
    finest = solve(problem, Settings(degree=2, accuracy=4), initial=default)
    assert default.jump.values == pytest.approx(finest.jump.values, rel=1e-3)


@pytest.mark.parametrize(("degree", "s", "grading"), [(1, 0.485, 2), (2, 0.488, 2), (2, 0.42, 5)])
def test_a_closed_wall_within_the_domain_leaves_the_jacobian_definite(degree, s, grading):
    problem = Problem(meshes.interval(32, grading, toward=[0.25]), s, f="0.3*sign(x - 0.25)")
    free = solve(problem, Settings(degree=degree, trace="free"))
    pinned = solve(problem)
    assert pinned.energy * 1.05 < free.energy < pinned.energy + 1e-6
    assert abs(free(0.25 + 1e-13) - free(0.25 - 1e-13)) < 1e-9


@pytest.mark.parametrize(("s", "tolerance"), [(0.45, 1e-3), (0.48, 1e-5)])
def test_a_jump_that_opens_late_is_not_taken_for_closed(s, tolerance):
    """For a dozen steps it stays below 1e-5, and the steps shrink."""
    problem = Problem(limits.annulus(0.25), s, f=-1.25)
    loose, tight = (
        solve(problem, Settings(degree=2, tolerance=each, check_existence=False))
        for each in (tolerance, 1e-7)
    )
    assert tight.jump.values.min() < -0.18
    np.testing.assert_allclose(loose.jump.values, tight.jump.values, rtol=0, atol=tolerance * np.ptp(tight.u))


@pytest.mark.parametrize(
    ("s", "f", "grading", "tolerance"), [(0.4, -1.25, 3, 1e-4), (0.4, -1, 3, 1e-4), (0.45, -1.1, 2, 1e-3)]
)
def test_a_loose_tolerance_holds_while_wall_functions_creep_or_steps_are_damped(s, f, grading, tolerance):
    problem = Problem(meshes.radial(2, 32, grading, inner_radius=0.25), s, f=f)
    loose, tight = (solve(problem, Settings(degree=2, tolerance=each)) for each in (tolerance, 1e-8))
    scale = max(np.ptp(tight.u[problem.mesh.domain_cells]), np.abs(tight.jump.values).max())
    np.testing.assert_allclose(loose.jump.values, tight.jump.values, rtol=0, atol=tolerance * scale)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
@pytest.mark.parametrize(
    ("s", "f"), [(0.45, -0.94211408386917), (0.45, -1.0654412876806505), (0.4, -1.293498540649113)]
)
def test_a_pause_in_the_steps_is_not_taken_for_convergence(s, f, tolerance):
    """From zero the steps all but vanish before the inner jump opens. From a larger load it starts open."""
    mesh = meshes.radial(2, 16, 2, inner_radius=0.25)
    settings = Settings(degree=2, check_existence=False)
    lower = solve(Problem(mesh, s, f=-1.4), settings)
    expected = solve(Problem(mesh, s, f=f), replace(settings, tolerance=1e-9), initial=lower)
    found = solve(Problem(mesh, s, f=f), replace(settings, tolerance=tolerance))
    height = np.ptp(expected.u)
    assert expected.jump.values.min() < -0.05 * height
    np.testing.assert_allclose(found.jump.values, expected.jump.values, rtol=0, atol=tolerance * height)


def test_waiting_out_a_lull_evaluates_no_iterate_twice(monkeypatch):
    seen, evaluate = [], Assembler._evaluate

    def recording(assembler, unknowns, with_matrix):
        seen.append((assembler, unknowns.tobytes()))
        return evaluate(assembler, unknowns, with_matrix)

    monkeypatch.setattr(Assembler, "_evaluate", recording)
    solve(Problem(meshes.radial(2, 12, inner_radius=0.25), 0.25, f=-1), Settings(target_error=1e-5))
    assert len(set(seen)) == len(seen) > 10


def test_tiny_steps_do_not_cycle_about_a_closed_jump():
    problem = Problem(meshes.interval(256, 3), 0.478, "1.6*exp(-r*r)")
    found, expected = (solve(problem, Settings(degree=2, accuracy=each)) for each in (3, 2))
    assert found.iterations < 20
    assert np.abs(found.u - expected.u).max() < 1e-5 * found.scale


@pytest.mark.parametrize(("g", "guarded"), [("0.2*x*y*exp(-r*r/4)", False), ("3*(x>0.3)", True)])
def test_a_step_that_overshoots_at_the_walls_alone_sets_no_guard(g, guarded, monkeypatch):
    """Its tangents for all cells that touch would take most of the memory."""
    asked, keep, lines = [], Assembler.keep_tangents, []

    def recorded(self, everywhere, *args, **named):
        asked.append(everywhere)
        return keep(self, everywhere, *args, **named)

    monkeypatch.setattr(Assembler, "keep_tangents", recorded)
    solve(Problem(meshes.disk(0.4), 0.35, g), Settings(degree=2), report=lines.append)
    assert any("damped" in line for line in lines)
    assert any(asked) == guarded
