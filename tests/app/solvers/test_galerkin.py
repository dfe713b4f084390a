"""Galerkin products against SciPy's, on each route."""

import numpy as np
import pytest
from scipy import sparse

from fracplateau.operators.matrices import distribute
from fracplateau.parallel import Team
from fracplateau.solvers import galerkin


# The small shapes leave some ranks without rows or columns.
@pytest.mark.parametrize("shape", [(40, 11), (5, 1), (2, 1)], ids=str)
@pytest.mark.parametrize("route", ["plain", "lean", "thrifty"])
@pytest.mark.parametrize("ranks", ["one", pytest.param("several", marks=pytest.mark.mpi(min_size=2))])
def test_each_product_follows_the_matrixs_values(ranks, route, shape, monkeypatch):
    monkeypatch.setattr(galerkin, "THRIFTY_ROWS", 0 if route == "thrifty" else 10**6)
    monkeypatch.setattr(galerkin, "MANY_RANKS", 1)
    team, count = Team(), shape[0]
    fine = (sparse.random(count, count, 0.2, random_state=1) + sparse.identity(count)).tocsr()
    step = sparse.random(*shape, 0.5, "csr", random_state=2)
    rows, columns = map(team.part, shape)
    matrix = distribute(fine[rows], rows.stop - rows.start, team)
    product = galerkin.Galerkin(distribute(step[rows], columns.stop - columns.start, team), route == "lean")
    for uses in range(1, 5):
        matrix.scale(2.0)
        found = sparse.csr_matrix(
            product(matrix).getValuesCSR()[::-1], (columns.stop - columns.start, shape[1])
        )
        expected = 2**uses * (step.T @ fine @ step).toarray()[columns]
        np.testing.assert_allclose(found.toarray(), expected, rtol=1e-13)
    product.destroy()
    matrix.destroy()
