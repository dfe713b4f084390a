"""The default preconditioner: PCMG on Galerkin coarsenings of a cheap twin of the matrix.

In the twin, the weight is constant on each far block. It is then a sparse matrix minus Mᵀ Ω M, where M
takes means over clusters and Ω has one entry a block. That keeps constants in the null space and the
long-range coupling that the near field alone lacks, and each coarser level has the same form.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fracplateau.operators.assembly import Form
from fracplateau.operators.matrices import SystemMatrix, distribute, row_range, shell
from fracplateau.parallel import PETSc, Team
from fracplateau.solvers.coarsening import interpolations


class _Level:
    """The matrix near - meansᵀ coupling means."""

    def __init__(self, means: sparse.csr_matrix, team: Team) -> None:
        self.team = team
        self.means = means
        self.own_means = means[:, row_range(means.shape[1], team)].tocsr()
        self._transposed = self.own_means.T.tocsr()
        self.near: Any = None
        self.coupling = sparse.csr_matrix((means.shape[0],) * 2)
        self.operator = shell(means.shape[1], team, self._multiply, self._diagonal)

    def _multiply(self, x: Any, y: Any) -> None:
        self.near.mult(x, y)
        if self.coupling.nnz:
            y.array[:] -= self._transposed @ (self.coupling @ self.team.sum(self.own_means @ x.array_r))

    def _diagonal(self, out: Any) -> None:
        self.near.getDiagonal(out)
        out.array[:] -= np.asarray(
            self.own_means.multiply(self.coupling @ self.own_means).sum(axis=0)
        ).ravel()

    def dense_rows(self) -> np.ndarray:
        starts, columns, values = self.near.getValuesCSR()
        near = sparse.csr_matrix((values, columns, starts), shape=(len(starts) - 1, self.means.shape[1]))
        return (near - self._transposed @ (self.coupling @ self.means)).toarray()


class Multigrid:
    """Configures a PC for a system matrix, and loads both."""

    def __init__(self, pc: Any, system: SystemMatrix) -> None:
        self.system = system
        layout, team = system.layout, system.team
        forest = layout.forest
        leaves = forest.inner_leaves
        per_leaf = np.zeros(forest.leaves)
        per_leaf[:leaves] = system.masses.reshape(leaves, -1).sum(axis=1)
        self._volumes = np.where(forest.is_inner, forest.gather(np.add, per_leaf), 1.0)

        steps = interpolations(layout.problem.mesh, layout.free_nodes)
        means = self._cluster_means()
        self._levels = [_Level(means, team)]
        self._levels[0].near = system.near
        for step in steps:
            means = means @ step
            self._levels.append(_Level(means, team))
        self._steps = [distribute(step, team) for step in steps]
        count = means.shape[1]
        self._coarsest = distribute(sparse.csr_matrix(np.ones((count, count))), team)

        pc.setType("mg")
        pc.setMGLevels(len(self._levels))
        for depth, step in enumerate(self._steps):
            pc.setMGInterpolation(len(steps) - depth, step)
            smoother = pc.getMGSmoother(len(steps) - depth)
            smoother.setOperators(self._levels[depth].operator)
            smoother.setType("chebyshev")
            smoother.setTolerances(max_it=3)
            smoother.getPC().setType("jacobi")
        direct = pc.getMGCoarseSolve()
        direct.setOperators(self._coarsest)
        direct.setType("preonly")
        direct.getPC().setType("redundant" if team.size > 1 else "lu")

    def _cluster_means(self) -> sparse.csr_matrix:
        """(clusters, unknowns); empty rows for clusters in no far block within Ω."""
        layout = self.system.layout
        forest, blocks = layout.forest, layout.far_blocks
        used = np.unique(blocks[forest.is_inner[blocks[:, 1]]])
        index = np.arange(forest.leaves, dtype=float)
        first, last = (
            forest.gather(combine, index)[used].astype(np.intp) for combine in (np.minimum, np.maximum)
        )
        counts = last - first + 1
        members = np.arange(counts.sum()) + (first - np.cumsum(counts) + counts).repeat(counts)
        of_leaves = sparse.csr_matrix(
            (1 / self._volumes[used].repeat(counts), (used.repeat(counts), members)),
            shape=(len(forest.children), forest.inner_leaves),
        )
        masses = self.system.masses
        by_leaf = sparse.csr_matrix(
            (masses, np.arange(len(masses)), np.arange(0, len(masses) + 1, layout.points.shape[2]))
        )
        return of_leaves @ (by_leaf @ layout.sampling)

    def load(self, terms: Sequence[tuple[float, Form]]) -> None:
        layout = self.system.layout
        forest = layout.forest
        totals = np.zeros(len(layout.far_blocks))
        for weight, form in terms:
            if form.far is not None:
                totals += 2 * weight * form.far.totals
        coupling = sparse.csr_matrix((totals, tuple(layout.far_blocks.T)), shape=(len(forest.children),) * 2)
        coupling = coupling + coupling.T
        row_sums = forest.inherit(np.add, np.asarray(coupling.sum(axis=1)).ravel() / self._volumes)
        self.system.load(terms, row_sums[: forest.inner_leaves].repeat(layout.points.shape[2]))

        with self.system.team.stage("preconditioner"):
            for finer, coarser, step in zip(self._levels, self._levels[1:], self._steps, strict=False):
                coarser.near = finer.near.ptap(step, coarser.near)
            for level in self._levels:
                level.coupling = coupling
                level.operator.assemble()
            rows = np.arange(*self._coarsest.getOwnershipRange(), dtype=PETSc.IntType)
            columns = np.arange(self._coarsest.getSize()[1], dtype=PETSc.IntType)
            self._coarsest.setValues(rows, columns, self._levels[-1].dense_rows())
            self._coarsest.assemble()

    def destroy(self) -> None:
        coarse = [level.near for level in self._levels[1:] if level.near is not None]
        for matrix in [*coarse, *self._steps, *(level.operator for level in self._levels), self._coarsest]:
            matrix.destroy()
