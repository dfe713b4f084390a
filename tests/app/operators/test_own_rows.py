"""PETSc's matrices over the near field's own arrays."""

import numpy as np
import pytest
from scipy import sparse

from fracplateau import Problem, Settings, meshes
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.matrices import SystemMatrix
from fracplateau.parallel import MPI, Team
from fracplateau.solvers.resources import discretise

CASES = pytest.mark.parametrize(
    ("mesh", "degree"),
    [(meshes.interval(2), 1), (meshes.lshape(0.22, 2), 1), (meshes.disk(0.3), 2)],
    ids=repr,
)


def assembled(mesh, degree, comm):
    settings = Settings(degree=degree, operator="hierarchical")
    return Assembler.of_graph(discretise(Problem(mesh, 0.25, "x"), settings, Team(comm)))


@pytest.fixture
def whole(near_rows):
    def gathered(system):
        own = near_rows(system)
        assert own.has_canonical_format
        return sparse.vstack(system.team.comm.allgather(own)).toarray()

    return gathered


def near_field_of(assembler, whole):
    """With no share of the far field, whose skeletons may depend on the ranks."""
    system = SystemMatrix(assembler.near)
    form = assembler(np.sin(assembler.discrete.own_functions)).form
    system.load([(1.0, form)], lumped=np.zeros(system.masses.shape))
    found = whole(system)
    system.destroy()
    return found


@CASES
def test_matrices_of_one_pattern_keep_their_own_values_and_show_petsc_each_change(mesh, degree, wavy, whole):
    assembler = assembled(mesh, degree, MPI.COMM_SELF)
    form = assembler(wavy(assembler.discrete, 1.0)).form
    first, second = SystemMatrix(assembler.near), SystemMatrix(assembler.near)
    first.load([(1.0, form)])
    expected, norm = whole(first), first.near.norm()
    assert norm == pytest.approx(np.linalg.norm(expected), rel=1e-12) and norm > 0
    second.load([(4.0, form)])
    first.load([(2.0, form)])
    np.testing.assert_array_equal(whole(first), 2 * expected)
    np.testing.assert_array_equal(whole(second), 4 * expected)
    np.testing.assert_array_equal(first.near.getDiagonal().array, 2 * expected.diagonal())
    first.destroy()
    second.destroy()


@pytest.mark.mpi(min_size=2)
@CASES
def test_divided_rows_are_those_of_one_rank_in_each_matrix(mesh, degree, whole):
    expected = near_field_of(assembled(mesh, degree, MPI.COMM_SELF), whole)
    divided = assembled(mesh, degree, MPI.COMM_WORLD)
    for _ in range(2):
        np.testing.assert_allclose(
            near_field_of(divided, whole), expected, rtol=0, atol=1e-11 * expected.max()
        )
