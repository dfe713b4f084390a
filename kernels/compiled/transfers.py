"""Moving sums from one numbering to another."""

from __future__ import annotations

import numpy as np
from numba import njit

from fracplateau.kernels.arrays import Floats, Indices
from fracplateau.kernels.compiled.densities import OPTIONS, total
from fracplateau.kernels.compiled.lanes import spread
from fracplateau.kernels.compiled.memory import at, eight, put, put_eight
from fracplateau.kernels.work import LANES, Transfer


def carry(transfer: Transfer, values: Floats, upward: bool) -> None:
    loop(*transfer, values, upward, np.empty(transfer.dropped.shape[1]))


@njit(cache=True, **OPTIONS)
def loop(
    skeleton: Indices,
    kept: Indices,
    dropped: Indices,
    matrices: Floats,
    values: Floats,
    upward: bool,
    work: Floats,
) -> None:
    count, rank, width = matrices.shape
    for cluster in range(count):
        for j in range(width):
            put(work, j, at(values, at(dropped, cluster * width + j)))
        for row in range(cluster * rank, (cluster + 1) * rank):
            own, source = at(skeleton, row), at(kept, row)
            if upward:
                sums = spread(work, 0.0)
                for j in range(0, width, LANES):
                    sums += eight(matrices, row * width + j) * eight(work, j)
                put(values, own, at(values, source) + total(sums))
            else:
                above = at(values, own)
                put(values, source, at(values, source) + above)
                for j in range(0, width, LANES):
                    put_eight(work, j, eight(work, j) + above * eight(matrices, row * width + j))
        for j in range(0 if upward else width):
            put(values, at(dropped, cluster * width + j), at(work, j))


@njit(cache=True, **OPTIONS)
def add_at(target: Floats, indices: Indices, values: Floats) -> None:
    for k in range(len(indices)):
        put(target, at(indices, k), at(target, at(indices, k)) + at(values, k))
