"""One function on Ω, cell by cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fracplateau.kernels.arrays import Flags, Floats, Indices
from fracplateau.kernels.elements import Element
from fracplateau.kernels.maps import apply, invert
from fracplateau.meshes.search import barycentric, is_inside, locate

# A point this near to a wall, in barycentric coordinates, is on it: the wall function would magnify rounding.
_ON_WALL = 1e-13


@dataclass(eq=False)
class Field:
    """On the m cells of Ω, in the mesh's order.

    Attributes:
        maps: (m, k, d) as in `kernels.maps`.
        walls: (m,) as in `kernels.elements`.
        coefficients: (m, element.size). The first d + 1 are the values at the corners.
        functions: (m, element.size) numbers, equal where cells share a function; -1 for empty slots.
    """

    element: Element
    maps: Floats
    walls: Indices
    coefficients: Floats
    functions: Indices

    def on(self, cells: Indices) -> Field:
        """On these cells alone."""
        return Field(
            self.element, self.maps[cells], self.walls[cells], self.coefficients[cells], self.functions[cells]
        )

    def at(self, cells: Indices, points: Floats) -> Floats:
        """(n, q) values in these cells, at (q, d + 1) or (n, q, d + 1) barycentric points."""
        points = np.broadcast_to(points, (len(cells), *points.shape[-2:]))
        return (self.element.values(points, self.walls[cells, None]) @ self.coefficients[cells, :, None])[
            ..., 0
        ]

    def locate(self, points: Floats) -> tuple[Indices, Floats]:
        """As `meshes.search.locate`, in the curved cells."""
        corners = self.maps[:, : self.element.dim + 1]
        cells, weights = locate(corners, points)
        curved = self.maps[:, self.element.dim + 1 :].any(axis=(1, 2))
        beyond = np.flatnonzero(~is_inside(weights))
        if curved.any() and len(beyond):
            # The cap between an edge and its arc lies in a triangle over that edge, 2.5 times as high.
            centroids = corners[curved].mean(axis=1, keepdims=True)
            tops = apply(self.maps[curved], self.element.nodes()[3:6])
            lost = (self.maps[curved, 3:] != 0).any(axis=2).argmax(axis=1)
            ends = np.take_along_axis(corners[curved], ((lost[:, None] + [1, 2]) % 3)[..., None], axis=1)
            top = np.take_along_axis(tops, lost[:, None, None], axis=1)
            middle = ends.mean(axis=1, keepdims=True)
            caps = np.concatenate([ends, middle + 2.5 * (top - middle) + 1e-6 * (middle - centroids)], axis=1)
            cap, inside = locate(caps, points[beyond])
            hit = beyond[is_inside(inside)]
            cells[hit] = np.flatnonzero(curved)[cap[is_inside(inside)]]
            weights[hit] = barycentric(corners[cells[hit]], points[hit])
        bent = curved[cells] & (weights.min(axis=1) > -0.5)
        if bent.any():
            weights[bent] = invert(self.maps[cells[bent]], points[bent], weights[bent])
        return cells, weights

    def in_cells(self, cells: Indices, weights: Floats, traces: Flags | None = None) -> Floats:
        """Values at located points, moved into their cells; and those among `traces` onto a nearby wall."""
        weights = np.maximum(weights, 0.0)
        off_wall = (self.walls[cells, None] >> np.arange(weights.shape[1])) & 1 == 0
        near = (weights * off_wall).sum(axis=1) < (
            _ON_WALL if traces is None else np.where(traces, 0.05, _ON_WALL)
        )
        weights = np.where(near[:, None] & off_wall, 0.0, weights)
        return self.at(cells, (weights / weights.sum(axis=1, keepdims=True))[:, None])[:, 0]

    def nearest_values(self, points: Floats, traces: Flags | None = None) -> Floats:
        """Values at (n, d) points. One just outside the cells gets a value from the nearby boundary."""
        return self.in_cells(*self.locate(points), traces) if len(points) else np.zeros(0)
