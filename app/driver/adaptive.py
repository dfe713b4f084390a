"""Solving to a target error: rounds of estimating, and refining where the error is.

A round solves on a mesh, again there with finer quadrature, and on the mesh with every cell halved. The last
is its result. Since that mesh is finer everywhere, no part of the error is hidden from the difference.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fracplateau.analysis.estimates import Difference, allow_for_unresolved, difference, estimate
from fracplateau.analysis.marking import refined
from fracplateau.analysis.steepness import has_fronts, is_steep_across
from fracplateau.driver.steps import Steps
from fracplateau.errors import InputError, NotConvergedError, StoppedError
from fracplateau.files.checkpoint import Checkpoint, Round
from fracplateau.kernels.arrays import Floats
from fracplateau.meshes.mesh import Mesh, MeshError
from fracplateau.meshes.refine import refine_uniformly
from fracplateau.problem import Problem
from fracplateau.settings import HIGHEST_ACCURACY, Settings
from fracplateau.solution.solution import Solution
from fracplateau.solvers.precision import HIDDEN
from fracplateau.solvers.resources import discretise
from fracplateau.spaces.fitting import fitted, with_nodes_at_jumps, with_nodes_where_g_jumps
from fracplateau.spaces.wall_scales import with_small_wall_cells

_FINE, _COARSE, _CHECKED = range(3)
_STAGES = _COARSE, _CHECKED, _FINE
# Newton's tolerance as a share of the target, by dimension; and the share at which the next round aims.
_SOLVER_SHARE, _AIM = {1: 0.01, 2: 0.05}, 0.6
# Where Newton's method took so few steps, one more measures a change of quadrature up to so many targets.
_FEW_STEPS, _ONE_STEP = 3, 10.0
# How often the estimate counts the error of quadrature: for itself, and in the difference.
_QUADRATURE_COUNTS = 2.75
# It is improved once it counts for this share of the estimate, by dimension. In the plane that is about what
# one round leaves, since refining does not lower it there.
_LEFT = {1: 0.4, 2: 0.15}
# A near miss in the plane is solved on to this share of Newton's tolerance, which is part of its estimate.
_CLOSER = 0.2
# The most by which one round tries to lower the error, by dimension; and the rounds that may fail to.
_BOLDEST, _PATIENCE = {1: 40.0, 2: 12.0}, 4


class Rounds:
    """One solve to a target.

    Attributes:
        best: the result with the least estimate so far, in this job or before its checkpoint.
    """

    def __init__(self, steps: Steps, problem: Problem, settings: Settings, probes: Floats) -> None:
        assert settings.target_error is not None
        self.steps, self.problem, self.probes, self.target = steps, problem, probes, settings.target_error
        tolerance = max(_SOLVER_SHARE[problem.mesh.dim] * self.target, 1e-12)
        # Up to twice as much is worth it for a solve in single precision throughout.
        if problem.mesh.dim == 2 and 2 * tolerance >= HIDDEN:
            tolerance = max(tolerance, HIDDEN)
        self.settings = replace(settings, degree=2, tolerance=tolerance)
        self.best: Solution | None = None
        walled = steps.team.agreed(lambda: with_nodes_at_jumps(problem))
        self._walled: Mesh | None = None
        if problem.mesh.dim == 1:
            self._first = steps.team.agreed(lambda: with_small_wall_cells(walled, problem, self.target))
        else:
            self._first = self._with_nodes(problem.mesh)
            self._walled = None if walled is problem.mesh else self._with_nodes(walled)

    def _with_nodes(self, mesh: Mesh) -> Mesh:
        """A round's mesh gets them before it is stored, so that a restart need not find them again."""
        return self.steps.team.agreed(lambda: with_nodes_where_g_jumps(mesh, self.problem, 2))

    def run(self, guess: Solution | None, stored: Checkpoint | None) -> Solution:
        """The first result that meets the target. Other endings raise their error, with the best result."""
        self.best = None if stored is None else self.steps.checkpoints.kept_in(stored, self.probes)
        if self.best is not None:
            self.best.options["target_error"] = str(self.target)
            if (self.best.error or 0.0) <= self.target:
                self.steps.say(f"the checkpoint's result meets the target: {_described(self.best)}")
                return self.best
        try:
            return self._until_met(guess, stored)
        except StoppedError as error:
            raise StoppedError(self._shortfall(str(error)), self.best) from None
        except NotConvergedError as error:
            raise NotConvergedError(self._shortfall(str(error)), self.best or error.solution) from None
        except (InputError, MeshError) as error:
            if self.best is None:
                raise
            raise NotConvergedError(
                self._shortfall(f"the next mesh cannot be used: {error}"), self.best
            ) from None

    def _shortfall(self, cause: str) -> str:
        if self.best is None:
            return cause
        self.best.converged = False
        reached = f"the best estimate is {self.best.error:.2g}, with {self.best.dofs:,} unknowns"
        return f"the target {self.target:g} is not met: {reached}; {cause}"

    def _until_met(self, guess: Solution | None, stored: Checkpoint | None) -> Solution:
        if stored is None or stored.round is None:
            state = Round(1, self.settings.accuracy, self._first, {})
        else:
            walled = self._walled
            first = walled if walled and _refines(stored.round.mesh, walled) else self._first
            state = stored.round._replace(
                mesh=replace(stored.round.mesh, bend=first.bend, radial=first.radial)
            )
        last_gain = state.number
        while True:
            solved: dict[int, Solution] = {}
            before = np.inf if self.best is None else self.best.error or 0.0
            mesh, fine, coarse, changed = self._solve_round(state, guess, solved)
            error = self._record(state, fine)
            if mesh.dim == 2 and 0 < error - self.target < (1 - _CLOSER) * self.settings.tolerance:
                self.steps.say("a smaller tolerance may be enough, on the same mesh")
                # If Newton's method cannot reach it, refining may still meet the target.
                with suppress(NotConvergedError):
                    mesh, fine, coarse, changed = self._solve_round(state, fine, solved)
                    error = self._record(state, fine)
            if error <= self.target:
                return fine
            if error < 0.9 * before:
                last_gain = state.number
            state, guess = self._next(state, mesh, coarse, fine, changed), fine
            if state.number - last_gain > _PATIENCE:
                raise NotConvergedError(f"it has not fallen in {_PATIENCE} rounds of refinement")

    def _record(self, state: Round, fine: Solution) -> float:
        """Report a round's result, and keep it if it is the best. Returns its estimate."""
        assert fine.error is not None
        self.steps.say(f"round {state.number}: {_described(fine)}")
        self.best = min(self.best or fine, fine, key=lambda each: each.error or 0.0)
        self.steps.checkpoints.end_round(self.best, self.probes, _FINE)
        return fine.error

    def _solve_round(
        self, state: Round, guess: Solution | None, solved: dict[int, Solution]
    ) -> tuple[Mesh, Solution, Solution, Difference]:
        """The mesh as fitted to the data, the result, the coarse solution, and what quadrature changes.

        It fills `solved`, by stage. If that is full already, the last solve goes on to a smaller tolerance.
        """
        steps, again = self.steps, bool(solved)
        tolerance = self.settings.tolerance * (_CLOSER if again else 1)
        if not again:
            steps.checkpoints.round = state
        problem = steps.team.agreed(
            lambda: fitted(replace(self.problem, mesh=state.mesh), 2, new_nodes=False)
        )
        # The highest accuracy has none above it, and is set against the one below.
        other = state.accuracy + (1 if state.accuracy < HIGHEST_ACCURACY else -1)
        in_mean = problem.mesh.dim == 2 and not len(self.probes)
        # Saved solves come first, so that the others have a guess.
        for stage in [_FINE] if again else sorted(_STAGES, key=lambda each: each not in state.solves):
            steps.between_meshes()
            accuracy = other if stage == _CHECKED else state.accuracy
            settings = replace(self.settings, accuracy=accuracy, tolerance=tolerance)
            if (
                stage == _CHECKED
                and problem.mesh.dim == 2
                and _COARSE in solved
                and solved[_COARSE].iterations <= _FEW_STEPS
            ):
                settings = replace(settings, tolerance=_ONE_STEP * self.target)
            mesh = refine_uniformly(problem.mesh) if stage == _FINE else problem.mesh
            discrete = discretise(
                replace(problem, mesh=mesh), settings, steps.team, fit=False, fronts=state.fronts
            )
            saved = state.solves.get(stage)
            if again and saved is not None and not saved.meets(tolerance, in_mean):
                saved = None
            guess = solved[stage] = steps.solve(
                discrete, settings, guess, stage, saved, quiet=True, in_mean=in_mean
            )
            if not guess.converged:
                raise NotConvergedError(steps.failure, guess)
            if stage == _FINE:
                unresolved = discrete.unresolved
            del discrete
        fine, checked = solved[_FINE], solved[_CHECKED]
        better = checked if other > state.accuracy else solved[_COARSE]
        with steps.team.stage("estimate"):
            # This counts for itself too, since the coarse mesh's error can hide it from the difference.
            changed = difference(solved[_COARSE], checked, self.probes, team=steps.team)
            floor = tolerance + _largest_share(changed, fine)
            estimate(fine, better, self.probes, floor, halved=True, team=steps.team)
            allow_for_unresolved(fine, unresolved)
        fine.options |= {"degree": "2", "accuracy": str(state.accuracy)}
        return problem.mesh, fine, solved[_COARSE], changed

    def _next(self, state: Round, mesh: Mesh, coarse: Solution, fine: Solution, changed: Difference) -> Round:
        """Improve the quadrature, refine the mesh, or both; or begin again with walls where f jumps."""
        walled = self._walled
        # Where u is continuous, they would double the time.
        if walled and not _refines(mesh, walled) and is_steep_across(fine, walled, self.problem):
            self.steps.say("the graph is steep where f jumps, so the mesh now follows those lines")
            return Round(state.number + 1, state.accuracy, walled, {})
        is_first = state.number == 1 or (walled is not None and _refines(walled, state.mesh))
        error, accuracy = fine.error or 0.0, state.accuracy
        of_quadrature = _largest_share(changed, fine)
        counted = _QUADRATURE_COUNTS * of_quadrature
        # Where quadrature moves the jump more than u, the rules at the walls limit it.
        fronts = state.fronts or (max(changed.u, changed.probes) > changed.jump and has_fronts(fine))
        # Refining the first mesh, or taking up the rules for fronts, lowers that error too, and costs less.
        matters = counted > max(_LEFT[mesh.dim] * error, 0.7 * self.target)
        if matters and not is_first and fronts == state.fronts:
            if accuracy == HIGHEST_ACCURACY and of_quadrature > max(0.5 * error, 2 * self.target):
                raise NotConvergedError("it comes from quadrature, which is at its highest accuracy")
            accuracy = min(accuracy + 1, HIGHEST_ACCURACY)
        if accuracy > state.accuracy:
            left = error - 0.8 * counted
            # In the plane a round that falls short costs more than a few cells too many.
            if mesh.dim == 1 and left <= 0.8 * self.target:
                return Round(state.number + 1, accuracy, mesh, {})
            error = left if mesh.dim == 1 else max(left, 0.5 * error)
        factor = float(np.clip(error / (_AIM * self.target), 1.5, _BOLDEST[mesh.dim]))
        allowed = 0.3 * self.target * (fine.scale or 1.0)
        with self.steps.team.stage("estimate"):
            mesh = refined(replace(self.problem, mesh=mesh), coarse, fine, self.probes, factor, allowed)
        return Round(state.number + 1, accuracy, self._with_nodes(mesh), {}, fronts)


def _refines(mesh: Mesh, coarser: Mesh) -> bool:
    """Whether bisection has made the one from the other, which only appends points.

    A restart on another processor may have found the coarser one with other rounding errors.
    """
    count = len(coarser.points)
    return len(mesh.points) >= count and np.allclose(
        mesh.points[:count], coarser.points, rtol=1e-14, atol=1e-9 * mesh.length_scale
    )


def _described(solution: Solution) -> str:
    return f"{solution.dofs:,} unknowns, estimated error {solution.error:.2e} ({solution.listed_errors})"


def _largest_share(changed: Difference, solution: Solution) -> float:
    """In u, in the jump or at the probes, against the solution's scale."""
    return max(changed.u, changed.jump, changed.probes) / (solution.scale or 1.0)
