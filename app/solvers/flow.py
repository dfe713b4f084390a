"""The semi-implicit gradient flow in H^α (the paper's Algorithm 1)."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.pointwise import SobolevKernel
from fracplateau.operators.assembly import Assembler, Form
from fracplateau.settings import Settings
from fracplateau.solvers.confirmation import Confirmation
from fracplateau.solvers.linear import linear_solver
from fracplateau.solvers.progress import Progress
from fracplateau.solvers.step_measures import size_of

# Where the force saturates, Newton's step can be less than half of the error.
_MARGIN = 3


def inner_product(assembler: Assembler, alpha: float) -> Form:
    """M: the mass matrix for α = 0, and otherwise the stiffness matrix of order α.

    A jump has no finite norm of order 1/2 or more, so cells that touch across a wall are left out.
    """
    discrete = assembler.discrete
    held, mesh = discrete.held, discrete.space.mesh
    if alpha == 0:
        blocks = np.zeros(held.block_starts[-1])
        held.add_mass(blocks, 0.5 * held.masses(1.0)[held.own], held.own)
        return Form(assembler.near.pattern.triangle(blocks))
    linear = Assembler(assembler.near, SobolevKernel(mesh.ambient, alpha, bool(mesh.radial)), across=False)
    return linear(np.zeros(len(discrete.own_functions))).form


def flow(assembler: Assembler, settings: Settings, progress: Progress) -> None:
    """Solve (M / τ + K) δ = -residual and add δ to u, until converged, stopped or failed.

    The assembler's matrix must be the lagged K. Any CG iterate from zero lowers the energy, so the steps
    need not be solved exactly. K is very stiff at a closed jump, where the flow can all but rest far from
    the solution, so only a Newton step ends it.
    """
    check = Confirmation(assembler)
    with linear_solver(assembler, 1e-6, checked=False) as linear:
        mass = inner_product(assembler, settings.flow_alpha)
        state = assembler(progress.unknowns)
        progress.begin(state)
        previous = 0.0
        for _ in range(settings.step_limit):
            linear.load([(1 / settings.flow_tau, mass), (1.0, state.form)])
            step = linear.attempt(-state.residual)
            if linear.failed:
                progress.failure = "a linear solve failed (-ksp_converged_reason says how)"
                return
            linear.release()
            change = size_of(assembler.discrete, state.unknowns, step).change
            unknowns = state.unknowns + step
            del state  # Frees its matrix first.
            state = assembler(unknowns)
            # The flow converges linearly, so all the steps still to come add up to a geometric series.
            progress.converged = change == 0 or change <= settings.tolerance * (
                1 - change / (previous or change)
            )
            if progress.converged:
                if change > 0:
                    progress.converged = check.grants(state, settings.tolerance / _MARGIN)
                elif not check.measure(state) <= settings.tolerance:
                    progress.converged = False
                    progress.failure = (
                        "its steps are lost in rounding, or the linear solver makes no progress, "
                        f"and {check.verdict()}"
                    )
            previous = change
            progress.record(state, change, linear.ksp.getIterationNumber())
            if progress.converged or progress.stopped or progress.failure:
                return
        progress.failure = "it reached the limit on steps"
