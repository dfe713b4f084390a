"""Skeletons by a pivoted Cholesky factorisation that forms only the rows that it picks.

A factor is held in panels of two vectors' width, each with its rows together, so that it is read in order.
"""

from __future__ import annotations

import numpy as np
from numba import njit

from fracplateau.kernels import skeletons
from fracplateau.kernels.arrays import Flags, Floats, Indices
from fracplateau.kernels.compiled.densities import OPTIONS, helper, inlined
from fracplateau.kernels.compiled.lanes import lane, spread, sqrt, where_less
from fracplateau.kernels.compiled.memory import at, eight, load, put, put_eight, store
from fracplateau.kernels.work import LANES, Skeletons, padded

_PANEL = 2 * LANES
# The rows of a cluster's points: three coordinates, what is left of the diagonal, and the bias.
_LEFT, _BIAS, _ROWS = 3, 4, 5


def find_skeletons(scaled: Floats, present: Flags, preferred: Flags, tolerance: float) -> Skeletons:
    if tolerance < skeletons.FINEST_IN_DOUBLES:
        return skeletons.find_skeletons(scaled, present, preferred, tolerance)
    count, width = present.shape
    room = padded(width, _PANEL)
    points = np.zeros((count, _ROWS, room))
    points[:, : len(scaled), :width] = 0.5 * scaled.swapaxes(0, 1)
    points[:, _LEFT, :width], points[:, _BIAS, :width] = present, skeletons.biases(scaled, present, preferred)
    sizes, chosen = np.zeros(count, dtype=np.intp), np.zeros((count, width), dtype=np.intp)
    factors = np.empty((count, room // _PANEL, width, _PANEL))
    ends = width - present[:, ::-1].argmax(axis=1)
    factorise(points, ends, tolerance**2, sizes, chosen, factors, np.empty(width))
    rank = int(sizes.max())
    chosen = chosen[:, :rank].copy()
    dropped = skeletons.dropped_points(sizes, chosen, present)
    matrices = np.zeros((count, rank, dropped.shape[1]))
    interpolate(factors, sizes, chosen, dropped, matrices, np.empty((rank, rank)), np.empty((rank, _PANEL)))
    return Skeletons(sizes, chosen, dropped, matrices)


@inlined
def _column(factors: Floats, cluster: int, point: int) -> int:
    """Where its first row lies."""
    _, panels, most, _ = factors.shape
    return (cluster * panels + point // _PANEL) * most * _PANEL + point % _PANEL


@helper
def _pivot(points: Floats, own: int, end: int, floor: float) -> int:
    """The point with the highest score above the floor, or -1."""
    width = points.shape[2]
    best, starts = spread(points, floor), spread(points, -LANES)
    for j in range(0, end, LANES):
        score = eight(points, own + _LEFT * width + j) * eight(points, own + _BIAS * width + j)
        best, starts = where_less(best, score, score, best), where_less(best, score, j, starts)
    pivot, highest = -1, floor
    for k in range(LANES):
        if lane(best, k) > highest:
            pivot, highest = int(lane(starts, k)) + k, lane(best, k)
    return pivot


@inlined
def _combination(rows: Floats, first: int, weights: Floats, start: int, count: int) -> tuple:
    """Of so many rows of a panel. Even and odd rows are summed apart, so that the sums overlap."""
    a = b = c = d = spread(rows, 0.0)
    for k in range(0, count - 1, 2):
        even, odd, row = at(weights, start + k), at(weights, start + k + 1), first + 2 * k
        a, b = a + even * load(rows, row), b + even * load(rows, row + 1)
        c, d = c + odd * load(rows, row + 2), d + odd * load(rows, row + 3)
    if count % 2:
        last, row = at(weights, start + count - 1), first + 2 * count - 2
        a, b = a + last * load(rows, row), b + last * load(rows, row + 1)
    return a + c, b + d


@njit(cache=True, **OPTIONS)
def factorise(
    points: Floats,
    ends: Indices,
    floor: float,
    sizes: Indices,
    chosen: Indices,
    factors: Floats,
    column: Floats,
) -> None:
    """From its end on, a cluster has only padding, whose panels are left as they are."""
    width = points.shape[2]
    for cluster in range(len(sizes)):
        own = cluster * _ROWS * width
        left = own + _LEFT * width
        for size in range(chosen.shape[1]):
            pivot = _pivot(points, own, ends[cluster], floor)
            if pivot < 0:
                break
            for k in range(size):
                put(column, k, at(factors, _column(factors, cluster, pivot) + k * _PANEL))
            scale = 1 / np.sqrt(at(points, left + pivot))
            for j in range(0, ends[cluster], _PANEL):
                panel = _column(factors, cluster, j) // LANES
                known = _combination(factors, panel, column, 0, size)
                for half in range(2):
                    i, distance = j + half * LANES, spread(points, 1.0)
                    for axis in range(3):
                        offset = eight(points, own + axis * width + i) - at(
                            points, own + axis * width + pivot
                        )
                        distance += offset * offset
                    row = store(
                        factors, panel + 2 * size + half, (1.0 / sqrt(distance) - known[half]) * scale
                    )
                    put_eight(points, left + i, eight(points, left + i) - row * row)
            put(points, left + pivot, 0.0)
            chosen[cluster, size], sizes[cluster] = pivot, size + 1


@njit(cache=True, **OPTIONS)
def interpolate(
    factors: Floats,
    sizes: Indices,
    chosen: Indices,
    dropped: Indices,
    matrices: Floats,
    upper: Floats,
    panel: Floats,
) -> None:
    """Back substitution turns the dropped points' columns into the interpolation from the pivots."""
    _, rank, width = matrices.shape
    for cluster in range(len(sizes)):
        size = sizes[cluster]
        for k in range(size):
            source = _column(factors, cluster, chosen[cluster, k])
            for row in range(k + 1):
                put(upper, row * rank + k, at(factors, source + row * _PANEL))
        for j in range(0, width, _PANEL):
            if dropped[cluster, j] < 0:
                break
            for k in range(_PANEL):
                point = dropped[cluster, j + k] if j + k < width else -1
                source = _column(factors, cluster, max(point, 0))
                for row in range(size):
                    put(panel, row * _PANEL + k, at(factors, source + row * _PANEL) if point >= 0 else 0.0)
            for row in range(size - 1, -1, -1):
                known = _combination(panel, 2 * row + 2, upper, row * rank + row + 1, size - row - 1)
                scale = 1 / at(upper, row * rank + row)
                for half in range(2 if j + LANES < width else 1):
                    found = store(panel, 2 * row + half, (load(panel, 2 * row + half) - known[half]) * scale)
                    put_eight(matrices, (cluster * rank + row) * width + j + half * LANES, found)
