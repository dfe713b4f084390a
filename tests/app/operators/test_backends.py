"""The compiled back end against NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.kernels import backends
from fracplateau.kernels.arrays import BATCH
from fracplateau.kernels.work import Transfer
from fracplateau.operators import discretisation, far_field
from fracplateau.operators.assembly import Assembler
from fracplateau.parallel import Team
from fracplateau.solvers.flow import inner_product
from fracplateau.solvers.resources import discretise

pytest.importorskip("numba")

LINE = Problem(meshes.interval(12, 2), 0.4, "sign(x)", "sign(x)")
BALL = Problem(meshes.radial(4, 6, 2), 0.1, "r > 1.5", -1)
DISK = Problem(meshes.disk(0.6), 0.25, "x / r", -1)
CASES = {
    "line": (LINE, {}),
    "line, quadratic": (LINE, {"degree": 2}),
    "ball": (BALL, {}),
    "ball, quadratic": (BALL, {"degree": 2}),
    "ball, s near 1/2": (Problem(meshes.radial(10, 6, 7), 0.4999, f=-1), {"degree": 2}),
    "disk": (DISK, {}),
    "disk, free": (DISK, {"trace": "free"}),
    "disk, quadratic": (DISK, {"degree": 2}),
}


def both(problem, lagged=False, operator="dense", **changes):
    """With rough rules, which are quick, and a kernel fitted finely enough to compare."""
    for backend in ("numpy", "numba"):
        discrete = discretise(
            problem, Settings(operator=operator, backend=backend, accuracy=0, **changes), Team()
        )
        assert backend == discrete.backend.NAME
        discrete.accuracy = replace(discrete.accuracy, kernel=1e-10)
        yield Assembler.of_graph(discrete, lagged)


def assert_close(expected, found, tolerance=1e-9):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def assert_same(expected, found):
    assert_close(expected.energy, found.energy)
    assert_close(expected.residual, found.residual)
    assert_close(expected.form.near, found.form.near)


@pytest.mark.parametrize("lagged", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_flat_and_steep_graphs(name, lagged, wavy):
    problem, changes = CASES[name]
    plain, compiled = both(problem, lagged, **changes)
    for height in (0, 1, 300):
        u = wavy(plain.discrete, height)
        assert_same(plain(u), compiled(u))
    u = u / 2
    assert_close(plain(u, matrix=False).residual, compiled(u, matrix=False).residual)


@pytest.mark.parametrize("name", CASES)
def test_sobolev_matrix_and_tangents(name, wavy):
    problem, changes = CASES[name]
    plain, compiled = both(problem, **changes)
    assert_close(inner_product(plain, 0.7).near, inner_product(compiled, 0.7).near)
    first, second = wavy(plain.discrete, -4), wavy(plain.discrete, 0.5)
    newton = plain(second)
    for assembler in (plain, compiled):
        assembler.keep_tangents(everywhere=True)
        assembler(first)
        assembler.tangents.step_from_last()
    assert_same(plain(second), compiled(second))
    assert_close(newton.residual, plain(second).residual, 1e-14)
    assert np.abs(plain(second).form.near - newton.form.near).max() > 1e-3 * np.abs(newton.form.near).max()
    for assembler in (plain, compiled):
        assembler.keep_tangents(everywhere=True, most=0, at=second)
    assert plain.tangents.blend > 0
    assert_same(plain(second), compiled(second))


@pytest.mark.parametrize(
    ("problem", "changes"),
    [
        (Problem(meshes.interval(100, 2), 0.25, "sign(x)"), {"degree": 2}),
        (Problem(meshes.radial(3, 80, 2), 0.25, f=1), {"trace": "free"}),
        (Problem(meshes.disk(0.15), 0.25, "x / r"), {}),
    ],
    ids=["line", "ball", "disk"],
)
def test_far_field(problem, changes, wavy, product):
    plain, compiled = both(problem, operator="hierarchical", **changes)
    assert plain.discrete.has_far_field
    u = wavy(plain.discrete, 1)
    assert_close(plain(u).energy, compiled(u).energy)
    assert_close(plain(u).residual, compiled(u).residual)
    assert_close(*(product(each, each(u).form, u) for each in (plain, compiled)))


def test_lean_far_field_changes_little_and_keeps_constants(monkeypatch, wavy, product):
    problem = Problem(meshes.disk(0.15), 0.25, "x / r")

    def evaluated(backend):
        # Only with a free trace is a vector of ones a constant on all of Ω.
        assembler = Assembler.of_graph(discretise(problem, Settings(backend=backend, trace="free"), Team()))
        u = wavy(assembler.discrete, 1)
        state = assembler(u)
        return state, product(assembler, state.form, u), product(assembler, state.form, 1 + 0 * u)

    full = evaluated("numba")
    monkeypatch.setattr(discretisation, "LEAN_CELLS", 0)
    for state, times_u, times_one in map(evaluated, ("numpy", "numba")):
        assert 2 * state.form.far.weights.nbytes == full[0].form.far.weights.nbytes > 0
        assert_close(full[0].residual, state.residual, 1e-7)
        assert_close(full[1], times_u, 1e-4)
        assert_close(full[2], times_one, 1e-8)


@pytest.mark.parametrize("g", ["x / r", "20 * sign(x)"])
def test_many_weights_take_half_the_memory_and_leave_the_residual_alone(g, monkeypatch, wavy):
    problem = Problem(meshes.disk(0.2, 2), 0.25, g)

    def evaluated():
        assembler = Assembler.of_graph(discretise(problem, Settings(), Team()))
        return assembler(30 * wavy(assembler.discrete, 1)), solve(problem)

    full, expected = evaluated()
    monkeypatch.setattr(far_field, "MANY_WEIGHTS", 1)
    halved, found = evaluated()
    assert 2 * halved.form.far.weights.nbytes == full.form.far.weights.nbytes > 0
    np.testing.assert_array_equal(halved.residual, full.residual)
    # Newton's path picks the skeletons, which move u by up to a tenth of the far field's tolerance.
    assert np.abs(found.u - expected.u).max() < 1e-5 * np.ptp(expected.u)
    assert found.iterations <= expected.iterations + 1


@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_a_clusters_skeleton_does_not_depend_on_the_padding_of_its_batch(name):
    find, counts = backends.load(name).find_skeletons, np.array([1, 15, 16, 17, 50, 100])
    points = np.random.default_rng(0).uniform(-0.4, 0.4, (3, len(counts), counts.max()))
    present = np.arange(counts.max()) < counts[:, None]
    together = find(points, present, np.zeros_like(present), 1e-3)
    for k, count in enumerate(counts):
        everyone = np.ones((1, count), dtype=bool)
        alone = find(points[:, k : k + 1, :count], everyone, ~everyone, 1e-3)
        (size,) = alone.sizes
        assert together.sizes[k] == size
        np.testing.assert_array_equal(together.chosen[k, :size], alone.chosen[0])
        found, expected = together.matrices[k, :size, : count - size], alone.matrices[0, :, : count - size]
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_a_packed_transfer_acts_as_its_matrices_and_their_transposes(name, dtype):
    backend, random = backends.load(name), np.random.default_rng(0)
    ranks, others = np.array([[3, 1, 9, 5], [17, 0, 8, 3]])
    rows, columns = np.arange(9) < ranks[:, None], np.arange(24) < others[:, None]
    # Slot 0 is the padding.
    used = np.hstack([rows, rows, columns])
    slots = np.zeros(used.shape, np.int32)
    slots[used] = 1 + random.permutation(used.sum())
    skeleton, kept, dropped = (each.copy() for each in np.split(slots, [9, 18], axis=1))
    matrices = random.integers(-9, 9, (4, 9, 24)) / 8 * rows[:, :, None] * columns[:, None]
    shapes = np.column_stack([ranks, -(-others // 8) * 8]).astype(np.int32)
    transfer = Transfer(skeleton, kept, dropped, shapes, backend.pack(matrices, shapes, dtype))
    assert transfer.matrices.dtype == dtype
    assert name == "numpy" or transfer.matrices.size == 3 * 24 + 9 * 8 + 5 * 8

    whole = np.zeros((1 + used.sum(),) * 2)
    whole[skeleton[:, :, None], dropped[:, None]] = matrices
    whole[skeleton[rows], kept[rows]] = 1
    values = np.append(0, random.standard_normal(used.sum()))
    up, down = values.copy(), values.copy()
    backend.carry(transfer, up, True)
    backend.carry(transfer, down, False)
    assert_close(np.where(whole.any(axis=1), whole @ values, values), up, 1e-14)
    assert_close(values + values @ whole, down, 1e-14)


@pytest.mark.parametrize("name", ["numpy", "numba"])
@pytest.mark.parametrize("integers", [np.int32, np.int64])
@pytest.mark.parametrize("count", [0, 1, BATCH + 3])
def test_taking_scaled_entries(name, integers, count):
    random, out = np.random.default_rng(count), np.full(count, np.nan)
    values, indices = random.standard_normal(50), random.integers(0, 50, count, integers)
    backends.load(name).take_scaled(values, indices, -2.5, out)
    np.testing.assert_array_equal(out, -2.5 * values[indices])
