"""A plain solve's estimate covers quadrature where that is most of its error."""

import numpy as np
import pytest

from fracplateau import InputError, Problem, Settings, meshes, solve
from fracplateau.driver import quadrature
from fracplateau.files.checkpoint import read_checkpoint
from fracplateau.parallel import MPI

TALL = Problem(meshes.interval(128, 2), 0.45, "30*sign(x)")
ROUGH = Settings(accuracy=0)


def checks_of(problem, settings):
    lines = []
    solve(problem, settings, report=lines.append)
    return [line.split(" takes")[0] for line in lines if line.startswith("a check")]


@pytest.mark.parametrize("graded", [False, True])
def test_a_tall_wall_in_the_plane_against_the_radial_solver(graded):
    """g passes the graph's height within the cells on ∂Ω, unless these are small."""
    data = 0.35, "76*exp(-r*r)"
    exact = solve(Problem(meshes.radial(2, 8), *data), Settings(target_error=1e-4))
    mesh = meshes.disk(0.3, 2) if graded else meshes.disk(0.17)
    found = solve(Problem(mesh, *data), Settings(degree=2), probes=[0, 0])
    missed = np.abs(found.jump.values - exact.jump.values)
    assert missed.mean() < found.errors["jump"] * found.scale
    if graded:
        assert missed.mean() < 2e-4 * found.scale and found.errors["jump"] < 0.02
    else:
        assert found.errors["jump"] * found.scale < 5 * missed.mean()
    assert (missed < found.jump.errors).all()
    assert abs(found([0, 0]) - exact(0.0)) < found.errors["probes"] * found.scale


@pytest.mark.parametrize(("s", "height"), [(0.319, 2.94), (0.303, 2.38)])
def test_a_small_jump_beside_sloping_data_against_the_radial_solver(s, height):
    """du changes sign within the pairs across the wall."""
    data = s, f"{height}*cos(2*r)*exp(-r/4)"
    exact = solve(Problem(meshes.radial(2, 8), *data), Settings(target_error=1e-4))
    found = solve(Problem(meshes.disk(0.27, 2), *data), Settings(degree=2))
    missed = np.abs(found.jump.values - exact.jump.values).mean() / found.scale
    assert missed < min(found.errors["jump"], 3e-3)


def test_the_error_bars_of_a_closed_jump_in_the_plane_include_zero():
    data = 0.367, "0.22*cos(2*r)*exp(-r/4)"
    exact = solve(Problem(meshes.radial(2, 8), *data), Settings(target_error=1e-4))
    assert abs(exact.jump.values[0]) < 1e-4 * exact.scale
    problem = Problem(meshes.disk(0.2, 1.5), *data)
    soft, usual = (solve(problem, Settings(degree=2, accuracy=accuracy)) for accuracy in (0, 2))
    for found in (soft, usual):
        shown = np.abs(found.jump.values)
        assert (shown < found.jump.errors).all()
        assert shown.mean() < found.errors["jump"] * found.scale < 2 * np.abs(soft.jump.values).mean()
    assert np.abs(usual.jump.values).mean() < 3e-3 * usual.scale


@pytest.fixture(scope="module")
def tall_jump():
    return solve(TALL, Settings(target_error=2e-5)).jump.values


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("accuracy", [0, 1])
def test_rough_rules_on_a_line(degree, accuracy, tall_jump):
    """At degree 2 the roughest close the jump altogether."""
    found = solve(TALL, Settings(degree=degree, accuracy=accuracy))
    missed = np.abs(found.jump.values - tall_jump)
    assert (missed < found.jump.errors).all() and missed.max() < found.errors["jump"] * found.scale


@pytest.mark.parametrize(
    ("g", "changes", "checks"),
    [
        ("x", {"degree": 2}, []),
        ("where(r<1.01,0,0.5)", {"degree": 2}, []),
        ("20*x", {}, []),
        ("20*x", {"degree": 2, "accuracy": 1}, ["a check with -accuracy 3"]),
        ("9*(r-1)*exp(-(r-1)*5)", {"degree": 2}, ["a check with -accuracy 3"]),
    ],
)
def test_only_steep_graphs_of_degree_2_pay_for_it_in_the_plane(g, changes, checks):
    assert checks_of(Problem(meshes.disk(0.15), 0.25, g), Settings(**changes)) == checks


def test_a_steep_datum_on_a_line_at_the_default_accuracy():
    """The difference between its meshes shows a third of this error."""
    data = 0.315, "89*exp(-r*r)"
    exact = solve(Problem(meshes.interval(16), *data), Settings(target_error=2e-6))
    found = solve(Problem(meshes.interval(64, 2), *data), Settings(degree=2))
    assert np.abs(found.jump.values - exact.jump.values).max() < found.errors["jump"] * found.scale


@pytest.mark.parametrize(
    ("s", "g", "grading"), [(0.46, "5.84*cos(2*x)", 4), (0.324, "4.2*where(x>1.2,1,0)", 3)]
)
def test_the_estimate_allows_for_a_large_second_cell(s, g, grading):
    exact = solve(Problem(meshes.interval(32), s, g), Settings(target_error=3e-6))
    for cells in (48, 64, 128):
        found = solve(Problem(meshes.interval(cells, grading), s, g), Settings(degree=2))
        assert (np.abs(found.jump.values - exact.jump.values) < found.jump.errors).all()


def test_the_papers_space_on_a_line_needs_none_by_default():
    assert checks_of(TALL, Settings()) == [] and checks_of(TALL, ROUGH) == ["a check with -accuracy 2"]


def test_a_stop_ends_the_check_and_leaves_the_result_and_its_checkpoint(tmp_path):
    asked = []
    expected = solve(TALL, ROUGH, stop=lambda: asked.append(False))
    answers = iter([False] * (len(asked) - 2) + [True])
    found = solve(TALL, ROUGH, checkpoint=tmp_path, stop=lambda: next(answers))
    assert found.converged and "leaves out quadrature" in found.warnings[0] and not expected.warnings
    np.testing.assert_array_equal(found.u, expected.u)
    np.testing.assert_array_equal(read_checkpoint(tmp_path).u, found.u)


def test_a_check_that_does_not_fit_is_a_warning(monkeypatch):
    def refuse(*_, **__):
        raise InputError("no room")

    monkeypatch.setattr(quadrature, "discretise", refuse)
    found = solve(TALL, ROUGH)
    assert found.converged and found.warnings[0].endswith("(no room)")


@pytest.mark.mpi(min_size=2)
def test_ranks_find_the_estimate_of_one():
    problem, settings = Problem(meshes.disk(0.15), 0.35, "76*exp(-r*r)"), Settings(degree=2)
    world = MPI.COMM_WORLD
    alone = world.bcast(solve(problem, settings, comm=MPI.COMM_SELF).errors if world.rank == 0 else None)
    assert solve(problem, settings).errors == pytest.approx(alone, rel=0.01)


def test_u_is_allowed_to_move_with_a_closed_wall():
    s, g = 0.443, "1.6*exp(-r*r)"
    exact = solve(Problem(meshes.radial(2, 32, 3), s, g), Settings(degree=2))
    found = solve(Problem(meshes.disk(0.174, 1.5), s, g), Settings(degree=2), probes=[[0.09, 0.0]])
    assert abs(found([0.09, 0.0]) - exact(0.09)) <= found.errors["probes"] * found.scale
