"""`solve`: from a problem to its solution, through a sequence of meshes."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from fracplateau.analysis import narrow_gaps, rough_load, thin_cells
from fracplateau.analysis.estimates import allow_for_unresolved, estimate
from fracplateau.analysis.existence import ExistenceCheck
from fracplateau.analysis.soft_walls import allow_for_softening
from fracplateau.analysis.tall_walls import allow_for_rounding
from fracplateau.collective import same_on_all_ranks
from fracplateau.driver.adaptive import Rounds
from fracplateau.driver.quadrature import allow_for_quadrature
from fracplateau.driver.steps import Steps
from fracplateau.errors import InputError, NotConvergedError, StoppedError
from fracplateau.files.atomic import Location
from fracplateau.kernels.arrays import Floats
from fracplateau.parallel import Team
from fracplateau.problem import Problem
from fracplateau.runtime import few_threads
from fracplateau.settings import Settings
from fracplateau.solution.evaluation import as_points
from fracplateau.solution.solution import Solution
from fracplateau.solvers.choices import options_in_effect
from fracplateau.solvers.linear import solver_options
from fracplateau.solvers.resources import discretise, discretise_on
from fracplateau.solvers.sequencing import is_needless, mesh_sequence

# A coarser mesh only provides a first guess. In 1D that must resolve a layer far thinner than the jump.
_COARSE_TOLERANCE = {1: 1e-7, 2: 1e-3}


@few_threads()
def solve(
    problem: Problem,
    settings: Settings | None = None,
    *,
    comm: Any = None,
    initial: Solution | None = None,
    checkpoint: Location | None = None,
    restart: Location | None = None,
    report: Callable[[str], None] | None = None,
    stop: Callable[[], bool] | None = None,
    probes: ArrayLike | None = None,
) -> Solution:
    """Solve a problem. Collective: every rank passes the same arguments and gets the whole solution.

    Args:
        comm: an MPI communicator; the default is all ranks.
        initial: a solution on any mesh of the same domain to start from, instead of coarser meshes.
        checkpoint: a folder in which checkpoint.h5 is replaced after each step.
        restart: a folder whose checkpoint to continue from.
        report: gets a line of text for each step, on rank 0.
        stop: asked after each step; true on any rank ends the solve with StoppedError.
        probes: points whose errors the estimate is to cover, and so `settings.target_error` too.

    Raises:
        InputError, NoSolutionError, NotConvergedError, StoppedError: on all ranks at once.

    >>> from fracplateau.meshes import interval
    >>> round(float(solve(Problem(interval(16), s=0.25, g=3))(0.5)), 9)
    3.0
    """
    started = time.perf_counter()
    settings = settings or Settings()
    team = Team(comm)
    say = team.voice(report)
    if initial is not None and initial.mesh.dim != problem.mesh.dim:
        raise InputError(f"the initial solution is {initial.mesh.dim}D, and the problem {problem.mesh.dim}D")
    same_on_all_ranks(problem.mesh, team.comm)
    points = as_points([] if probes is None else probes, problem.mesh.dim).reshape(-1, problem.mesh.dim)
    steps = Steps(problem, settings, team, say, checkpoint, stop)
    with solver_options(settings):
        try:
            way = _through_sequence if settings.target_error is None else _to_target
            solution = way(steps, problem, settings, points, initial, restart)
        except (NotConvergedError, StoppedError) as error:
            if error.solution is not None:
                _complete(error.solution, problem, team, started)
            raise
        return _complete(solution, problem, team, started)


def _complete(solution: Solution, problem: Problem, team: Team, started: float) -> Solution:
    solution.warnings += thin_cells.warnings_of(problem.mesh, team)
    solution.seconds = team.comm.bcast({**team.seconds, "total": time.perf_counter() - started})
    solution.options = options_in_effect() | solution.options
    return solution


def _to_target(
    steps: Steps,
    problem: Problem,
    settings: Settings,
    probes: Floats,
    guess: Solution | None,
    restart: Location | None,
) -> Solution:
    stored = None if restart is None else steps.checkpoints.read(restart, 3)
    rounds = Rounds(steps, problem, settings, probes)
    existence = ExistenceCheck(problem, rounds.settings, steps.team, steps.say)
    existence.before_solving()
    solution = rounds.run(guess, stored)
    existence.after_solving(solution)
    return solution


def _through_sequence(
    steps: Steps,
    problem: Problem,
    settings: Settings,
    probes: Floats,
    guess: Solution | None,
    restart: Location | None,
) -> Solution:
    team = steps.team
    final = discretise(problem, settings, team)
    with team.stage("setup"):
        sequenced = settings.sequencing and settings.method == "newton" and guess is None
        meshes = mesh_sequence(problem.mesh) if sequenced else [problem.mesh]
    stored = None if restart is None else steps.checkpoints.read(restart, len(meshes))
    rough = _COARSE_TOLERANCE[problem.mesh.dim] * (0.1 if settings.degree == 2 else 1)
    coarse = replace(settings, tolerance=max(settings.tolerance, rough))
    existence = ExistenceCheck(problem, settings, team, steps.say)
    existence.before_solving()
    coarser = None if stored is None else steps.checkpoints.kept_in(stored)
    count, may_skip = len(meshes), problem.mesh.dim == 2 and not settings.free
    for level in range(count - 1 if stored is None else stored.level, -1, -1):
        # The coarser meshes have served.
        del meshes[: -1 - level]
        if may_skip and stored is None and is_needless(level, guess, level == count - 1):
            steps.say(f"mesh {count - level} of {count}: not needed")
            continue
        steps.between_meshes()
        discrete = discretise_on(meshes[0], problem, coarse, team) if level else final
        if discrete is None:
            continue
        operator = "dense" if discrete.dense else "hierarchical"
        steps.say(f"mesh {count - level} of {count}: {discrete.dofs:,} unknowns, {operator} operator")
        saved = None if stored is None else stored.solve
        if not level and coarser is not None:
            steps.checkpoints.keep(coarser, probes)
        solution = steps.solve(discrete, coarse if level else settings, guess, level, saved)
        stored = None
        if level:
            # An iterate that failed on a coarser mesh may be a worse guess than none.
            guess = coarser = solution if solution.converged else None
    existence.after_solving(solution)
    if not solution.converged:
        raise NotConvergedError(steps.failure, solution)
    with team.stage("estimate"):
        if coarser is not None:
            estimate(solution, coarser, probes, max(settings.tolerance, final.accuracy.far), team=team)
        allow_for_unresolved(solution, final.unresolved)
        allow_for_rounding(solution)
        allow_for_softening(solution, final.softening)
        solution.warnings += rough_load.warnings_of(solution, problem, team)
        solution.warnings += narrow_gaps.warnings_of(solution.mesh)
    if coarser is not None:
        allow_for_quadrature(steps, problem, settings, solution, coarser, probes)
    return solution
