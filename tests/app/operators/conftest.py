from contextlib import contextmanager

import numpy as np
import pytest
from scipy import sparse


@contextmanager
def loaded(assembler, form):
    # This import starts MPI, which the process that starts pytest's workers must not do.
    from fracplateau.operators.matrices import SystemMatrix

    system = SystemMatrix(assembler.near)
    system.load([(1.0, form)])
    yield system
    system.destroy()


@pytest.fixture
def product():
    """A form's matrix times a vector."""

    def multiply(assembler, form, vector):
        with loaded(assembler, form) as system:
            x, y = system.near.createVecs()
            x.array[:] = vector
            system.operator.mult(x, y)
            return y.array.copy()

    return multiply


@pytest.fixture
def near_rows():
    """This rank's rows of a system's near field, as a SciPy matrix."""

    def rows(system):
        shape = system.own_rows, system.discrete.dofs
        return sparse.csr_matrix(system.near.getValuesCSR()[::-1], shape=shape)

    return rows


@pytest.fixture
def dense(near_rows):
    """Those rows of the matrix at some unknowns, as an array."""

    def array(assembler, unknowns):
        with loaded(assembler, assembler(unknowns).form) as system:
            return near_rows(system).toarray()

    return array


@pytest.fixture
def bytes_held():
    """By an assembler's tangents, over all ranks."""

    def count(assembler):
        own = sum(each.before.nbytes + each.after.nbytes for each in assembler.tangents.lists)
        return assembler.team.comm.allreduce(own)

    return count


@pytest.fixture
def wavy():
    """Unknowns of a seeded rough graph of some height, in any space."""

    def unknowns(discrete, height):
        space, mesh = discrete.space, discrete.space.mesh
        coefficients = 0.02 * np.random.default_rng(0).standard_normal(space.count)
        corners = space.functions[:, : mesh.dim + 1]
        coefficients[corners] += np.cos(2 * mesh.points[mesh.domain_cells].sum(axis=2))
        return height * coefficients[discrete.own_functions]

    return unknowns
