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
    points = [np.zeros((1, 2))] + [a * _unit_ring(n) for a, n in zip(r[1:], per_octant[1:], strict=True)]
    first_node = np.cumsum([0] + [len(ring) for ring in points])
    bands = [
        _stitch(first_node[k], per_octant[k], first_node[k + 1], per_octant[k + 1]) for k in range(len(r) - 1)
    ]
    middle = 0.5 * (r[1:] + r[:-1])
    in_domain = np.repeat((middle > inner_radius) & (middle < radius), [len(band) for band in bands])
    return Mesh(np.vstack(points), np.vstack(bands), in_domain)


def _radii(start: float, end: float, size: Callable[[Floats], Floats], at_least: int) -> Floats:
    """The rings after `start`, up to and exactly including `end`."""
    return np.append(start + layers(end - start, lambda t: size(start + t), at_least)[1:-1], end)


def _unit_ring(per_octant: int) -> Floats:
    """Built from one quadrant by exact quarter turns, so that nodes lie exactly on the axes."""
    sine = np.sin(np.linspace(0.0, np.pi / 2, 2 * per_octant + 1))
    x, y = sine[:0:-1], sine[:-1]
    return np.column_stack([np.concatenate([x, -y, -x, y]), np.concatenate([y, x, -y, -x])]) + 0.0


def _stitch(inner_first: int, inner: int, outer_first: int, outer: int) -> Indices:
    """Triangles between two rings with `inner` and `outer` edges an octant, mirrored in turn."""
    midpoints = np.concatenate([(2 * np.arange(outer) + 1) * inner, (2 * np.arange(inner) + 1) * outer])
    on_inner: Flags = (np.argsort(midpoints, kind="stable") >= outer)[:, None]
    i: Indices = np.cumsum(on_inner, axis=0) - on_inner
    j: Indices = np.cumsum(~on_inner, axis=0) - ~on_inner
    steps = np.hstack([i, j, np.where(on_inner, i, j) + 1])
    is_inner = np.hstack([np.ones_like(on_inner), np.zeros_like(on_inner), on_inner])
    count = np.where(is_inner, inner, outer)
    octant = np.arange(8)[:, None, None]
    along = np.where(octant % 2 == 0, octant * count + steps, (octant + 1) * count - steps)
    return (np.where(is_inner, inner_first, outer_first) + along % np.maximum(8 * count, 1)).reshape(-1, 3)
