"""Damped, inexact Newton (the paper's Algorithm 2) by SNES."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from fracplateau.errors import InputError
from fracplateau.kernels.arrays import Floats
from fracplateau.operators.assembly import Assembler, Evaluation
from fracplateau.parallel import PETSc, Team
from fracplateau.settings import Settings
from fracplateau.solvers import choices, precision, step_sizes
from fracplateau.solvers.closed_jumps import Lull
from fracplateau.solvers.confirmation import Confirmation
from fracplateau.solvers.far_schedule import FarSchedule, may_keep_all_points, quiet_tolerance
from fracplateau.solvers.line_search import RULES
from fracplateau.solvers.linear import LinearSolver
from fracplateau.solvers.progress import Progress
from fracplateau.solvers.step_measures import size_of, spread_of, unseen_error

# SNESConvergedReason by value: the names differ between PETSc's releases, and the numbers do not.
_ITERATING, _SMALL_RESIDUAL, _SMALL_STEP = 0, 2, 4
_LINEAR_SOLVE_FAILED, _NOT_FINITE, _OUT_OF_STEPS, _LINE_SEARCH_FAILED = -3, -4, -5, -6
_FAILURES = {
    _LINEAR_SOLVE_FAILED: "a linear solve failed (-ksp_converged_reason says how)",
    _NOT_FINITE: "the residual is not finite",
    _OUT_OF_STEPS: "it reached the limit on steps",
    _LINE_SEARCH_FAILED: "the line search found no step that makes progress",
}
_SHORT_OF_MEMORY = (
    " (a steep graph takes more steps when memory is short, as it is here: "
    "use more nodes, or raise -memory_limit or -max_steps)"
)
# The largest error, against the range of u, at which -snes_rtol, -snes_atol or -snes_stol may stop.
_EARLY = 1e-3
# So many damped steps are usual while a jump opens or closes. In the plane, that is below this slope.
_USUAL_DAMPED, _GENTLE = 2, 1.0
# A first guess with this slope on more than this share of the cells is guarded from the start.
_STEEP, _STEEP_SHARE = 5.0, 0.02
# On a line, one with this slope on more than this share of Ω does without skeletons from the start.
_SHEER, _SHEER_SHARE = 200.0, 0.1
# Tangents at the walls that take more bytes than this are followed only once the steps fail to contract.
_CHEAP_TANGENTS = 4e8


def newton(assembler: Assembler, settings: Settings, progress: Progress) -> None:
    """Iterate from `progress.unknowns` until converged, stopped or failed."""
    last = len(progress.ksp_iterations) + settings.step_limit

    def go_on(far_tolerance: float) -> None:
        if (left := last - len(progress.ksp_iterations)) > 0:
            assembler.single, progress.failure, progress.stalled = False, "", False
            if assembler.far is not None:
                assembler.far.tolerance = far_tolerance
            assembler.forget()
            _iterate(assembler, replace(settings, max_steps=left), progress, rough=False)

    may_keep_all = may_keep_all_points(assembler.discrete)
    if may_keep_all and assembler.steep_share(progress.unknowns, _SHEER, by_volume=True) > _SHEER_SHARE:
        go_on(0.0)
        return
    if _iterate(assembler, settings, progress, rough=True) and progress.failure:
        go_on(quiet_tolerance(assembler.discrete))
    if may_keep_all and progress.stalled:
        go_on(0.0)


def _iterate(assembler: Assembler, settings: Settings, progress: Progress, rough: bool) -> bool:
    """If `rough`, it may take short cuts in precision and in the far field. Returns whether it ended so."""
    with ExitStack() as cleanup:
        snes = PETSc.SNES().create(assembler.team.comm)
        cleanup.callback(snes.destroy)
        linear = LinearSolver(snes.getKSP(), assembler.near)
        cleanup.callback(linear.destroy)
        x, residual = linear.system.near.createVecs()
        cleanup.callback(x.destroy)
        cleanup.callback(residual.destroy)

        callbacks = _Callbacks(assembler, linear, settings, progress, rough)
        cleanup.callback(callbacks.schedule.end)
        snes.setType("newtonls")
        snes.setFunction(callbacks.residual, residual)
        snes.setJacobian(callbacks.jacobian, linear.system.operator, linear.system.near)
        snes.setTolerances(rtol=0.0, atol=0.0, stol=0.0, max_it=settings.step_limit)
        # The damping is done in the pre-check, the one hook for a line search that every release has.
        whole_step = "basic" if PETSc.Sys.getVersion() < (3, 24, 0) else "none"
        with choices.petsc_options({"snes_linesearch_type": whole_step} if callbacks.damps else {}):
            linear.configure(snes)
        snes.setConvergenceTest(callbacks.test)
        if callbacks.damps:
            snes.setLineSearchPreCheck(callbacks.damp)
        x.array[:] = progress.unknowns
        if callbacks.check is not None:
            # Some choices use the preconditioner without ever asking for a Jacobian.
            linear.load([(1.0, assembler(progress.unknowns).form)])
            progress.begin(assembler(progress.unknowns))
        with assembler.team.stage("linear_solve"), choices.unwrapped():
            snes.solve(None, x)
        if not (progress.converged or progress.stopped):
            callbacks.conclude(x.array_r.copy(), snes.getConvergedReason())
        loose = assembler.far is not None and assembler.far.tolerance > quiet_tolerance(assembler.discrete)
        return loose or callbacks.schedule.models or assembler.single or callbacks.was_single


class _Callbacks:
    """What SNES calls.

    Attributes:
        damps: whether the line search is ours, which needs Newton's method with no nonlinear PC.
        check: of claims of convergence, if the user has changed the solver.
        is_own: whether the solver and the line search are the default ones, which may take short cuts.
        was_single: whether the last step came from a residual in single precision.
    """

    def __init__(
        self, assembler: Assembler, linear: LinearSolver, settings: Settings, progress: Progress, rough: bool
    ) -> None:
        self.assembler, self.linear, self.settings, self.progress = assembler, linear, settings, progress
        self.team: Team = assembler.team
        self.discrete = assembler.discrete
        given = choices.given(choices.NONLINEAR)
        if assembler.far is not None and {"snes_fd", "snes_fd_color"}.intersection(given):
            raise InputError(
                "a Jacobian by finite differences needs -operator dense; or use -snes_mf_operator"
            )
        is_newton = PETSc.Options().getString("snes_type", "newtonls") == "newtonls"
        self.damps = is_newton and not {"snes_linesearch_type", "npc_snes_type"}.intersection(given)
        self.lags = "snes_lag_jacobian" in given
        self.check = Confirmation(assembler) if choices.changed(choices.LINEAR, choices.NONLINEAR) else None
        self.rule = RULES[settings.line_search]
        self.changes = [np.inf]
        self.damping = 1.0
        self.first_norm = 0.0
        self.last_step = False
        # An error that the last step, being held back, does not show.
        self._unseen = 0.0
        self._settled: list[float] = []
        self._lull = Lull(self.discrete, settings.tolerance)
        self._proposed = False
        # A step that was damped, or that reshaped the graph, is no measure for the next one.
        self._reshaped = self._after_irregular = False
        # Only then is the Jacobian likely to be wanted where the residual is.
        self._with_matrix = is_newton and not {"snes_mf", "snes_mf_operator", "snes_fd"}.intersection(given)
        # Only a true Newton step is sure to lower the residual's norm, which the paper's rule asks for.
        follows = is_newton and settings.line_search == "energy"
        self.is_own = follows and self.check is None
        if rough and self.is_own:
            assembler.try_singles()
        self._modelled = self.was_single = False
        self._may_guard = follows and self.damps and not self.lags
        self._guarded = self._cautious = self._held_back = False
        self._damped_steps, self._blend = 0, 0.0
        self.schedule = FarSchedule(assembler, settings.tolerance, progress.in_mean)
        self._spares_walls = follows and not assembler.keep_tangents(everywhere=False, most=_CHEAP_TANGENTS)
        planar = self.discrete.space.mesh.dim == 2
        self._may_model = rough and planar and self.is_own and assembler.far is not None
        # On a line, sequencing carries a steep graph over well enough.
        if self._may_guard and planar and assembler.steep_share(progress.unknowns, _STEEP) > _STEEP_SHARE:
            self._guard()
            if rough:
                self.schedule.begin_roughly()

    def _guard(self) -> None:
        """Keep Newton's steps from overshooting where the force saturates, from here on."""
        self._may_guard, self._guarded = False, True
        self.schedule.models = self._may_model
        self._spares_walls = False
        self.assembler.keep_tangents(everywhere=True, at=self.progress.unknowns)

    def _overshot(self) -> None:
        """The whole step is rejected. The shorter one is yet to be evaluated, so its matrix gains by this."""
        self._damped_steps += 1
        if self._may_guard and (self._damped_steps > _USUAL_DAMPED or not self._is_down_to_walls()):
            self._guard()
        else:
            self.assembler.tangents.overshot()

    def _is_down_to_walls(self) -> bool:
        """Whether the walls may be all that makes a step overshoot. The guard is then of little use."""
        space = self.discrete.space
        if space.mesh.dim == 1:
            return True
        follows_walls = space.free and not self._spares_walls
        return follows_walls and not self.assembler.steep_share(self.progress.unknowns, _GENTLE)

    def residual(self, _snes: Any, x: Any, out: Any) -> None:
        may_go_on = not self.last_step or self._lull.possible
        out.array[:] = self.assembler(x.array_r, matrix=self._with_matrix and may_go_on).residual

    def jacobian(self, _snes: Any, x: Any, operator: Any, _near: Any) -> None:
        self.linear.load([(1.0, self.assembler(x.array_r).form)])
        contraction = step_sizes.last_ratio(self.changes)
        tangents = self.assembler.tangents
        self._cautious, self._held_back, self._blend = tangents.cautious, tangents.doubt > 0, tangents.blend
        tangents.step_from_last(1.0 if self.damping < 1 else contraction, self.changes[-1])
        if self._spares_walls and contraction > 0.1:
            self._spares_walls = False
            self.assembler.keep_tangents(everywhere=False, at=x.array_r)
        if operator != self.linear.system.operator:
            operator.assemble()  # moves the base point of -snes_mf_operator's differences
        if not self.linear.fixed_tolerance:
            rtol = step_sizes.linear_tolerance(self.changes, self._guarded, self.progress.in_mean)
            self.linear.ksp.setTolerances(rtol=rtol)

    def damp(self, x: Any, y: Any) -> bool:
        """Scale y, where the next iterate is x - y. SNES then finds that iterate already evaluated."""
        unknowns, step = x.array_r.copy(), y.array_r.copy()
        size = size_of(self.discrete, unknowns, step)
        spread = spread_of(self.discrete, step) if self.progress.in_mean else 1.0
        self.changes.append(spread * size.change)
        self._unseen = spread * unseen_error(self.discrete, unknowns, -step, size)
        # A solve to a target error has a far smaller tolerance than it needs.
        if self.settings.target_error is None:
            creeping = self.discrete.space.free and self.discrete.space.mesh.dim == 2
            self._unseen = max(self._unseen, step_sizes.hidden_error(self.changes, self._held_back, creeping))
        self._unseen = max(self._unseen, step_sizes.hidden_by_blend(self.changes[-1], self._blend))
        self._after_irregular = self.damping < 1 or self._reshaped
        self.damping, self._proposed, self._reshaped = 1.0, True, bool(size.reshaping)
        # A cautious step is far shorter than the error, so those after it would seem to stall.
        if self._cautious and self.changes[-1]:
            self._unseen = np.inf
        else:
            self._settled = step_sizes.settled(self._settled, self.changes[-1], self._reshaped)
        noise = self.schedule.noise(self._guarded)
        if not self.schedule.advance(unknowns, size.change, self.changes[-1]):
            self._unseen = np.inf
        self.was_single = self.assembler.single
        if self.was_single:
            self._unseen, noise = max(self._unseen, precision.HIDDEN), max(noise, precision.NOISE)
            self.assembler.single = precision.single_will_do(self.changes, self.settings.tolerance)
        self.last_step = self._error_left() <= self.settings.tolerance
        if self.last_step:
            self._spare_the_last_pass(y)
        if not self.lags:
            self.linear.release()
        searched = precision.HIDDEN if self.was_single else min(10 * self.settings.tolerance, 1e-6)
        # On a line, even tiny steps can go round in a cycle about a closed jump.
        near_kink = self._lull.possible and searched < self._unseen < np.inf
        if self.changes[-1] > (0.0 if near_kink else searched) and not self.last_step:
            self.damping = self.rule(self.assembler, unknowns, step, noise, self._overshot)
        y.scale(self.damping)
        return self.damping != 1.0

    def _spare_the_last_pass(self, step: Any) -> None:
        """It would only give the energy, of which a planar far field has fewer digits than the model."""
        if self.is_own and self.assembler.far is not None and self.discrete.space.mesh.dim == 2:
            product = step.duplicate()
            self.linear.system.operator.mult(step, product)
            self.assembler.extrapolate(step.array_r, product.array_r)
            product.destroy()
            self._modelled = True

    def test(self, snes: Any, steps: int, norms: tuple[float, float, float]) -> int:
        progress = self.progress
        solution_norm, step_norm, _ = norms
        if self.damping == 0:
            return _LINE_SEARCH_FAILED
        state = self.assembler(snes.getSolution().array_r, matrix=False)
        if not np.isfinite(state.residual_norm):
            return _NOT_FINITE
        relative, absolute, of_step, limit = snes.getTolerances()
        if steps == 0:
            self.first_norm = state.residual_norm
            progress.begin(state)
        elif not self._proposed:
            self.changes.append(self._change_to(state))
        self._proposed = False
        small_residual = state.residual_norm <= max(absolute, relative * self.first_norm)
        asked = small_residual or (steps > 0 and step_norm < of_step * solution_norm)
        left = self._error_left() if steps else np.inf
        trusted = self._lull.ruled_out(state.residual_norm, self.changes[-1], left)
        progress.converged = asked or (trusted and left <= self.settings.tolerance)
        if progress.converged and self.check is not None:
            allowed = max(self.settings.tolerance, _EARLY * asked)
            progress.converged = self.check.grants(state, allowed)
        if steps > 0:
            remark = "  modelled" * self._modelled if self.damping == 1 else f"  damped {self.damping:.3g}"
            progress.record(state, self.changes[-1], self.linear.ksp.getIterationNumber(), remark)
        if progress.converged:
            return _SMALL_RESIDUAL if small_residual else _SMALL_STEP
        stall = step_sizes.stall(self._settled, self.settings.tolerance, self._lull.residuals)
        if self.check is not None and self.changes[-3:] == [0.0] * 3:
            progress.failure = "the chosen solver makes no progress"
        # Another method may well be this slow without any rounding errors.
        elif self.damps and not self.lags and stall is not None:
            by_hand = self.settings.target_error is None
            remedy = (
                "raise -tolerance above that, or grade the mesh less" if by_hand else "raise -target_error"
            )
            progress.stalled = True
            progress.failure = (
                f"its steps stall at {stall:.1e} of the range of u, where rounding errors take over: {remedy}"
            )
        return _OUT_OF_STEPS if progress.stopped or progress.failure or steps >= limit else _ITERATING

    def conclude(self, unknowns: Floats, reason: int) -> None:
        """Judge an iteration that `test` has not ended well. Some types of SNES never call it."""
        progress = self.progress
        failure = progress.failure or _FAILURES.get(reason, f"SNES stopped with reason {reason}")
        if self.assembler.tangents.short:
            failure += _SHORT_OF_MEMORY
        if self.check is None:
            progress.begin(self.assembler(progress.unknowns))
            progress.failure = failure
            return
        if self.team.any(not np.isfinite(unknowns).all()):
            unknowns = progress.unknowns
        state = self.assembler(unknowns, matrix=False)
        progress.converged = self.check.measure(state) <= self.settings.tolerance
        if np.isfinite(state.residual_norm) and (change := self._change_to(state)) > 0:
            progress.record(state, change, self.linear.ksp.getIterationNumber())
        progress.failure = "" if progress.converged else f"{failure}, and {self.check.verdict()}"

    def _change_to(self, state: Evaluation) -> float:
        before = self.progress.unknowns
        return size_of(self.discrete, before, state.unknowns - before).change

    def _error_left(self) -> float:
        erratic = self._guarded and not self.progress.in_mean
        irregular = self.damping < 1 or self._after_irregular
        inexact = self.linear.ksp.getTolerances()[0]
        return max(step_sizes.error_left(self.changes, erratic, irregular, inexact), self._unseen)
