"""Coarser meshes on subsets of a mesh's nodes, for meshes that cannot be made again."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial import Delaunay, QhullError, cKDTree

from fracplateau.meshes.curves import with_curve
from fracplateau.meshes.exterior import is_complete
from fracplateau.meshes.mesh import Flags, Floats, Indices, Mesh, signed_volumes
from fracplateau.meshes.search import is_inside, locate, nearest_on_facets

# ∂Ω has a corner, which is kept, where it turns by more than this.
_CORNER_ANGLE = 0.5
# The most triangulations that are made for one mesh.
_TRIES = 8


def coarsened(mesh: Mesh) -> Mesh | None:
    """A mesh of nearly the same domain with cells about twice as large, or None if none is found."""
    if mesh.dim == 1:
        return _line(mesh)
    points = (mesh.points - mesh.centre) / mesh.length_scale
    start, end = mesh.boundary_facets.T
    arriving, leaving = np.ones((2, len(points)), dtype=complex)
    arriving[end] = leaving[start] = (points[end] - points[start]) @ np.array([1, 1j])
    corners = np.abs(np.angle(leaving / arriving)) > _CORNER_ANGLE
    on_boundary = np.isin(np.arange(len(points)), start)
    kept = corners | independent_set(points, mesh.cells, on_boundary + 1.0 * corners)
    try:
        cells = _triangles(mesh, points, kept, on_boundary)
    except QhullError:
        return None
    geometry = points[cells]
    found, weights = locate(points[mesh.cells], geometry.mean(axis=1))
    solid = np.abs(signed_volumes(geometry)) > 1e-4 * np.ptp(geometry, axis=1).max(axis=1) ** 2
    used = solid & is_inside(weights)
    nodes, cells = np.unique(cells[used], return_inverse=True)
    coarse = Mesh(mesh.points[nodes], cells.reshape(-1, 3), mesh.in_domain[found[used]])
    if not (
        coarse.in_domain.any() and is_complete(coarse) and on_boundary[nodes[coarse.boundary_nodes]].all()
    ):
        return None
    if abs(coarse.volumes[coarse.in_domain].sum() / mesh.volumes[mesh.in_domain].sum() - 1) > 0.05:
        return None
    facets = mesh.points[mesh.boundary_facets]

    def snap(near: Floats) -> Floats:
        _, facet, t = nearest_on_facets(facets, near)
        on_polygon = facets[facet, 0] + t[:, None] * (facets[facet, 1] - facets[facet, 0])
        return mesh.bend(on_polygon) if mesh.bend else on_polygon

    return with_curve(coarse, snap)


def _triangles(mesh: Mesh, points: Floats, kept: Flags, on_boundary: Flags) -> Indices:
    """Delaunay's, on these nodes or about as many.

    Across a narrow gap, one side's nodes keep the other's edges out, which would close it. Such edges get
    their own nodes back.
    """
    facets, kept = mesh.boundary_facets, kept.copy()
    for _ in range(_TRIES):
        start, end = _to_next_kept(facets, kept)
        used = kept & (on_boundary | ~_encroaching(points, start, end))
        used[mesh.rim] = True
        # A slight shear breaks the ties of a regular grid.
        cells = np.flatnonzero(used)[Delaunay(points[used] @ [[1.0, 1e-7], [2e-7, 1.0]]).simplices]
        edges = cells * len(points) + np.roll(cells, 1, axis=1)
        lost = ~np.isin(start * len(points) + end, edges)
        ends = facets[np.isin(facets[:, 0], start[lost]), 1]
        if kept[ends].all():
            break
        kept[ends] = True
    return cells


def _to_next_kept(facets: Indices, kept: Flags) -> tuple[Indices, Indices]:
    """The starts and ends of the edges between kept nodes of ∂Ω."""
    following = np.arange(len(kept))
    following[facets[:, 0]] = facets[:, 1]
    start, end = facets[kept[facets[:, 0]]].T
    for _ in range(len(facets)):
        if kept[end].all():
            break
        end = np.where(kept[end], end, following[end])
    return start, end


def _encroaching(points: Floats, start: Indices, end: Indices) -> Flags:
    """The nodes in the circles on these edges. Without them the edges are Delaunay's."""
    radii = 0.51 * np.linalg.norm(points[end] - points[start], axis=1)
    inside = cKDTree(points).query_ball_point((points[start] + points[end]) / 2, radii)
    return np.isin(np.arange(len(points)), [node for nodes in inside for node in nodes])


def _line(mesh: Mesh) -> Mesh:
    """Every other node, counted from ∂Ω: an error estimate needs the cells there to double too."""
    order, places = np.argsort(mesh.points[:, 0]), np.arange(len(mesh.points))
    fixed = np.union1d(places[np.isin(order, mesh.boundary_nodes)], places[[0, -1]])
    after = np.searchsorted(fixed, places).clip(min=1)
    nodes = order[np.minimum(places - fixed[after - 1], fixed[after] - places) % 2 == 0]
    in_domain = np.zeros(len(order), dtype=bool)
    in_domain[mesh.domain_cells[:, 0]] = True
    first = np.arange(len(nodes) - 1)
    return Mesh(
        mesh.points[nodes], np.column_stack([first, first + 1]), in_domain[nodes[:-1]], radial=mesh.radial
    )


def independent_set(
    points: Floats, cells: np.ndarray, first: np.ndarray, anywhere: Callable[[Flags], Flags] = np.asarray
) -> Flags:
    """A maximal set of nodes no two of which share an edge, taking first those where `first` is larger.

    Args:
        anywhere: where several callers each hold some of the cells, what any of them has flagged.
    """
    # Scattered, and fixed by position alone. The last entry stands for the corners that are numbered -1.
    priority = np.append(np.sin(points @ [12345.678, 7654.321] + 1.0) + 3 * first, -np.inf)
    one, other = cells.ravel(), np.roll(cells, 1, axis=1).ravel()
    one, other = np.minimum(one, other), np.maximum(one, other)
    lower = np.where(priority[one] <= priority[other], one, other)
    higher = one + other - lower
    undecided, kept = np.isfinite(priority), np.zeros(len(priority), dtype=bool)

    def among(nodes: Indices) -> Flags:
        flags = np.zeros(len(priority), dtype=bool)
        flags[nodes] = True
        return anywhere(flags)

    while undecided.any():
        open_edges = np.flatnonzero(undecided[lower] & undecided[higher])
        lower, higher = lower[open_edges], higher[open_edges]
        winners = undecided & ~among(lower)
        kept |= winners
        undecided &= ~(winners | among(lower[winners[higher]]))
    return kept[:-1]
