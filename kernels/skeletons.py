"""Skeletons: the few points of a cluster from which a kernel, seen from afar, can be interpolated.

Seen from a distance δ the kernels are analytic in a strip of width δ. Such functions are those of the
reproducing kernel (1 + |X - Y|² / (2δ)²)^(-1/2), so a pivoted Cholesky factorisation of that kernel picks
the points and gives the interpolation. It works on the lifted points (x, u(x)) as they lie: a smooth graph
needs about as many points as a flat one, and a cluster that holds a jump gets more.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fracplateau.kernels.arrays import Flags, Floats, Indices

# A point of the last skeleton wins against one this much better, so skeletons settle as Newton converges.
_LOYALTY = 30.0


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
    _, count, width = scaled.shape
    # The factorisation squares the tolerance, so a fine one needs more digits than a double has.
    real: type[np.floating[Any]] = np.longdouble if tolerance < 1e-6 else np.float64
    floor = max(tolerance**2, 60 * float(np.finfo(real).eps))
    half = (0.5 * scaled).astype(real)
    # A bias that varies with position breaks ties by geometry, and not by round-off or numbering.
    bias = 1 + 0.02 * np.sin(np.tensordot([2.1, 1.3, 0.7][: len(scaled)], scaled, axes=1) + 0.4)
    bias *= np.where(preferred, _LOYALTY, 1.0)
    remaining = present.astype(real)
    factor = np.zeros((count, min(width, 64), width), dtype=real)
    chosen = np.zeros((count, width), dtype=np.intp)
    sizes = np.zeros(count, dtype=np.intp)
    every = np.arange(count)
    for step in range(width):
        score = np.where(remaining > floor / 4, remaining * bias, 0)
        pivot = score.argmax(axis=1)
        going = score[every, pivot] > floor
        if not going.any():
            break
        if step == factor.shape[1]:
            factor = np.concatenate([factor, np.zeros_like(factor)], axis=1)
        offset = half - half[:, every, pivot, None]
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
    rank = int(sizes.max())
    rows = factor[:, :rank].astype(float)
    triangle = np.triu(np.take_along_axis(rows, chosen[:, None, :rank], axis=2))
    unused = np.arange(rank) >= sizes[:, None]
    triangle = np.where(unused[:, None, :], np.eye(rank), triangle)
    return sizes, chosen[:, :rank], np.linalg.inv(triangle) @ rows
