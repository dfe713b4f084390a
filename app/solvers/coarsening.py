"""Coarser meshes for multigrid, on subsets of the free nodes, so that any mesh has a hierarchy."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fracplateau.kernels.arrays import Flags, Floats, Indices, volumes
from fracplateau.meshes.coarsen import independent_set
from fracplateau.meshes.search import clamped, locate
from fracplateau.operators.partition import Numbering
from fracplateau.spaces.space import Space

_COARSEST = 60


def interpolations(space: Space, numbering: Numbering, rows: slice) -> list[tuple[sparse.csr_matrix, int]]:
    """From each coarser level to the one before it, finest first: this rank's rows, and its column count.

    The first step drops all but the hats. Later ones interpolate linearly. Every level keeps the outermost
    unknowns: where the graph sticks, cells at a wall hardly hold u, so smooth modes do not vanish there.
    """
    mesh = space.mesh
    kept = numbering.functions < space.hats
    found = []
    if not kept.all():
        found.append((sparse.identity(len(kept), format="csr")[rows][:, kept], int(kept[rows].sum())))
        rows = _within(kept, rows)
    number = np.append(np.cumsum(kept) - 1, -1)
    cells = number[numbering.of_function[space.functions[:, : mesh.dim + 1]]]
    on_wall = space.on_wall[mesh.domain_cells]
    outermost = np.zeros(kept.sum() + 1, dtype=bool)
    outermost[cells[on_wall if space.free else on_wall.any(axis=1)]] = True
    outermost = outermost[:-1]
    corners = mesh.points[mesh.domain_cells]
    # A node that is doubled on a wall within Ω moves into its own side.
    corners = corners + 0.01 * space.free * on_wall[..., None] * (
        corners.mean(axis=1, keepdims=True) - corners
    )
    points = np.empty((len(outermost), mesh.dim))
    points[cells[cells >= 0]] = corners[cells >= 0]
    points = (points - points.mean(axis=0)) / mesh.length_scale
    while len(points) > _COARSEST:
        if mesh.dim == 1:
            kept = outermost | (np.argsort(np.argsort(points[:, 0])) % 2 == 0)
            order = np.argsort(points[kept, 0])
            cells = np.column_stack([order[:-1], order[1:]])
        else:
            kept = independent_set(points, cells, outermost)
            cells = _collapsed(points, cells, kept)
        if kept.mean() > 0.8 or not len(cells):
            break
        found.append((_interpolation(points, kept, cells, rows), int(kept[rows].sum())))
        points, outermost, rows = points[kept], outermost[kept], _within(kept, rows)
    return found


def _collapsed(points: Floats, cells: Indices, kept: Flags) -> Indices:
    """The triangles on the kept nodes that are left when each other node moves to the nearest beside it."""
    first, second = cells.ravel(), np.roll(cells, 1, axis=1).ravel()
    usable = np.append(kept, False)
    joined = np.flatnonzero((usable[first] != usable[second]) & (first >= 0) & (second >= 0))
    first, second = first[joined], second[joined]
    target = np.where(kept[first], first, second)
    order = np.argsort(-np.square(points[first] - points[second]).sum(axis=1), kind="stable")
    moved = np.append(np.cumsum(kept) - 1, -1)
    moved[(first + second - target)[order]] = moved[target[order]]
    a, b, c = moved[cells.T]
    return np.column_stack([a, b, c])[(a != b) & (b != c) & (c != a) & (cells.min(axis=1) >= 0)]


def _within(kept: Flags, rows: slice) -> slice:
    return slice(int(kept[: rows.start].sum()), int(kept[: rows.stop].sum()))


def _interpolation(points: Floats, kept: Flags, cells: Indices, rows: slice) -> sparse.csr_matrix:
    corners = points[kept][cells]
    solid = volumes(corners) > 1e-9 * np.ptp(corners, axis=1).max(axis=1) ** points.shape[1]
    same, dropped = np.flatnonzero(kept[rows]), np.flatnonzero(~kept[rows])
    cell, weights = locate(corners[solid], points[rows][dropped])
    indices = (
        np.append(same, dropped.repeat(cells.shape[1])),
        np.append(_within(kept, rows).start + np.arange(len(same)), cells[solid][cell]),
    )
    values = np.append(np.ones(len(same)), clamped(weights))
    matrix = sparse.csr_matrix((values, indices), shape=(rows.stop - rows.start, int(kept.sum())))
    matrix.eliminate_zeros()
    return matrix
