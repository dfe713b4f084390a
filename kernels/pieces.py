"""Resolve a function with jumps into pieces of simplices on each of which it is nearly linear."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracplateau.kernels.arrays import Flags, Floats, Indices, batches, radii, subdivide, unit_mass, volumes
from fracplateau.kernels.rules import simplex_rule

Function = Callable[[Floats], Floats]

# Refinement stops here, whatever the tolerance: data that is rough everywhere is averaged, not resolved.
MAX_ADDED_PIECES = 200_000
# Corners are sampled this far inside, so that a jump along an edge belongs to neither cell.
_INSET = 1e-4


class Pieces(NamedTuple):
    """(m, d + 1, d) corners, (m, d + 1) values of the L² projection on each, and its (m,) parents."""

    corners: Floats
    values: Floats
    parents: Indices


def resolve(
    function: Function, corners: Floats, lengths: Floats, scales: Floats, tolerances: Floats
) -> Pieces:
    """Cut simplices along the function's jumps, and subdivide them where it is curved.

    Args:
        function: values at (..., d) points.
        lengths: (m,) the distance from which each simplex is seen.
        scales: (m,) the size of a variation of the function that counts as large.
        tolerances: (m,) the error allowed in the integral over a piece, relative to scale·length^d.
    """
    dim = corners.shape[2]

    def is_rough(parts: Floats, misfit: Floats, parents: Indices) -> Flags:
        # The power spares smooth data, whose misfit is orthogonal to the linear part of the kernel.
        relative = np.minimum(misfit / scales[parents], 1.0) ** 1.5
        return relative * volumes(parts) / lengths[parents] ** dim > tolerances[parents]

    parents = np.arange(len(corners))
    budget = MAX_ADDED_PIECES
    done: list[Pieces] = []
    while len(corners):
        values, misfit = _project(function, corners)
        rough = is_rough(corners, misfit, parents)
        budget -= 2**dim * int(rough.sum())
        rough &= budget >= 0
        done.append(Pieces(corners[~rough], values[~rough], parents[~rough]))
        corners, parents = corners[rough], parents[rough]
        if not len(corners):
            break
        parts, straight = _cut(function, corners, 10 * tolerances[parents] * lengths[parents])
        owners = parents.repeat(dim + 1)
        values, misfit = _project(function, parts)
        clean = straight & ~is_rough(parts, misfit, owners).reshape(-1, dim + 1).any(axis=1)
        kept = clean.repeat(dim + 1) & (volumes(parts) > 1e-12 * volumes(corners).repeat(dim + 1))
        done.append(Pieces(parts[kept], values[kept], owners[kept]))
        corners, parents = subdivide(corners[~clean]), parents[~clean].repeat(2**dim)
    return Pieces(*(np.concatenate(column) for column in zip(*done, strict=True)))


def _inset(corners: Floats, fraction: float = _INSET) -> Floats:
    return corners + fraction * (corners.mean(axis=1, keepdims=True) - corners)


def _project(function: Function, corners: Floats) -> tuple[Floats, Floats]:
    """Corner values of the L² projection onto linear functions, and the largest misfit among the samples."""
    dim = corners.shape[2]
    rule = simplex_rule(dim, 24 if dim == 1 else 6)
    projector = np.linalg.solve(unit_mass(dim), rule.points.T * rule.weights).T
    samples = np.vstack([rule.points, _inset(np.eye(dim + 1)[None])[0]])
    values, misfit = np.empty(corners.shape[:2]), np.empty(len(corners))
    for part in batches(len(corners), 4096):
        sampled = function(samples @ corners[part])
        # Projecting differences keeps a constant exactly constant.
        first = sampled[:, :1].copy()
        sampled = sampled - first
        linear = sampled[:, : len(projector)] @ projector
        values[part] = first + linear
        misfit[part] = np.abs(sampled - linear @ samples.T).max(axis=1)
    return values, misfit


def _cut(function: Function, corners: Floats, slack: Floats) -> tuple[Floats, Flags]:
    """Cut off the corner whose value differs most, along the chord through the jumps on its edges.

    Returns:
        d + 1 consecutive parts of each simplex, and whether the jump stays within `slack` of the chord.
    """
    count, size, dim = corners.shape
    values = function(_inset(corners))
    odd = np.abs(values - np.median(values, axis=1, keepdims=True)).argmax(axis=1)
    order = (odd[:, None] + np.arange(size)) % size
    corners, values = corners[np.arange(count)[:, None], order], np.take_along_axis(values, order, axis=1)
    # Much nearer the edges than the samples that will judge the parts, or those would see the jump again.
    inner = _inset(corners, _INSET**2)
    low, high = np.zeros((count, dim)), np.ones((count, dim))
    at_low, at_high = np.repeat(values[:, :1], dim, axis=1), values[:, 1:]
    for _ in range(40):
        middle = 0.5 * (low + high)
        at_middle = function(inner[:, :1] + middle[..., None] * (inner[:, 1:] - inner[:, :1]))
        before = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
        high, at_high = np.where(before, middle, high), np.where(before, at_middle, at_high)
        low, at_low = np.where(before, low, middle), np.where(before, at_low, at_middle)
    along = (_INSET**2 / size + (1 - _INSET**2) * high)[..., None]
    crossings = corners[:, :1] + along * (corners[:, 1:] - corners[:, :1])
    nodes = np.concatenate([corners, crossings], axis=1)
    step = np.abs(at_high - at_low).min(axis=1)
    is_jump = step > 0.5 * np.ptp(values, axis=1)
    if dim == 1:
        return nodes[:, [[0, 2], [2, 1]]].reshape(-1, 2, 1), is_jump
    centre = crossings.mean(axis=1, keepdims=True)
    toward = np.stack([corners[:, 0], corners[:, 1:].mean(axis=1)], axis=1) - centre
    fraction = slack[:, None] / np.maximum(np.linalg.norm(toward, axis=2), 1e-9 * radii(corners)[:, None])
    sides = function(centre + np.minimum(fraction, 0.9)[..., None] * toward)
    straight = np.abs(sides[:, 1] - sides[:, 0]) > 0.5 * step
    return nodes[:, [[0, 3, 4], [3, 1, 2], [3, 2, 4]]].reshape(-1, 3, 2), is_jump & straight
