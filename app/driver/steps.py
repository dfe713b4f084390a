"""The solve on one mesh, with its report, its checkpoints and its stops."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fracplateau.driver.restart import Checkpoints
from fracplateau.errors import InputError, StoppedError
from fracplateau.files.atomic import Location
from fracplateau.files.checkpoint import SavedSolve
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.discretisation import Discretisation
from fracplateau.parallel import Team
from fracplateau.problem import Problem
from fracplateau.settings import Settings
from fracplateau.solution.jump import measure_jump, read_jump
from fracplateau.solution.solution import Solution
from fracplateau.solvers.flow import flow
from fracplateau.solvers.lift import is_far, lifted
from fracplateau.solvers.newton import newton
from fracplateau.solvers.progress import Progress
from fracplateau.solvers.runaway import has_run_away, remark_on_height
from fracplateau.solvers.sequencing import first_guess


class Steps:
    """What the meshes of one call of `solve` share.

    Attributes:
        failure: why the last solve gave up, if it did.
        crossed: whether its exterior was refined where a steep g crosses the graph's heights.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        team: Team,
        say: Callable[[str], None],
        folder: Location | None,
        stop: Callable[[], bool] | None,
    ) -> None:
        self.team, self.say, self.stop = team, say, stop
        with team.stage("setup"):
            self.checkpoints = Checkpoints(problem, settings, team, say, folder)
        self.failure = self._overdue = ""
        self.crossed = False

    def between_meshes(self) -> None:
        """Honour a stop that was asked for at the last solve's last step, before work on another mesh."""
        if self._overdue:
            raise StoppedError(self._overdue)

    def solve(
        self,
        discrete: Discretisation,
        settings: Settings,
        guess: Solution | None,
        level: int = 0,
        stored: SavedSolve | None = None,
        quiet: bool = False,
        in_mean: bool = False,
    ) -> Solution:
        """The last iterate, converged or not, from a checkpoint, another solution or a constant."""
        team = self.team

        def after_step(progress: Progress, line: str) -> bool:
            if not quiet:
                self.say("  " + line)
            if self.checkpoints.folder is not None:
                with team.stage("checkpoint"):
                    u = discrete.coefficients(progress.unknowns)
                    is_final = progress.converged and discrete.suits(progress.unknowns)
                    met = settings.tolerance if is_final else np.inf
                    saved = SavedSolve(u, progress.energies, progress.ksp_iterations, met, in_mean)
                    self.checkpoints.write(level, saved)
            return self.stop is not None and team.any(self.stop())

        if stored is None:
            with team.stage("setup"):
                unknowns = first_guess(guess, discrete)
            # A flow starts from the graph that it was given.
            if guess is None or (settings.method == "newton" and is_far(discrete, unknowns)):
                discrete, unknowns = lifted(discrete, unknowns)
            progress = Progress(unknowns, after_step)
        elif len(stored.u) == discrete.space.count:
            history = list(stored.energies), list(stored.ksp_iterations)
            progress = Progress(stored.u[discrete.own_functions], after_step, *history)
        else:
            raise InputError(
                "the checkpoint was written on a mesh that this run does not use: "
                "keep -method and -sequencing as they were"
            )
        progress.in_mean = in_mean
        progress.converged = stored is not None and stored.meets(settings.tolerance, in_mean)
        last = len(progress.ksp_iterations) + settings.step_limit
        is_known = guess is not None or stored is not None
        while not progress.converged:
            if is_known:
                discrete, progress.unknowns = discrete.suited_to(progress.unknowns)
            _iterate(discrete, replace(settings, max_steps=last - len(progress.ksp_iterations)), progress)
            if progress.stopped or discrete.suits(progress.unknowns):
                break
            progress.converged, progress.stalled, is_known = False, False, True
            if progress.stopped or len(progress.ksp_iterations) >= last:
                progress.failure = progress.failure or "it reached the limit on steps"
                break
            progress.failure = ""
            if not quiet:
                self.say("  the exterior's cells are made anew, for the heights that the graph has reached")
        count, self.crossed = len(progress.ksp_iterations), discrete.crossings.added > 0
        self._overdue = ""
        if progress.asked_to_stop:
            written = team.any(self.checkpoints.written)
            where = f"; continue from the checkpoint in {self.checkpoints.folder}" if written else ""
            message = f"stopped after step {count} on {discrete.dofs:,} unknowns{where}"
            if progress.stopped:
                raise StoppedError(message)
            # A restart that only confirms its checkpoint goes on, or it might never get past this mesh.
            if stored is None or count > len(stored.ksp_iterations) + 1:
                self._overdue = message
        if progress.converged and has_run_away(discrete, progress.unknowns):
            progress.converged, progress.failure = False, "its steps only look small"
        name = "the flow" if settings.method == "flow" else "Newton's method"
        self.failure = f"{name} did not converge in {count} steps: {progress.failure}"
        if not progress.converged:
            self.failure += remark_on_height(discrete, progress.unknowns)
        return self._solution(discrete, progress)

    def _solution(self, discrete: Discretisation, progress: Progress) -> Solution:
        problem, space = discrete.problem, discrete.space
        mesh, u, field = space.mesh, discrete.coefficients(progress.unknowns), None
        with self.team.stage("jump"):
            if space.free:
                field, cells = space.field(u), mesh.domain_cells.ravel()
                totals = np.bincount(cells, field.coefficients[:, : mesh.dim + 1].ravel())
                u = discrete.nodal.copy()
                u[mesh.free_nodes] = totals[mesh.free_nodes] / np.bincount(cells)[mesh.free_nodes]
            jump = measure_jump(mesh, u, problem.s, self.team) if field is None else read_jump(mesh, field, u)
        history = progress.converged, progress.energies, progress.ksp_iterations
        return Solution(
            mesh,
            u,
            problem.s,
            *history,
            jump,
            options=dict(self.checkpoints.options),
            exterior_datum=problem.exterior_datum,
            field=field,
        )


def _iterate(discrete: Discretisation, settings: Settings, progress: Progress) -> None:
    by_flow = settings.method == "flow"
    (flow if by_flow else newton)(Assembler.of_graph(discrete, lagged=by_flow), settings, progress)
    discrete.trim_memory()
