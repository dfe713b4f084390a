"""The record of an iteration on one mesh, and what happens after each of its steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from fracplateau.kernels.arrays import Floats
from fracplateau.operators.assembly import Evaluation


@dataclass(eq=False)
class Progress:
    """Filled in by Newton's method or the flow.

    Attributes:
        unknowns: this rank's part.
        after_step: called with a line of text after each step; returns whether to stop now.
        energies: before the first step and after each.
        failure: why the iteration gave up, if it did.
        stalled: whether that was for noise in its steps.
        in_mean: whether only mean errors matter, so that a few unknowns need not hold Newton's method up.
    """

    unknowns: Floats
    after_step: Callable[[Progress, str], bool]
    energies: list[float] = field(default_factory=list)
    ksp_iterations: list[int] = field(default_factory=list)
    converged: bool = False
    asked_to_stop: bool = False
    failure: str = ""
    stalled: bool = False
    in_mean: bool = False

    @property
    def stopped(self) -> bool:
        """A step that converges is not cut short."""
        return self.asked_to_stop and not self.converged

    def begin(self, state: Evaluation) -> None:
        self.energies = self.energies or [state.energy]

    def record(self, state: Evaluation, change: float, ksp_iterations: int, remark: str = "") -> None:
        self.unknowns = state.unknowns
        self.energies.append(state.energy)
        self.ksp_iterations.append(ksp_iterations)
        line = (
            f"step {len(self.ksp_iterations):3d}  energy {state.energy: .9e}  "
            f"residual {state.residual_norm:.2e}  "
            f"change {change:.2e}  CG {ksp_iterations:3d}{remark}"
        )
        self.asked_to_stop = self.after_step(self, line)
