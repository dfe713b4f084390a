"""The sparsity of the near field, and the way from a rank's dense blocks into a PETSc matrix."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fracplateau.kernels.arrays import Floats, Indices, batches, ranges
from fracplateau.kernels.work import StripKernels
from fracplateau.operators import singles
from fracplateau.operators.discretisation import Discretisation
from fracplateau.operators.own_rows import OwnRows
from fracplateau.operators.strips import SingleCopy, StripLayout

_CHUNK = 40_000


class Pattern:
    """The entries that this rank's blocks touch.

    A *triangle* holds a zero, then the entries of H + Hᵀ above the diagonal, and those of H on it.
    """

    def __init__(self, discrete: Discretisation, pairs: Indices) -> None:
        """For the blocks between these (b, 2) held leaves. Collective."""
        self._discrete = discrete
        self.rows = OwnRows(*discrete.team.agreed(lambda: self._touched(pairs)), discrete)

    def _touched(self, pairs: Indices) -> tuple[sparse.csr_matrix, Indices]:
        """Where in a triangle each entry lies, and the unknowns of those rows and columns."""
        held = self._discrete.held
        # Pinned functions share the first row and column, which PETSc never sees.
        unknowns, local = np.unique(np.append(held.unknowns, -1), return_inverse=True)
        starts = np.append(held.starts, len(held.unknowns))
        members = sparse.csr_matrix(
            (np.ones(len(held.unknowns), dtype=bool), local[:-1], starts), shape=(held.leaves, len(unknowns))
        )
        # An unknown is tied to those of all leaves near to one of its own. Forming the transpose and turning
        # it over sorts the columns, far more quickly than sorting does.
        leaves_of = members.T.tocsr()
        pattern = (leaves_of @ (_links(pairs, held.leaves) @ members)).T.tocsr()
        integers = pattern.indptr.dtype
        row_of = np.arange(len(unknowns), dtype=integers).repeat(np.diff(pattern.indptr))
        upper = pattern.indices >= row_of
        pattern.data = np.cumsum(upper, dtype=integers)
        self._count, self._diagonal = 1 + int(upper.sum()), pattern.data[pattern.indices == row_of]
        pattern.data = np.where(upper, pattern.data, pattern.tocsc().data)
        self._places = _in_blocks(pattern, pairs, local, starts)
        return pattern, unknowns

    def triangle(self, blocks: Floats, onto: Floats | None = None) -> Floats:
        """That of all the blocks, or of the leading ones. It is added to `onto`, if that is given."""
        values = np.zeros(self._count) if onto is None else onto
        for part in batches(len(blocks), 10 * _CHUNK):
            self._discrete.backend.add_at(values, self._places[part], blocks[part])
        return values

    def allocate(self) -> Any:
        """An AIJ matrix for `fill`. Collective."""
        return self.rows.matrix()

    def single_copy(self) -> SingleCopy | None:
        """For such a matrix, where single precision is possible. Collective."""
        kernels = self._discrete.backend
        if isinstance(kernels, StripKernels) and singles.possible(self._discrete):
            return SingleCopy(self._strips, kernels)
        return None

    @cached_property
    def _strips(self) -> StripLayout:
        return StripLayout(self.rows, self._discrete)

    def fill(self, matrix: Any, terms: Sequence[tuple[float, Floats]], blocks: Floats) -> None:
        """Make the matrix the sum over all ranks of coefficient·triangle, and of some leading blocks."""
        scale, values = (
            terms[0] if len(terms) == 1 else (1.0, np.sum([w * each for w, each in terms], axis=0))
        )
        # A copy of the triangle would set the peak of memory, so it is changed in place and then put back.
        used = np.flatnonzero(blocks)
        touched = np.append(self._places[used], self._diagonal)
        before = values[touched]
        try:
            self._discrete.backend.add_at(values, touched[: len(used)], blocks[used] / scale)
            values[self._diagonal] *= 2
            self.rows.fill(matrix, scale, values)
        finally:
            values[touched] = before


def _in_blocks(matrix: sparse.csr_matrix, pairs: Indices, local: Indices, starts: Indices) -> Indices:
    """The matrix's entries in each block, one block after another.

    The rows of a few leaves at a time are spread over a dense table, which is quicker than searching them.

    Args:
        pairs: (b, 2) each leaf with itself, and then the others by their first leaves.
        local, starts: the row of each of the leaves' functions, and where each leaf's begin among them.
    """
    widths, lengths = np.diff(starts), np.diff(matrix.indptr)
    ends = np.append(0, widths[pairs].prod(axis=1).cumsum())
    others = len(widths) + np.searchsorted(pairs[len(widths) :, 0], np.arange(len(widths) + 1))
    found, column_of = np.empty(ends[-1], dtype=matrix.dtype), np.zeros(len(lengths), dtype=np.intp)
    for leaves in batches(len(widths), _CHUNK * len(widths) // max(len(found), 1)):
        parts = leaves, slice(others[leaves.start], others[leaves.stop])
        first, second = np.vstack([pairs[part] for part in parts]).T
        rows, row = np.unique(local[starts[leaves.start] : starts[leaves.stop]], return_inverse=True)
        columns, column = np.unique(local[ranges(starts[second], widths[second])], return_inverse=True)
        # The table's first column takes those that no block needs.
        column_of[columns], width = 1 + np.arange(len(columns)), 1 + len(columns)
        table, entries = np.empty(len(rows) * width, found.dtype), ranges(matrix.indptr[rows], lengths[rows])
        places = (width * np.arange(len(rows))).repeat(lengths[rows])
        table[places + column_of.take(matrix.indices.take(entries))] = matrix.data.take(entries)
        column_of[columns] = 0
        row, sizes = row[ranges(starts[first] - starts[leaves.start], widths[first])], widths[second]
        firsts, sizes = (each.repeat(widths[first]) for each in (sizes.cumsum() - sizes, sizes))
        values = table.take((1 + width * row).repeat(sizes) + column.take(ranges(firsts, sizes)))
        own = ends[leaves.stop] - ends[leaves.start]
        for part, some in zip(parts, (values[:own], values[own:]), strict=True):
            found[ends[part.start] : ends[part.stop]] = some
    return found


def _links(blocks: Indices, leaves: int) -> sparse.csr_matrix:
    links = sparse.csr_matrix((np.ones(len(blocks), dtype=bool), tuple(blocks.T)), shape=(leaves, leaves))
    return links + links.T
