"""A computed solution."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fracplateau.collective import on_first_rank
from fracplateau.kernels.elements import Element
from fracplateau.meshes.mesh import Floats, Indices, Mesh
from fracplateau.solution.evaluation import as_points, evaluate
from fracplateau.spaces.field import Field

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fracplateau.files.atomic import Location


@dataclass(eq=False)
class Jump:
    """The inner trace of u minus g along ∂Ω.

    Nodes are listed one boundary component after another, each in order with Ω on the left.

    Attributes:
        nodes: (k,) indices into the mesh's points.
        component: (k,) which closed curve, or which end point in 1D, a node is on.
        arc_length: (k,) distance along that curve from its first node; zero in 1D.
        values: (k,) the jump.
        errors: (k,) an estimate of its error; NaN where there is none.
    """

    nodes: Indices
    component: Indices
    arc_length: Floats
    values: Floats
    errors: Floats


@dataclass(eq=False, repr=False)
class Solution:
    """A function on a mesh, with the record of how it was found. Every rank holds all of it.

    Attributes:
        u: (n,) values at all the mesh's points; g at those outside Ω and on ∂Ω.
        energies: the energy before the first step and after each step on the final mesh.
        ksp_iterations: CG iterations of each step on the final mesh.
        seconds: wall time by stage.
        options: the problem and the settings as text, keyed by flag name.
        exterior_datum: g at (k, d) points, where it is known beyond its nodal values.
        field: u cell by cell, if its trace is free. Otherwise it is linear on each cell.
        errors: estimates, relative to `scale`, of the mean error of `u` over Ω, of the largest mean error
            of the `jump` over a curve of ∂Ω, and of the largest error at the `probes`. It may be empty.
        warnings: what the user should know before trusting the result.
    """

    mesh: Mesh
    u: Floats
    s: float
    converged: bool
    energies: list[float]
    ksp_iterations: list[int]
    jump: Jump
    seconds: dict[str, float] = dataclasses.field(default_factory=dict)
    options: dict[str, str] = dataclasses.field(default_factory=dict)
    exterior_datum: Callable[[Floats], Floats] | None = None
    field: Field | None = None
    errors: dict[str, float] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)

    @property
    def error(self) -> float | None:
        """The largest of `errors`, or None if there is no estimate."""
        return max(self.errors.values(), default=None)

    @property
    def listed_errors(self) -> str:
        """`errors` as a line of text."""
        return ", ".join(f"{name} {error:.1e}" for name, error in self.errors.items())

    @property
    def scale(self) -> float:
        """What errors are relative to: the range of u over Ω, or the largest jump, whichever is more."""
        if self.field is None:
            inside = self.inner_trace()[np.append(self.mesh.free_nodes, self.mesh.boundary_nodes)]
        else:
            inside = self.field.coefficients[:, : self.mesh.dim + 1]
        return max(
            float(np.ptp(inside)), float(np.abs(self.jump.values).max()), 1e-9 * float(np.abs(inside).max())
        )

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
        return len(self.mesh.free_nodes) if self.field is None else int(self.field.functions.max()) + 1

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"Solution({self.mesh.dim}D, s = {self.s:g}, {self.dofs} unknowns, {state})"

    def _repr_html_(self) -> str:
        """The picture and the key figures, for a notebook."""
        from fracplateau.pictures.notebook import solution_html

        return solution_html(self)

    def __call__(self, points: ArrayLike) -> Any:
        """u at one point, as a float, or at (..., d) points, as an array. In 1D, (...) will do. Local.

        Outside Ω it is g: `exterior_datum` if that is known, else the nodal values, and NaN beyond the mesh.
        """
        array = as_points(points, self.mesh.dim)
        values = evaluate(self, array.reshape(-1, self.mesh.dim)).reshape(array.shape[:-1])
        return values if values.ndim else float(values)

    def inner_trace(self) -> Floats:
        """(n,) `u`, with its limit from inside Ω in place of g at the nodes of ∂Ω."""
        values = self.u.copy()
        values[self.jump.nodes] += self.jump.values
        return values

    def as_field(self, rows: Indices | None = None) -> Field:
        """`field`, or for a pinned trace the linear function through `inner_trace`.

        Args:
            rows: only these of Ω's cells.
        """
        if self.field is not None:
            return self.field if rows is None else self.field.on(rows)
        cells = self.mesh.domain_cells if rows is None else self.mesh.domain_cells[rows]
        no_walls = np.zeros(len(cells), dtype=np.intp)
        return Field(
            Element(self.mesh.dim), self.mesh.points[cells], no_walls, self.inner_trace()[cells], cells
        )

    def save(
        self,
        folder: Location,
        probes: ArrayLike | None = None,
        extra: Mapping[str, object] | None = None,
        comm: Any = None,
    ) -> None:
        """Write solution.h5, solution.xdmf, summary.json and the pictures to `folder`. Collective.

        The summary reports u at the (k, d) `probes`, and takes the entries of `extra`. Earlier files are
        replaced only once all the new data is written. A picture that fails after that is a warning.
        """
        from fracplateau.files.storage import write_results

        on_first_rank(lambda: write_results(self, folder, probes, extra), comm)

    def plot(
        self,
        path: Location | None = None,
        kind: str = "auto",
        start: ArrayLike | None = None,
        end: ArrayLike | None = None,
    ) -> Figure:
        """Draw u, and save the picture if given a path. Local. See `plots.plot_solution`."""
        from fracplateau.pictures.plots import plot_solution

        return plot_solution(self, path, kind, start, end)
