"""Skeletons by a pivoted Cholesky factorisation that forms only the rows that it picks."""

from __future__ import annotations

import numpy as np
from numba import njit

from fracplateau.kernels import skeletons
from fracplateau.kernels.arrays import Flags, Floats, Indices
from fracplateau.kernels.compiled.densities import OPTIONS
from fracplateau.kernels.compiled.lanes import spread, sqrt
from fracplateau.kernels.compiled.memory import at, eight, put_eight
from fracplateau.kernels.work import LANES

_STRIDE = 2 * LANES
# On so many points LAPACK's blocked factorisation is the quicker. On more, its whole matrix is too large.
_BY_LAPACK = range(257, 2000)


def skeletonise(
    scaled: Floats, present: Flags, preferred: Flags, tolerance: float
) -> tuple[Indices, Indices, Floats]:
    if tolerance < skeletons.FINEST_IN_DOUBLES or present.shape[1] in _BY_LAPACK:
        return skeletons.skeletonise(scaled, present, preferred, tolerance)
    count, width = present.shape
    padded = -(-width // _STRIDE) * _STRIDE
    points = np.zeros((count, 5, padded))
    points[:, : len(scaled), :width] = 0.5 * scaled.swapaxes(0, 1)
    points[:, 3, :width], points[:, 4, :width] = present, skeletons.biases(scaled, present, preferred)
    sizes, chosen = np.zeros(count, dtype=np.intp), np.zeros((count, width), dtype=np.intp)
    matrices = np.zeros((count, width, padded))
    loop(points, tolerance**2, sizes, chosen, matrices, np.zeros((2, padded)))
    rank = int(sizes.max())
    return sizes, chosen[:, :rank], matrices[:, :rank, :width]


@njit(cache=True, **OPTIONS)
def loop(
    points: Floats, floor: float, sizes: Indices, chosen: Indices, matrices: Floats, work: Floats
) -> None:
    """`points` holds three coordinates, whether each is present, and its bias."""
    _, most, width = matrices.shape
    for cluster in range(len(sizes)):
        own, rows = cluster * 5 * width, cluster * most * width
        for j in range(width):
            work[0, j] = points[cluster, 3, j]
        size = 0
        while size < most:
            pivot, best = -1, floor
            for j in range(width):
                score = at(work, j) * at(points, own + 4 * width + j)
                if score > best:
                    pivot, best = j, score
            if pivot < 0:
                break
            for k in range(size):
                work[1, k] = at(matrices, rows + k * width + pivot)
            scale = 1 / np.sqrt(work[0, pivot])
            for j in range(0, width, _STRIDE):
                first = second = spread(work, 0.0)
                for k in range(size):
                    first += at(work, width + k) * eight(matrices, rows + k * width + j)
                    second += at(work, width + k) * eight(matrices, rows + k * width + j + LANES)
                for i, known in ((j, first), (j + LANES, second)):
                    distance = spread(work, 1.0)
                    for axis in range(3):
                        offset = eight(points, own + axis * width + i) - at(points, own + axis * width + pivot)
                        distance += offset * offset
                    row = (eight(points, own + 3 * width + i) / sqrt(distance) - known) * scale
                    put_eight(matrices, rows + size * width + i, row)
                    put_eight(work, i, eight(work, i) - row * row)
            work[0, pivot] = 0.0
            chosen[cluster, size] = pivot
            size += 1
        sizes[cluster] = size
        # Back substitution turns the factor into the interpolation from its pivots.
        for step in range(size - 1, -1, -1):
            for k in range(step, size):
                work[1, k] = at(matrices, rows + step * width + chosen[cluster, k])
            scale = 1 / work[1, step]
            for j in range(0, width, _STRIDE):
                place = rows + step * width + j
                first, second = eight(matrices, place), eight(matrices, place + LANES)
                for k in range(step + 1, size):
                    first -= at(work, width + k) * eight(matrices, rows + k * width + j)
                    second -= at(work, width + k) * eight(matrices, rows + k * width + j + LANES)
                put_eight(matrices, place, first * scale)
                put_eight(matrices, place + LANES, second * scale)
