"""Multigrid is kept while the matrix hardly moves, and made anew when it does."""

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.operators.assembly import Assembler
from fracplateau.parallel import Team
from fracplateau.solvers.linear import linear_solver, solver_options
from fracplateau.solvers.multigrid import Multigrid
from fracplateau.solvers.resources import discretise
from fracplateau.solvers.sequencing import first_guess


@pytest.mark.parametrize("degree", [1, 2, pytest.param(1, marks=pytest.mark.mpi(min_size=2), id="ranks")])
def test_a_kept_preconditioner_solves_as_well_as_a_new_one(degree, monkeypatch):
    problem = Problem(meshes.disk(0.2 * degree, 2), 0.25, f=-1)
    settings = Settings(degree=degree, operator="hierarchical")
    assembler = Assembler.of_graph(discretise(problem, settings, Team()))
    unknowns = first_guess(solve(problem, settings), assembler.discrete)
    right = np.random.default_rng(0).standard_normal(len(unknowns))
    made, load = [], Multigrid._load_coarser
    monkeypatch.setattr(Multigrid, "_load_coarser", lambda self: made.append(load(self)))

    def solved(linear, scale):
        before = len(made)
        linear.load([(1.0, assembler(scale * unknowns).form)])
        return linear.solve(right), linear.ksp.getIterationNumber(), len(made) > before

    with solver_options(settings), linear_solver(assembler, 1e-11) as kept:
        for scale, renewed in [(1, True), (1.005, False), (1.08, False), (5, True), (0.1, True)]:
            found, count, anew = solved(kept, scale)
            with linear_solver(assembler, 1e-11) as new:
                expected, fewest, _ = solved(new, scale)
            assert anew == renewed
            assert count <= fewest + 1
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())
