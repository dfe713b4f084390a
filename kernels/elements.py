"""The functions on one reference cell.

They are hierarchical, and have fixed slots: the corners' hats λ_i; for degree 2 a bubble 4 λ_i λ_j on each
edge; and a wall function for each edge of a cell on a wall, unless the edge lies along it. Edge k of a
triangle lies opposite corner k. A cell's `walls` has bit i set if its corner i is on a wall.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import permutations

import numpy as np

from fracplateau.kernels.arrays import Floats, Indices

EDGES = {1: np.array([[0, 1]]), 2: np.array([[1, 2], [2, 0], [0, 1]])}
# The wall function is zero at this fraction of the way from the wall, and 1 at the next.
_ZERO_AT, _ONE_AT = 0.5, 0.08


def layer_exponent(s: float) -> float:
    """β such that u is its trace plus a multiple of distance^β where it sticks.

    There the graph leaves the cylinder's wall as in an obstacle problem: like height^(3/2 + s).
    """
    return 2 / (3 + 2 * s)


@cache
def corner_orders(dim: int) -> Indices:
    """All orders of a cell's corners. A turned cell is known by its row here."""
    return np.array(list(permutations(range(dim + 1))))


@dataclass(frozen=True)
class Element:
    """Polynomials of a degree, and with an `exponent` β the wall functions too.

    With m the sum of the hats of the corners off the wall, the edge from corner i on the wall to corner j off
    it has the function λ_i λ_j (m^β - m) / (m (1 - m)), less a multiple of its bubble. These add up to
    m^β - m.

    An edge jk that faces a corner on the wall has λ_j λ_k (m^(β - 2) - 1), which lives in that cell alone. It
    makes up for j and k lying at different distances from the wall.

    >>> Element(1, 2, 0.5).values(np.array([[0.5, 0.5], [0.92, 0.08]]), walls=1).round(4)
    array([[0.5   , 0.5   , 1.    , 0.    ],
           [0.92  , 0.08  , 0.2944, 1.    ]])
    """

    dim: int
    degree: int = 1
    exponent: float | None = None

    @property
    def polynomials(self) -> int:
        return self.dim + 1 + (self.degree - 1) * len(EDGES[self.dim])

    @property
    def size(self) -> int:
        return self.polynomials + (self.exponent is not None) * len(EDGES[self.dim])

    @property
    def shape(self) -> Element:
        """The element of the cell's map."""
        return Element(self.dim, self.degree)

    def present(self, walls: Indices | int) -> np.ndarray:
        """(..., size) which slots hold a function."""
        on_wall = _bits(walls, self.dim)[..., EDGES[self.dim]]
        always = np.ones((*np.shape(walls), self.polynomials), dtype=bool)
        of_walls = ~on_wall.all(axis=-1) & (np.asarray(walls)[..., None] > 0)
        return np.concatenate([always, of_walls], axis=-1)[..., : self.size]

    def facing(self, walls: Indices | int) -> np.ndarray:
        """(..., edges) which edges face a corner on a wall. No other cell shares their wall function."""
        return ~_bits(walls, self.dim)[..., EDGES[self.dim]].any(axis=-1) & (np.asarray(walls)[..., None] > 0)

    def values(self, points: Floats, walls: Indices | int = 0) -> Floats:
        """(..., size) values at (..., d + 1) barycentric points; `walls` broadcasts against the points."""
        if self.degree == 1:
            return points
        products = points[..., EDGES[self.dim][:, 0]] * points[..., EDGES[self.dim][:, 1]]
        parts = [points, 4 * products]
        if self.exponent is not None and np.ndim(walls) == 0 and not walls:
            parts.append(np.zeros_like(products))
        elif self.exponent is not None:
            m = np.clip((points * ~_bits(walls, self.dim)).sum(axis=-1, keepdims=True), 1e-150, 1 - 1e-16)
            zero, one = self._profile(np.array([_ZERO_AT, _ONE_AT]))
            profile = (self._profile(m) - zero) / ((one - zero) * _ONE_AT * (1 - _ONE_AT))
            if (facing := self.facing(walls)).any():
                inward = np.expm1((self.exponent - 2) * np.log(m)) / (_ONE_AT**self.exponent - _ONE_AT**2)
                profile = np.where(facing, 4 * inward, profile)
            parts.append(products * profile * self.present(walls)[..., self.polynomials :])
        return np.concatenate(parts, axis=-1)

    def nodes(self, walls: int = 0) -> Floats:
        """(size, d + 1) points whose values fix a function. `values` is unit lower triangular on them."""
        corners = np.eye(self.dim + 1)
        ends = corners[EDGES[self.dim]]
        toward = np.where(_bits(walls, self.dim)[EDGES[self.dim][:, 0]], _ONE_AT, 1 - _ONE_AT)[:, None]
        of_walls = (1 - toward) * ends[:, 0] + toward * ends[:, 1]
        inward = (1 - _ONE_AT) * _bits(walls, self.dim) + _ONE_AT * ends.mean(axis=1)
        of_walls = np.where(self.facing(walls)[:, None], inward, of_walls)
        return np.vstack([corners, ends.mean(axis=1), of_walls])[: self.size]

    def interpolant(self, walls: int = 0) -> Floats:
        """(size, size): values at the nodes, times this, are the coefficients."""
        present = self.present(walls)
        inverse = np.zeros((self.size, self.size))
        kept = np.ix_(present, present)
        inverse[kept] = np.linalg.inv(self.values(self.nodes(walls), walls)[kept]).T
        return np.where(np.abs(inverse) < 1e-13, 0.0, inverse)

    def turned_slots(self) -> Indices:
        """(orders, size) the slot of each function of the cell with its corners in one of `corner_orders`."""
        orders = corner_orders(self.dim)
        if self.dim == 2:
            return np.hstack([orders, 3 + orders, 6 + orders])[:, : self.size]
        return np.hstack([orders, np.tile([2, 3], (2, 1))])[:, : self.size]

    def slopes(self, points: Floats) -> Floats:
        """(..., d, polynomials) derivatives along the edges from corner 0."""
        steps = np.eye(self.dim + 1)[1:] - np.eye(self.dim + 1)[0]
        # Central differences are exact for these.
        ahead, behind = (self.shape.values(points[..., None, :] + sign * steps) for sign in (1, -1))
        return (ahead - behind) / 2

    def _profile(self, m: Floats) -> Floats:
        assert self.exponent is not None
        return np.expm1((self.exponent - 1) * np.log(m)) / (1 - m)


def _bits(walls: Indices | int, dim: int) -> np.ndarray:
    return (np.asarray(walls)[..., None] >> np.arange(dim + 1)) & 1 > 0
