import pytest

import fracplateau as fp
from fracplateau import Problem, Settings, meshes

PROBLEM = Problem(meshes.interval(100), 0.25, "sign(x)")


@pytest.fixture(scope="module")
def solution():
    return fp.solve(PROBLEM)


def test_eps_options_choose_the_solver(solution):
    direct = fp.condition(PROBLEM, solution, Settings(petsc_options={"eps_type": "lapack"}))
    assert vars(fp.condition(PROBLEM, solution)) == pytest.approx(vars(direct), rel=1e-5)


def test_unconverged_eigenvalue_is_reported(solution):
    with pytest.raises(fp.NotConvergedError, match="largest eigenvalue has not converged"):
        fp.condition(PROBLEM, solution, Settings(petsc_options={"eps_max_it": 1, "eps_ncv": 3}))


def test_cg_estimate_agrees_with_slepc(solution):
    estimate = fp.preconditioned_condition(PROBLEM, solution, Settings(petsc_options={"pc_type": "jacobi"}))[
        0
    ]
    assert estimate == pytest.approx(fp.condition(PROBLEM, solution).kappa_jacobi, rel=0.01)
