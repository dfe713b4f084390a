"""The smoother's copy of the near field, against SciPy and PETSc."""

import numpy as np
import pytest
from scipy import sparse

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.kernels import backends
from fracplateau.kernels.work import LANES, padded
from fracplateau.operators import strips as strips_module
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.matrices import SystemMatrix
from fracplateau.operators.pattern import Pattern
from fracplateau.operators.strips import SingleCopy, strips_of
from fracplateau.parallel import Team
from fracplateau.solvers.resources import discretise

pytest.importorskip("numba")

ON_RANKS = pytest.mark.mpi(min_size=2)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("rows", [0, 1, 7, 8, 9, 83])
def test_strips_multiply_as_the_rounded_matrix_does(rows, mirrored):
    random, kernels = np.random.default_rng(rows), backends.load("numba")
    for density in (0.0, 0.05, 0.5, 1.0):
        shape = rows, rows if mirrored else 21
        full = random.standard_normal(shape) * (random.random(shape) < density)
        matrix = sparse.csr_matrix(full + full.T + np.eye(rows) if mirrored else full)
        strips = strips_of(matrix.indptr, matrix.indices, shape[1], mirrored)
        values = np.full(LANES * len(strips.columns), np.nan, np.float32)
        ends = np.pad(matrix.indptr[1:].astype(np.intp), (0, padded(rows) - rows))
        kernels.fill_strips(strips, ends, matrix.data, 4.0, values)
        assert np.count_nonzero(values) == (sparse.triu(matrix) if mirrored else matrix).nnz
        x, y = random.standard_normal(padded(shape[1])), random.standard_normal(padded(rows))
        expected = y.copy()
        expected[:rows] += 4 * matrix.toarray().astype(np.float32).astype(float) @ x[: shape[1]]
        kernels.apply_strips(strips, values, x, y)
        np.testing.assert_allclose(y, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("_ranks", ["one", pytest.param("several", marks=ON_RANKS)])
@pytest.mark.parametrize(
    ("mesh", "degree"), [(meshes.lshape(0.22, 2), 1), (meshes.disk(0.3), 2)], ids=["linear", "quadratic"]
)
def test_the_copy_is_the_matrix_rounded_at_any_scale(mesh, degree, _ranks, wavy, near_rows):
    settings = Settings(degree=degree, operator="hierarchical", backend="numba")
    discrete = discretise(Problem(mesh, 0.25, "x"), settings, Team())
    assembler = Assembler.of_graph(discrete)
    system, form = SystemMatrix(assembler.near), assembler(wavy(discrete, 1.0)).form
    copy = system.pattern.single_copy()
    factor = np.random.default_rng(0).standard_normal(discrete.dofs)
    x, y = system.near.createVecs()
    x.array[:] = factor[system.rows]
    # The second and the third are beyond the range of single precision.
    for scale in (1.0, 2.0**200, 2.0**-200):
        system.load([(scale, form)])
        own = near_rows(system)
        copy.load(system.near, own.max())
        copy.mult(x, y)
        own.data = (own.data / scale).astype(np.float32).astype(float)
        assert (np.abs(y.array / scale - own @ factor) <= 1e-14 * (abs(own) @ abs(factor))).all()
    for each in (x, y, system):
        each.destroy()


def test_two_copies_share_a_layout_and_keep_their_own_values(wavy, monkeypatch):
    discrete = discretise(Problem(meshes.disk(0.3), 0.25), Settings(operator="hierarchical"), Team())
    assembler = Assembler.of_graph(discrete)
    system, form = SystemMatrix(assembler.near), assembler(wavy(discrete, 1.0)).form
    copies = {1.0: system.pattern.single_copy()}
    monkeypatch.delattr(strips_module, "strips_of")
    copies[3.0] = system.pattern.single_copy()
    for scale, copy in copies.items():
        system.load([(scale, form)])
        copy.load(system.near, 1.0)
    x, y = system.near.createVecs()
    x.array[:] = np.random.default_rng(0).standard_normal(discrete.dofs)
    system.near.mult(x, y)
    expected = y.array / 3
    for scale, copy in copies.items():
        copy.mult(x, y)
        np.testing.assert_allclose(y.array / scale, expected, rtol=0, atol=2e-7 * np.abs(expected).max())
    for each in (x, y, system):
        each.destroy()


@pytest.mark.parametrize(
    ("problem", "changes"),
    [
        (Problem(meshes.disk(0.2, 2), 0.25, f=-1), {}),
        (Problem(meshes.disk(0.4, 2), 0.02, f=-1), {"degree": 2}),
        (Problem(meshes.disk(0.4, 2), 0.49, "x > 1.2", -1), {"degree": 2}),
    ],
    ids=["linear", "s near 0", "s near 1/2"],
)
def test_the_copy_costs_cg_no_iteration(problem, changes, monkeypatch):
    settings, products, mult = Settings(operator="hierarchical", **changes), [], SingleCopy.mult
    monkeypatch.setattr(SingleCopy, "mult", lambda *given: products.append(mult(*given)))
    found, used = solve(problem, settings), len(products)
    monkeypatch.setattr(Pattern, "single_copy", lambda *_: None)
    expected = solve(problem, settings)
    assert 0 < used == len(products)
    assert found.ksp_iterations == expected.ksp_iterations
    np.testing.assert_allclose(found.u, expected.u, rtol=0, atol=settings.tolerance * np.ptp(expected.u))


@pytest.mark.parametrize(
    ("mesh", "changes"),
    [
        (meshes.disk(0.3), {"backend": "numpy", "operator": "hierarchical"}),
        (meshes.disk(0.3), {"operator": "dense"}),
        (meshes.interval(200), {"operator": "hierarchical"}),
    ],
    ids=["numpy", "dense", "line"],
)
def test_there_is_no_copy_where_all_is_in_double_precision(mesh, changes):
    discrete = discretise(Problem(mesh, 0.25), Settings(**changes), Team())
    assert Assembler.of_graph(discrete).near.pattern.single_copy() is None
