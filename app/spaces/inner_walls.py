"""A mesh of the plane whose edges follow the straight lines across which f jumps, so that u may jump too."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from fracplateau.errors import InputError
from fracplateau.kernels.arrays import Flags, Floats, Indices
from fracplateau.kernels.pieces import Function
from fracplateau.meshes.curves import with_arcs
from fracplateau.meshes.mesh import Mesh, MeshError, longest_edges, signed_volumes
from fracplateau.spaces.boundary_jumps import CLEAR, cut_at, jumps_along, with_boundary_nodes
from fracplateau.spaces.geometry import Geometry
from fracplateau.spaces.space import inner_facets, walls_within

# A node moves only if each of its cells keeps this share of its area.
_KEPT = 0.35
# No cell may become more than so many times as long as it is wide, unless one was before.
_THINNEST = 12.0
_MOST_MOVES = 20


def with_inner_walls(mesh: Mesh, f: Function, least: float, most_cells: float) -> Mesh:
    """For jumps above `least`. It is the same mesh unless most of them are followed, by fair cells."""
    # The samples may stray to where f is undefined, and a curved edge may fold a new cell over.
    with suppress(InputError, MeshError):
        if len(_crossings(mesh, f, least)[0]):
            based = with_boundary_nodes(mesh, f, least, most_cells, curved=True, inside=True)
            cut, placed = _followed(based, f, least)
            gained = len(walls_within(cut, f)) - len(walls_within(Geometry(based, 2).mesh, f))
            if 2 * gained >= max(placed, 1) and _worst_shape(cut) <= max(_THINNEST, _worst_shape(mesh)):
                Geometry(cut, 2)
                return cut
    return mesh


def _followed(mesh: Mesh, f: Function, least: float) -> tuple[Mesh, int]:
    """With a node wherever a jump crosses an edge within Ω, and the number of those."""
    bend = mesh.bend or np.copy
    ends = mesh.points[mesh.boundary_facets]
    arcs = bend(ends[:, :1] + np.linspace(0.0, 1.0, 7)[:, None] * (ends[:, 1:] - ends[:, :1]))
    # The old `bend` would curve the new edges, so they are laid out on the true domain, and get a new one.
    mesh = Mesh(bend(mesh.points), mesh.cells, mesh.in_domain)
    fixed = np.isin(np.arange(len(mesh.points)), np.append(mesh.boundary_nodes, walls_within(mesh, f)))
    placed = 0
    for _ in range(_MOST_MOVES):
        nodes, targets = _next_moves(mesh, *_crossings(mesh, f, least), fixed)
        if not len(nodes):
            break
        fixed[nodes], points = True, mesh.points.copy()
        points[nodes] = targets
        squeezed = np.intersect1d(
            nodes, mesh.cells[signed_volumes(points[mesh.cells]) < _KEPT * mesh.volumes]
        )
        points[squeezed] = mesh.points[squeezed]
        mesh, placed = Mesh(points, mesh.cells, mesh.in_domain), placed + len(nodes) - len(squeezed)
    edges, along = _crossings(mesh, f, least)
    return with_arcs(cut_at(mesh, edges, along), arcs), placed + len(edges)


def _next_moves(mesh: Mesh, edges: Indices, along: Floats, fixed: Flags) -> tuple[Indices, Floats]:
    """Nodes that are too near to a crossing, no two in one cell, and the nearest crossing of each."""
    edges, along = np.vstack([edges, edges[:, ::-1]]), np.append(along, 1 - along)
    near = np.flatnonzero((along < CLEAR) & ~fixed[edges[:, 0]])
    near = near[np.argsort(along[near], kind="stable")]
    nodes, turns = np.unique(edges[near, 0], return_index=True)
    turn = np.full(len(mesh.points), len(near))
    turn[nodes] = turns
    in_cells = turn[mesh.domain_cells]
    waits = np.isin(nodes, mesh.domain_cells[in_cells > in_cells.min(axis=1, keepdims=True)])
    chosen = near[turns[~waits]]
    start, end = mesh.points[edges[chosen].T]
    return nodes[~waits], start + along[chosen, None] * (end - start)


def _crossings(mesh: Mesh, f: Function, least: float) -> tuple[Indices, Floats]:
    """The (k, 2) edges within Ω on which f jumps, and how far along."""
    edges = mesh.domain_cells.ravel()[inner_facets(mesh)[0]]
    along = jumps_along(mesh.points[edges], f, least)
    return edges[np.isfinite(along)], along[np.isfinite(along)]


def _worst_shape(mesh: Mesh) -> float:
    return float(
        (longest_edges(mesh.points[mesh.domain_cells]) ** 2 / (2 * mesh.volumes[mesh.in_domain])).max()
    )
