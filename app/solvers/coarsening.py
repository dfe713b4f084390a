"""Coarser meshes for multigrid, on subsets of the free nodes, so that any mesh has a hierarchy."""

from __future__ import annotations

from functools import reduce

import numpy as np
from scipy import sparse

from fracplateau.kernels.arrays import Flags, Floats, Indices, centroids
from fracplateau.kernels.ranks import ALONE, Ranks
from fracplateau.meshes.coarsen import independent_set
from fracplateau.meshes.search import clamped, locate_nearby
from fracplateau.operators.partition import Numbering
from fracplateau.spaces.space import Space

# A level with no more unknowns than this is factorised, by dimension.
_COARSEST = {1: 60, 2: 250}
# The ranks share the coarsening of a level with more cells than this.
_SHARED = 8000


def interpolations(
    space: Space, numbering: Numbering, rows: slice, team: Ranks = ALONE
) -> list[tuple[sparse.csr_matrix, int]]:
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
    points, cells, outermost = _hats(space, numbering, kept)
    while len(points) > _COARSEST[mesh.dim]:
        if mesh.dim == 1:
            kept = outermost | (np.argsort(np.argsort(points[:, 0])) % 2 == 0)
            order = np.argsort(points[kept, 0])
            cells = np.column_stack([order[:-1], order[1:]])
        else:
            kept, cells = _coarser(points, cells, outermost, team if len(cells) > _SHARED else ALONE)
        if kept.mean() > 0.8 or not len(cells):
            break
        found.append((_interpolation(points, kept, cells, rows), int(kept[rows].sum())))
        points, outermost, rows = points[kept], outermost[kept], _within(kept, rows)
    return found


def _hats(space: Space, numbering: Numbering, is_hat: Flags) -> tuple[Floats, Indices, Flags]:
    """The places of the unknowns that are hats, Ω's cells on them with -1 if pinned, and the outermost."""
    mesh, count = space.mesh, int(is_hat.sum())
    number = np.append(np.cumsum(is_hat) - 1, -1).astype(np.int32)
    cells = number[numbering.inverse()].take(space.functions[:, : mesh.dim + 1])
    # The last entry of these stands for the corners that are numbered -1.
    nodes, outermost = np.zeros(count + 1, dtype=np.intp), np.zeros(count + 1, dtype=bool)
    nodes[cells] = mesh.domain_cells
    points = mesh.points.take(nodes, axis=0)
    at_walls = np.flatnonzero(reduce(np.logical_or, map(space.on_wall.take, mesh.domain_cells.T)))
    if space.free:
        wall_cells = mesh.domain_cells[at_walls]
        corners, on_wall = mesh.points[wall_cells], space.on_wall[wall_cells]
        outermost[cells[at_walls][on_wall]] = True
        # A node that is doubled on a wall within Ω moves into its own side.
        points[cells[at_walls][on_wall]] = (corners + 0.01 * (centroids(corners)[:, None] - corners))[on_wall]
    else:
        outermost[cells[at_walls]] = True
    return (points[:-1] - points[:-1].mean(axis=0)) / mesh.length_scale, cells, outermost[:-1]


def _coarser(points: Floats, cells: Indices, outermost: Flags, team: Ranks) -> tuple[Flags, Indices]:
    """The kept nodes, and the triangles that are left when each other one moves to the nearest beside it."""
    cells = cells[team.part(len(cells))]
    kept = independent_set(points, cells, outermost, lambda flags: team.largest(flags.view("u1")).view(bool))
    first, second = cells.ravel(), np.roll(cells, 1, axis=1).ravel()
    # Of an edge's ends, exactly one is kept and the other dropped if their marks cancel.
    marks = np.append(2 * kept - 1, 2).astype(np.int8)
    joined = np.flatnonzero(marks[first] + marks[second] == 0)
    first, second = first[joined], second[joined]
    target = np.where(kept[first], first, second)
    moved = np.append(np.cumsum(kept) - 1, -1).astype(cells.dtype)
    # Positive floats are ordered as their bits are. So the largest key is the nearest target's, and names it.
    lengths = np.linalg.norm(points[first] - points[second], axis=1).astype(np.float32)
    keys = (-lengths.view(np.int32).astype(np.int64) << 32) + moved[target]
    order = np.argsort(keys)
    best = np.full(len(points), np.iinfo(np.int64).min)
    best[(first + second - target)[order]] = keys[order]
    moved[:-1][~kept] = team.largest(best[~kept]) % 2**32
    a, b, c = corners = moved[cells.T]
    return kept, team.joined(corners.T[(a != b) & (b != c) & (c != a) & (corners.min(axis=0) >= 0)])


def _within(kept: Flags, rows: slice) -> slice:
    return slice(int(kept[: rows.start].sum()), int(kept[: rows.stop].sum()))


def _interpolation(points: Floats, kept: Flags, cells: Indices, rows: slice) -> sparse.csr_matrix:
    same, dropped = np.flatnonzero(kept[rows]), np.flatnonzero(~kept[rows])
    found, weights = locate_nearby(points[kept], cells, points[rows][dropped])
    indices = (
        np.append(same, dropped.repeat(cells.shape[1])),
        np.append(_within(kept, rows).start + np.arange(len(same)), cells[found]),
    )
    values = np.append(np.ones(len(same)), clamped(weights))
    matrix = sparse.csr_matrix((values, indices), shape=(rows.stop - rows.start, int(kept.sum())))
    matrix.eliminate_zeros()
    return matrix
