"""In the plane, where the data jumps along a mesh's edges, and nodes at such points of ∂Ω.

The exterior's cells leave the edges of ∂Ω whole, so they can follow a jump of g only if it starts at a node.
"""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Floats, Indices
from fracplateau.kernels.pieces import Function, find_jumps
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.refine import bisect, edges_of, split_edges

# An edge that is cut no nearer to its ends than this share of its length keeps its cells' shapes.
CLEAR = 0.3
# Cells this small, in sizes of Ω, are left alone.
SMALLEST = 1e-5
# In lengths of an edge: how far beside it the data is sampled, and how near to a node a jump counts as at it.
_BESIDE, _AT_NODE = 1e-4, 1e-3
_SAMPLES, _ROUNDS = 9, 40


def with_boundary_nodes(
    mesh: Mesh, data: Function, least: float, most_cells: float, *, curved: bool, inside: bool = False
) -> Mesh:
    """With a node at each jump above `least`. Cells are bisected until it is clear of an edge's ends.

    Args:
        curved: whether the cells follow the mesh's `bend`.
        inside: whether the data lives in Ω.
    """
    for _ in range(_ROUNDS):
        facets = mesh.boundary_facets[:, :: -1 if inside else 1]
        ends = mesh.points[facets]
        along = jumps_along(ends, data, least, mesh.bend if curved else None)
        along[np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) < SMALLEST * mesh.length_scale] = np.nan
        clear = np.abs(along - 0.5) <= 0.5 - CLEAR
        if clear.any():
            finer = cut_at(mesh, facets[clear], along[clear])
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


def cut_at(mesh: Mesh, edges: Indices, along: Floats) -> Mesh:
    """With a new node so far along each of these (k, 2) edges."""
    every, base = edges_of(mesh.cells)[0], [len(mesh.points), 1]
    numbers = np.searchsorted(every @ base, np.sort(edges, axis=1) @ base)
    start, end = mesh.points[edges.T]
    points = (start + along[:, None] * (end - start))[np.argsort(numbers)]
    return split_edges(mesh, np.isin(np.arange(len(every)), numbers), points)


def jumps_along(ends: Floats, data: Function, least: float, bend: Function | None = None) -> Floats:
    """How far along the right of each (k, 2, 2) edge its largest jump lies; NaN if none is above `least`."""
    start, edges, found = ends[:, 0], ends[:, 1] - ends[:, 0], np.full(len(ends), np.nan)

    def sampler(chosen: Indices, offset: float) -> Function:
        def sample(t: Floats) -> Floats:
            points = start[chosen, None] + t * edges[chosen, None]
            return data((bend(points) if bend else points) + offset * edges[chosen, None, ::-1] * [1, -1])

        return sample

    t = np.linspace(_AT_NODE, 1 - _AT_NODE, _SAMPLES)[:, None]
    changes = np.abs(np.diff(sampler(np.arange(len(ends)), _BESIDE)(t), axis=1))
    chosen = np.flatnonzero(changes.max(axis=1) > least)
    if not len(chosen):
        return found
    low, high = (t[changes[chosen].argmax(axis=1) + k, None] for k in (0, 1))
    places, steps = [], []
    # The line of a jump may leave at any angle, so its foot is extrapolated from three of its points.
    for multiple in (1, 2, 3):
        sample = sampler(chosen, multiple * _BESIDE)
        share, step = find_jumps(sample, low, high, sample(low), sample(high))
        places.append(low + share[..., None] * (high - low))
        steps.append(step[:, 0])
        low, high = np.maximum(places[0] - 0.01, _AT_NODE), np.minimum(places[0] + 0.01, 1 - _AT_NODE)
    foot = (3 * (places[0] - places[1]) + places[2])[:, 0, 0]
    real = (np.min(steps, axis=0) > least) & (np.abs(foot - 0.5) < 0.5 - _AT_NODE)
    found[chosen[real]] = foot[real]
    return found
