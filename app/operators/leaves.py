"""The cells of the leaves that one rank holds, with their functions and the points of the base rule."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from fracplateau.kernels.arrays import BATCH, Floats, add_at, batches, radii
from fracplateau.kernels.clusters import Forest
from fracplateau.kernels.maps import densities
from fracplateau.kernels.rules import base_rule
from fracplateau.kernels.shells import sphere_area
from fracplateau.kernels.work import CellArrays
from fracplateau.operators.cells import Cells, measures
from fracplateau.operators.partition import Numbering, Partition
from fracplateau.spaces.geometry import weights_at


class HeldLeaves:
    """Leaves and cells are numbered among those held, the cells of each leaf together, padding included.

    Point k of a leaf is point k // c of the base rule on its cell k mod c. Each leaf of Ω lists its
    functions, pinned ones first; these lists, one after another, are the *entries*.

    Attributes:
        cells: (cells,) their numbers in `Cells`. The first `inner` are in Ω.
        filled: (cells,) false for padding.
        corners: (cells, d + 1, d).
        radii, reach: (cells,) as `kernels.arrays.radii` and `Cells.reach`.
        lifted: (cells, d + 1, size) as `Cells.lifted`.
        functions, places: (inner, size) each slot's function in the space, and its place in its leaf's list.
        widths, starts: (leaves of Ω,) the length of that list, and its first entry.
        unknowns: (entries,) the unknown of each, or -1.
        values: (leaves of Ω, size, n) of each cell's functions at its points.
        points: (d + 1, leaves, n) lifted, with zero heights in Ω.
    """

    def __init__(
        self, cells: Cells, forest: Forest, numbering: Numbering, partition: Partition, order: int
    ) -> None:
        self._space = space = cells.space
        self.own, leaves = partition.own, partition.inner
        self.per_leaf = per_leaf = forest.leaf_cells.shape[1]
        self.cells, self.filled = (
            forest.leaf_cells[partition.leaves].ravel().astype(np.intp),
            forest.filled[partition.leaves].ravel(),
        )
        self.inner = leaves * per_leaf
        self.corners = cells.corners(self.cells)
        self.radii = radii(self.corners)
        self.reach, self._growth = cells.reach(self.cells, self.radii), cells.growth(self.cells)
        inner, outer = np.split(self.cells, [self.inner])
        self.lifted, self.nodes = cells.lifted(inner, outer), cells.nodes(inner, outer)
        self.walls = np.append(space.walls[inner], np.zeros(len(outer), dtype=np.intp))
        self.functions = space.functions[inner]

        # An empty slot takes the place of its cell's first function, where it adds nothing.
        functions = np.where(self.functions < 0, self.functions[:, :1], self.functions)
        unknowns = numbering.inverse()[functions].astype(np.intp)
        order_key = np.where(unknowns < 0, functions, space.count + unknowns)
        leaf = np.arange(self.inner)[:, None] // per_leaf
        keys, first, entry = np.unique(
            leaf * 2 * space.count + order_key, return_index=True, return_inverse=True
        )
        self.widths = np.bincount(keys // (2 * space.count), minlength=leaves)
        self.starts = np.cumsum(self.widths) - self.widths
        self.entries = entry.reshape(functions.shape)
        self.places = self.entries - self.starts[leaf]
        self.unknowns, self.entry_functions = unknowns.ravel()[first], functions.ravel()[first]
        self.block_starts = np.append(0, np.cumsum(self.widths**2))
        self._place_points(order)

    def _place_points(self, order: int) -> None:
        mesh, element = self._space.mesh, self._space.element
        kinds, kind = np.unique(self.walls, return_inverse=True)
        rules = [base_rule(mesh.dim, order, walls, element.exponent) for walls in kinds.tolist()]
        count = len(base_rule(mesh.dim, order).weights)
        tables = [element.values(rule.points, walls) for rule, walls in zip(rules, kinds, strict=True)]
        values = np.reshape(tables, (-1, count, element.size))[kind]
        points = np.reshape([rule.points for rule in rules], (-1, count, mesh.dim + 1))[kind]
        self.maps = self.lifted[:, :-1, : element.polynomials].swapaxes(1, 2)
        weights = np.reshape([rule.weights for rule in rules], (-1, count))[kind]
        self._weights = self._by_leaf(
            (weights * weights_at(mesh, self.maps, points) * self.filled[:, None])[:, None]
        )[:, 0]
        self.values = self._by_leaf(values[: self.inner].swapaxes(1, 2))
        origin = self.lifted[:, :, :1]
        offsets = self.lifted - origin * (np.arange(element.size) <= mesh.dim)
        self.points = np.ascontiguousarray(
            self._by_leaf(origin + offsets @ values.swapaxes(1, 2)).swapaxes(0, 1)
        )

    def _by_leaf(self, by_cell: Floats) -> Floats:
        """(cells, k, q) as (leaves, k, n)."""
        count, rows, points = by_cell.shape
        split = by_cell.reshape(count // self.per_leaf, self.per_leaf, rows, points)
        return np.ascontiguousarray(split.transpose(0, 2, 3, 1)).reshape(
            len(split), rows, points * self.per_leaf
        )

    @property
    def leaves(self) -> int:
        """Of Ω."""
        return len(self.widths)

    def masses(self, decay: float) -> Floats:
        """(leaves, n) quadrature weights for a kernel of this decay, zero for padding."""
        by_leaf = measures(self.corners, self._growth, decay).reshape(-1, self.per_leaf)
        return self._weights * np.tile(by_leaf, self._weights.shape[1] // self.per_leaf)

    def arrays(self, decay: float) -> CellArrays:
        """For lists of pairs. Its heights in Ω are for the caller to fill."""
        mesh = self._space.mesh
        curved = mesh.dim == 2 and self.maps[:, 3:].any()
        leaves = np.column_stack([self.starts, self.block_starts[:-1], self.widths]).repeat(
            self.per_leaf, axis=0
        )
        outside = ((0, len(self.cells) - self.inner), (0, 0))
        return CellArrays(
            self.lifted.copy(),
            densities(self.maps) if curved else np.zeros((len(self.cells), 0)),
            measures(self.corners, self._growth, decay) * (sphere_area(mesh.radial) if mesh.radial else 1),
            np.pad(self.places, outside),
            np.pad(leaves, outside),
        )

    @cached_property
    def sampling(self) -> sparse.csr_matrix:
        """From the entries to values at the points of Ω's leaves."""
        _, size, count = self.values.shape
        entries = np.tile(
            self.entries.reshape(self.leaves, self.per_leaf, size), (1, count // self.per_leaf, 1)
        )
        starts = size * np.arange(self.leaves * count + 1)
        values = self.values.swapaxes(1, 2).ravel()
        return sparse.csr_matrix(
            (values, entries.ravel(), starts), shape=(len(starts) - 1, len(self.unknowns))
        )

    def sampling_of(self, leaves: slice) -> sparse.csr_matrix:
        """The rows of `sampling` for a range of leaves. Unlike SciPy's slice, it shares their memory."""
        whole, (_, size, count) = self.sampling, self.values.shape
        rows = (leaves.stop - leaves.start) * count
        part = slice(leaves.start * count * size, leaves.stop * count * size)
        arrays = whole.data[part], whole.indices[part], whole.indptr[: rows + 1]
        return sparse.csr_matrix(arrays, shape=(rows, whole.shape[1]))

    def heights(self, by_cell: Floats) -> Floats:
        """(leaves of Ω, n) values of the function with these (inner, size) coefficients."""
        dim = self.maps.shape[2]
        coefficients = by_cell.reshape(self.leaves, self.per_leaf, by_cell.shape[1]).swapaxes(1, 2)
        origin = coefficients[:, :1]
        offsets = coefficients - origin * (np.arange(by_cell.shape[1]) <= dim)[:, None]
        values = self.values.reshape(
            *self.values.shape[:2], self.values.shape[2] // self.per_leaf, self.per_leaf
        )
        return (origin + np.einsum("lfqc,lfc->lqc", values, offsets)).reshape(
            self.leaves, self.values.shape[2]
        )

    def add_mass(self, matrix: Floats, at_points: Floats, leaves: slice = slice(None)) -> None:
        """Add Σ value·φ_i·φ_j over the (leaves, n) points to the leaves' own blocks, as H of H + Hᵀ."""
        every, widths, starts = self.values[leaves], self.widths[leaves], self.block_starts[:-1][leaves]
        _, size, points = every.shape
        places = self.places.reshape(self.leaves, self.per_leaf, size)[leaves]
        shape = -1, size, points // self.per_leaf, self.per_leaf
        for part in batches(len(every), BATCH // (size * points)):
            values, own = every[part], places[part]
            weighted = (values * (0.5 * at_points[part, None])).reshape(shape)
            products = np.einsum("lfqc,lgqc->lcfg", weighted, values.reshape(shape))
            rows = starts[part, None, None] + own * widths[part, None, None]
            add_at(matrix, rows[..., None] + own[:, :, None], products)
