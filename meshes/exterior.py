"""Builds the exterior cells that a mesh lacks."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fracplateau.meshes.checks import check_cells, place
from fracplateau.meshes.grading import EXTERIOR_GROWTH, layers
from fracplateau.meshes.mesh import Floats, Indices, Mesh, MeshError, outline
from fracplateau.meshes.numbering import glue
from fracplateau.meshes.proximity import cross
from fracplateau.meshes.search import is_inside, locate
from fracplateau.meshes.triangulation import closed_chain, triangulate

# The rim's distance from the centre, in radii of Ω and at least in radii of the given mesh.
_DOMAIN_RADII, _MESH_RADII = 3.0, 1.5
# This many facets are as long as the cells that have grown out to them.
_RIM_FACETS = 24


def complete(mesh: Mesh, notify: Callable[[str], None] | None = None) -> Mesh:
    """The mesh with its holes filled and exterior cells all round Ω, out to a convex rim.

    The given cells keep their places and come first. A mesh that lacks nothing is returned itself.
    """
    if not mesh.in_domain.any():
        raise MeshError("no cell lies in Ω")
    if not np.isfinite(mesh.points).all():
        raise MeshError("the mesh has a node whose coordinates are not finite")
    used = np.unique(mesh.cells)
    if len(used) < len(mesh.points):
        mesh = Mesh(mesh.points[used], np.searchsorted(used, mesh.cells), mesh.in_domain)
    if is_complete(mesh):
        return mesh
    doubled = mesh.cells[glue(mesh.points, mesh.cells) != mesh.cells]
    if len(doubled):
        raise MeshError(f"the mesh has two nodes at {place(mesh.points[doubled[0]])}: cells must share one")
    check_cells(mesh)
    points, added = _fill_line(mesh) if mesh.dim == 1 else _fill_plane(mesh)
    in_domain = np.concatenate([mesh.in_domain, np.zeros(len(added), dtype=bool)])
    whole = Mesh(points, np.vstack([mesh.cells, added]), in_domain)
    if not is_complete(whole):
        raise MeshError(
            "the exterior could not be fitted to this mesh, whose boundary may have a very narrow gap or "
            "very small edges: mesh the exterior with it, and name Ω's group 'omega'"
        )
    if notify is not None:
        notify(f"built {len(added)} exterior cells round the {len(mesh.cells)} given")
    return whole


def is_complete(mesh: Mesh) -> bool:
    """Whether the outline is one loop, clear of Ω, that every ray from the centre crosses once."""
    facets = mesh.rim
    if np.isin(facets, mesh.boundary_nodes).any():
        return False
    if mesh.dim == 1:
        return len(facets) == 2
    start, end = (mesh.points[nodes] - mesh.centre for nodes in facets.T)
    # A facet that nearly lies along its ray would be extruded to a degenerate strip.
    facing = cross(start, end) > 1e-3 * np.linalg.norm(start, axis=1) * np.linalg.norm(end - start, axis=1)
    swept = np.arctan2(cross(start, end), (start * end).sum(axis=1)).sum()
    return bool(facing.all() and swept < 3 * math.pi)


def _reach(mesh: Mesh) -> float:
    """The distance of the rim from the mesh's centre."""
    radii = np.linalg.norm(mesh.points - mesh.centre, axis=1)
    return float(max(_DOMAIN_RADII * radii[mesh.boundary_nodes].max(), _MESH_RADII * radii.max()))


def _fill_line(mesh: Mesh) -> tuple[Floats, Indices]:
    """All nodes and the new cells, which fill each gap and continue both ends."""
    facets, owners = outline(mesh.cells)
    order = np.argsort(mesh.points[facets[:, 0], 0])
    # With a rim node at either end, consecutive pairs of these bound the stretches to fill.
    ends = np.concatenate([[len(mesh.points)], facets[order, 0], [len(mesh.points) + 1]]).reshape(-1, 2)
    sizes = np.concatenate([[np.inf], mesh.volumes[owners[order]], [np.inf]]).reshape(-1, 2)
    x = np.concatenate([mesh.points[:, 0], mesh.centre + _reach(mesh) * np.array([-1.0, 1.0])])
    cells = []
    for (left, right), (first, last) in zip(ends, sizes, strict=True):
        inner = x[left] + growing_from_ends(x[right] - x[left], first, last)[1:-1]
        chain = np.concatenate([[left], len(x) + np.arange(len(inner)), [right]])
        cells.append(np.column_stack([chain[:-1], chain[1:]]))
        x = np.concatenate([x, inner])
    return x[:, None], np.vstack(cells)


def growing_from_ends(length: float, first: float, last: float, largest: float = np.inf) -> Floats:
    """Positions from 0 to `length`, spaced by `first` and `last` at the ends and more widely between."""

    def size(t: Floats) -> Floats:
        return np.minimum(
            np.minimum(first + EXTERIOR_GROWTH * t, last + EXTERIOR_GROWTH * (length - t)), largest
        )

    return layers(length, size)


def _fill_plane(mesh: Mesh) -> tuple[Floats, Indices]:
    """All nodes and the new cells.

    The whole disk is meshed with the outline embedded, and what covers given cells is discarded. So
    holes, islands in holes and parts that touch at a point need no cases of their own.
    """
    angles = 2 * math.pi * np.arange(_RIM_FACETS) / _RIM_FACETS
    rim = mesh.centre + _reach(mesh) * np.column_stack([np.cos(angles), np.sin(angles)])
    points, cells = triangulate(
        np.vstack([mesh.points, rim]),
        closed_chain(_RIM_FACETS, len(mesh.points)),
        mesh.rim,
        "build the exterior of this mesh",
    )
    cells = cells[~is_inside(locate(mesh.points[mesh.cells], points[cells].mean(axis=1))[1])]
    used = np.union1d(np.arange(len(mesh.points)), cells)
    return points[used], np.searchsorted(used, cells)
