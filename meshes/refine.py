"""Nested refinement by bisection of longest edges, which at worst halves the smallest angle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fracplateau.meshes.grading import Features, Sizes, as_segments, check_cell_count
from fracplateau.meshes.mesh import Flags, Floats, Indices, Mesh, MeshError
from fracplateau.meshes.search import nearest_on_facets

Snap = Callable[[Floats], Floats]

# A bisection divides sizes by √2, so this centres the sizes that result on the one asked for.
_SLACK = 2.0**0.25


def refine_uniformly(mesh: Mesh, times: int = 1) -> Mesh:
    """Halve every edge, `times` times over."""
    if times < 0:
        raise MeshError(f"a mesh cannot be refined {times} times")
    check_cell_count(len(mesh.cells) * 2.0 ** (mesh.dim * min(times, 100)))
    points, cells, in_domain = mesh.points, mesh.cells, mesh.in_domain
    for _ in range(times):
        if mesh.dim == 1:
            finer = bisect(Mesh(points, cells, in_domain), np.ones(len(cells), dtype=bool))
            points, cells, in_domain = finer.points, finer.cells, finer.in_domain
            continue
        edges, of_cell = edges_of(cells)
        nodes = np.hstack([cells, len(points) + of_cell])
        points = np.vstack([points, points[edges].mean(axis=1)])
        cells = nodes[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3)
        in_domain = np.repeat(in_domain, 4)

    def remesh(factor: float) -> Mesh:
        return refine_uniformly(mesh, max(0, times - round(np.log2(factor))))

    return Mesh(points, cells, in_domain, remesh, mesh.bend, mesh.radial)


def grade(mesh: Mesh, h: float, grading: float = 1.0, toward: Features = ()) -> Mesh:
    """Bisect until no cell is larger than the paper's law allows, on both sides of ∂Ω.

    Args:
        toward: points and segments to grade to as well, each a sequence of one point or two.
    """
    graded = bisect_to(mesh, Sizes(h, grading, mesh.length_scale), toward)
    return replace(graded, remesh=lambda factor: grade(mesh, h * factor, grading, toward), bend=mesh.bend)


def bisect_to(mesh: Mesh, sizes: Sizes, toward: Features, snap: Snap | None = None) -> Mesh:
    """Refine to `sizes`. With `snap`, which puts new nodes of ∂Ω on a curve, only `toward` is graded to."""
    segments = as_segments(toward, mesh.dim)
    boundary = mesh.points[mesh.boundary_facets]
    if mesh.dim == 2:
        perimeter = np.linalg.norm(boundary[:, 1] - boundary[:, 0], axis=1).sum()
        sizes.check_area(mesh.volumes[mesh.in_domain].sum(), perimeter)
    from_boundary = np.empty(0)
    while True:
        corners = mesh.points[mesh.cells]
        distance = np.full(len(corners), np.inf)
        if snap is None:
            added = nearest_on_facets(boundary, mesh.points[len(from_boundary) :])[0]
            from_boundary = np.concatenate([from_boundary, added])
            distance = from_boundary[mesh.cells].min(axis=1)
        for segment in segments:
            distance = np.minimum(distance, _distance_to_segment(corners, segment))
        wanted = np.where(mesh.in_domain, sizes.inside(distance), sizes.outside(distance))
        # The factor keeps sizes that are a power of 2^(1/4) apart from tying, and breaking a symmetry.
        too_large = _cell_sizes(mesh, corners) > 1.0001 * _SLACK * wanted
        if not too_large.any():
            return mesh
        check_cell_count(len(corners) + too_large.sum())
        mesh = bisect(mesh, too_large, snap)


def _distance_to_segment(corners: Floats, segment: Floats) -> Floats:
    """From the nearest corner, or zero where the segment passes through the middle of a cell."""
    centroids = corners.mean(axis=1, keepdims=True)
    probes = np.concatenate([corners, centroids], axis=1)
    distance = nearest_on_facets(segment[None], probes.reshape(-1, probes.shape[2]))[0]
    distance = distance.reshape(probes.shape[:2])
    crossed = distance[:, -1] < 0.7 * np.linalg.norm(corners - centroids, axis=2).max(axis=1)
    return np.where(crossed, 0.0, distance.min(axis=1))


def _cell_sizes(mesh: Mesh, corners: Floats) -> Floats:
    """The length of an interval; the leg of a right isosceles triangle of the same area or diameter."""
    if mesh.dim == 1:
        return mesh.volumes
    longest = ((corners - np.roll(corners, 1, axis=1)) ** 2).sum(axis=2).max(axis=1)
    return np.sqrt(np.maximum(2 * mesh.volumes, longest / 2))


def edges_of(cells: Indices) -> tuple[Indices, Indices]:
    """The (e, 2) edges, and for each triangle its edges 01, 12 and 20."""
    following = np.roll(cells, -1, axis=1)
    base = int(cells.max()) + 1
    keys = np.minimum(cells, following) * base + np.maximum(cells, following)
    unique, of_cell = np.unique(keys.ravel(), return_inverse=True)
    return np.column_stack(np.divmod(unique, base)), of_cell.reshape(-1, 3)


def bisect(mesh: Mesh, marked: Flags, snap: Snap | None = None) -> Mesh:
    """Bisect the marked cells, and as many others as keeps the mesh conforming."""
    points, cells, in_domain = mesh.points, mesh.cells, mesh.in_domain
    if mesh.dim == 1:
        middle = len(points) + np.arange(marked.sum())
        halves = [np.column_stack([cells[marked, 0], middle]), np.column_stack([middle, cells[marked, 1]])]
        return Mesh(
            np.vstack([points, points[cells[marked]].mean(axis=1)]),
            np.vstack([cells[~marked], *halves]),
            np.concatenate([in_domain[~marked], in_domain[marked], in_domain[marked]]),
            radial=mesh.radial,
        )
    lengths = np.linalg.norm(points[cells] - points[np.roll(cells, -1, axis=1)], axis=2)
    longest = (lengths >= (1 - 1e-7) * lengths.max(axis=1, keepdims=True)).argmax(axis=1)
    cells = np.take_along_axis(cells, (longest[:, None] + np.arange(3)) % 3, axis=1)
    edges, of_cell = edges_of(cells)
    split = np.zeros(len(edges), dtype=bool)
    while marked.any():
        split[of_cell[marked, 0]] = True
        marked = split[of_cell].any(axis=1) & ~split[of_cell[:, 0]]
    midpoints = points[edges[split]].mean(axis=1)
    if snap is not None:
        on_boundary = np.bincount(of_cell[in_domain].ravel(), minlength=len(edges))[split] == 1
        midpoints[on_boundary] = snap(midpoints[on_boundary])
    return _divide(mesh, cells, of_cell, split, midpoints)


def split_edges(mesh: Mesh, split: Flags, at: Floats | None = None) -> Mesh:
    """Cut just these edges of triangles, numbered as by `edges_of`: in half, or `at` a point of each."""
    edges, of_cell = edges_of(mesh.cells)
    lengths = np.linalg.norm(np.diff(mesh.points[edges], axis=1)[:, 0], axis=1)
    order = ((lengths * split)[of_cell].argmax(axis=1)[:, None] + np.arange(3)) % 3
    cells, of_cell = (np.take_along_axis(each, order, axis=1) for each in (mesh.cells, of_cell))
    return _divide(mesh, cells, of_cell, split, mesh.points[edges[split]].mean(axis=1) if at is None else at)


def _divide(mesh: Mesh, cells: Indices, of_cell: Indices, split: Flags, midpoints: Floats) -> Mesh:
    """The mesh's cells come turned so that their first edge is split, if any is."""
    points, in_domain = mesh.points, mesh.in_domain
    middles = np.where(split, len(points) + np.cumsum(split) - 1, -1)[of_cell]
    for _ in range(2):
        cut = middles[:, 0] >= 0
        (a, b, c), (ab, bc, ca) = cells[cut].T, middles[cut].T
        none = np.full_like(a, -1)
        cells = np.vstack([cells[~cut], np.column_stack([c, a, ab]), np.column_stack([b, c, ab])])
        middles = np.vstack(
            [middles[~cut], np.column_stack([ca, none, none]), np.column_stack([bc, none, none])]
        )
        in_domain = np.concatenate([in_domain[~cut], in_domain[cut], in_domain[cut]])
    return Mesh(np.vstack([points, midpoints]), cells, in_domain, bend=mesh.bend)
