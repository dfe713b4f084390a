"""The sparsity of the near field, and the way from a rank's dense blocks into PETSc's rows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fracplateau.kernels.arrays import Floats, Indices, batches, ranges
from fracplateau.operators.discretisation import Discretisation
from fracplateau.parallel import PETSc, petsc_indices

_CHUNK = 40_000


class _Arrivals(NamedTuple):
    """What other ranks add to this one's rows, as CSR; and how many entries go to and come from each rank."""

    rows: Indices
    starts: Indices
    columns: Indices
    sent: Indices
    received: Indices


class Pattern:
    """The rows that this rank's blocks touch. PETSc takes whole rows several times faster than blocks.

    A *triangle* holds the entries of H + Hᵀ above the diagonal, and those of H on it.
    """

    def __init__(self, discrete: Discretisation, pairs: Indices) -> None:
        """For the blocks between these (b, 2) held leaves."""
        self._discrete = discrete
        held = discrete.held
        # Pinned functions share the first row and column, which PETSc is told to ignore.
        unknowns, local = np.unique(np.append(held.unknowns, -1), return_inverse=True)
        starts = np.append(held.starts, len(held.unknowns))
        members = sparse.csr_matrix(
            (np.ones(len(held.unknowns), dtype=bool), local[:-1], starts), shape=(held.leaves, len(unknowns))
        )
        # An unknown is tied to those of all leaves near to one of its own. Forming the transpose and turning
        # it over sorts the columns, far more quickly than sorting does.
        leaves_of = members.T.tocsr()
        pattern = (leaves_of @ (_links(pairs, held.leaves) @ members)).T.tocsr()
        self._starts, self._rows = petsc_indices(pattern.indptr), petsc_indices(unknowns)
        # Where each rank's rows lie among these.
        self._ends = np.searchsorted(unknowns, discrete.partition.ends)
        self._own = slice(*self._ends[discrete.team.rank :][:2].tolist())
        self._columns = self._rows[pattern.indices]
        integers = pattern.indptr.dtype
        row_of = np.arange(len(unknowns), dtype=integers).repeat(np.diff(pattern.indptr))
        upper = pattern.indices >= row_of
        pattern.data = np.cumsum(upper, dtype=integers) - 1
        self._count, self._diagonal = int(upper.sum()), pattern.data[pattern.indices == row_of]
        # Where in a triangle each entry of the rows lies, and each entry of the blocks.
        self._sources = np.where(upper, pattern.data, pattern.tocsc().data)
        self._places = np.empty(held.widths[pairs].prod(axis=1).sum(), dtype=integers)
        keys = row_of.astype(np.int64)
        keys *= len(unknowns)
        keys += pattern.indices
        self._room = self._counted(keys, unknowns)
        done = 0
        for part in batches(len(pairs), _CHUNK // int(held.widths.max(initial=1)) ** 2):
            (first, second), (heights, widths) = (each[pairs[part].T] for each in (held.starts, held.widths))
            rows, lengths = local[ranges(first, heights)], widths.repeat(heights)
            wanted = (rows * len(unknowns)).repeat(lengths) + local[ranges(second.repeat(heights), lengths)]
            low, high = pattern.indptr[[rows.min(), rows.max() + 1]]
            found = np.searchsorted(keys[low:high], wanted)
            self._places[done : done + len(wanted)] = self._sources[low:high][found]
            done += len(wanted)

    def _counted(self, keys: Indices, unknowns: Indices) -> Floats:
        """(2, rows) each row's entries in the columns of its owner, and in the other unknowns' columns."""
        ends = self._discrete.partition.ends
        owners = np.searchsorted(ends, unknowns[1:], side="right") - 1
        bounds = np.searchsorted(unknowns, [0 * owners, ends[owners], ends[owners + 1]])
        first, low, high = np.searchsorted(keys, np.arange(1, len(unknowns)) * len(unknowns) + bounds)
        return np.array([high - low, self._starts[2:] - first - (high - low)], dtype=float)

    def triangle(self, blocks: Floats, onto: Floats | None = None) -> Floats:
        """That of all the blocks, or of the leading ones. It is added to `onto`, if that is given."""
        values = np.zeros(self._count) if onto is None else onto
        for part in batches(len(blocks), 10 * _CHUNK):
            self._discrete.backend.add_at(values, self._places[part], blocks[part])
        return values

    def allocate(self) -> Any:
        """An AIJ matrix with room for all ranks' entries in this rank's rows. Collective.

        An entry that two ranks add to counts twice, which wastes a little room along their rim.
        """
        discrete, rows = self._discrete, self._discrete.partition.rows
        own = rows.stop - rows.start
        counts = np.zeros((2, own))
        for held, owned in zip(self._room, counts, strict=True):
            discrete.exchange.add_back(held, owned)
        counts = np.minimum(counts, [[own], [discrete.dofs - own]])
        nnz = tuple(map(petsc_indices, counts)) if own else (0, 0)
        return PETSc.Mat().createAIJ([(own, discrete.dofs)] * 2, nnz=nnz, comm=discrete.team.comm)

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
            self._insert(matrix, scale, values)
        finally:
            values[touched] = before

    def _insert(self, matrix: Any, scale: float, values: Floats) -> None:
        """Other ranks' rows go straight to them. PETSc's stash would copy and sort them anew each time."""
        if matrix.isAssembled():
            matrix.zeroEntries()
        own, team = self._own, self._discrete.team
        count = own.stop - own.start
        for rows in batches(count, _CHUNK * len(self._rows) // max(len(self._columns), 1)):
            starts = self._starts[own.start :][rows.start : rows.stop + 1]
            part = slice(starts[0], starts[-1])
            entries = self._columns[part], scale * values[self._sources[part]]
            matrix.setValuesIJV(starts - starts[0], *entries, PETSc.InsertMode.ADD, self._rows[own][rows])
        if team.size > 1:
            arrivals = self._arrivals
            leaving = scale * values[self._of_others(self._sources)]
            entries = arrivals.columns, team.traded(leaving, arrivals.sent, arrivals.received)
            if len(arrivals.rows):
                matrix.setValuesIJV(arrivals.starts, *entries, PETSc.InsertMode.ADD, arrivals.rows)
        matrix.assemble()

    def _of_others(self, by_entry: Indices) -> Indices:
        first, start, stop = self._starts[[1, self._own.start, self._own.stop]]
        return np.append(by_entry[first:start], by_entry[stop:])

    @cached_property
    def _arrivals(self) -> _Arrivals:
        """Collective."""
        team, ends = self._discrete.team, self._ends
        sent = np.diff([ends, self._starts[ends]]) * (np.arange(team.size) != team.rank)
        received = np.array(team.comm.alltoall(sent.T.tolist())).T
        others = np.r_[1 : self._own.start, self._own.stop : len(self._rows)]
        rows, lengths = (
            team.traded(each[others], sent[0], received[0]) for each in (self._rows, np.diff(self._starts))
        )
        columns = team.traded(self._of_others(self._columns), sent[1], received[1])
        return _Arrivals(rows, petsc_indices(np.append(0, np.cumsum(lengths))), columns, sent[1], received[1])


def _links(blocks: Indices, leaves: int) -> sparse.csr_matrix:
    links = sparse.csr_matrix((np.ones(len(blocks), dtype=bool), tuple(blocks.T)), shape=(leaves, leaves))
    return links + links.T
