"""A computed solution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from fracplateau.meshes.mesh import Floats, Indices, Mesh


@dataclass(eq=False)
class Jump:
    """The inner trace of u minus g along ∂Ω, extrapolated to the boundary.

    Nodes are listed one boundary component after another, each in order with Ω on the left.

    Attributes:
        nodes: (k,) indices into the mesh's points.
        component: (k,) which closed curve, or which end point in 1D, a node is on.
        arc_length: (k,) distance along that curve from its first node; zero in 1D.
        values: (k,) the jump.
        errors: (k,) an estimate of the extrapolation's error.
    """

    nodes: Indices
    component: Indices
    arc_length: Floats
    values: Floats
    errors: Floats


@dataclass(eq=False, repr=False)
class Solution:
    """A P1 function on a mesh, with the record of how it was found. Every rank holds all of it.

    Attributes:
        u: (n,) values at all the mesh's points; g at those outside Ω and on ∂Ω.
        energies: the energy before the first step and after each step on the final mesh.
        ksp_iterations: CG iterations of each step on the final mesh.
        seconds: wall time by stage.
        options: the problem and the settings as text, keyed by flag name.
        exterior_datum: g at (k, d) points, where it is known beyond its nodal values.
    """

    mesh: Mesh
    u: Floats
    s: float
    converged: bool
    energies: list[float]
    ksp_iterations: list[int]
    jump: Jump
    seconds: dict[str, float] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    exterior_datum: Callable[[Floats], Floats] | None = None

    @property
    def energy(self) -> float:
        """I_s[u] - c ∫ f u."""
        return self.energies[-1]

    @property
    def iterations(self) -> int:
        """Steps on the final mesh."""
        return len(self.ksp_iterations)

    @property
    def dofs(self) -> int:
        return len(self.mesh.free_nodes)
