import numpy as np
import pytest
from scipy.special import gamma

from fracplateau import Problem, Settings, meshes
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.data import loads, nodal_datum
from fracplateau.operators.matrices import SystemMatrix
from fracplateau.parallel import Team
from fracplateau.solvers.flow import inner_product
from fracplateau.solvers.resources import discretise
from fracplateau.spaces.space import Space


def assembler_of(problem, operator="dense", lagged=False, **settings):
    return Assembler.of_graph(discretise(problem, Settings(operator=operator, **settings), Team()), lagged)


def as_array(assembler, form):
    system = SystemMatrix(assembler.near)
    system.load([(1.0, form)])
    x, y = system.near.createVecs()
    columns = []
    for unit in np.eye(assembler.discrete.dofs):
        x.array[:] = unit
        system.operator.mult(x, y)
        columns.append(y.array.copy())
    system.destroy()
    return np.array(columns)


def rough_state(assembler, height):
    discrete = assembler.discrete
    x = discrete.space.mesh.points[discrete.own_functions]
    return height * (np.cos(2 * x.sum(axis=1)) + 0.02 * np.random.default_rng(0).standard_normal(len(x)))


CASES = {
    "interval": (meshes.interval(20, 2), "3*sign(x)"),
    "lshape": (meshes.lshape(0.5, 2), "where(x>0.3,2,y/r)"),
}


@pytest.mark.parametrize("s", [0.01, 0.25, 0.49])
@pytest.mark.parametrize("name", CASES)
def test_residual_and_jacobian_are_derivatives(name, s):
    mesh, g = CASES[name]
    assembler = assembler_of(Problem(mesh, s, g, "sign(x-0.1)"))
    u = rough_state(assembler, 1.5)
    direction = np.random.default_rng(1).standard_normal(len(u))
    state = assembler(u)
    jacobian = as_array(assembler, state.form)
    ahead, behind = assembler(u + 1e-5 * direction), assembler(u - 1e-5 * direction)
    assert (ahead.energy - behind.energy) / 2e-5 == pytest.approx(state.residual @ direction, rel=1e-6)
    product = jacobian @ direction
    np.testing.assert_allclose(
        (ahead.residual - behind.residual) / 2e-5, product, atol=1e-6 * abs(product).max()
    )
    assert np.linalg.eigvalsh(jacobian).min() > 0
    np.testing.assert_array_equal(jacobian, jacobian.T)


def fractional_stiffness(order, cells):
    """∬ δφ_i δφ_j / r^(1 + 2·order) on the uniform interval: a fourth difference of |k|^(3 - 2·order)."""
    k = np.abs(np.subtract.outer(*[np.arange(cells - 1.0)] * 2))
    power = 3 - 2 * order
    fourth = sum(c * np.abs(k + j) ** power for j, c in zip(range(-2, 3), (1, -4, 6, -4, 1), strict=True))
    return fourth * (2 / cells) ** (1 - 2 * order) * gamma(1 - 2 * order) / (order * gamma(4 - 2 * order))


@pytest.mark.parametrize("operator", ["dense", "hierarchical"])
def test_linear_matrices_against_the_closed_form(operator):
    assembler = assembler_of(Problem(meshes.interval(100), 0.2), operator)
    for order, form in (
        (0.7, assembler(np.zeros(99)).form),
        (0.05, inner_product(assembler, 0.05)),
        (0.9, inner_product(assembler, 0.9)),
    ):
        expected = fractional_stiffness(order, 100)
        np.testing.assert_allclose(as_array(assembler, form), expected, atol=1e-7 * expected.max())


@pytest.mark.parametrize("mesh", [meshes.interval(20, 2), meshes.square(0.5)], ids=repr)
def test_lagged_matrix_times_u_is_the_residual(mesh):
    assembler = assembler_of(Problem(mesh, 0.3), lagged=True)
    u = rough_state(assembler, 4)
    state = assembler(u)
    np.testing.assert_allclose(as_array(assembler, state.form) @ u, state.residual, rtol=1e-10)


def test_hierarchical_matrix_is_symmetric_and_close_to_the_dense_one():
    problem = Problem(meshes.disk(0.13), 0.25, "sign(x)")
    dense, compressed = (assembler_of(problem, operator) for operator in ("dense", "hierarchical"))
    assert len(compressed.discrete.partition.coupled) > 10
    u = rough_state(dense, 1)
    exact, approximate = (as_array(each, each(u).form) for each in (dense, compressed))
    np.testing.assert_allclose(approximate, approximate.T, atol=1e-13)
    assert np.abs(np.linalg.eigvals(np.linalg.solve(exact, approximate)) - 1).max() < 1e-4
    assert compressed(u).energy == pytest.approx(dense(u).energy, rel=1e-5)
    assert dense.passes == compressed.passes == 1


def test_work_grows_about_linearly():
    counts = []
    for cells in (500, 2000):
        assembler = assembler_of(Problem(meshes.interval(cells, 2), 0.25), "hierarchical")
        assembler(np.zeros(cells - 1))
        counts.append(assembler.evaluations)
    assert counts[1] < 4.5 * counts[0]


# With the last three, the line nearly follows an edge of a curved cell.
@pytest.mark.parametrize("seed", [0, 1, 91, 237, 271])
def test_load_of_a_jump_on_a_wall_function_is_bounded_like_that_on_a_hat(seed):
    rng, mesh = np.random.default_rng(seed), meshes.annulus(0.4)
    angle, offset = rng.uniform(0, 6.28), rng.uniform(-0.3, 0.3)
    problem = Problem(mesh, 0.25, f=lambda x, y: np.sign(x * np.cos(angle) + y * np.sin(angle) - offset))
    by_cell = loads(problem, Space(problem, 2, True), np.arange(len(mesh.domain_cells)), 2e-5, 2.0)
    assert (np.abs(by_cell) < problem.load_factor * mesh.volumes[mesh.in_domain, None]).all()


@pytest.mark.parametrize("power", [0.1, 0.5, 0.9, 1, 2])
@pytest.mark.parametrize("mesh", [meshes.interval(8), meshes.disk(0.4), meshes.radial(3, 8)], ids=repr)
def test_g_takes_its_limit_on_the_boundary_if_it_leaves_like_a_power(mesh, power):
    nodal = nodal_datum(Problem(mesh, 0.25, f"2 + abs(r - 1)^{power}"), mesh, 1e-4)
    # In the plane the distance is not quite linear along a ray.
    np.testing.assert_allclose(nodal[mesh.boundary_nodes], 2, atol=5e-3 if mesh.dim == 2 else 1e-7)


def test_load_of_a_jump_that_cuts_cells():
    problem = Problem(meshes.square(0.5), 0.25, f="x + y > 0.3")
    space, cells = Space(problem, 1, False), problem.mesh.domain_cells
    by_cell = loads(problem, space, np.arange(len(cells)), 1e-4, 1.0) / problem.load_factor
    load = np.bincount(cells.ravel(), by_cell.ravel(), len(problem.mesh.points))
    assert load.sum() == pytest.approx(1.7**2 / 2, rel=1e-4)
    assert load @ problem.mesh.points[:, 0] == pytest.approx(1.7**2 / 2 * (1 - 1.7 / 3), rel=1e-4)


@pytest.mark.parametrize("exterior", ["exact", "clement"])
@pytest.mark.parametrize("mesh", [meshes.interval(8, 2), meshes.square(0.4)], ids=repr)
def test_boundary_nodes_take_g_from_outside(mesh, exterior):
    def g(*coordinates):
        return np.where(np.abs(coordinates).max(axis=0) > 1, 2 * coordinates[0] + 1, 99.0)

    values = nodal_datum(Problem(mesh, 0.25, g, exterior=exterior), mesh, 1e-5)[mesh.boundary_nodes]
    np.testing.assert_allclose(values, 2 * mesh.points[mesh.boundary_nodes, 0] + 1, atol=1e-9)
