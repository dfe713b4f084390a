"""Energy, residual and matrix at one iterate, from one pass over all pairs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fracplateau.kernels.arrays import Floats
from fracplateau.kernels.pointwise import GraphKernel, Kernel
from fracplateau.operators.far_field import FarField, FarMatrix
from fracplateau.operators.layout import Layout
from fracplateau.operators.near_field import NearField
from fracplateau.parallel import Team


@dataclass(eq=False)
class Form:
    """A symmetric bilinear form on the unknowns.

    Attributes:
        within: (cells of Ω, d + 1, d + 1) its entries within each cell, from the near field and the exterior.
        across: this rank's entries between cells of near blocks, as H of H + Hᵀ; see `near_field.Sums`.
        far: the rest, to be counted twice, for ordered pairs.
    """

    within: Floats
    across: Floats | None = None
    far: FarMatrix | None = None


@dataclass(eq=False)
class Evaluation:
    """The energy I_s[u] - c ∫ f u, its gradient in the unknowns, and the kernel's matrix."""

    unknowns: Floats
    energy: float
    residual: Floats
    form: Form


class Assembler:
    """Evaluates one kernel on a layout, and remembers the last iterate so that none is evaluated twice.

    Attributes:
        passes: how many iterates it has evaluated.
    """

    def __init__(self, near: NearField, team: Team, kernel: Kernel) -> None:
        self.near, self.team, self.kernel = near, team, kernel
        self.layout = layout = near.layout
        self._measures = layout.cells.measures(kernel.decay)
        self._masses = layout.masses(self._measures)
        self.far = FarField(layout, team, self._masses) if len(layout.far_blocks) else None
        self.passes = 0
        self._last: Evaluation | None = None

    @classmethod
    def of_graph(cls, layout: Layout, team: Team, lagged: bool = False) -> Assembler:
        """The assembler of the layout's problem, whose matrix is the Jacobian or, if `lagged`, K."""
        with team.stage("setup"):
            kernel = GraphKernel(layout.dim, layout.problem.s, lagged, layout.accuracy.kernel)
            return cls(NearField(layout, team), team, kernel)

    @property
    def evaluations(self) -> int:
        """Of the kernel on this rank, in the last pass."""
        return self.near.evaluations + (self.far.evaluations if self.far else 0)

    def __call__(self, unknowns: Floats) -> Evaluation:
        if self._last is None or not np.array_equal(self._last.unknowns, unknowns):
            self._last = None  # Frees its matrix first.
            self._last = self._evaluate(unknowns.copy())
            self.passes += 1
        return self._last

    def _evaluate(self, unknowns: Floats) -> Evaluation:
        layout, team = self.layout, self.team
        values = layout.nodal(unknowns)
        lifted = layout.lifted(values)
        if self.far is not None:
            with team.stage("skeletons"):
                self.far.renew(lifted)
        with team.stage("near_field"):
            sums = self.near.integrate(self.kernel, values, lifted, self._measures, self._masses)
        far_matrix = None
        if self.far is not None:
            with team.stage("far_field"):
                energy, at_points, far_matrix = self.far.integrate(self.kernel, lifted)
            sums.energy += energy
            sums.at_points += at_points.reshape(sums.at_points.shape)

        # Everything so far is over unordered pairs; the form is over ordered ones.
        force, weight = sums.at_points * self._masses[: layout.forest.inner_leaves]
        cells = layout.cells.corners[: layout.cells.inner]
        forces = sums.forces + layout.by_cell(force, layout.rule.points).ravel()
        gradient = np.bincount(cells.ravel(), forces, len(layout.load))[layout.free_nodes]
        half = sums.within.reshape(-1, layout.dim + 1, layout.dim + 1)
        within = half + half.swapaxes(1, 2) + layout.weighted_mass(weight)
        with team.stage("waiting"):
            totals = team.sum(2 * np.concatenate([[sums.energy], gradient, within.ravel()]))
        sums.across *= 2
        return Evaluation(
            unknowns,
            float(totals[0] - layout.load @ values[: len(layout.load)]),
            totals[1 : 1 + layout.dofs] - layout.load[layout.free_nodes],
            Form(totals[1 + layout.dofs :].reshape(within.shape), sums.across, far_matrix),
        )
