"""Nodes at the points where g jumps along ∂Ω, in the plane.

The exterior's cells leave the edges of ∂Ω whole, so they can follow a jump of g only if it starts at a node.
"""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Floats
from fracplateau.kernels.pieces import Function, find_jumps
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.refine import bisect, edges_of, split_edges

# In lengths of an edge: how far outside g is sampled, and how near to a node a jump counts as at it.
_OUTSIDE, _AT_NODE = 1e-4, 1e-3
# An edge is cut at a jump no nearer to its ends than this, which keeps the cells' shapes.
_CLEAR = 0.3
_SAMPLES, _ROUNDS = 9, 40


def with_boundary_nodes(mesh: Mesh, datum: Function, curved: bool, least: float, most_cells: float) -> Mesh:
    """With a node at each jump above `least`. Cells are bisected until it is clear of an edge's ends.

    Args:
        curved: whether the cells follow the mesh's `bend`.
    """
    for _ in range(_ROUNDS):
        facets = mesh.boundary_facets
        along = _jumps_along(mesh, datum, curved, least)
        clear = np.abs(along - 0.5) <= 0.5 - _CLEAR
        if clear.any():
            edges, base = edges_of(mesh.cells)[0], [len(mesh.points), 1]
            numbers = np.searchsorted(edges @ base, np.sort(facets[clear], axis=1) @ base)
            start, end = mesh.points[facets[clear].T]
            points = (start + along[clear, None] * (end - start))[np.argsort(numbers)]
            finer = split_edges(mesh, np.isin(np.arange(len(edges)), numbers), points)
        elif np.isfinite(along).any():
            marked = np.zeros(len(mesh.cells), dtype=bool)
            marked[np.flatnonzero(mesh.in_domain)[mesh.boundary_cells[np.isfinite(along)]]] = True
            finer = bisect(mesh, marked)
        else:
            break
        if len(finer.cells) > most_cells:
            break
        mesh = finer
    return mesh


def _jumps_along(mesh: Mesh, datum: Function, curved: bool, least: float) -> Floats:
    """For each facet of ∂Ω, how far along it g has its largest jump; NaN if none lies between its ends."""
    start, end = mesh.points[mesh.boundary_facets.T]
    edges, found = end - start, np.full(len(start), np.nan)

    def sampler(facets: np.ndarray, offset: float) -> Function:
        def sample(t: Floats) -> Floats:
            points = start[facets, None] + t * edges[facets, None]
            points = mesh.bend(points) if curved and mesh.bend else points
            return datum(points + offset * edges[facets, None, ::-1] * [1, -1])

        return sample

    t = np.linspace(_AT_NODE, 1 - _AT_NODE, _SAMPLES)[:, None]
    changes = np.abs(np.diff(sampler(np.arange(len(start)), _OUTSIDE)(t), axis=1))
    facets = np.flatnonzero(changes.max(axis=1) > least)
    if not len(facets):
        return found
    low, high = (t[changes[facets].argmax(axis=1) + k, None] for k in (0, 1))
    places, steps = [], []
    # The line of a jump may leave at any angle, so its foot is extrapolated from two of its points.
    for offset in (_OUTSIDE, 2 * _OUTSIDE):
        sample = sampler(facets, offset)
        share, step = find_jumps(sample, low, high, sample(low), sample(high))
        places.append(low + share[..., None] * (high - low))
        steps.append(step[:, 0])
        low, high = np.maximum(places[0] - 0.01, 0.0), np.minimum(places[0] + 0.01, 1.0)
    foot = (2 * places[0] - places[1])[:, 0, 0]
    real = (np.minimum(*steps) > least) & (np.abs(foot - 0.5) < 0.5 - _AT_NODE)
    found[facets[real]] = foot[real]
    return found
