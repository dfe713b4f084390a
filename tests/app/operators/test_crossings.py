"""Data that grow without bound. With a small s they lift the graph so far that it is all but flat."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import betainc

import fracplateau as fp
from fracplateau import Problem, Settings, meshes, solve
from fracplateau.kernels.arrays import volumes
from fracplateau.kernels.maps import apply
from fracplateau.kernels.perimeter import ball_perimeter
from fracplateau.operators.crossings import refine
from fracplateau.operators.exterior import Exterior, build_exterior
from fracplateau.operators.horizon import Heights
from fracplateau.parallel import Team
from fracplateau.solvers.resources import discretise

PARABOLA = Problem(meshes.interval(16), 0.06, "169*x*x")
QUADRATIC = Settings(degree=2)


def flat_height(dim, s, factor, power):
    """Over the unit ball, for factor·r^power: all of the exterior pulls down, less what is near or above it.

    The relative error is about the square of the ball's size over the distance at which g reaches the graph.
    """
    volume, sphere = (2, 2) if dim == 1 else (np.pi, 2 * np.pi)

    def force(log_height):
        def released(t):
            slope = factor * np.exp((power - 1) * t) - np.exp(log_height - t)
            share = 1 - betainc(dim / 2 + s, 0.5, np.hypot(1, slope) ** -2)
            return (1 + np.sign(slope) * share) * np.exp(-2 * s * t)

        crossing = (log_height - np.log(factor)) / power
        steps = 10.0 ** np.arange(-7, 1)
        ends = np.concatenate([[0.0], crossing - steps[::-1], crossing + steps, [200.0]])
        near = sum(quad(released, a, b, epsabs=1e-10)[0] for a, b in zip(ends, ends[1:], strict=False))
        return ball_perimeter(dim, s) - volume * sphere * (near + released(200.0) / (2 * s))

    return np.exp(brentq(force, np.log(factor) + power + 1, 60, xtol=1e-12))


@pytest.mark.parametrize(
    ("s", "factor", "power", "error"),
    [(0.06, 169, 2, 1e-5), (0.08, 0.25, 4, 1e-3), (0.03, 1, 1.1, 1e-4), (0.03, 3, 1, 1e-4)],
)
def test_the_height_of_a_lifted_line_is_that_of_a_flat_one(s, factor, power, error):
    solution = solve(Problem(meshes.interval(16), s, f"{factor}*r**{power}"), QUADRATIC)
    assert solution(0.0) == pytest.approx(flat_height(1, s, factor, power), rel=error)


def test_so_is_that_of_a_disk(comm):
    solution = solve(Problem(meshes.disk(0.45), 0.05, "r*r/2"), QUADRATIC, comm=comm)
    assert solution((0, 0)) == pytest.approx(flat_height(2, 0.05, 0.5, 2), rel=3e-4)


@pytest.mark.parametrize(
    ("dim", "s", "factor", "power"), [(1, 0.025, 0.7, 2), (2, 0.022, 2, 1.5), (2, 0.025, 2, 2)]
)
def test_a_graph_far_up_takes_few_steps(dim, s, factor, power):
    mesh, lines = meshes.interval(32, 2) if dim == 1 else meshes.disk(0.35, 2), []
    solution = solve(Problem(mesh, s, f"{factor}*r**{power}"), QUADRATIC, report=lines.append)
    height = flat_height(dim, s, factor, power)
    assert height > 1e10 and solution.u[solution.mesh.free_nodes] == pytest.approx(height, rel=3e-4)
    assert sum(line.startswith("  step") for line in lines) < 25


def test_a_graph_beyond_double_precision_says_so():
    with pytest.raises(fp.NotConvergedError, match="times the size of Ω away from g"):
        solve(Problem(meshes.interval(16), 0.01, "r*r"))


def test_a_saddle_may_be_turned():
    along, turned = (
        solve(Problem(meshes.disk(0.45), 0.1, f"({x})**2 - ({y})**2/3"), QUADRATIC)
        for x, y in (("x", "y"), ("0.8*x + 0.6*y", "0.8*y - 0.6*x"))
    )
    assert turned((0, 0)) == pytest.approx(along((0, 0)), rel=1e-3)


@pytest.mark.parametrize(("s", "g"), [(0.2, "26300*(r > 422)"), (0.1, "5540*(r > 94)*(r < 160)")])
def test_a_tall_step_far_away_pulls_as_it_does_in_the_radius(s, g):
    planar, radial = (
        solve(Problem(mesh, s, g), QUADRATIC) for mesh in (meshes.disk(0.35, 2), meshes.radial(2, 12, 2))
    )
    assert planar((0, 0)) == pytest.approx(radial(0.0), rel=3e-4)


def test_the_estimate_has_the_error_of_a_refined_exterior():
    lines = []
    solve(Problem(meshes.disk(0.35, 2), 0.14, "x*y + r"), QUADRATIC, report=lines.append)
    assert "a check with -accuracy 3" in lines[-1]


@pytest.mark.parametrize("g", ["r**0.5", "r**0.9", "r**1.1", "r*log(1 + r)", "log(r)", "x + r/3"])
def test_the_graph_does_not_depend_on_where_the_layers_end(g, monkeypatch):
    problem, settings = Problem(meshes.interval(16, 2), 0.1, g), Settings(degree=2, tolerance=1e-9)
    usual = solve(problem, settings)
    monkeypatch.setattr("fracplateau.operators.horizon._HORIZON", 1e20)
    assert usual(0.0) == pytest.approx(solve(problem, settings)(0.0), rel=1e-6)


def test_a_g_that_overflows_beyond_the_layers_acts_as_if_it_were_capped():
    steep, capped = (
        solve(Problem(meshes.interval(16), 0.2, f"where(x > 0, {g}, r)"), QUADRATIC)
        for g in ("r**8", "r*minimum(r, 10)**7")
    )
    assert steep(0.0) == pytest.approx(capped(0.0), rel=1e-6)


@pytest.mark.parametrize("g", ["4*r*r", "x*y + 3*x*x"])
def test_parts_fill_their_cells_hold_g_and_keep_to_the_budget(g):
    found = discretise(Problem(meshes.square(0.5), 0.1, g), QUADRATIC, Team())
    whole = build_exterior(found.problem, found.space, found.accuracy, found.nodal, found.team)[0]
    whole = Exterior(*(each[np.abs(whole.maps).max(axis=(1, 2)) < 300] for each in whole))
    parts, crossings = refine(found.problem, whole, np.array([4.0, 8.0]), Heights(500, 501), found.accuracy)
    assert 0 < crossings.added == len(parts.maps) - len(whole.maps) <= found.accuracy.crossings
    assert not crossings.are_too_coarse(Heights(500, 501)) and crossings.are_too_coarse(Heights(5e4, 5e4))
    assert volumes(parts.maps[:, :3]).sum() == pytest.approx(volumes(whole.maps[:, :3]).sum(), rel=1e-12)
    inside = np.array([[0.2, 0.3, 0.5]])
    datum = found.problem.exterior_datum(apply(parts.maps, inside))
    np.testing.assert_allclose(apply(parts.values[..., None], inside)[..., 0], datum, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("g", ["0", "50*sign(x)", "10*sin(5*x)", "x"])
def test_bounded_or_gentle_data_keep_their_cells(g):
    assert not discretise(Problem(meshes.disk(0.4), 0.25, g), Settings(), Team()).crossings.added


@pytest.mark.parametrize("settings", [QUADRATIC, Settings(target_error=1e-4)], ids=["plain", "target"])
def test_restarts_do_not_end_on_a_coarse_exterior(settings, in_single_steps, tmp_path):
    problem = Problem(meshes.interval(8), 0.06, "3*x*x")
    solution = in_single_steps(200, problem, settings, checkpoint=tmp_path)
    assert solution(0.0) == pytest.approx(solve(problem, settings)(0.0), rel=1e-5)


def test_the_limit_on_steps_is_for_all_exteriors_together():
    lines = []
    solve(PARABOLA, QUADRATIC, report=lines.append)
    first = next(k for k, line in enumerate(lines) if "made anew" in line) - 1
    for limit in (first, first + 1):
        with pytest.raises(fp.NotConvergedError, match=f"in {limit} steps: it reached the limit"):
            solve(PARABOLA, Settings(degree=2, max_steps=limit))
