"""Who pairs with whom: the cells in clusters, their quadrature points, and the near and far blocks."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from fracplateau.kernels.accuracy import accuracy
from fracplateau.kernels.arrays import Floats
from fracplateau.kernels.clusters import build_forest, find_blocks
from fracplateau.kernels.rules import simplex_rule
from fracplateau.operators.cells import build_cells
from fracplateau.operators.data import load_vector
from fracplateau.problem import Problem
from fracplateau.settings import Settings

# Cells a leaf, and the gap between far clusters in diameters, by dimension.
LEAF_CELLS = {1: 16, 2: 32}
SEPARATION = {1: 0.9, 2: 0.55}
# "auto" is dense up to this many pairs of quadrature points: about a tenth of a second.
_DENSE_PAIRS = 4e6


class Layout:
    """Everything about a discrete problem that depends neither on u nor on the number of ranks.

    Point k of a leaf is point k // c of the base rule on its cell k mod c.

    Attributes:
        points: (d, leaves, n) coordinates of the base rule's points.
        near_blocks, far_blocks: pairs of clusters, the first of each in Ω.
        free_nodes: the unknowns, in the order of the leaves, so that each rank's rows lie together.
        dof_of_node: the inverse of `free_nodes`, and -1 for all other vertices.
        load: c ∫ f φ_i at every node.
        sampling: sparse, from the unknowns to values at the points of Ω's leaves.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        mesh = problem.mesh
        self.problem = problem
        self.dim = mesh.dim
        self.accuracy = accuracy(mesh.dim, settings.accuracy)
        self.cells = cells = build_cells(problem, self.accuracy)
        self.load = load_vector(problem, self.accuracy.data)
        self.rule = simplex_rule(mesh.dim, self.accuracy.base)
        self.forest = forest = build_forest(cells.centroids, cells.inner, LEAF_CELLS[mesh.dim])
        self.leaf_corners = cells.corners[forest.leaf_cells]
        self.points = np.stack([self.at_points(coordinate) for coordinate in cells.vertices.T])
        self.low, self.high = forest.bounds(self.points)
        self.reach = forest.gather(np.maximum, cells.reach[forest.leaf_cells].max(axis=1))

        pairs = forest.inner_leaves * (forest.leaves - forest.inner_leaves / 2) * self.points.shape[2] ** 2
        self.dense = settings.operator == "dense" or (settings.operator == "auto" and pairs <= _DENSE_PAIRS)
        separation = math.inf if self.dense else SEPARATION[self.dim]
        self.near_blocks, self.far_blocks = find_blocks(forest, self.low, self.high, self.reach, separation)

        inner_corners = self.leaf_corners[: forest.inner_leaves]
        first_seen = np.unique(inner_corners, return_index=True)
        self.free_nodes = first_seen[0][np.argsort(first_seen[1])]
        self.free_nodes = self.free_nodes[np.isin(self.free_nodes, mesh.free_nodes)]
        self.dof_of_node = np.full(len(cells.vertices), -1)
        self.dof_of_node[self.free_nodes] = np.arange(len(self.free_nodes))
        dofs = np.tile(self.dof_of_node[inner_corners], (1, len(self.rule.weights), 1)).reshape(
            -1, self.dim + 1
        )
        hats = np.tile(self.rule.points.repeat(inner_corners.shape[1], axis=0), (forest.inner_leaves, 1))
        self.sampling = sparse.csr_matrix(
            (hats[dofs >= 0], (np.nonzero(dofs >= 0)[0], dofs[dofs >= 0])), shape=(len(dofs), self.dofs)
        )

    @property
    def dofs(self) -> int:
        return len(self.free_nodes)

    def at_points(self, at_vertices: Floats) -> Floats:
        """(leaves, n) values of a function that is linear on each cell."""
        values = at_vertices[self.leaf_corners].swapaxes(1, 2)
        return (values[:, :1] + self.rule.points @ (values - values[:, :1])).reshape(len(values), -1)

    def lifted(self, at_vertices: Floats) -> Floats:
        """(d + 1, leaves, n) points (x, u(x)) on the graph of such a function."""
        return np.vstack([self.points, self.at_points(at_vertices)[None]])

    def masses(self, measures: Floats) -> Floats:
        """(leaves, n) quadrature weights, zero for padding."""
        by_cell = measures[self.forest.leaf_cells] * self.forest.filled
        return (self.rule.weights[:, None] * by_cell[:, None]).reshape(len(by_cell), -1)

    def by_cell(self, at_points: Floats, table: Floats) -> Floats:
        """Σ over each cell of Ω's points of a value times a row of the (q, k) table: (cells, k)."""
        forest = self.forest
        sums = at_points.reshape(forest.inner_leaves, len(table), -1).swapaxes(1, 2) @ table
        filled = forest.filled[: forest.inner_leaves]
        result = np.empty((self.cells.inner, table.shape[1]))
        result[forest.leaf_cells[: forest.inner_leaves][filled]] = sums[filled]
        return result

    def weighted_mass(self, at_points: Floats) -> Floats:
        """(cells, d + 1, d + 1) matrices Σ value·λ_i·λ_j over the points of each cell of Ω."""
        hats = self.rule.points
        products = (hats[:, :, None] * hats[:, None]).reshape(len(hats), -1)
        return self.by_cell(at_points, products).reshape(-1, self.dim + 1, self.dim + 1)

    def nodal(self, unknowns: Floats) -> Floats:
        """Values at all vertices: the unknowns at the free nodes, g elsewhere."""
        values = self.cells.values.copy()
        values[self.free_nodes] = unknowns
        return values
