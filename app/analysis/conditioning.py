"""Extreme eigenvalues and condition numbers of the Jacobian at a solution, by SLEPc."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracplateau.errors import InputError, NotConvergedError
from fracplateau.kernels.arrays import Floats
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.matrices import SystemMatrix, shell
from fracplateau.parallel import Team, destroy
from fracplateau.problem import Problem
from fracplateau.runtime import few_threads, slepc
from fracplateau.settings import Settings
from fracplateau.solution.solution import Solution
from fracplateau.solvers import choices
from fracplateau.solvers.linear import CheckedSolver, LinearSolver, configure, linear_solver, solver_options
from fracplateau.solvers.resources import discretise
from fracplateau.solvers.sequencing import first_guess

# The eigenvalue's relative error is below the tolerance, also where the spectrum's end is crowded.
_TOLERANCE, _LOOSEST = 1e-5, 1e-3
# These types of EPS minimise the Rayleigh quotient, and so are given the matrix's negative.
_MINIMISERS = ("lobpcg", "rqcg", "blopex")
# These know the ends of the spectrum by sign, and not by magnitude.
_BY_SIGN = ("primme", "trlan")


@dataclass(frozen=True)
class Spectrum:
    """The ends of the spectrum of the Jacobian J, and of D^(-1/2) J D^(-1/2) for its diagonal D."""

    smallest: float
    largest: float
    smallest_jacobi: float
    largest_jacobi: float

    @property
    def kappa(self) -> float:
        return self.largest / self.smallest

    @property
    def kappa_jacobi(self) -> float:
        return self.largest_jacobi / self.smallest_jacobi


@few_threads()
def condition(
    problem: Problem, solution: Solution, settings: Settings | None = None, *, comm: Any = None
) -> Spectrum:
    """The spectrum's ends at a solution of the problem. Collective; -eps_* options apply.

    The smallest eigenvalue is found as the largest of the inverse, applied by preconditioned CG, which works
    with either operator and needs no parallel factorisation.

    Raises:
        NotConvergedError: an eigenvalue has not converged.
    """
    with _jacobian(problem, solution, settings, comm, 1e-9) as (linear, diagonal):
        ends = {}
        for suffix, scale in (("", np.ones_like(diagonal)), ("_jacobi", np.sqrt(diagonal))):
            ends["largest" + suffix] = _dominant(linear, False, 1 / scale, "largest" + suffix)
            ends["smallest" + suffix] = 1 / _dominant(linear, True, scale, "smallest" + suffix)
    return Spectrum(**ends)


@few_threads()
def preconditioned_condition(
    problem: Problem, solution: Solution, settings: Settings | None = None, *, comm: Any = None
) -> tuple[float, int]:
    """CG's own estimate of the preconditioned Jacobian's condition number, and its iterations to 1e-8.

    The preconditioner is the one that the settings and PETSc's options choose. Collective.
    """
    with _jacobian(problem, solution, settings, comm, 1e-8) as (linear, _):
        linear.ksp.setComputeSingularValues(True)
        right_side = np.random.default_rng(0).standard_normal(solution.dofs)[linear.system.rows]
        found = linear.attempt(right_side)
        iterations = linear.ksp.getIterationNumber()
        if linear.failed or (
            isinstance(linear, CheckedSolver) and not _solves(linear.default, right_side, found)
        ):
            raise NotConvergedError(f"CG did not converge in {iterations} iterations")
        largest, smallest = linear.ksp.computeExtremeSingularValues()
        if not 0 < smallest <= largest:
            raise InputError(f"-ksp_type {linear.ksp.getType()} gives no estimate of the condition number")
        return largest / smallest, iterations


def _solves(default: LinearSolver, right_side: Floats, found: Floats) -> bool:
    exact, dot = default.solve(right_side), default.team.dot
    return not default.failed and dot(found - exact, found - exact) <= _LOOSEST**2 * dot(exact, exact)


@contextmanager
def _jacobian(
    problem: Problem, solution: Solution, settings: Settings | None, comm: Any, tolerance: float
) -> Iterator[tuple[LinearSolver, np.ndarray]]:
    """A linear solver loaded with the Jacobian, and this rank's part of the Jacobian's diagonal."""
    settings, team = settings or Settings(), Team(comm)
    if solution.field is None:
        if not np.array_equal(solution.mesh.points, problem.mesh.points):
            raise InputError("the solution is not on the problem's mesh")
        settings = replace(settings, degree=1, trace=None, target_error=None)
    else:
        problem = replace(problem, mesh=solution.mesh)
        settings = replace(settings, degree=solution.field.element.degree, trace="free")
    discrete = discretise(problem, settings, team, fit=False)
    discrete, unknowns = discrete.suited_to(first_guess(solution, discrete))
    assembler = Assembler.of_graph(discrete)
    terms = [(1.0, assembler(unknowns).form)]
    with solver_options(settings), linear_solver(assembler, tolerance) as linear:
        linear.system.load(terms)
        vector = linear.system.near.getDiagonal()
        diagonal = vector.array_r.copy()
        vector.destroy()
        linear.load(terms)
        yield linear, diagonal


def _dominant(linear: LinearSolver, inverse: bool, scale: Floats, name: str) -> float:
    """The largest eigenvalue of S·A·S, for the Jacobian or its inverse A and the diagonal `scale` S."""
    failure = f"the {name.replace('_jacobi', ' Jacobi-scaled')} eigenvalue has not converged"
    system = (linear.default if isinstance(linear, CheckedSolver) else linear).system
    work = system.near.createVecRight()

    def multiply(x: Any, y: Any) -> None:
        if inverse:
            y.array[:] = linear.solve(scale * x.array_r)
            if linear.failed:
                raise NotConvergedError(f"{failure}: a linear solve failed")
        else:
            work.array[:] = scale * x.array_r
            system.operator.mult(work, y)
        y.array[:] *= scale

    try:
        value, tolerance = _largest(system, multiply, failure)
        # A small residual shows that it is an eigenvalue, but not that it is the last one.
        if choices.changed(choices.EIGEN):
            expected, _ = _largest(system, multiply, failure, choices.PRIVATE)
            if not abs(value - expected) <= 2 * max(tolerance, _TOLERANCE) * expected:
                raise NotConvergedError(f"{failure}: the chosen eigensolver misses the end of the spectrum")
        return value
    finally:
        work.destroy()


def _largest(
    system: SystemMatrix, multiply: Callable[[Any, Any], None], failure: str, prefix: str | None = None
) -> tuple[float, float]:
    """The largest eigenvalue of a positive definite matrix, and the relative tolerance that it has."""
    EPS = slepc().EPS
    sign = 1.0

    def signed(x: Any, y: Any) -> None:
        multiply(x, y)
        y.scale(sign)

    matrix = shell(system.own_rows, system.team, signed)
    eps = EPS().create(system.team.comm)
    try:
        eps.setOptionsPrefix(prefix)
        eps.setOperators(matrix)
        eps.setProblemType(EPS.ProblemType.HEP)
        eps.setTolerances(_TOLERANCE, 2000)
        configure(eps)
        tolerance = min(eps.getTolerances()[0], _LOOSEST)
        eps.setTolerances(tolerance, eps.getTolerances()[1])
        which = EPS.Which.LARGEST_REAL if eps.getType() in _BY_SIGN else EPS.Which.LARGEST_MAGNITUDE
        if eps.getType() in _MINIMISERS:
            sign, which = -1.0, EPS.Which.SMALLEST_REAL
            if not choices.given("st"):
                # Their own preconditioner is a rough inverse, which favours the other end of the spectrum.
                inner = eps.getST().getKSP()
                inner.setType("preonly")
                inner.getPC().setType("none")
        eps.setWhichEigenpairs(which)
        with choices.unwrapped():
            eps.solve()
        if eps.getConverged() < 1:
            raise NotConvergedError(
                f"{failure} in {eps.getIterationNumber()} iterations: "
                "raise -eps_max_it or -eps_ncv, or loosen -eps_tol"
            )
        if choices.changed(choices.LINEAR, choices.EIGEN):
            residual = eps.computeError(0, EPS.ErrorType.RELATIVE)
            if not residual <= 10 * max(tolerance, _TOLERANCE):
                raise NotConvergedError(f"{failure}: its eigenvector's relative residual is {residual:.1e}")
        return sign * float(eps.getEigenvalue(0).real), tolerance
    finally:
        destroy(eps, matrix)
