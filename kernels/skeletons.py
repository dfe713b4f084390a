"""Skeletons: the few points of a cluster from which a kernel, seen from afar, can be interpolated.

Seen from a distance δ the kernels are analytic in a strip of width δ. Such functions are those of the
reproducing kernel (1 + |X - Y|² / (2δ)²)^(-1/2), so a pivoted Cholesky factorisation of that kernel picks
the points and gives the interpolation. It works on the lifted points (x, u(x)) as they lie: a smooth graph
needs about as many points as a flat one, and a cluster that holds a jump gets more.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from fracplateau.kernels.arrays import Flags, Floats, Indices, as_columns, as_rows
from fracplateau.kernels.work import Skeletons, padded

# A point of the last skeleton wins against one this much better, so skeletons settle as Newton converges.
_LOYALTY = 30.0
_WAVE = np.array([2.1, 1.3, 0.7])
# The factorisation squares the tolerance, so a finer one needs more digits than a double has.
FINEST_IN_DOUBLES = 1e-6


def find_skeletons(scaled: Floats, present: Flags, preferred: Flags, tolerance: float) -> Skeletons:
    """`skeletonise` without the columns of the skeletons' own points, which are those of the identity."""
    sizes, chosen, matrices = skeletonise(scaled, present, preferred, tolerance)
    dropped = dropped_points(sizes, chosen, present)
    columns = matrices[np.arange(len(sizes))[:, None], :, dropped] * (dropped >= 0)[..., None]
    return Skeletons(sizes, chosen, dropped, np.ascontiguousarray(columns.swapaxes(1, 2)))


def dropped_points(sizes: Indices, chosen: Indices, present: Flags) -> Indices:
    """As in `Skeletons`."""
    cluster, row = (np.arange(chosen.shape[1]) < sizes[:, None]).nonzero()
    others = present.copy()
    others[cluster, chosen[cluster, row]] = False
    counts = others.sum(axis=1, keepdims=True)
    used = np.arange(padded(counts.max())) < counts
    dropped = np.full(used.shape, -1)
    dropped[used] = others.nonzero()[1]
    return dropped


def skeletonise(
    scaled: Floats, present: Flags, preferred: Flags, tolerance: float
) -> tuple[Indices, Indices, Floats]:
    """Choose skeletons for c clusters of up to n points each.

    Args:
        scaled: (k, c, n) coordinates, in units of the distance δ that matters along each axis.
        present: (c, n) false for padding.
        preferred: (c, n) the points of the previous skeletons.

    Returns:
        The (c,) sizes, the (c, r) chosen positions, and the (c, r, n) matrices whose transposes interpolate
        from them to all points. Rows beyond a cluster's size are zero.
    """
    factorise = _in_extended_precision if tolerance < FINEST_IN_DOUBLES else _by_lapack
    sizes, chosen, rows = factorise(0.5 * scaled, biases(scaled, present, preferred), tolerance**2)
    rank = int(sizes.max())
    matrices = np.zeros((len(sizes), rank, scaled.shape[2]))
    for matrix, size, pivots, factor in zip(matrices, sizes, chosen, rows, strict=True):
        matrix[:size] = blas.dtrsm(1.0, factor[:size, pivots[:size]].T, factor[:size].T, side=1, lower=1).T
    return sizes, chosen[:, :rank], matrices


def biases(scaled: Floats, present: Flags, preferred: Flags) -> Floats:
    """The points' weights as pivots. They vary with position, so geometry breaks ties, and not round-off."""
    phases = _WAVE[: len(scaled)] @ scaled.reshape(len(scaled), -1)
    bias = 1 + 0.02 * np.sin(phases.reshape(present.shape) + 0.4)
    return bias * np.where(preferred, _LOYALTY, 1.0) * present


def _by_lapack(points: Floats, bias: Floats, floor: float) -> tuple[Indices, Indices, Floats]:
    """Factorise until no remaining diagonal entry, times its bias, is above the floor.

    Returns:
        The ranks, the pivots, and the rows of the upper factors with their columns in the points' order.
    """
    _, count, width = points.shape
    sizes, chosen = np.empty(count, dtype=np.intp), np.empty((count, width), dtype=np.intp)
    rows = np.empty((count, width, width))
    left, right = as_rows(points), as_columns(points)
    for cluster in range(count):
        root = np.sqrt(bias[cluster])
        gram = np.sqrt(np.square(left[:, cluster] @ right[:, cluster]).sum(axis=0) + 1)
        np.divide(np.outer(root, root), gram, out=gram)
        lower, pivots, size, _ = lapack.dpstrf(gram.T, tol=floor, lower=1, overwrite_a=1)
        sizes[cluster], chosen[cluster] = size, pivots - 1
        rows[cluster, :size, chosen[cluster]] = np.tril(lower[:, :size])
        rows[cluster, :size] /= np.maximum(root, 0.5)
    return sizes, chosen, rows


def _in_extended_precision(points: Floats, bias: Floats, floor: float) -> tuple[Indices, Indices, Floats]:
    """The same in numpy.longdouble, which LAPACK lacks, for all the clusters at once."""
    _, count, width = points.shape
    floor = max(floor, 60 * float(np.finfo(np.longdouble).eps))
    exact = points.astype(np.longdouble)
    present = bias > 0
    remaining = present.astype(np.longdouble)
    factor = np.zeros((count, width, width), dtype=np.longdouble)
    chosen = np.zeros((count, width), dtype=np.intp)
    sizes = np.zeros(count, dtype=np.intp)
    every = np.arange(count)
    for step in range(width):
        score = np.where(remaining > floor / 4, remaining * bias, 0)
        pivot = score.argmax(axis=1)
        going = score[every, pivot] > floor
        if not going.any():
            break
        offset = exact - exact[:, every, pivot, None]
        offset *= offset
        row = present / np.sqrt(1 + offset.sum(axis=0))
        row -= (factor[every, None, :step, pivot] @ factor[:, :step])[:, 0]
        row *= (going / np.sqrt(np.where(going, remaining[every, pivot], 1)))[:, None]
        factor[:, step] = row
        remaining -= row * row
        remaining[every, pivot] = 0
        remaining[~going] = 0
        chosen[:, step] = pivot
        sizes += going
    return sizes, chosen, factor[:, : sizes.max()].astype(float)
