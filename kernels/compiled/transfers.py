"""Moving sums from one numbering to another."""

from __future__ import annotations

import numpy as np
from numba import njit

from fracplateau.kernels.arrays import Floats, Indices
from fracplateau.kernels.compiled.densities import OPTIONS, total
from fracplateau.kernels.compiled.lanes import spread
from fracplateau.kernels.compiled.memory import at, eight, put, put_eight
from fracplateau.kernels.work import LANES, Transfer


def pack(matrices: Floats, shapes: Indices, dtype: type) -> Floats:
    """One after another, without their padding, which is nearly half of their entries."""
    packed: Floats = np.empty(shapes.prod(axis=1).sum(), dtype)
    without_padding(matrices, shapes, packed)
    return packed


@njit(cache=True, **OPTIONS)
def without_padding(matrices: Floats, shapes: Indices, packed: Floats) -> None:
    count, rows, columns = matrices.shape
    start = 0
    for cluster in range(count):
        rank, width = at(shapes, 2 * cluster), at(shapes, 2 * cluster + 1)
        for row in range(cluster * rows, cluster * rows + rank):
            for j in range(0, width, LANES):
                put_eight(packed, start + j, eight(matrices, row * columns + j))
            start += width


def carry(transfer: Transfer, values: Floats, upward: bool) -> None:
    loop(*transfer, values, upward, np.empty(transfer.dropped.shape[1]))


@njit(cache=True, **OPTIONS)
def loop(
    skeleton: Indices,
    kept: Indices,
    dropped: Indices,
    shapes: Indices,
    matrices: Floats,
    values: Floats,
    upward: bool,
    work: Floats,
) -> None:
    rows, columns, start = kept.shape[1], dropped.shape[1], 0
    for cluster in range(len(shapes)):
        rank, width = at(shapes, 2 * cluster), at(shapes, 2 * cluster + 1)
        for j in range(width):
            put(work, j, at(values, at(dropped, cluster * columns + j)))
        for row in range(cluster * rows, cluster * rows + rank):
            own, source = at(skeleton, row), at(kept, row)
            if upward:
                sums = spread(work, 0.0)
                for j in range(0, width, LANES):
                    sums += eight(matrices, start + j) * eight(work, j)
                put(values, own, at(values, source) + total(sums))
            else:
                above = at(values, own)
                put(values, source, at(values, source) + above)
                for j in range(0, width, LANES):
                    put_eight(work, j, eight(work, j) + above * eight(matrices, start + j))
            start += width
        for j in range(0 if upward else width):
            put(values, at(dropped, cluster * columns + j), at(work, j))


@njit(cache=True, **OPTIONS)
def add_at(target: Floats, indices: Indices, values: Floats) -> None:
    for k in range(len(indices)):
        put(target, at(indices, k), at(target, at(indices, k)) + at(values, k))


@njit(cache=True, **OPTIONS)
def take_scaled(values: Floats, indices: Indices, scale: float, out: Floats) -> None:
    for k in range(len(indices)):
        put(out, k, scale * at(values, at(indices, k)))
