"""Conjugate gradients on a system matrix, with whichever preconditioner PETSc's options ask for."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import numpy as np

from fracplateau.errors import InputError
from fracplateau.kernels.arrays import Floats
from fracplateau.operators.assembly import Assembler, Form
from fracplateau.operators.matrices import SystemMatrix
from fracplateau.operators.near_field import NearField
from fracplateau.parallel import PETSc
from fracplateau.settings import Settings
from fracplateau.solvers import choices
from fracplateau.solvers.choices import petsc_options
from fracplateau.solvers.multigrid import Multigrid

_VIEWER = re.compile(r"_(monitor|monitor_true_residual|view|converged_reason)$")
Solver = TypeVar("Solver", bound="LinearSolver")


def configure(solver: Any) -> None:
    """Apply PETSc's options to a KSP, SNES or EPS; a value that PETSc refuses is bad input."""
    PETSc.Sys.pushErrorHandler("python")
    try:
        with choices.unwrapped():
            solver.setFromOptions()
    except PETSc.Error as error:
        raise InputError(f"PETSc refuses one of its options: {choices.reason_for(error)}") from None
    finally:
        PETSc.Sys.popErrorHandler()


@contextmanager
def solver_options(settings: Settings) -> Iterator[None]:
    """The settings' PETSc options above the user's, and this program's defaults below them.

    An error of PETSc's within the block is put down to the user's options, if PETSc has read any.
    """
    own = {name.lstrip("-"): value for name, value in settings.petsc_options.items()}
    # PETSc would take "true" or "false" for the name of a viewer.
    for name in filter(_VIEWER.search, list(own)):
        if str(own[name]).lower() == "true":
            own[name] = None
        elif str(own[name]).lower() == "false":
            del own[name]
    with petsc_options(own), petsc_options(choices.DEFAULTS, override=False):
        choices.refuse_crashes()
        try:
            yield
        except PETSc.Error as error:
            flags = [f"-{name} {value}".strip() for name, value in choices.options_in_effect().items()]
            if not flags or error.ierr in (choices.OUT_OF_MEMORY, *choices.FROM_PYTHON):
                raise
            raise choices.refusal_of(error, flags) from None


class LinearSolver:
    """A KSP with its matrices. The owner of the KSP has it configured, and destroys it.

    Attributes:
        fixed_tolerance: whether the user chose CG's tolerance, which inexact Newton then leaves alone.
        failed: whether the last solve here gave up, or gave numbers that are not finite.
    """

    def __init__(self, ksp: Any, near_field: NearField) -> None:
        self.ksp, self.team = ksp, near_field.discrete.team
        options = PETSc.Options(ksp.getOptionsPrefix())
        self.fixed_tolerance = options.hasName("ksp_rtol") or options.hasName("snes_ksp_ew")
        self.failed = False
        self._multigrid: Multigrid | None = None
        self._fixed: dict[str, object] = {}
        with ExitStack() as cleanup:
            self.system = SystemMatrix(near_field)
            cleanup.callback(self.system.destroy)
            ksp.setType("cg")
            ksp.setOperators(self.system.operator, self.system.near)
            if options.getString("pc_type", "mg") == "mg":
                self._use_multigrid(options)
            cleanup.pop_all()

    def _use_multigrid(self, options: Any) -> None:
        levels = None
        if options.hasName("pc_mg_levels"):
            text = options.getString("pc_mg_levels", "")
            if not text.isdecimal() or (levels := int(text)) < 1:
                raise InputError(f"-pc_mg_levels must be a positive integer, not {text!r}")
        with self.team.stage("setup"):
            self._multigrid = Multigrid(self.ksp.getPC(), self.system, levels)
        # PCMG would drop our levels for empty ones, or try to form the Galerkin products that they are.
        ours = {"pc_mg_levels": self.ksp.getPC().getMGLevels(), "pc_mg_galerkin": "none"}
        self._fixed = {name: value for name, value in ours.items() if options.hasName(name)}
        # It needs about ten; fifty times more means a matrix that is singular to working precision.
        # A very soft mode can make the residual grow by any factor in the first of them.
        self.ksp.setTolerances(divtol=1e30, max_it=500)

    def configure(self, solver: Any) -> None:
        """Apply PETSc's options to the KSP, or to the SNES that owns it."""
        with petsc_options(self._fixed):
            configure(solver)
        if self._multigrid is not None and self.ksp.getPC().getType() != "mg":
            raise InputError(f"-ksp_type {self.ksp.getType()} replaces the multigrid: give it -pc_type ksp")

    def load(self, terms: Sequence[tuple[float, Form]]) -> None:
        (self._multigrid or self.system).load(terms)

    def release(self) -> None:
        """Spare memory until the next `load`."""
        (self._multigrid or self.system).release()

    def attempt(self, right_side: Floats, guess: Floats | None = None) -> Floats:
        """Whatever the KSP gives, for this rank's part of each vector."""
        x, b = self.system.near.createVecs()
        try:
            b.array[:] = right_side
            x.array[:] = 0.0 if guess is None else guess
            with self.team.stage("linear_solve"), choices.unwrapped():
                self.ksp.solve(b, x)
            self.failed = self.ksp.getConvergedReason() < 0 or not np.isfinite(x.norm())
            return x.array_r.copy()
        finally:
            x.destroy()
            b.destroy()

    def solve(self, right_side: Floats) -> Floats:
        """The solution to the tolerance, unless `failed`."""
        return self.attempt(right_side)

    def destroy(self) -> None:
        if self._multigrid is not None:
            self._multigrid.destroy()
        self.system.destroy()


class CheckedSolver(LinearSolver):
    """The user's KSP, from whose result the default one goes on. That takes no step if the result is right.

    Attributes:
        default: with matrices of its own, since a KSP may scale or factorise in place.
    """

    default: LinearSolver
    _abandoned = False

    def load(self, terms: Sequence[tuple[float, Form]]) -> None:
        super().load(terms)
        self.default.load(terms)

    def solve(self, right_side: Floats) -> Floats:
        # A KSP that has given up once would only spend all its iterations again.
        guess = None if self._abandoned else self.attempt(right_side)
        self._abandoned = self._abandoned or self.failed
        self.default.ksp.setInitialGuessNonzero(True)
        solution = self.default.attempt(right_side, None if self._abandoned else guess)
        if self.default.failed and not self._abandoned:
            self._abandoned = True
            solution = self.default.attempt(right_side)
        self.failed = self.default.failed
        return solution


@contextmanager
def _with_own_ksp(
    kind: type[Solver], near: NearField, tolerance: float, prefix: str = ""
) -> Iterator[Solver]:
    with ExitStack() as cleanup:
        ksp = PETSc.KSP().create(near.discrete.team.comm)
        cleanup.callback(ksp.destroy)
        if prefix:
            ksp.setOptionsPrefix(prefix)
        linear = kind(ksp, near)
        cleanup.callback(linear.destroy)
        ksp.setTolerances(rtol=tolerance)
        linear.configure(ksp)
        yield linear


@contextmanager
def default_solver(near: NearField, tolerance: float) -> Iterator[LinearSolver]:
    """CG with multigrid, out of the reach of the user's options."""
    defaults = {choices.PRIVATE + name: value for name, value in choices.DEFAULTS.items()}
    with petsc_options(defaults), _with_own_ksp(LinearSolver, near, tolerance, choices.PRIVATE) as linear:
        yield linear


@contextmanager
def linear_solver(assembler: Assembler, tolerance: float, checked: bool = True) -> Iterator[LinearSolver]:
    """A linear solver with a KSP of its own, for matrices with the assembler's sparsity.

    Unless `checked`, the caller must not trust the solutions of a KSP that the user has changed.
    """
    near = assembler.near
    if checked and choices.changed(choices.LINEAR):
        with (
            _with_own_ksp(CheckedSolver, near, tolerance) as chosen,
            default_solver(near, tolerance) as default,
        ):
            chosen.default = default
            yield chosen
    else:
        with _with_own_ksp(LinearSolver, near, tolerance) as linear:
            yield linear
