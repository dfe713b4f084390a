"""Array types, and the geometry of simplices given as (m, d + 1, d) corner coordinates."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

# Pairs of points handled by one NumPy call: enough to hide its overhead, and few enough to stay in cache.
BATCH = 37_000


def batches(count: int, size: int) -> Iterator[slice]:
    """Consecutive slices of range(count), of `size` items but at least one."""
    size = max(1, size)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def volumes(corners: Floats) -> Floats:
    edges = corners[:, 1:] - corners[:, :1]
    if corners.shape[2] == 1:
        return np.abs(edges[:, 0, 0])
    return 0.5 * np.abs(edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0])


def centroids(corners: Floats) -> Floats:
    """Several times quicker than a mean over so short an axis."""
    return sum(corners.swapaxes(0, 1)[1:], corners[:, 0]) / corners.shape[1]


def radii(corners: Floats) -> Floats:
    """Twice the radius of gyration: for an equilateral triangle, its circumradius."""
    count = corners.shape[1]
    offsets = corners - centroids(corners)[:, None]
    return 2 * np.sqrt(np.einsum("mkd,mkd->m", offsets, offsets) / (count * (count + 1)))


def subdivide(corners: Floats) -> Floats:
    """Halve every edge. The 2^d children of a simplex are consecutive."""
    if corners.shape[1] == 2:
        first, second = [[0, 0], [0, 1]], [[0, 1], [1, 1]]
    else:
        first, second = (
            [[0, 0, 0], [0, 1, 1], [0, 1, 2], [0, 1, 2]],
            [[0, 1, 2], [1, 1, 2], [2, 2, 2], [1, 2, 0]],
        )
    return (0.5 * (corners[:, first] + corners[:, second])).reshape(-1, *corners.shape[1:])


def unit_mass(dim: int) -> Floats:
    """∫ λ_i λ_j over a simplex of volume 1."""
    return (1 + np.eye(dim + 1)) / ((dim + 1) * (dim + 2))


def as_rows(lifted: Floats) -> Floats:
    """(k, b, n) points as [x, 1]. Its product with `as_columns` is x - y, exactly and quickly."""
    factor = np.ones((*lifted.shape, 2))
    factor[..., 0] = lifted
    return factor


def as_columns(lifted: Floats) -> Floats:
    """(k, b, m) points as [1, -y]."""
    factor = np.ones((*lifted.shape[:2], 2, lifted.shape[2]))
    np.negative(lifted, out=factor[:, :, 1])
    return factor


def ranges(starts: Indices, sizes: Indices) -> Indices:
    """The ranges of these starts and sizes, one after another."""
    return np.arange(sizes.sum()) + (starts - sizes.cumsum() + sizes).repeat(sizes)


def narrowed(numbers: Indices) -> Indices:
    """In 32 bits if they fit, for a large table."""
    return numbers.astype(np.int32) if numbers.max(initial=0) < 2**31 else numbers


def runs(keys: Indices) -> list[slice]:
    """The runs of equal rows of (n, k) keys."""
    ends = [0, *(1 + np.flatnonzero(np.diff(keys, axis=0).any(axis=1))).tolist(), len(keys)]
    return [slice(start, end) for start, end in zip(ends[:-1], ends[1:], strict=True) if end > start]


def add_at(target: Floats, indices: Indices, values: Floats) -> None:
    """target[indices] += values with repeats, touching only the range of the target that is hit."""
    if indices.size:
        first = int(indices.min())
        totals = np.bincount((indices - first).ravel(), values.ravel())
        target[first : first + len(totals)] += totals


def steeper_than(slope: float, corners: Floats, heights: Floats) -> Flags:
    """Which simplices rise by more than the slope times their widest extent, from their corners' heights."""
    return np.ptp(heights, axis=1) > slope * np.ptp(corners, axis=1).max(axis=1)


def aligned(size: int) -> Floats:
    """Zeros that start on a cache line, where vector instructions are a third faster."""
    raw = np.zeros(size + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][:size]
