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
from fracplateau.parallel import PETSc, Team, destroy, petsc_indices


def distribute(rows: sparse.csr_matrix, own_columns: int, team: Team) -> Any:
    """A PETSc AIJ matrix from each rank's rows of it."""
    rows.sort_indices()
    arrays = petsc_indices(rows.indptr), petsc_indices(rows.indices), rows.data.astype(float, copy=False)
    sizes = (rows.shape[0], None), (own_columns, rows.shape[1])
    return PETSc.Mat().createAIJ(sizes, csr=arrays, comm=team.comm)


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
    own_rows: int,
    team: Team,
    multiply: Callable[[Any, Any], None],
    diagonal: Callable[[Any], None] | None = None,
) -> Any:
    """A symmetric PETSc matrix from a function that stores its product with x in y.

    Free it with `parallel.destroy`.
    """
    matrix = PETSc.Mat().createPython([(own_rows, None)] * 2, _Shell(multiply, diagonal), comm=team.comm)
    matrix.setUp()
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.assemble()
    return matrix


def far_terms(terms: Sequence[tuple[float, Form]]) -> list[tuple[float, FarMatrix]]:
    """The far fields of Σ coefficient·form, with their coefficients over ordered pairs."""
    return [(2 * weight, form.far) for weight, form in terms if form.far is not None]


class SystemMatrix:
    """A weighted sum of forms over ordered pairs, which can be loaded anew without changing the sparsity.

    Attributes:
        near: AIJ. The near field, with the far field's entries dropped and their row sums kept, so that
            its diagonal is the whole matrix's.
        operator: the whole matrix; `near` itself when there is no far field.
        far_terms: the loaded far fields with their coefficients.
        masses: (own leaves, n) of this rank's points.
        sampling: from the held leaves' entries to those points.
    """

    def __init__(self, near_field: NearField) -> None:
        self.discrete = discrete = near_field.discrete
        self.team, self.rows, held = discrete.team, discrete.partition.rows, discrete.held
        self.own_rows = self.rows.stop - self.rows.start
        self.far_terms: list[tuple[float, FarMatrix]] = []
        with self.team.stage("setup"):
            self.masses = held.masses(1.0)[held.own]
            self._unlumped = np.zeros(self.masses.shape)
            self.sampling = held.sampling_of(held.own)
            self.pattern = near_field.pattern
            self.near = self.pattern.allocate()
        for option in (PETSc.Mat.Option.SYMMETRIC, PETSc.Mat.Option.SYMMETRY_ETERNAL):
            self.near.setOption(option, True)
        self.operator = (
            shell(self.own_rows, self.team, self._multiply) if discrete.has_far_field else self.near
        )

    def load(self, terms: Sequence[tuple[float, Form]], lumped: Floats | None = None) -> None:
        """Become Σ coefficient·form.

        Args:
            lumped: row sums of the far field, at this rank's points, for `near` in place of the true ones.
        """
        held = self.discrete.held
        with self.team.stage("matrix"):
            self.far_terms = far_terms(terms)
            row_sums = sum(
                (weight * far.row_sums for weight, far in self.far_terms), np.zeros(self.masses.shape)
            )
            lumped = row_sums if lumped is None else lumped
            self._unlumped = row_sums - lumped
            own = np.zeros(held.block_starts[-1])
            held.add_mass(own, self.masses * lumped, held.own)
            self.pattern.fill(self.near, [(2 * weight, form.near) for weight, form in terms], own)
            if self.operator is not self.near:
                self.operator.assemble()

    def release(self) -> None:
        """Let go of the far field's entries before the next ones are computed."""
        self.far_terms = []

    def _multiply(self, x: Any, y: Any) -> None:
        self.near.mult(x, y)
        masses = self.masses.ravel()
        values = self.sampling @ self.discrete.entries(x.array_r, pinned=False)
        potential = self._unlumped.ravel() * values
        for weight, far in self.far_terms:
            potential -= weight * far.apply(masses * values)
        y.array[:] += self.discrete.summed(self.sampling.T @ (masses * potential))

    def destroy(self) -> None:
        """Collective. PETSc objects left to the garbage collector can deadlock or leak."""
        destroy(self.operator, self.near)
        self.release()
