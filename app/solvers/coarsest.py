"""The coarsest level of multigrid, which is factorised as a full matrix."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from fracplateau.operators.matrices import distribute
from fracplateau.parallel import PETSc, Team, petsc_indices
from fracplateau.solvers import choices

# From so many ranks on the first alone solves it. Otherwise each does, with a message from every other.
# Gathering spares 5 % of a cycle's messages on 8 ranks, and more on more.
GATHERED_FROM = 8


class Coarsest:
    """Collective.

    Attributes:
        gathered: whether the first rank has all of it.
        own: how many of its rows this rank has.
    """

    def __init__(self, own: int, count: int, team: Team, may_gather: bool) -> None:
        """For `count` unknowns, of which this rank has `own` unless they are gathered."""
        # The user's options for the coarse solver are meant for a level that is spread over the ranks.
        self.gathered = may_gather and team.size >= GATHERED_FROM and not choices.changed("mg_coarse")
        self.own = count * (team.rank == 0) if self.gathered else own
        self._method = "bjacobi" if self.gathered else "redundant" if team.size > 1 else "lu"
        self._matrix = distribute(sparse.csr_matrix(np.ones((self.own, count))), self.own, team)

    def configure(self, ksp: Any) -> None:
        ksp.setOperators(self._matrix)
        ksp.setType("preonly")
        pc = ksp.getPC()
        pc.setType(self._method)
        if self.gathered:
            # PCMG gives its own LU this shift, by which a tiny pivot slows CG and does not end it.
            of_block = {"sub_pc_type": "lu", "sub_pc_factor_shift_type": "inblocks"}
            with choices.petsc_options({pc.getOptionsPrefix() + k: value for k, value in of_block.items()}):
                pc.setFromOptions()
                pc.setUp()

    def load(self, parts: Iterable[Any]) -> None:
        """Become the sum of these matrices, however their rows are divided."""
        self._matrix.zeroEntries()
        for part in parts:
            rows = petsc_indices(np.arange(*part.getOwnershipRange()))
            self._matrix.setValuesIJV(*part.getValuesCSR(), PETSc.InsertMode.ADD, rowmap=rows)
        self._matrix.assemble()

    def destroy(self) -> None:
        self._matrix.destroy()
