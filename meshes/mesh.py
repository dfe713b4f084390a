"""The mesh type: simplices that cover the domain and a part of its exterior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

_PART = 10_000


class MeshError(ValueError):
    """A mesh, or a request for one, that cannot be used. The message names the cause."""


def signed_volumes(corners: Floats) -> Floats:
    """Signed lengths or areas of simplices given as (m, d + 1, d) coordinates."""
    edges = corners[:, 1:] - corners[:, :1]
    if corners.shape[2] == 1:
        return edges[:, 0, 0]
    return 0.5 * (edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0])


def longest_edges(corners: Floats) -> Floats:
    """(n,) their lengths, for (n, d + 1, d) simplices."""
    return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)


def outline(cells: Indices) -> tuple[Indices, Indices]:
    """The facets that belong to exactly one of `cells`, and that cell's position in `cells`.

    In 2D a facet runs the way its cell does, so positively oriented cells lie on its left.
    """
    corners = cells.shape[1]
    local = np.array([[0], [1]] if corners == 2 else [[0, 1], [1, 2], [2, 0]])
    owners, sides = np.divmod(_unpaired(cells, local), corners)
    return cells[owners[:, None], local[sides]], owners


def _unpaired(cells: Indices, local: Indices) -> Indices:
    """Of all the cells' facets in turn, with these corners, those that occur only once either way round.

    Every rank does this for the whole mesh, so it holds no more than one number for each facet.
    """
    nodes, count = int(cells.max(initial=0)) + 1, len(local)

    def keys_from(start: int) -> Indices:
        first, last = (cells[start : start + _PART, local[:, end]].ravel().astype(np.intp) for end in (0, -1))
        return np.minimum(first, last) * nodes + np.maximum(first, last)

    starts, keys = range(0, len(cells), _PART), np.empty(len(cells) * count, dtype=np.intp)
    for start in starts:
        keys[start * count : (start + _PART) * count] = keys_from(start)
    keys.sort()
    differs = np.concatenate([[True], keys[1:] != keys[:-1], [True]])
    single = keys[(differs[1:] & differs[:-1])[: len(keys)]]
    found = np.empty_like(single)
    for start in starts if len(single) else ():
        some = keys_from(start)
        places = np.searchsorted(single[:-1], some)
        hits = np.flatnonzero(single[places] == some)
        found[places[hits]] = start * count + hits
    return found


@dataclass(eq=False)
class Mesh:
    """Conforming intervals or triangles, each inside Ω or outside it.

    The solver needs exterior cells all round Ω, and the whole mesh star-shaped about `centre`: it
    continues the outermost facets to infinity along rays from there. Cells are oriented positively on
    construction.

    Attributes:
        points: (n, d) coordinates.
        cells: (m, d + 1) indices into `points`.
        in_domain: (m,) true for the cells of Ω.
        remesh: gives the same domain with the mesh parameter h multiplied by a factor, if that is known.
        bend: takes (..., d) points of the mesh to the true domain, if that is known to be curved.
        radial: if set, the points are radii, and the mesh stands for a ball or an annulus in this dimension.
    """

    points: Floats
    cells: Indices
    in_domain: Flags
    remesh: Callable[[float], Mesh] | None = field(default=None, repr=False)
    bend: Callable[[Floats], Floats] | None = field(default=None, repr=False)
    radial: int | None = None

    def __post_init__(self) -> None:
        self.points = np.array(self.points, dtype=float).reshape(len(self.points), -1)
        self.cells = np.array(self.cells, dtype=np.intp)
        self.in_domain = np.array(self.in_domain, dtype=bool)
        if self.dim not in (1, 2) or self.cells.shape != (len(self.in_domain), self.dim + 1):
            raise MeshError(
                f"a mesh needs points (n, d), cells (m, d + 1) and in_domain (m,) with d = 1 or 2; got "
                f"{self.points.shape}, {self.cells.shape} and {self.in_domain.shape}"
            )
        flipped = self._signed_volumes() < 0
        self.cells[flipped] = self.cells[flipped, ::-1]

    def __repr__(self) -> str:
        kind = f"radii in {self.radial}D" if self.radial else f"{self.dim}D"
        return f"Mesh({kind}, {len(self.domain_cells)} cells in Ω, {len(self.free_nodes)} unknowns)"

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def ambient(self) -> int:
        """The dimension of Ω."""
        return self.radial or self.dim

    @cached_property
    def volumes(self) -> Floats:
        """(m,) lengths or areas."""
        return self._signed_volumes()

    def _signed_volumes(self) -> Floats:
        """In parts, since every rank does this for the whole mesh."""
        parts = np.array_split(self.cells, 1 + len(self.cells) // _PART)
        return np.concatenate([signed_volumes(self.points.take(part, axis=0)) for part in parts])

    @cached_property
    def domain_cells(self) -> Indices:
        """The rows of `cells` that lie in Ω."""
        rows = np.flatnonzero(self.in_domain)
        # Where they lie together, a view spares every rank a copy.
        together = len(rows) and rows[-1] - rows[0] < len(rows)
        return self.cells[rows[0] : rows[-1] + 1] if together else self.cells[rows]

    @cached_property
    def rim(self) -> Indices:
        """(k, d) nodes of the facets at which the whole mesh ends."""
        facets = np.vstack([self._outline[0], outline(self.cells[~self.in_domain])[0]])
        return facets[_unpaired(facets, np.arange(self.dim)[None])]

    @cached_property
    def _outline(self) -> tuple[Indices, Indices]:
        return outline(self.domain_cells)

    @cached_property
    def _boundary(self) -> tuple[Indices, Indices]:
        facets, owners = self._outline
        # The centre of a ball is no part of its boundary.
        kept = self.points[facets[:, 0], 0] > 0 if self.radial else slice(None)
        return facets[kept], owners[kept]

    @property
    def boundary_facets(self) -> Indices:
        """(k, d) nodes of the facets of ∂Ω; in 2D, Ω lies on their left."""
        return self._boundary[0]

    @property
    def boundary_cells(self) -> Indices:
        """(k,) the row of `domain_cells` on each of those facets."""
        return self._boundary[1]

    @cached_property
    def boundary_nodes(self) -> Indices:
        """The nodes on ∂Ω, ascending."""
        return np.unique(self.boundary_facets)

    @cached_property
    def free_nodes(self) -> Indices:
        """The nodes inside Ω, ascending: the unknowns."""
        free = np.zeros(len(self.points), dtype=bool)
        free[self.domain_cells], free[self.boundary_nodes] = True, False
        return np.flatnonzero(free)

    @cached_property
    def centre(self) -> Floats:
        """The middle of the whole mesh's bounding box."""
        if self.radial:
            return np.zeros(1)
        return np.array([0.5 * (along.min() + along.max()) for along in self.points.T])

    @cached_property
    def length_scale(self) -> float:
        """Half the longest side of Ω's bounding box: 1 for every built-in domain at its default size."""
        if self.radial:
            return float(self.points[self.boundary_nodes].max())
        return 0.5 * float(np.ptp(self.points[self.boundary_nodes], axis=0).max())
