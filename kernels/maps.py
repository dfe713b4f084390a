"""Cells as maps from the reference cell: (m, k, c) coefficients of c quantities, as in `elements`.

The first d + 1 coefficients are the values at the corners, so a straight cell is just its corners.
"""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Floats, subdivide
from fracplateau.kernels.elements import Element


def element_of(maps: Floats, dim: int) -> Element:
    return Element(dim, 1 if maps.shape[1] == dim + 1 else 2)


def from_corners(corners: Floats, degree: int) -> Floats:
    """Straight cells as maps of this degree."""
    added = Element(corners.shape[1] - 1, degree).size - corners.shape[1]
    return np.concatenate([corners, np.zeros((len(corners), added, corners.shape[2]))], axis=1)


def apply(maps: Floats, points: Floats) -> Floats:
    """(m, q, c) images of (q, d + 1) or (m, q, d + 1) barycentric points."""
    return element_of(maps, points.shape[-1] - 1).values(points) @ maps


def restrict(maps: Floats, nodes: Floats) -> Floats:
    """The maps of p parts of each cell in turn, from their (m or 1, p, k, d + 1) barycentric nodes."""
    size = nodes.shape[-1]
    element = element_of(maps, size - 1)
    # From the first corner, so that the bubbles of a tiny cell are not rounding errors of its position.
    origin = maps[:, :1] * (np.arange(maps.shape[1]) < size)[:, None]
    parts = element.interpolant().T @ (element.values(nodes) @ (maps - origin)[:, None])
    return (parts + origin[:, None]).reshape(-1, *maps.shape[1:])


def halve(maps: Floats, dim: int) -> Floats:
    """Halve every edge. The 2^d children of a cell are consecutive."""
    if maps.shape[1] == dim + 1:
        return subdivide(maps)
    return restrict(maps, (Element(dim, 2).nodes() @ subdivide(np.eye(dim + 1)[None]))[None])


def densities(maps: Floats) -> Floats:
    """(m, 6) coefficients of curved triangles' Jacobians, over those of the triangles of their corners."""
    element = Element(2, 2)
    offsets = maps - maps[:, :1] * (np.arange(6) < 3)[:, None]
    tangents = element.slopes(element.nodes()) @ offsets[:, None]
    return (_determinants(tangents) / _determinants(offsets[:, None, 1:3])) @ element.interpolant()


def _determinants(rows: Floats) -> Floats:
    return rows[..., 0, 0] * rows[..., 1, 1] - rows[..., 0, 1] * rows[..., 1, 0]


def invert(maps: Floats, points: Floats, start: Floats) -> Floats:
    """(m, 3) barycentric coordinates of one point near each curved triangle, refined from `start`."""
    element = Element(2, 2)
    offsets = maps - maps[:, :1] * (np.arange(6) < 3)[:, None]
    weights = start.copy()
    for _ in range(5):
        miss = points - maps[:, 0] - apply(offsets, weights[:, None])[:, 0]
        step = np.linalg.solve((element.slopes(weights) @ offsets).swapaxes(1, 2), miss[..., None])[..., 0]
        weights += np.column_stack([-step.sum(axis=1), step])
    return weights
