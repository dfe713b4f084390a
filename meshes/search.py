"""Geometric queries: which cell holds a point, and how far a point is from a set of facets."""

from __future__ import annotations

from functools import cached_property, reduce

import numpy as np
from scipy.spatial import cKDTree

from fracplateau.meshes.mesh import Floats, Indices, signed_volumes

_INSIDE = -1e-9
# In skew axes at most two cells, on opposite sides, are equally near to a point. The first of them is taken.
_SKEW = np.array([[1.0, 0.00141421], [-0.00173205, 0.9989]])


def barycentric(corners: Floats, points: Floats) -> Floats:
    """(m, d + 1) barycentric coordinates of one point in each of the (m, d + 1, d) simplices."""
    if corners.shape[2] == 1:
        parts = (corners[:, ::-1, 0] - points) * [1.0, -1.0]
    else:
        # Twice the area that the point spans with the edge facing each corner.
        x, y = (np.ascontiguousarray(corners[:, :, axis].T) - points[:, axis] for axis in (0, 1))
        parts = np.column_stack([x[j] * y[k] - y[j] * x[k] for j, k in ((1, 2), (2, 0), (0, 1))])
    return parts / parts.sum(axis=1, keepdims=True)


class Locator:
    """Finds points in (m, d + 1, d) simplices, and keeps its search trees for the next ones."""

    def __init__(self, corners: Floats, skew: bool = False) -> None:
        """If `skew`, the choice between cells that share a point does not depend on the other cells."""
        dim = corners.shape[2]
        self._corners, self._skew = corners, _SKEW[:dim, :dim] if skew else None
        self._centroids = sum(corners.swapaxes(0, 1)[1:], corners[:, 0]) / corners.shape[1]
        self._tree = _tree(self._centroids if self._skew is None else self._centroids @ self._skew)

    @cached_property
    def _octaves(self) -> list[tuple[Indices, cKDTree, float]]:
        """The cells by octave of size, so that each search radius finds only a few."""
        offsets = self._corners - self._centroids[:, None]
        radii = np.sqrt(np.maximum.reduce(list(np.einsum("mkd,mkd->km", offsets, offsets))))
        octaves = np.floor(np.log2(radii))
        groups = [np.flatnonzero(octaves == octave) for octave in np.unique(octaves)]
        return [(group, _tree(self._centroids[group]), 1.001 * radii[group].max()) for group in groups]

    def _nearest(self, points: Floats) -> Indices:
        if self._skew is None:
            return np.asarray(self._tree.query(points)[1], dtype=np.intp)
        distances, cells = self._tree.query(points @ self._skew, k=2)
        tied = distances[:, 0] == distances[:, 1]
        return np.where(tied, np.minimum(cells[:, 0], cells[:, 1]), cells[:, 0])

    def __call__(self, points: Floats) -> tuple[Indices, Floats]:
        """See `locate`."""
        found = self._nearest(points)
        weights = barycentric(self._corners[found], points)
        # On a graded mesh the nearest centroid may be another cell's: try all cells that reach the point.
        for group, tree, reach in () if is_inside(weights).all() else self._octaves:
            missing = np.flatnonzero(~is_inside(weights))
            if not len(missing):
                break
            near = cKDTree(points[missing]).sparse_distance_matrix(tree, reach, output_type="ndarray")
            # Of several cells that hold a point the last is taken, whatever the other points.
            near = near[np.argsort(near["j"], kind="stable")]
            point, cell = missing[near["i"]], group[near["j"]]
            trial = barycentric(self._corners[cell], points[point])
            hit = is_inside(trial)
            found[point[hit]], weights[point[hit]] = cell[hit], trial[hit]
        return found, weights


def _tree(points: Floats) -> cKDTree:
    return cKDTree(points, balanced_tree=False, compact_nodes=False)


def locate(corners: Floats, points: Floats) -> tuple[Indices, Floats]:
    """The simplex that holds each point, and the point's barycentric coordinates in it.

    A point outside them all gets a nearby simplex, and a negative coordinate: see `is_inside`.
    """
    return Locator(corners)(points)


def cells_around(points: Floats, cells: Indices, targets: Floats, margin: float) -> Indices:
    """The rows of the cells that may come within `margin` of the targets' bounding box."""
    low, high = targets.min(axis=0) - margin, targets.max(axis=0) + margin
    # A bit for each side of the box. A cell is out of it if all its corners are beyond one side.
    sides = np.zeros(len(points), dtype=np.uint8)
    for along, lower, upper in zip(points.T, low, high, strict=True):
        sides = sides << 2 | (along < lower).view(np.uint8) << 1 | (along > upper).view(np.uint8)
    return np.flatnonzero(reduce(np.bitwise_and, map(sides.take, cells.T)) == 0)


def locate_nearby(points: Floats, cells: np.ndarray, targets: Floats) -> tuple[Indices, Floats]:
    """As `locate`, for targets that fill only a part of a mesh. No target's result depends on the others.

    Only the cells round the targets are searched, and more of them until none farther could be nearer.
    Cells with no volume are passed over.
    """
    if not len(targets):
        return cells[:0, 0], np.zeros(cells[:0].shape)
    dim = points.shape[1]
    margin = 8 * float(np.ptp(targets, axis=0).mean()) / len(targets) ** (1 / dim) or np.inf
    while True:
        rows = cells_around(points, cells, targets, margin)
        everything, corners = len(rows) == len(cells), points.take(cells[rows], axis=0)
        extents = reduce(np.maximum, np.abs(corners[:, 1:] - corners[:, :1]).reshape(len(rows), dim**2).T)
        solid = np.abs(signed_volumes(corners)) > 1e-9 * extents**dim
        if solid.any() or everything:
            rows, corners = rows[solid], corners[solid]
            cell, weights = Locator(corners, skew=True)(targets)
            away = np.linalg.norm(corners[cell].mean(axis=1) - targets, axis=1)
            if everything or 1.01 * away.max() < margin:
                return rows[cell], weights
        margin *= 3


def interpolate(points: Floats, cells: Indices, values: Floats, targets: Floats) -> Floats:
    """A P1 function at the targets; one just outside the cells gets a value from the nearby boundary."""
    cell, weights = locate(points[cells], targets)
    return (clamped(weights) * values[cells[cell]]).sum(axis=1)


def clamped(weights: Floats) -> Floats:
    """Barycentric coordinates moved into their simplex."""
    weights = np.where(weights > -_INSIDE, weights, 0.0)
    return weights / weights.sum(axis=1, keepdims=True)


def is_inside(weights: Floats) -> np.ndarray:
    """Whether barycentric coordinates lie in their simplex, up to round-off."""
    return weights.min(axis=1) >= _INSIDE


def nearest_on_facets(facets: Floats, points: Floats) -> tuple[Floats, Indices, Floats]:
    """Distance from each point to the (k, d, d) facets, the nearest facet, and the position in [0, 1] on it.

    Only the facets with the eight nearest midpoints are tried, which is exact unless neighbouring facets
    differ greatly in length.
    """
    tried = min(8, len(facets))
    near = cKDTree(facets.mean(axis=1)).query(points, k=tried)[1].reshape(len(points), tried)
    start, along = facets[near, 0], facets[near, -1] - facets[near, 0]
    offset = points[:, None] - start
    squared = np.maximum((along * along).sum(axis=2), np.finfo(float).tiny)
    position = np.clip((offset * along).sum(axis=2) / squared, 0.0, 1.0)
    distance = np.linalg.norm(offset - position[..., None] * along, axis=2)
    best = np.arange(len(points)), distance.argmin(axis=1)
    return distance[best], near[best], position[best]
