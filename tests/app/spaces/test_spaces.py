import numpy as np
import pytest

from fracplateau import InputError, Problem, Settings, meshes, solve
from fracplateau.kernels.arrays import volumes
from fracplateau.kernels.maps import apply
from fracplateau.kernels.rules import simplex_rule
from fracplateau.meshes.refine import edges_of
from fracplateau.spaces.fitting import fitted
from fracplateau.spaces.geometry import Geometry, weights_at
from fracplateau.spaces.space import Space, inner_facets


def space_on(mesh, degree, f=0):
    return Space(fitted(Problem(mesh, 0.25, f=f), degree), degree, True)


def positions(field, points):
    return apply(field.maps, points)


def interpolated(space, function):
    """A field from the function's values at each cell's polynomial nodes."""
    field, shape = space.field(np.zeros(space.count)), space.element.shape
    field.coefficients[:, : shape.size] = function(positions(field, shape.nodes())) @ shape.interpolant()
    return field


@pytest.mark.parametrize(
    ("f", "added"), [("0", 0), ("sign(x)", 1), ("tanh(1000*x)", 0), ("sign(x - 0.1)", 0), ("abs(x) < 0.5", 2)]
)
def test_nodes_are_doubled_where_f_jumps_on_the_line(f, added):
    mesh = meshes.interval(8)
    assert space_on(mesh, 1, f).count == 9 + added
    assert space_on(mesh, 2, f).count == 9 + added + 8 + 2 * (1 + added)


@pytest.mark.parametrize("degree", [1, 2])
def test_functions_are_continuous_except_where_f_jumps(degree):
    space = space_on(meshes.square(0.5), degree, "sign(x)")
    mesh, field = space.mesh, space.field(np.random.default_rng(0).standard_normal(space.count))
    on_line = mesh.points[np.unique(mesh.domain_cells), 0] == 0
    assert space.hats == len(on_line) + on_line.sum()
    first, second = inner_facets(mesh)
    along = np.array([[0.99, 0.01], [0.3, 0.7]])
    one, other = (field.at(side[:, 0] // 3, along @ np.eye(3)[side % 3]) for side in (first, second))
    cut = (mesh.points[mesh.domain_cells.ravel()[first], 0] == 0).all(axis=1)
    np.testing.assert_array_equal(np.abs(one - other).max(axis=1) > 1e-12, cut)


@pytest.mark.parametrize(
    ("source", "target"),
    [
        (meshes.interval(5), meshes.interval(8, 2)),
        (meshes.radial(3, 4, 2), meshes.radial(3, 7)),
        (meshes.lshape(0.5), meshes.lshape(0.4, 2)),
    ],
    ids=repr,
)
@pytest.mark.parametrize("degree", [1, 2])
def test_polynomials_are_carried_to_another_mesh(source, target, degree):
    def polynomial(p):
        return 1 + p[..., 0] - 2 * p[..., -1] + (degree - 1) * p[..., 0] * (p[..., -1] + p[..., 0])

    space = space_on(target, degree)
    field = space.field(
        space.coefficients_of(interpolated(space_on(source, degree), polynomial), np.arange(space.count))
    )
    points = np.random.default_rng(1).dirichlet(np.ones(target.dim + 1), 9)
    errors = np.abs(field.at(np.arange(len(field.maps)), points) - polynomial(positions(field, points))).max(
        axis=1
    )
    at_wall = space.on_wall[space.mesh.domain_cells].any(axis=1)
    assert errors[~at_wall].max() < 1e-12
    # Nodes on a wall are looked for a thousandth of their cell inside it.
    assert errors[at_wall].max() < 1e-3


def test_a_field_is_carried_to_its_own_space_unchanged():
    space = space_on(meshes.annulus(0.4), 2)
    coefficients, wanted = np.random.default_rng(2).standard_normal(space.count), np.arange(3, space.count, 2)
    np.testing.assert_array_equal(
        space.coefficients_of(space.field(coefficients), wanted), coefficients[wanted]
    )


def test_points_are_found_in_curved_cells():
    field = interpolated(space_on(meshes.annulus(0.4), 2), lambda p: p[..., 0] + 2 * p[..., 1])
    angles = np.random.default_rng(3).uniform(0, 2 * np.pi, 300)
    points = np.resize([0.251, 0.6, 0.999], 300)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(field.nearest_values(points), points @ [1, 2], atol=1e-10)


def measure(mesh):
    maps, rule = Geometry(mesh, 2).maps(mesh.domain_cells), simplex_rule(mesh.dim, 4)
    return volumes(maps[:, : mesh.dim + 1]) @ weights_at(mesh, maps, rule.points) @ rule.weights


def test_measures_of_curved_and_radial_cells():
    rough, fine = (np.pi - measure(meshes.disk(h)) for h in (0.5, 0.25))
    for h, missing in ((0.5, rough), (0.25, fine)):
        ends = meshes.disk(h).points[meshes.disk(h).boundary_facets]
        half = np.arcsin(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / 2)
        # A triangle from the centre, and Archimedes's segment of a parabola.
        area = (np.sin(half) * (np.cos(half) + 4 / 3 * (1 - np.cos(half)))).sum()
        assert np.pi - missing == pytest.approx(area, abs=1e-10) and 0 < missing < 0.02 * h**4
    assert measure(meshes.radial(4, 3, 2, 0.5)) == pytest.approx(np.pi**2 / 2 * (1 - 0.5**4), rel=1e-13)


@pytest.mark.parametrize("mesh", [meshes.square(1.0), meshes.lshape(0.5), meshes.annulus(0.5)], ids=repr)
def test_fitting_leaves_no_edge_from_wall_to_wall(mesh):
    problem = fitted(Problem(mesh, 0.25, "x"), 2)
    finer = problem.mesh
    assert np.isin(edges_of(finer.cells)[0], finer.boundary_nodes).all(axis=1).sum() == len(
        finer.boundary_facets
    )
    assert finer.volumes[finer.in_domain].sum() == pytest.approx(mesh.volumes[mesh.in_domain].sum())
    assert fitted(problem, 2) is problem


def test_fitting_refuses_a_mesh_with_no_exterior():
    with pytest.raises(InputError, match="meshes.complete"):
        fitted(Problem(meshes.Mesh([(0, 0), (1, 0), (0, 1)], [[0, 1, 2]], [1]), 0.25), 2)


def test_fitting_refines_only_where_g_jumps_along_the_boundary():
    mesh = meshes.square(0.5)
    finer = fitted(Problem(mesh, 0.25, "sign(x - 0.17)"), 2).mesh
    ends = finer.points[finer.boundary_facets]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    at_jump = (np.abs(ends[..., 0] - 0.17) < 1e-9).any(axis=1)
    assert np.sort(lengths[at_jump]) == pytest.approx([0.17, 0.17, 0.33, 0.33])
    assert lengths[~at_jump] == pytest.approx(0.5)


@pytest.mark.parametrize("f", ["x > 0.98", "3*(abs(x - 0.3) < 0.03)"])
def test_a_cell_between_two_walls_of_a_line_is_halved(f):
    solutions = [solve(Problem(meshes.interval(n), 0.2, f=f), Settings(target_error=1e-4)) for n in (12, 200)]
    x = np.linspace(-0.999, 0.999, 400)
    assert np.abs(solutions[0](x) - solutions[1](x)).mean() < 2e-4 * solutions[1].scale
