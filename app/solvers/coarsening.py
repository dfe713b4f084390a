"""Coarser meshes for multigrid, on subsets of the free nodes, so that any mesh has a hierarchy."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, QhullError

from fracplateau.kernels.arrays import Flags, Floats, Indices, volumes
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.search import clamped, locate

_COARSEST = 60


def interpolations(mesh: Mesh, free_nodes: Indices) -> list[sparse.csr_matrix]:
    """Linear interpolation from each coarser level to the one before it, finest first.

    Every level keeps nodes of the layer next to ∂Ω and none on it. Where the graph sticks, the cells between
    them are nearly vertical and hold u hardly at all, so smooth modes do not vanish there.
    """
    number = np.full(len(mesh.points), -1)
    number[free_nodes] = np.arange(len(free_nodes))
    cells = number[mesh.domain_cells]
    outermost = np.zeros(len(free_nodes) + 1, dtype=bool)
    outermost[cells[(cells < 0).any(axis=1)]] = True
    outermost = outermost[:-1]
    points = (mesh.points[free_nodes] - mesh.points[free_nodes].mean(axis=0)) / mesh.length_scale
    found = []
    while len(points) > _COARSEST:
        if mesh.dim == 1:
            kept = outermost | (np.argsort(np.argsort(points[:, 0])) % 2 == 0)
            order = np.argsort(points[kept, 0])
            cells = np.column_stack([order[:-1], order[1:]])
        else:
            kept = _independent_set(points, cells, outermost)
            try:
                cells = Delaunay(points[kept]).simplices.astype(np.intp)
            except QhullError:
                break
        if kept.mean() > 0.8:
            break
        found.append(_interpolation(points, kept, cells))
        points, outermost = points[kept], outermost[kept]
    return found


def _independent_set(points: Floats, cells: Indices, first: Flags) -> Flags:
    """A maximal set of nodes no two of which share an edge, taking those in `first` first."""
    edges = np.column_stack([cells.ravel(), np.roll(cells, 1, axis=1).ravel()])
    edges = edges[(edges >= 0).all(axis=1)]
    # Scattered, and fixed by position alone.
    priority = np.argsort(np.argsort(np.sin(points @ [12345.678, 7654.321] + 1.0) + 3 * first))
    edges = np.where(np.diff(priority[edges]) > 0, edges, edges[:, ::-1])
    undecided, kept = np.ones(len(points), dtype=bool), np.zeros(len(points), dtype=bool)
    while undecided.any():
        edges = edges[undecided[edges].all(axis=1)]
        winners = undecided.copy()
        winners[edges[:, 0]] = False
        kept |= winners
        undecided &= ~winners
        undecided[edges[winners[edges[:, 1]], 0]] = False
    return kept


def _interpolation(points: Floats, kept: Flags, cells: Indices) -> sparse.csr_matrix:
    corners = points[kept][cells]
    solid = volumes(corners) > 1e-9 * np.ptp(corners, axis=1).max(axis=1) ** points.shape[1]
    dropped = np.flatnonzero(~kept)
    cell, weights = locate(corners[solid], points[dropped])
    weights = clamped(weights)
    count = int(kept.sum())
    rows = np.concatenate([np.flatnonzero(kept), dropped.repeat(cells.shape[1])])
    columns = np.concatenate([np.arange(count), cells[solid][cell].ravel()])
    matrix = sparse.csr_matrix(
        (np.append(np.ones(count), weights), (rows, columns)), shape=(len(points), count)
    )
    matrix.eliminate_zeros()
    return matrix
