"""The Galerkin product from one level of multigrid to the next, by whichever of PETSc's routes suits it."""

from __future__ import annotations

from typing import Any

from fracplateau.parallel import PETSc
from fracplateau.solvers.choices import petsc_options

# From this many rows a rank, a product saves memory rather than time: 7 % of all, at four times the cost.
THRIFTY_ROWS = 100_000
# The copies in two products would set a lean run's peak. MatPtAP is slower on 2 ranks; on 8 and 16 the
# difference in time is within the drift.
MANY_RANKS = 8


class Galerkin:
    """Pᵀ·A·P for an interpolation P, and a matrix A whose values change. Collective.

    With hundreds of entries in a row of A, two plain products take little over half the time of MatPtAP.
    Their intermediate matrices make the next product five times quicker, but take a tenth of all memory.
    Most solves need no second product, so the first one drops them.

    Attributes:
        restriction: Pᵀ.
    """

    def __init__(self, interpolation: Any, lean: bool = False) -> None:
        self.interpolation = interpolation
        self.restriction = interpolation.transpose(PETSc.Mat())
        ranks = interpolation.comm.size
        thrifty = interpolation.getSize()[0] >= THRIFTY_ROWS * ranks
        self._by_ptap = thrifty or (lean and ranks >= MANY_RANKS)
        # These routes exist for distributed matrices only.
        route = {"matptap_via": "allatonce" if thrifty else "nonscalable", "matmatmult_via": "seqmpi"}
        self._route = route if ranks > 1 else {}
        # petsc4py fills an empty or destroyed matrix with a new product, and reuses any other.
        self._half, self._product = PETSc.Mat(), PETSc.Mat()
        self._uses = 0

    def __call__(self, matrix: Any) -> Any:
        """The product, in place of the last one. From the second call on, `matrix` must be one object."""
        self._uses += 1
        if self._uses == 2:
            self._product.destroy()
        with petsc_options(self._route, override=False):
            if self._by_ptap:
                matrix.ptap(self.interpolation, self._product)
            else:
                matrix.matMult(self.interpolation, self._half)
                self.restriction.matMult(self._half, self._product)
        if self._uses == 1:
            self._product = bare(self._product)
            self._half.destroy()
        return self._product

    def destroy(self) -> None:
        """With the interpolation and the last product."""
        for matrix in (self._product, self._half, self.restriction, self.interpolation):
            matrix.destroy()


def bare(product: Any) -> Any:
    """In its place, a copy without PETSc's intermediate matrices."""
    copy = product.copy()
    product.destroy()
    return copy
