"""A rank's rows of the near field, as arrays that PETSc's matrices use in place.

MatSetValues searches a row for each entry, which takes several times as long as writing the array.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from fracplateau.kernels.arrays import Floats, Indices, narrowed, ranges
from fracplateau.operators.discretisation import Discretisation
from fracplateau.parallel import PETSc, petsc_indices

_VALUES = "fracplateau_values"


class OwnRows:
    """They have two blocks, as in MPIAIJ: the rank's own columns, and the others. Its use is collective.

    Their entries are sums over the ranks. Each rank takes its terms from one vector, whose first is zero.
    """

    def __init__(self, touched: sparse.csr_matrix, unknowns: Indices, discrete: Discretisation) -> None:
        """From the symmetric matrix of the places in that vector, whose data it spoils.

        Args:
            unknowns: of its rows and columns, ascending. The first stands for all pinned functions.
        """
        self._discrete, team, rows = discrete, discrete.team, discrete.partition.rows
        ends = np.searchsorted(unknowns, discrete.partition.ends)
        own, count = slice(*ends[team.rank :][:2].tolist()), rows.stop - rows.start
        others = np.r_[1 : own.start, own.stop : len(unknowns)]
        rim = touched[others][:, 1:].tocoo()
        row, column, self._leaving = unknowns[others][rim.row], unknowns[1:][rim.col], rim.data
        self._sent = np.diff(np.searchsorted(row, discrete.partition.ends))
        self._received = np.array(team.comm.alltoall(self._sent.tolist()))

        # The last bit of the data is kept free for `_united`.
        touched.data = touched.data.view(f"u{touched.data.itemsize}")
        touched.data *= 2
        mirrored = (column >= rows.start) & (column < rows.stop)
        beside = sparse.csr_matrix(
            (2 * rim.data[mirrored].astype(touched.dtype), (column[mirrored] - rows.start, row[mirrored])),
            shape=(count, discrete.dofs),
        )
        keys = team.traded(row * discrete.dofs + column, self._sent, self._received)
        team.agreed(lambda: self._lay_out(touched[own, own], beside, keys))

    def _lay_out(self, square: sparse.csr_matrix, beside: sparse.csr_matrix, keys: Indices) -> None:
        """The two blocks, from this rank's own entries in them and the keys of those that arrive. Local."""
        rows, dofs = self._discrete.partition.rows, self._discrete.dofs
        row, column = np.divmod(keys - rows.start * dofs, dofs)
        inside = (column >= rows.start) & (column < rows.stop)
        square, first = _united(square, row[inside], column[inside] - rows.start)
        beside, second = _united(beside, row[~inside], column[~inside])
        targets = np.empty(len(keys), dtype=np.intp)
        targets[inside], targets[~inside] = first, square.nnz + second
        self._targets = narrowed(targets)
        sources = np.concatenate([square.data, beside.data])
        sources //= 2
        self._sources = sources.view(f"i{sources.itemsize}")
        self._square = petsc_indices(square.indptr), petsc_indices(square.indices)
        # PETSc renumbers the second block's columns in place, so each matrix gets its own, from their runs.
        breaks = np.flatnonzero(np.diff(beside.indices, prepend=-2) != 1)
        runs = petsc_indices(beside.indices)[breaks], narrowed(np.diff(breaks, append=beside.nnz))
        self._beside = petsc_indices(beside.indptr), runs

    def patterns(self) -> list[tuple[Indices, Indices]]:
        """The starts of each block's rows, and its columns. The first block's count from this rank's."""
        starts, runs = self._beside
        return [self._square, (starts, petsc_indices(ranges(*runs)))]

    def entries(self, matrix: Any) -> list[Floats]:
        """Each block's values in one of the matrices."""
        return self._by_block(matrix.getAttr(_VALUES))

    def _by_block(self, values: Floats) -> list[Floats]:
        return np.split(values, [len(self._square[1])])

    def matrix(self) -> Any:
        """A new AIJ matrix of zeros."""
        team, (square, beside) = self._discrete.team, self.patterns()
        values = np.zeros(len(self._sources))
        first, second = self._by_block(values)
        blocks = (*square, first), (*beside, second)
        arrays = blocks[0] if team.size == 1 else blocks
        sizes = len(square[0]) - 1, self._discrete.dofs
        matrix = PETSc.Mat().createAIJWithArrays([sizes] * 2, arrays, comm=team.comm)
        matrix.setAttr(_VALUES, values)
        return matrix

    def fill(self, matrix: Any, scale: float, terms: Floats) -> None:
        """Make one of its matrices the sum of all ranks' terms, times their `scale`."""
        values, team = matrix.getAttr(_VALUES), self._discrete.team
        self._discrete.backend.take_scaled(terms, self._sources, float(scale), values)
        if team.size > 1:
            arrivals = team.traded(scale * terms[self._leaving], self._sent, self._received)
            self._discrete.backend.add_at(values, self._targets, arrivals)
        matrix.assemble()


def _united(block: sparse.csr_matrix, rows: Indices, columns: Indices) -> tuple[sparse.csr_matrix, Indices]:
    """A block of even numbers with 1 added at these entries, which may repeat; and the place of each."""
    if not len(rows):
        return block, rows
    # With `return_index` the sort is a merge, which is quick on each sender's sorted run.
    _, first, entry = np.unique(rows * block.shape[1] + columns, return_index=True, return_inverse=True)
    ones = np.ones(len(first), block.dtype)
    block = block + sparse.csr_matrix((ones, (rows[first], columns[first])), shape=block.shape)
    return block, np.flatnonzero(block.data & 1)[entry]
