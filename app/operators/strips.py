"""A copy of the near field in single precision, for the smoother.

A product's time goes to reading the matrix. The copy has one triangle of a rank's square block, and one
index for eight entries, so it is about a quarter of the size of the AIJ matrix.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from fracplateau.kernels.arrays import Floats, Indices
from fracplateau.kernels.work import LANES, StripKernels, Strips, padded
from fracplateau.operators.discretisation import Discretisation
from fracplateau.operators.own_rows import OwnRows


def strips_of(starts: Indices, indices: Indices, columns: int, mirrored: bool) -> Strips:
    """For the pattern of a CSR matrix. If `mirrored`, it is symmetric and has its whole diagonal."""
    rows = np.arange(len(starts) - 1, dtype=starts.dtype)
    pattern = sparse.csr_matrix((np.ones(len(indices), np.uint8), indices, starts), (len(rows), columns))
    bits = (1 << rows % LANES).astype(np.uint8), (rows // LANES, rows)
    found = sparse.csr_matrix(bits, (padded(len(rows)) // LANES, len(rows))) @ pattern
    if mirrored:
        tops = LANES * np.arange(found.shape[0], dtype=found.indices.dtype).repeat(np.diff(found.indptr))
        rows_above = np.clip(found.indices - tops + 1, 0, LANES)
        found.data &= ((1 << rows_above) - 1).astype(np.uint8)
        found.eliminate_zeros()
    # Turning it over twice is quicker than sorting.
    found = found.tocsc().tocsr()
    return Strips(found.indptr.astype(np.intp), found.indices.astype(np.int32), found.data, mirrored)


class StripLayout:
    """What the copies of all matrices of one `OwnRows` share. Collective.

    Attributes:
        blocks: the strips of each of its two blocks, and the ends of that block's rows, padded likewise.
        ghosts, exchange: how many columns the second block has, and what fetches their entries.
    """

    def __init__(self, rows: OwnRows, discrete: Discretisation) -> None:
        self.rows, self.own = rows, len(discrete.own_functions)

        def lay_out() -> Indices:
            patterns = rows.patterns()
            square, beside = (
                strips_of(*patterns[0], self.own, True),
                strips_of(*patterns[1], discrete.dofs, False),
            )
            ghosts, columns = np.unique(beside.columns, return_inverse=True)
            padding = 0, padded(self.own) - self.own
            ends = [np.pad(starts[1:].astype(np.intp), padding) for starts, _ in patterns]
            self.blocks = (square, ends[0]), (beside._replace(columns=columns.astype(np.int32)), ends[1])
            return ghosts

        ghosts = discrete.team.agreed(lay_out)
        self.ghosts, self.exchange = len(ghosts), discrete.exchange_of(ghosts)


class SingleCopy:
    """Of one matrix at a time. It rounds whole entries, so it does not depend on the ranks.

    Its use is collective.
    """

    def __init__(self, layout: StripLayout, kernels: StripKernels) -> None:
        self._layout, self._kernels = layout, kernels
        self._values: list[Floats] = []
        self._scale = 1.0

    def load(self, matrix: Any, largest: float) -> None:
        """Become this matrix, whose largest entry on this rank is given."""
        # A power of two brings the entries within range, and changes no digit.
        self._scale, self._values = 2.0 ** math.frexp(largest)[1], []
        for (strips, ends), entries in zip(
            self._layout.blocks, self._layout.rows.entries(matrix), strict=True
        ):
            values: Floats = np.empty(LANES * len(strips.columns), np.float32)
            self._kernels.fill_strips(strips, ends, entries, 1 / self._scale, values)
            self._values.append(values)

    def release(self) -> None:
        """Until the next `load`."""
        self._values = []

    def mult(self, x: Any, y: Any) -> None:
        layout = self._layout
        own, product = np.zeros((2, padded(layout.own)))
        own[: layout.own], ghosts = x.array_r, np.empty(layout.ghosts)
        layout.exchange.fetch(own, ghosts)
        for (strips, _), values, factor in zip(layout.blocks, self._values, (own, ghosts), strict=True):
            self._kernels.apply_strips(strips, values, factor, product)
        np.multiply(product[: layout.own], self._scale, out=y.array)
