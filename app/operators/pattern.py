"""The sparsity of the near field, and the way from a rank's dense blocks into a PETSc matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fracplateau.kernels.arrays import Floats, Indices, batches, ranges
from fracplateau.operators.discretisation import Discretisation
from fracplateau.operators.own_rows import OwnRows

_CHUNK = 40_000


class Pattern:
    """The entries that this rank's blocks touch.

    A *triangle* holds a zero, then the entries of H + Hᵀ above the diagonal, and those of H on it.
    """

    def __init__(self, discrete: Discretisation, pairs: Indices) -> None:
        """For the blocks between these (b, 2) held leaves. Collective."""
        self._discrete = discrete
        self._rows = OwnRows(*discrete.team.agreed(lambda: self._touched(pairs)), discrete)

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
        # Where in a triangle each entry of the blocks lies.
        self._places = np.empty(held.widths[pairs].prod(axis=1).sum(), dtype=integers)
        keys = row_of.astype(np.int64)
        keys *= len(unknowns)
        keys += pattern.indices
        done = 0
        for part in batches(len(pairs), _CHUNK // int(held.widths.max(initial=1)) ** 2):
            (first, second), (heights, widths) = (each[pairs[part].T] for each in (held.starts, held.widths))
            rows, lengths = local[ranges(first, heights)], widths.repeat(heights)
            wanted = (rows * len(unknowns)).repeat(lengths) + local[ranges(second.repeat(heights), lengths)]
            low, high = pattern.indptr[[rows.min(), rows.max() + 1]]
            found = np.searchsorted(keys[low:high], wanted)
            self._places[done : done + len(wanted)] = pattern.data[low:high][found]
            done += len(wanted)
        return pattern, unknowns

    def triangle(self, blocks: Floats, onto: Floats | None = None) -> Floats:
        """That of all the blocks, or of the leading ones. It is added to `onto`, if that is given."""
        values = np.zeros(self._count) if onto is None else onto
        for part in batches(len(blocks), 10 * _CHUNK):
            self._discrete.backend.add_at(values, self._places[part], blocks[part])
        return values

    def allocate(self) -> Any:
        """An AIJ matrix for `fill`. Collective."""
        return self._rows.matrix()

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
            self._rows.fill(matrix, scale, values)
        finally:
            values[touched] = before


def _links(blocks: Indices, leaves: int) -> sparse.csr_matrix:
    links = sparse.csr_matrix((np.ones(len(blocks), dtype=bool), tuple(blocks.T)), shape=(leaves, leaves))
    return links + links.T
