"""One number for each node and each cell, whatever order and repeats a file has."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from fracplateau.meshes.mesh import Floats, Indices, Mesh
from fracplateau.meshes.proximity import points_in_balls

# Nodes are one if they are closer than this fraction of the shortest edge at either.
_DOUBLED = 1e-4


def glue(points: Floats, cells: Indices) -> Indices:
    """`cells`, with each set of coincident nodes replaced by its first."""
    lengths = np.linalg.norm(points[cells] - points[np.roll(cells, -1, axis=1)], axis=2)
    shortest = np.full(len(points), np.inf)
    np.minimum.at(shortest, cells.ravel(), np.minimum(lengths, np.roll(lengths, 1, axis=1)).ravel())
    used = np.unique(cells)
    reach = _DOUBLED * shortest[used]
    a, b = points_in_balls(points[used], reach, points[used])
    mutual = np.linalg.norm(points[used[a]] - points[used[b]], axis=1) <= reach[b]
    graph = coo_matrix((np.ones(mutual.sum()), (used[a[mutual]], used[b[mutual]])), (len(points),) * 2)
    labels = connected_components(graph, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels[cells]]


def distinct(cells: Indices) -> tuple[Indices, Indices]:
    """The first row of each different cell, and for every row its position among those."""
    nodes = np.sort(cells, axis=1)
    order = np.lexsort(nodes.T)
    new = np.concatenate([[True], np.diff(nodes[order], axis=0).any(axis=1)])
    position = np.empty(len(cells), dtype=np.intp)
    position[order] = np.cumsum(new) - 1
    return order[new], position


def canonical(mesh: Mesh) -> Mesh:
    """The mesh without unused nodes, with nodes sorted by coordinates and cells by nodes."""
    used = np.unique(mesh.cells)
    x = mesh.points[used].T
    noise = 1e-12 * np.ptp(x, axis=1).max() + 16 * np.spacing(np.abs(x).max())
    order = used[np.lexsort([*x[::-1], *(_ranks(values, noise) for values in x[::-1])])]
    number = np.empty(len(mesh.points), dtype=np.intp)
    number[order] = np.arange(len(order))
    cells = number[mesh.cells]
    if mesh.dim == 2:
        cells = np.take_along_axis(cells, (cells.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    rows = np.lexsort(cells.T[::-1])
    return Mesh(mesh.points[order], cells[rows], mesh.in_domain[rows])


def _ranks(values: Floats, noise: float) -> Indices:
    """Equal for values within `noise`. Rounding would part two that straddle a rounding boundary."""
    order = np.argsort(values)
    ranks = np.zeros(len(values), dtype=np.intp)
    ranks[order[1:]] = np.cumsum(np.diff(values[order]) > noise)
    return ranks
