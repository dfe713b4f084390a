"""Features of g that lie far beyond the usual layers. On Ω they act as a constant load."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import beta, betainc

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.operators.exterior import build_exterior
from fracplateau.operators.horizon import along_rays
from fracplateau.parallel import Team
from fracplateau.solvers.resources import discretise

QUADRATIC = Settings(degree=2)


def load_of(dim, s, far, radius):
    """The f that pulls as the radial `far(r / radius)·radius` does, with steps at 1 and 3 at most."""

    def force(t):
        slope = far(np.exp(t)) / np.exp(t)
        return beta(0.5, dim / 2 + s) / 2 * betainc(0.5, dim / 2 + s, slope**2 / (1 + slope**2))

    ends = -20, 0, np.log(3), 40
    pull = sum(
        quad(lambda t: force(t) * np.exp(-2 * s * t), a, b, epsabs=1e-12)[0]
        for a, b in zip(ends, ends[1:], strict=False)
    )
    return 2 * (1 - 2 * s) * (pull + force(40) * np.exp(-80 * s) / (2 * s)) * radius ** (-2 * s)


@pytest.mark.parametrize(
    ("g", "far"),
    [
        ("2e9*(r > 1e9)", lambda t: 2.0 * (t > 1)),
        ("5e9*(r > 1e9)*(r < 3e9)", lambda t: 5.0 * (1 < t < 3)),
        ("maximum(r - 1e9, 0)", lambda t: max(t - 1, 0)),
        ("r**3/1e18", lambda t: t**3),
        ("r*r/(r + 1e9)", lambda t: t * t / (t + 1)),
    ],
)
@pytest.mark.parametrize("dim", [1, 3])
def test_a_distant_feature_pulls_as_its_load_does(dim, g, far):
    mesh = meshes.interval(16, 2) if dim == 1 else meshes.radial(dim, 8, 2)
    whole = solve(Problem(mesh, 0.05, f"exp(-r*r) + {g}"), QUADRATIC)
    loaded = solve(Problem(mesh, 0.05, "exp(-r*r)", load_of(dim, 0.05, far, 1e9)), QUADRATIC)
    assert whole(0.0) == pytest.approx(loaded(0.0), rel=2e-6)


def test_so_does_one_in_the_plane(comm):
    mesh, load = meshes.disk(0.45), load_of(2, 0.05, lambda t: 2.0 * (t > 1), 1e7)
    whole = solve(Problem(mesh, 0.05, "2e7*(r > 1e7)"), QUADRATIC, comm=comm)
    loaded = solve(Problem(mesh, 0.05, 0, load), QUADRATIC, comm=comm)
    assert whole((0, 0)) == pytest.approx(loaded((0, 0)), rel=3e-4)


def test_a_step_beyond_the_farthest_layers_is_sampled():
    mesh, load = meshes.interval(16, 2), load_of(1, 0.02, lambda t: 2.0 * (t > 1), 1e20)
    whole = solve(Problem(mesh, 0.02, "2e20*(r > 1e20)"), QUADRATIC)
    assert whole(0.0) == pytest.approx(solve(Problem(mesh, 0.02, 0, load), QUADRATIC)(0.0), rel=3e-2)


def reach(g, s=0.1):
    found = discretise(Problem(meshes.square(0.5), s, g), Settings(), Team())
    return np.abs(
        build_exterior(found.problem, found.space, found.accuracy, found.nodal, found.team)[0].maps
    ).max()


@pytest.mark.parametrize("g", ["sin(x)", "sign(x)", "x*x - y*y", "r**4", "log(r)", "r*cos(x)", "r > 1e9"])
def test_smooth_oscillating_or_weak_data_need_no_more_layers(g, monkeypatch):
    usual = reach(f"({g}) + x/r")
    monkeypatch.setattr("fracplateau.operators.horizon._past_features", lambda *_: 1.0)
    assert usual == reach(f"({g}) + x/r")


def test_rays_end_where_g_overflows():
    problem = Problem(meshes.interval(4), 0.1, "exp(x)")
    found = along_rays(problem, np.array([[1.0], [-2.0]]), np.arange(1000.0))
    np.testing.assert_allclose(found, np.exp(np.outer(np.arange(710), [1, -2])), rtol=1e-14, atol=1e-300)
