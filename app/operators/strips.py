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
from fracplateau.operators import singles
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


class SingleCopy:
    """Of the matrices of one `OwnRows`. It rounds whole entries, so it does not depend on the ranks.

    Its use is collective.
    """

    def __init__(self, rows: OwnRows, discrete: Discretisation, kernels: StripKernels) -> None:
        self._rows, self._kernels, self._own = rows, kernels, len(discrete.own_functions)

        def lay_out() -> tuple[Strips, Strips]:
            square, beside = rows.patterns()
            return strips_of(*square, self._own, True), strips_of(*beside, discrete.dofs, False)

        square, beside = discrete.team.agreed(lay_out)
        ghosts, columns = np.unique(beside.columns, return_inverse=True)
        self._blocks = square, beside._replace(columns=columns.astype(np.int32))
        self._exchange, self._ghosts = discrete.exchange_of(ghosts), len(ghosts)
        self._values: list[Floats] = []
        self._scale = 1.0

    @classmethod
    def if_possible(cls, rows: OwnRows, discrete: Discretisation) -> SingleCopy | None:
        kernels = discrete.backend
        if isinstance(kernels, StripKernels) and singles.possible(discrete):
            return cls(rows, discrete, kernels)
        return None

    def load(self, matrix: Any, largest: float) -> None:
        """Become this matrix, whose largest entry on this rank is given."""
        # A power of two brings the entries within range, and changes no digit.
        self._scale, self._values = 2.0 ** math.frexp(largest)[1], []
        for strips, (ends, entries) in zip(self._blocks, self._rows.entries(matrix), strict=True):
            values: Floats = np.empty(LANES * len(strips.columns), np.float32)
            ends = np.pad(ends.astype(np.intp), (0, padded(self._own) - self._own))
            self._kernels.fill_strips(strips, ends, entries, 1 / self._scale, values)
            self._values.append(values)

    def release(self) -> None:
        """Until the next `load`."""
        self._values = []

    def mult(self, x: Any, y: Any) -> None:
        own, product = np.zeros((2, padded(self._own)))
        own[: self._own], ghosts = x.array_r, np.empty(self._ghosts)
        self._exchange.fetch(own, ghosts)
        for strips, values, factor in zip(self._blocks, self._values, (own, ghosts), strict=True):
            self._kernels.apply_strips(strips, values, factor, product)
        np.multiply(product[: self._own], self._scale, out=y.array)
