"""The assembler's invariants in every space."""

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes
from fracplateau.kernels.perimeter import ball_perimeter
from fracplateau.kernels.pointwise import saturation
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.data import ball_critical_load
from fracplateau.parallel import Team
from fracplateau.solvers.flow import inner_product
from fracplateau.solvers.resources import discretise

SPACES = {"pinned": {}, "free": {"trace": "free"}, "quadratic": {"degree": 2}}
PROBLEMS = {
    "interval": Problem(meshes.interval(8, 2), 0.4, "3*sign(x)", "sign(x)"),
    "ball": Problem(meshes.radial(3, 6, 2), 0.25, "r > 1.5", -1),
    "shell": Problem(meshes.radial(10, 6, 2, 0.25), 0.05, "1 / (1 + r)", "r"),
    "square": Problem(meshes.square(1.0), 0.1, "x / r", "sign(x)"),
    "disk": Problem(meshes.disk(0.6), 0.3, "r > 1.3", -1),
}


def assembler_of(problem, space, **changes):
    return Assembler.of_graph(
        discretise(problem, Settings(operator="dense", **SPACES[space], **changes), Team())
    )


def constant(discrete):
    return 1.0 * (discrete.own_functions < discrete.space.hats)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("name", PROBLEMS)
def test_residual_and_jacobian_are_derivatives(name, space, wavy, product):
    assembler = assembler_of(PROBLEMS[name], space, accuracy=0)
    u = wavy(assembler.discrete, 1.5)
    direction, other = np.random.default_rng(1).standard_normal((2, len(u)))
    state = assembler(u)
    ahead, behind = (assembler(u + step * direction, matrix=False) for step in (1e-6, -1e-6))
    assert (ahead.energy - behind.energy) / 2e-6 == pytest.approx(state.residual @ direction, rel=1e-6)
    image = product(assembler, state.form, direction)
    np.testing.assert_allclose((ahead.residual - behind.residual) / 2e-6, image, atol=1e-6 * abs(image).max())
    assert image @ direction > 0
    assert image @ other == pytest.approx(product(assembler, state.form, other) @ direction, rel=1e-11)


@pytest.mark.parametrize(
    ("mesh", "space", "allowed"),
    [
        (meshes.interval(4), "free", 1e-6),
        (meshes.interval(4), "quadratic", 1e-6),
        (meshes.radial(2, 4), "free", 1e-6),
        (meshes.radial(5, 4), "quadratic", 1e-6),
        (meshes.disk(0.4), "quadratic", 1e-3),
    ],
    ids=str,
)
def test_tall_plateau_feels_the_perimeter_and_has_the_mass_of_the_ball(mesh, space, allowed, product):
    # The exterior reaches only as far as the load can push the graph, so the load must be the critical one.
    problem, dim = Problem(mesh, 0.4, f=ball_critical_load(Problem(mesh, 0.4))), mesh.ambient
    assembler = assembler_of(problem, space)
    ones = constant(assembler.discrete)
    force = 2 * saturation(dim, 0.4) * ball_perimeter(dim, 0.4)
    load = assembler.discrete.summed(assembler.discrete.load)
    assert (assembler(1e12 * ones).residual + load) @ ones == pytest.approx(force, rel=allowed)
    volume = problem.load_factor * (1 - 2 * 0.4) / dim
    assert product(assembler, inner_product(assembler, 0), ones) @ ones == pytest.approx(volume, rel=allowed)


def test_the_critical_load_of_a_ball_goes_by_volume_alone_even_far_from_the_origin():
    square, annulus = meshes.square(0.5), meshes.annulus(0.4)
    scale = (4 / annulus.volumes[annulus.in_domain].sum()) ** 0.5
    moved = meshes.Mesh(scale * annulus.points + 1e5, annulus.cells, annulus.in_domain)
    loads = [ball_critical_load(Problem(mesh, 0.4)) for mesh in (square, moved)]
    assert loads[1] == pytest.approx(loads[0], rel=1e-9)
