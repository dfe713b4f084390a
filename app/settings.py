"""How a problem is solved, as opposed to what is solved."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from fracplateau.errors import InputError

CHOICES: dict[str, tuple[object, ...]] = {
    "method": ("newton", "flow"),
    "operator": ("auto", "dense", "hierarchical"),
    "line_search": ("energy", "halving"),
    "accuracy": (0, 1, 2, 3, 4),
    "degree": (1, 2),
    "trace": ("pinned", "free"),
    "backend": ("auto", "numpy", "numba"),
}
HIGHEST_ACCURACY = len(CHOICES["accuracy"]) - 1


@dataclass(frozen=True)
class Settings:
    """Solver choices. Each field but `petsc_options` is also a flag of the same name.

    Attributes:
        method: "newton" (Algorithm 2) or "flow" (Algorithm 1).
        operator: how the far field is held.
        accuracy: quadrature orders and far-field tolerance together, from 0 (rough) to 4.
        line_search: "energy", or the paper's "halving" of the step until the residual falls.
        tolerance: stop when the change of u, in the maximum norm, is this fraction of the range of u.
        max_steps: on each mesh. The default is 100 for Newton and 2000 for the flow.
        sequencing: start Newton from the solution on a coarser mesh, where the mesh can be remade.
        check_existence: look for a proof that f is too large, and raise NoSolutionError on finding one.
        flow_alpha: the flow is the gradient flow in H^alpha, with 0 <= alpha < 1.
        flow_tau: its time step.
        memory_limit: GB for all ranks together. The default is what the machine or the job allows.
        petsc_options: PETSc options for this solve alone, such as {"pc_type": "gamg"}.
        degree: of the elements. Degree 2 has a free trace, wall functions and curved cells.
        trace: "pinned" to g on ∂Ω as in the paper, the default for degree 1, or "free" to jump there.
        target_error: refine until the estimated relative error is below this. It implies degree 2.
        backend: what does the sums. "auto" is Numba where it is installed.
    """

    method: str = "newton"
    operator: str = "auto"
    accuracy: int = 2
    line_search: str = "energy"
    tolerance: float = 1e-7
    max_steps: int | None = None
    sequencing: bool = True
    check_existence: bool = True
    flow_alpha: float = 0.0
    flow_tau: float = 1.0
    memory_limit: float | None = None
    petsc_options: Mapping[str, object] = field(default_factory=dict)
    degree: int = 1
    trace: str | None = None
    target_error: float | None = None
    backend: str = "auto"

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in allowed and (name != "trace" or self.trace is not None):
                listed = ", ".join(map(str, allowed))
                raise InputError(f"{name} must be one of {listed}, not {getattr(self, name)!r}")
        for name in ("tolerance", "flow_tau", "max_steps", "memory_limit", "target_error"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be positive and finite, not {value}")
        if not 0 <= self.flow_alpha < 1:
            raise InputError(f"flow_alpha must lie in [0, 1), not {self.flow_alpha}")
        if self.trace == "pinned" and (self.degree == 2 or self.target_error):
            cause = "degree 2" if self.degree == 2 else "target_error"
            raise InputError(f"{cause} implies a free trace, and cannot go with a pinned one")

    @property
    def free(self) -> bool:
        """Whether the graph may jump."""
        return self.degree == 2 or self.trace == "free"

    def describe(self) -> dict[str, str]:
        """The settings as text, keyed by flag name."""
        own = {
            name: value for name, value in vars(self).items() if name != "petsc_options" and value is not None
        }
        return {name: str(value) for name, value in (own | dict(self.petsc_options)).items()}

    @property
    def step_limit(self) -> int:
        return self.max_steps or (100 if self.method == "newton" else 2000)
