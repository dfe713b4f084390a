import pytest

from fracplateau import Problem, Settings, meshes, solve

SPACES = pytest.mark.parametrize("space", [{}, {"trace": "free"}, {"degree": 2}], ids=str)


def warnings_of(mesh, f, space, s=0.25):
    found = solve(Problem(mesh, s, f=f), Settings(**space)).warnings
    return [warning for warning in found if warning.startswith("f jumps or peaks")]


@SPACES
@pytest.mark.parametrize(
    ("mesh", "f"),
    [
        (meshes.interval(16), "x > 0.3"),
        (meshes.interval(16), "exp(-(x - 0.3)**2 / 0.02**2)"),
        (meshes.radial(3, 16), "r < 0.3"),
        (meshes.square(0.5), "r < 0.3"),
    ],
    ids=["step", "peak", "ball", "spot"],
)
def test_a_load_that_changes_within_a_cell_is_named(mesh, f, space):
    assert len(warnings_of(mesh, f, space)) == 1


@SPACES
@pytest.mark.parametrize(
    ("mesh", "f"),
    [
        (meshes.interval(16), 0),
        (meshes.interval(16), "x > 0.25"),
        (meshes.interval(128), "exp(-(x - 0.3)**2 / 0.1**2)"),
        (meshes.square(0.5), "sign(x)"),
        (meshes.annulus(0.4), "cos(x) - y"),
    ],
    ids=["none", "step at a node", "wide peak", "step along edges", "smooth"],
)
def test_a_load_that_the_cells_follow_is_not(mesh, f, space):
    assert not warnings_of(mesh, f, space)


@pytest.mark.parametrize(("half", "space"), [(0.25, {}), (0.23, {"degree": 2})], ids=["at nodes", "in cells"])
def test_the_warning_stands_where_the_estimate_fails_and_its_remedy_needs_none(half, space):
    f = f"9 * (abs(x) < {half})"
    plain = solve(Problem(meshes.interval(32), 0.1, f=f), Settings(**space), probes=[0.0])
    accurate = solve(Problem(meshes.interval(12), 0.1, f=f), Settings(target_error=1e-4), probes=[0.0])
    assert abs(plain(0.0) - accurate(0.0)) > plain.errors["probes"] * plain.scale
    assert [warning[:16] for warning in plain.warnings] == ["f jumps or peaks"]
    assert not accurate.warnings


@SPACES
def test_a_steep_graph_over_edges_of_a_jump_needs_a_free_trace(space):
    warnings = warnings_of(meshes.square(0.25), "4 * (max(abs(x), abs(y)) < 0.5)", space, 0.2)
    assert len(warnings) == (0 if space else 1)
