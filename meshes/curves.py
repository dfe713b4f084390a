"""Curved boundaries, as a map from a mesh with straight edges onto the true domain.

The map moves only the cells on ∂Ω, and is a function of position. So it serves every refinement of the mesh
that it was made for, and turns no cell of theirs over.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy.spatial import cKDTree

from fracplateau.meshes.mesh import Floats, Indices, Mesh
from fracplateau.meshes.search import is_inside, locate


@dataclass(frozen=True, eq=False)
class Bend:
    """Moves a point with barycentric coordinates (a, b, c) by a·b·P(b - a), for each curved edge of its cell.

    Attributes:
        corners: (m, 3, 2) the cells that have a curved edge.
        edges: (m, 3) the row of `coefficients` for the edges 01, 12 and 20.
        coefficients: (k, order - 1, 2) of P. The last row is zero, for the straight edges.
    """

    corners: Floats
    edges: Indices
    coefficients: Floats

    def __call__(self, points: Floats) -> Floats:
        flat = points.reshape(-1, 2)
        cell, weights = locate(self.corners, flat)
        moved = np.flatnonzero(is_inside(weights))
        a, b = weights[moved], np.roll(weights[moved], -1, axis=1)
        powers = (a * b)[..., None] * polynomial.polyvander(b - a, self.coefficients.shape[1] - 1)
        result = flat.copy()
        result[moved] += np.einsum("pek,pekx->px", powers, self.coefficients[self.edges[cell[moved]]])
        return result.reshape(points.shape)


def with_arcs(mesh: Mesh, arcs: Floats) -> Mesh:
    """The same mesh, with a `bend` that takes the edges of ∂Ω to those of the arcs that join their ends.

    Args:
        arcs: (k, order + 1, 2) nodes along each arc, evenly spaced in its parameter. Others are ignored.
    """
    if mesh.dim == 1 or not len(arcs) or arcs.shape[1] < 3:
        return mesh
    facets = mesh.boundary_facets
    ends = mesh.points[facets]
    arcs = np.concatenate([arcs, arcs[:, ::-1]])
    distance, found = cKDTree(arcs[:, [0, -1]].reshape(-1, 4)).query(ends.reshape(-1, 4))
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    t = np.linspace(0.0, 1.0, arcs.shape[1])[1:-1]
    arcs = arcs[found]
    offsets = arcs[:, 1:-1] - arcs[:, :1] - t[:, None] * (arcs[:, -1:] - arcs[:, :1])
    along = (ends[:, 1] - ends[:, 0]) / lengths[:, None]
    rise = np.abs(offsets[..., 0] * along[:, 1:] - offsets[..., 1] * along[:, :1]).max(axis=1)
    curved = (distance < 1e-4 * lengths) & (rise > 1e-9 * lengths)
    if not curved.any():
        return mesh
    fit = np.linalg.inv((t * (1 - t))[:, None] * polynomial.polyvander(2 * t - 1, len(t) - 1))
    forward = fit @ offsets[curved]
    backward = forward * (-1.0) ** np.arange(len(t))[:, None]
    keys = np.concatenate([facets[curved], facets[curved, ::-1]]) @ [len(mesh.points), 1]
    order = np.argsort(keys)
    touching = mesh.cells[np.isin(np.arange(len(mesh.points)), facets)[mesh.cells.T].any(axis=0)]
    of_cells = touching * len(mesh.points) + np.roll(touching, -1, axis=1)
    position = order[np.minimum(np.searchsorted(keys[order], of_cells), len(keys) - 1)]
    hit = keys[position] == of_cells
    cells = hit.any(axis=1)
    coefficients = np.concatenate([forward, backward, np.zeros_like(forward[:1])])
    # A plain copy keeps the boundary that the mesh has found.
    bent = copy(mesh)
    bent.bend = Bend(mesh.points[touching[cells]], np.where(hit, position, -1)[cells], coefficients)
    return bent


def with_curve(mesh: Mesh, snap: Callable[[Floats], Floats]) -> Mesh:
    """The same for a curve through the nodes of ∂Ω, given a function that moves nearby points onto it."""
    ends = mesh.points[mesh.boundary_facets]
    t = np.linspace(0.0, 1.0, 7)[:, None]
    chords = ends[:, :1] + t * (ends[:, 1:] - ends[:, :1])
    return with_arcs(mesh, snap(chords.reshape(-1, 2)).reshape(chords.shape))
