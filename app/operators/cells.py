"""All of R^d as cells: those of Ω, and then the exterior's."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.accuracy import Accuracy
from fracplateau.kernels.arrays import Floats, Indices, volumes
from fracplateau.operators.exterior import Exterior
from fracplateau.operators.tail import share_of_series
from fracplateau.spaces.space import Space


class Cells:
    """It holds only the exterior, and only during the set-up. The rest is made for the cells asked for.

    Attributes:
        inner: how many of the `count` cells are in Ω.
    """

    def __init__(self, space: Space, exterior: Exterior, accuracy: Accuracy) -> None:
        self.space, self.exterior, self._reach = space, exterior, accuracy.reach
        self.inner = len(space.mesh.domain_cells)
        self.count = self.inner + len(exterior.maps)

    def corners(self, cells: Indices) -> Floats:
        """(..., d + 1, d)."""
        mesh, outside = self.space.mesh, cells >= self.inner
        corners = mesh.points.take(mesh.domain_cells.take(cells, axis=0, mode="clip"), axis=0)
        corners[outside] = self.exterior.maps[cells[outside] - self.inner, : mesh.dim + 1]
        return corners

    def reach(self, cells: Indices, radii: Floats) -> Floats:
        """The distance within which cells of these radii need more than the base rule."""
        sized = (cells >= self.inner) & self.exterior.sized[np.maximum(cells - self.inner, 0)]
        return self._reach * radii * ~sized

    def lifted(self, inner: Indices, outer: Indices) -> Floats:
        """(cells, d + 1, size) coefficients of the coordinates, and of g on the exterior's cells."""
        mesh, element = self.space.mesh, self.space.element
        outer = outer - self.inner
        maps = np.concatenate([self.space.geometry.maps(mesh.domain_cells[inner]), self.exterior.maps[outer]])
        lifted = np.zeros((len(maps), mesh.dim + 1, element.size))
        lifted[:, :-1, : element.polynomials] = maps.swapaxes(1, 2)
        lifted[len(inner) :, -1, : element.polynomials] = self.exterior.values[outer]
        return lifted

    def nodes(self, inner: Indices, outer: Indices) -> Indices:
        """(cells, d + 1) the mesh's nodes, by which cells touch; -1 outside the closure of Ω."""
        return np.vstack([self.space.mesh.domain_cells[inner], self.exterior.nodes[outer - self.inner]])

    def growth(self, cells: Indices) -> Floats:
        """As `Exterior.growth`."""
        return np.where(cells < self.inner, np.nan, self.exterior.growth[np.maximum(cells - self.inner, 0)])


def measures(corners: Floats, growth: Floats, decay: float) -> Floats:
    """Volumes, with the last layer standing for all its copies out to infinity."""
    return volumes(corners) / share_of_series(growth, decay)
