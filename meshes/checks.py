"""Refusal of cells that do not make a conforming mesh, with the cause and the place."""

from __future__ import annotations

import numpy as np

from fracplateau.meshes.mesh import Floats, Indices, Mesh, MeshError, longest_edges, outline, signed_volumes
from fracplateau.meshes.proximity import beside_segments, crossings, points_in_balls
from fracplateau.meshes.search import barycentric, is_inside

_FLATTEST = 1e-10
# A node that an edge's nearer end sees within this angle of the edge is meant to lie on it.
_ON_EDGE = 1e-3
# The same for an edge that touches other cells at both ends: a curve meshed twice leaves such slivers.
_ON_CHORD = 0.25
_GLUE_ADVICE = "Regions must share the nodes of their interface (in Gmsh, BooleanFragments or Coherence)"


def place(point: Floats) -> str:
    """Coordinates as a message shows them."""
    return "(" + ", ".join(f"{coordinate + 0.0:.10g}" for coordinate in point) + ")"


def check_cells(mesh: Mesh) -> None:
    """Raise `MeshError` unless the cells have volume, and meet only in whole facets or in nodes."""
    check_shapes(mesh.points, mesh.cells)
    if mesh.dim == 1:
        ends = mesh.points[mesh.cells, 0]
        ends = ends[np.argsort(ends[:, 0])]
        _refuse(ends[1:, :1][ends[1:, 0] < ends[:-1, 1]], "cells overlap at {}")
        return
    # Once no edge has two cells on one side, the number of cells over a point is the winding number of
    # the outline, so every other fault shows on the outline.
    _check_folds(mesh)
    facets, owners = outline(mesh.cells)
    _check_hanging(mesh.points, facets)
    _refuse(crossings(mesh.points, facets), "cells overlap: their edges cross at {}. " + _GLUE_ADVICE)
    _check_covered(mesh, facets, owners)


def check_shapes(points: Floats, cells: Indices) -> None:
    """Raise `MeshError` if a cell has no length or area, to within the rounding of its coordinates."""
    corners = points[cells]
    longest = longest_edges(corners)
    thinnest = np.maximum(_FLATTEST * longest, 2 * np.spacing(np.abs(corners).max(axis=(1, 2))))
    dim = points.shape[1]
    flat = np.flatnonzero(dim * np.abs(signed_volumes(corners)) <= thinnest * longest ** (dim - 1))
    if len(flat):
        raise MeshError(
            f"the cell with corners {', '.join(map(place, corners[flat[0]]))} is degenerate: it has no "
            + ("length" if dim == 1 else "area")
            + (f" ({len(flat)} such cells)" if len(flat) > 1 else "")
        )


def check_unknowns(mesh: Mesh) -> None:
    """Raise `MeshError` unless Ω has a node inside it."""
    if not mesh.in_domain.any():
        raise MeshError("no cell lies in Ω")
    if not len(mesh.free_nodes):
        raise MeshError(
            "Ω has no free node: all its nodes lie on its boundary. Use a finer mesh, or -mesh_refine"
        )


def _check_folds(mesh: Mesh) -> None:
    count = len(mesh.points)
    keys = np.sort((mesh.cells * count + np.roll(mesh.cells, -1, axis=1)).ravel())
    start, end = np.divmod(keys[1:][keys[1:] == keys[:-1]], count)
    middles = (mesh.points[start] + mesh.points[end]) / 2
    _refuse(middles, "cells overlap: two lie on the same side of the edge through {}")


def _check_hanging(points: Floats, facets: Indices) -> None:
    facet, node, along, left = beside_segments(points, facets)
    pinched = np.bincount(facets.ravel())[facets].min(axis=1) > 2
    from_end = np.minimum(along, 1 - along)
    gap = np.where(pinched[facet], _ON_CHORD, _ON_EDGE) * from_end
    # On the left is the facet's own cell, which may rightly be very thin.
    hanging = (from_end > 0) & (-left <= gap) & (left <= 1e-6 * from_end)
    _refuse(
        points[np.unique(node[hanging])],
        "there is a hanging node at {}: it lies on an edge of a cell but is not its corner. " + _GLUE_ADVICE,
    )


def _check_covered(mesh: Mesh, facets: Indices, owners: Indices) -> None:
    corners, middles = mesh.points[mesh.cells], mesh.points[facets].mean(axis=1)
    centroids = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centroids[:, None], axis=2).max(axis=1)
    cell, facet = points_in_balls(centroids, radii, middles)
    covered = (cell != owners[facet]) & is_inside(barycentric(corners[cell], middles[facet]))
    _refuse(middles[np.unique(facet[covered])], "cells overlap at {}. " + _GLUE_ADVICE)


def _refuse(places: Floats, message: str) -> None:
    if len(places):
        raise MeshError(message.format(place(places[0]) + (" and elsewhere" if len(places) > 1 else "")))
