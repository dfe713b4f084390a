"""Bilinear forms as distributed PETSc matrices: an AIJ near field, and a shell that adds the far field."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fracplateau.kernels.arrays import Floats
from fracplateau.operators.assembly import Form
from fracplateau.operators.far_field import FarMatrix
from fracplateau.operators.near_field import NearField
from fracplateau.parallel import PETSc, Team


def row_range(count: int, team: Team) -> slice:
    """This rank's rows of a matrix with `count` rows."""
    return slice(count * team.rank // team.size, count * (team.rank + 1) // team.size)


def sizes(count: int, team: Team) -> tuple[int, int]:
    """PETSc's (local, global) size."""
    own = row_range(count, team)
    return own.stop - own.start, count


def whole(vector: Any, team: Team) -> Floats:
    """A copy of all of a distributed vector."""
    values = np.zeros(vector.getSize())
    values[row_range(len(values), team)] = vector.array_r
    return team.sum(values)


def distribute(matrix: sparse.csr_matrix, team: Team) -> Any:
    """A PETSc AIJ matrix from a SciPy one that every rank holds."""
    own = matrix[row_range(matrix.shape[0], team)]
    own.sort_indices()
    arrays = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
    return PETSc.Mat().createAIJ([sizes(count, team) for count in matrix.shape], csr=arrays, comm=team.comm)


class _Shell:
    def __init__(self, multiply: Callable[[Any, Any], None], diagonal: Callable[[Any], None] | None) -> None:
        self._multiply, self._diagonal = multiply, diagonal

    def mult(self, _matrix: Any, x: Any, y: Any) -> None:
        self._multiply(x, y)

    multTranspose = mult

    def getDiagonal(self, _matrix: Any, out: Any) -> None:
        if self._diagonal is None:
            raise NotImplementedError("this operator does not hold its diagonal")
        self._diagonal(out)


def shell(
    count: int,
    team: Team,
    multiply: Callable[[Any, Any], None],
    diagonal: Callable[[Any], None] | None = None,
) -> Any:
    """A symmetric PETSc matrix from a function that stores its product with x in y."""
    matrix = PETSc.Mat().createPython([sizes(count, team)] * 2, _Shell(multiply, diagonal), comm=team.comm)
    matrix.setUp()
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.assemble()
    return matrix


class SystemMatrix:
    """A weighted sum of forms, which can be loaded anew without changing the sparsity.

    Attributes:
        near: AIJ. The near field, with the far field's entries dropped and their row sums kept, so that
            its diagonal is the whole matrix's.
        operator: the whole matrix; `near` itself when there is no far field.
        far_terms: the loaded far fields with their coefficients.
    """

    def __init__(self, near_field: NearField, team: Team) -> None:
        self.team = team
        self.layout = layout = near_field.layout
        self.rows = row_range(layout.dofs, team)
        self.masses = layout.masses(layout.cells.volumes)[: layout.forest.inner_leaves].ravel()
        self.far_terms: list[tuple[float, FarMatrix]] = []
        self._unlumped = np.zeros(len(self.masses))
        with team.stage("setup"):
            self._find_pattern(near_field)
            self.near = self._allocate()
        self.operator = shell(layout.dofs, team, self._multiply) if len(layout.far_blocks) else self.near

    def _find_pattern(self, near_field: NearField) -> None:
        """Map this rank's entries of H to the upper triangle of H + Hᵀ, and that to whole rows."""
        layout, count = self.layout, self.layout.dofs
        cell_dofs = layout.dof_of_node[layout.cells.corners[: layout.cells.inner]]
        last = cell_dofs.max(axis=1)
        self._cells = np.flatnonzero((last >= self.rows.start) & (last < self.rows.stop))
        left, right = near_field.leaf_dofs[near_field.blocks[near_field.two_sided].T]
        self._kept, keys = [], []
        for first, second in ((cell_dofs[self._cells],) * 2, (left, right)):
            low, high = (
                combine(first[:, :, None], second[:, None, :]) for combine in (np.minimum, np.maximum)
            )
            self._kept.append(low >= 0)
            keys.append((low * count + high)[low >= 0])
        unique, self._slots = np.unique(np.concatenate(keys), return_inverse=True)
        row, column = np.divmod(unique, count)
        self._diagonal = np.flatnonzero(row == column)
        upper = sparse.csr_matrix((np.arange(1, len(unique) + 1), (row, column)), shape=(count, count))
        full = upper.maximum(upper.T).tocsr()
        full.sort_indices()
        self._source = full.data - 1
        self._row_numbers = np.flatnonzero(np.diff(full.indptr)).astype(PETSc.IntType)
        self._row_starts = np.append(full.indptr[self._row_numbers], full.nnz).astype(PETSc.IntType)
        self._columns = full.indices.astype(PETSc.IntType)

    def _allocate(self) -> Any:
        """Counts summed over ranks bound each row from above, and are exact away from where ranks meet."""
        count, team = self.layout.dofs, self.team
        owner = np.searchsorted(
            count * np.arange(1, team.size + 1) // team.size, np.arange(count), side="right"
        )
        rows = self._row_numbers.repeat(np.diff(self._row_starts))
        elsewhere = owner[rows] != owner[self._columns]
        lengths = team.sum(np.bincount(2 * rows + elsewhere, minlength=2 * count)).reshape(-1, 2)[self.rows]
        local = self.rows.stop - self.rows.start
        nnz = tuple(np.minimum(lengths, [local, count - local]).T.astype(PETSc.IntType).copy())
        matrix = PETSc.Mat().createAIJ([sizes(count, team)] * 2, nnz=nnz if local else (0, 0), comm=team.comm)
        for option in (PETSc.Mat.Option.SYMMETRIC, PETSc.Mat.Option.SYMMETRY_ETERNAL):
            matrix.setOption(option, True)
        return matrix

    def load(self, terms: Sequence[tuple[float, Form]], lumped: Floats | None = None) -> None:
        """Become Σ coefficient·form.

        Args:
            lumped: row sums of the far field, at the points of Ω, to put in `near` instead of the true ones.
        """
        with self.team.stage("matrix"):
            self.far_terms = [(2 * weight, form.far) for weight, form in terms if form.far is not None]
            row_sums = sum(
                (weight * far.row_sums for weight, far in self.far_terms), np.zeros(len(self.masses))
            )
            lumped = row_sums if lumped is None else lumped
            self._unlumped = row_sums - lumped
            within = self.layout.weighted_mass(self.masses * lumped)
            across = np.zeros(int(self._kept[1].sum()))
            for weight, form in terms:
                within += weight * form.within
                if form.across is not None:
                    across += weight * form.across[self._kept[1]]
            upper = np.bincount(
                self._slots, np.concatenate([0.5 * within[self._cells][self._kept[0]], across])
            )
            upper[self._diagonal] *= 2
            if self.near.isAssembled():
                self.near.zeroEntries()
            if len(upper):
                self.near.setValuesIJV(
                    self._row_starts,
                    self._columns,
                    upper[self._source],
                    PETSc.InsertMode.ADD,
                    self._row_numbers,
                )
            self.near.assemble()
            if self.operator is not self.near:
                self.operator.assemble()

    def release(self) -> None:
        """Let go of the far field's entries before the next ones are computed."""
        self.far_terms = []

    def _multiply(self, x: Any, y: Any) -> None:
        self.near.mult(x, y)
        sampling = self.layout.sampling
        values = sampling @ whole(x, self.team)
        potential = self._unlumped * values if self.team.rank == 0 else np.zeros(len(values))
        for weight, far in self.far_terms:
            potential -= weight * far.apply(self.masses * values, self.team)
        y.array[:] += self.team.sum(sampling.T @ (self.masses * potential))[self.rows]

    def destroy(self) -> None:
        """Collective. PETSc objects left to the garbage collector can deadlock or leak."""
        self.operator.destroy()
        self.near.destroy()
        self.release()
