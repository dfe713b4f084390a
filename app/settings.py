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
}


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

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in allowed:
                listed = ", ".join(map(str, allowed))
                raise InputError(f"{name} must be one of {listed}, not {getattr(self, name)!r}")
        for name in ("tolerance", "flow_tau", "max_steps", "memory_limit"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be positive and finite, not {value}")
        if not 0 <= self.flow_alpha < 1:
            raise InputError(f"flow_alpha must lie in [0, 1), not {self.flow_alpha}")

    def describe(self) -> dict[str, str]:
        """The settings as text, keyed by flag name."""
        own = {
            name: value for name, value in vars(self).items() if name != "petsc_options" and value is not None
        }
        return {name: str(value) for name, value in (own | dict(self.petsc_options)).items()}

    @property
    def step_limit(self) -> int:
        return self.max_steps or (100 if self.method == "newton" else 2000)
