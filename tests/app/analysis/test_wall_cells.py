"""Errors at the walls that two meshes share, and that so do not show in their difference."""

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.analysis.estimates import estimate
from fracplateau.analysis.wall_cells import least_errors

RADII = np.array([0.0, 0.5])


def finely(mesh, s, g, f=0):
    """At degree 2 on a strongly graded line, which resolves even a tiny jump."""
    return solve(Problem(mesh, s, g, f), Settings(degree=2))


def assert_covered(found, exact, points):
    """Of a problem whose jump is the same all round."""
    assert exact.error < 0.01 * min(found.errors.values())
    of_jump = np.abs(found.jump.values - exact.jump.values[0])
    assert of_jump.mean() <= found.errors["jump"] * found.scale
    assert (of_jump <= found.jump.errors).all()
    assert np.abs(found(points) - exact(RADII)).max() <= found.errors["probes"] * found.scale


@pytest.mark.parametrize(
    ("s", "g", "f", "target"), [(0.447, 0, -0.82, 3e-5), (0.439, "1.45*exp(-x*x)", 0, 3.5e-5)]
)
def test_a_target_is_met_where_coarse_meshes_leave_a_small_jump_closed(s, g, f, target):
    exact = finely(meshes.interval(128, 4), s, g, f)
    found = solve(Problem(meshes.interval(32), s, g, f), Settings(target_error=target))
    assert (np.abs(exact.jump.values) > 10 * exact.jump.errors).all()
    assert np.abs(found.jump.values - exact.jump.values).max() <= found.errors["jump"] * found.scale
    assert found.error <= target


@pytest.mark.parametrize("grading", [1.5, 2])
def test_the_model_of_an_opening_jump_holds_in_the_plane(grading):
    exact = finely(meshes.radial(2, 48, 3), 0.25, 0, -0.3)
    found = finely(meshes.disk(0.3, grading), 0.25, 0, -0.3)
    missed = np.abs(found.jump.values - exact.jump.values).mean()
    assert missed < least_errors(found).jump.mean() < 1.2 * missed
    estimate(found, found, np.zeros((0, 2)), 0.0, halved=True)
    assert missed < found.errors["jump"] * found.scale


@pytest.mark.parametrize(
    ("s", "f", "target", "most"), [(0.175, -0.105, 4e-3, 700), (0.329, "0.659*cos(5*r)", 1e-3, 6000)]
)
def test_a_wall_that_hardly_opens_needs_few_unknowns_in_the_plane(s, f, target, most):
    exact = finely(meshes.radial(2, 48, 3), s, 0, f)
    found = solve(Problem(meshes.disk(0.4), s, 0, f), Settings(target_error=target))
    assert np.abs(found.jump.values - exact.jump.values).mean() < found.errors["jump"] * found.scale
    assert found.dofs < most and found.options["accuracy"] == "2"


@pytest.mark.parametrize(
    ("s", "height", "cells", "trace"),
    [(0.397, 6.26, 64, "pinned"), (0.396, 3, 48, "pinned"), (0.438, 0.14, 48, "free")],
)
def test_linear_elements_on_a_line_that_agree_with_the_coarser_mesh(s, height, cells, trace):
    g = f"{height}*cos(2*x)*exp(-abs(x)/4)"
    found = solve(Problem(meshes.interval(cells), s, g), Settings(trace=trace), probes=RADII)
    assert_covered(found, finely(meshes.interval(128, 3), s, g), RADII)


@pytest.mark.parametrize(
    ("s", "height", "h", "grading", "trace"),
    [(0.315, 5.42, 0.193, 2, "pinned"), (0.079, 0.17, 0.352, 3, "pinned"), (0.312, 4.68, 0.163, 1.5, "free")],
)
def test_linear_elements_on_the_disk_against_the_radial_solver(s, height, h, grading, trace):
    g, points = f"{height}*cos(2*r)*exp(-r/4)", RADII[:, None] * [0.6, 0.8]
    found = solve(Problem(meshes.disk(h, grading), s, g), Settings(trace=trace), probes=points)
    assert_covered(found, finely(meshes.radial(2, 48, 3), s, g), points)


@pytest.mark.parametrize("trace", ["pinned", "free"])
@pytest.mark.parametrize(("mesh", "g"), [(meshes.interval(32), "3*x"), (meshes.square(0.3), "2*x-y")])
def test_a_plane_has_no_error_to_allow_for(mesh, g, trace):
    """Beyond what quadrature leaves in it."""
    problem, points = Problem(mesh, 0.25, g), mesh.points[mesh.free_nodes]
    found = solve(problem, Settings(trace=trace))
    left = np.abs(found(points) - problem.exterior_datum(points))
    assert np.max(least_errors(found)) <= 5 * left.max() + 1e-12 < 1e-2
