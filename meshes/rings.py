"""Meshes of concentric rings, with the symmetries of a square."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fracplateau.meshes.grading import Sizes, check_cell_count, layers
from fracplateau.meshes.mesh import Flags, Floats, Indices, Mesh

# Nodes are this fraction of the size apart, so that the edges of a triangle straddle the size.
_SPACING = 0.8
_EXTENT = 4.0


def ring_mesh(inner_radius: float, radius: float, sizes: Sizes) -> Mesh:
    """The annulus between two radii, or the disk if the inner one is zero, with its exterior."""
    width = radius - inner_radius
    sizes.check_area(np.pi * (radius**2 - inner_radius**2), 2 * np.pi * (radius + inner_radius))

    def inside(r: Floats) -> Floats:
        if inner_radius == 0:
            return _SPACING * np.minimum(sizes.inside(radius - r), 0.6 * radius)
        wanted = sizes.inside(np.maximum(np.minimum(radius - r, r - inner_radius), 0.0))
        return _SPACING * np.minimum(wanted, np.minimum(0.6 * r, 0.6 * width))

    def outside(boundary: float) -> Callable[[Floats], Floats]:
        first = float(inside(np.array([boundary]))[0])

        def size(r: Floats) -> Floats:
            distance = np.abs(r - boundary)
            return first + (sizes.outside(distance) - sizes.smallest) * (1 + distance / radius) ** 0.4

        return size

    zones = [(inner_radius, radius, inside), (radius, _EXTENT * radius, outside(radius))]
    if inner_radius > 0:
        zones.insert(0, (0.0, inner_radius, outside(inner_radius)))
    radii, spacings = [np.zeros(1)], [np.ones(1)]
    for start, end, size in zones:
        placed = _radii(start, end, size, at_least=2 if size is inside else 1)
        radii.append(placed)
        spacings.append(size(placed))
    r = np.concatenate(radii)
    per_octant = np.maximum(1, np.rint(np.pi / 4 * r / np.concatenate(spacings))).astype(np.intp)
    check_cell_count(16.0 * per_octant.sum())

    per_octant[0] = 0
    points = np.vstack(
        [np.zeros((1, 2)), r[1:].repeat(8 * per_octant[1:])[:, None] * _unit_rings(per_octant[1:])]
    )
    cells, bands = _stitched(per_octant)
    middle = 0.5 * (r[1:] + r[:-1])
    return Mesh(points, cells, ((middle > inner_radius) & (middle < radius))[bands])


def _radii(start: float, end: float, size: Callable[[Floats], Floats], at_least: int) -> Floats:
    """The rings after `start`, up to and exactly including `end`."""
    return np.append(start + layers(end - start, lambda t: size(start + t), at_least)[1:-1], end)


def _numbered(counts: Indices) -> tuple[Indices, Indices]:
    """For groups of so many items, each item's group and its place there."""
    groups = np.arange(len(counts)).repeat(counts)
    return groups, np.arange(len(groups)) - (np.cumsum(counts) - counts)[groups]


def _unit_rings(per_octant: Indices) -> Floats:
    """Each is built from one quadrant by exact quarter turns, so that nodes lie exactly on the axes."""
    ring, place = _numbered(2 * per_octant)
    count = 2 * per_octant[ring]
    y = np.sin(place * (np.pi / 2 / count))
    x = np.where(place, y.take(np.arange(len(y)) + count - 2 * place, mode="clip"), 1.0)
    points, first = np.empty((4 * len(y), 2)), 4 * np.arange(len(y)) - 3 * place
    for quadrant, turned in enumerate(((x, y), (-y, x), (-x, -y), (y, -x))):
        points[first + quadrant * count] = np.column_stack(turned)
    return points + 0.0


def _stitched(per_octant: Indices) -> tuple[Indices, Indices]:
    """Triangles between rings with so many edges an octant, mirrored in turn, and each one's inner ring."""
    counts = per_octant[:-1] + per_octant[1:]
    band, place = _numbered(counts)
    inner, outer = per_octant[band], per_octant[band + 1]
    # Each edge of an octant gets a triangle, in the order of the edges' midpoints.
    midpoints = np.where(place < outer, (2 * place + 1) * inner, (2 * (place - outer) + 1) * outer)
    on_inner: Flags = place[np.lexsort([midpoints, band])] >= outer
    before: Indices = np.cumsum(on_inner) - on_inner
    i: Indices = before - before[np.arange(len(place)) - place]
    steps = np.column_stack([i, place - i, np.where(on_inner, i, place - i) + 1])
    rings = np.column_stack([band, band + 1, band + ~on_inner])
    nodes = np.maximum(8 * per_octant, 1)
    edges, first = per_octant[rings], (np.cumsum(nodes) - nodes)[rings]
    cells, rows = np.empty((8 * len(band), 3), dtype=np.intp), 8 * np.arange(len(band)) - 7 * place
    for octant in range(8):
        along = (octant + 1) * edges - steps if octant % 2 else octant * edges + steps
        cells[rows + octant * counts[band]] = first + along * (along < 8 * edges)
    return cells, np.arange(len(counts)).repeat(8 * counts)
