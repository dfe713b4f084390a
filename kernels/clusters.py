"""Cluster trees of cells, and the division of all pairs of cells into near and far blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracplateau.kernels.arrays import Flags, Floats, Indices, narrowed, ranges
from fracplateau.kernels.ranks import ALONE, Ranks

# Cells are sorted by their place in a cluster's box, to so many bits.
_BITS = 40
# A cluster with more leaves than this is cut by itself, with no sorting.
_LARGE = 200
# Just short of the middle of a box, where a symmetric mesh has cells.
_MIDDLE = 0.49987


@dataclass(eq=False)
class Forest:
    """Two binary trees: one of the cells of Ω, one of the exterior's.

    Leaves come first, those of Ω before the others, and children before their parents.

    Attributes:
        leaf_cells: (leaves, c) cells. A leaf that is not full repeats its first cell.
        filled: (leaves, c) false for those repeats.
        children: (clusters, 2), -1 for a leaf.
        roots: of Ω's tree and of the exterior's.
    """

    leaf_cells: Indices
    filled: Flags
    inner_leaves: int
    children: Indices
    roots: tuple[int, int]

    @property
    def leaves(self) -> int:
        return len(self.leaf_cells)

    def drop_cells(self) -> None:
        """Keep the trees alone, once a rank has taken the cells that it needs."""
        self.leaf_cells, self.filled = self.leaf_cells[:, :0].copy(), self.filled[:, :0].copy()

    @cached_property
    def is_inner(self) -> Flags:
        index = np.arange(len(self.children))
        return (index < self.inner_leaves) | ((index >= self.leaves) & (index <= self.roots[0]))

    @cached_property
    def generations(self) -> list[Indices]:
        """The clusters by height: leaves, then those whose children are all leaves, and so on."""
        done = self.children[:, 0] < 0
        found: list[Indices] = [np.flatnonzero(done)]
        left = np.flatnonzero(~done)
        while len(left):
            ready = done[self.children[left, 0]] & done[self.children[left, 1]]
            found.append(left[ready])
            done[found[-1]], left = True, left[~ready]
        return found

    @cached_property
    def first_leaf(self) -> Indices:
        """Of each cluster."""
        return self.gather(np.minimum, np.arange(self.leaves)).astype(np.intp)

    def gather(self, combine: np.ufunc, of_leaves: Floats | Indices) -> Floats:
        """A value for every cluster, by combining those of its leaves."""
        values = np.empty((len(self.children), *of_leaves.shape[1:]))
        values[: self.leaves] = of_leaves
        for parents in self.generations[1:]:
            values[parents] = combine(*values.take(self.children.take(parents, axis=0).T, axis=0))
        return values

    def inherit(self, combine: np.ufunc, own: Floats) -> Floats:
        """A value for every cluster, by combining its own with its ancestors'."""
        values = own.copy()
        for parents in self.generations[:0:-1]:
            children = self.children.take(parents, axis=0).T
            values[children] = combine(values[children], values[parents])
        return values

    def bounds(self, points: Floats) -> tuple[Floats, Floats]:
        """(clusters, k) lower and upper corners of the boxes round (k, leaves, n) points."""
        return self.gather(np.minimum, points.min(axis=2).T), self.gather(np.maximum, points.max(axis=2).T)


def build_forest(centroids: Floats, inner_cells: int, leaf_size: int, team: Ranks = ALONE) -> Forest:
    """Halve boxes across their longest side, moving each cut to a multiple of `leaf_size` cells.

    In the plane, Ω's large clusters are cut into equal halves instead, so that a rank's part is nearly a box.
    """
    dim = centroids.shape[1]
    # Slightly skew axes keep cells of a symmetric mesh from tying, which round-off would then decide.
    skew = np.array([[1.0, -0.00271828], [0.00314159, 0.9993]])[:dim, :dim]
    coordinates = skew.T @ (centroids - centroids[0]).T
    inner_leaves = -(-inner_cells // leaf_size)
    leaves = inner_leaves - (-(len(centroids) - inner_cells) // leaf_size)
    inner, first = _tree(coordinates[:, :inner_cells], leaf_size, dim == 2, 0, leaves, team)
    outer, second = _tree(
        coordinates[:, inner_cells:], leaf_size, False, inner_leaves, leaves + len(first), team
    )
    leaf_cells = np.vstack([inner, np.where(outer < 0, -1, outer + inner_cells)])
    filled = leaf_cells >= 0
    children = np.vstack([np.full((leaves, 2), -1), first, second])
    roots = (leaves + len(first) - 1 if len(first) else 0, len(children) - 1 if len(second) else inner_leaves)
    leaf_cells = narrowed(np.where(filled, leaf_cells, leaf_cells[:, :1]))
    return Forest(leaf_cells, filled, inner_leaves, children, roots)


def _tree(
    coordinates: Floats, leaf_size: int, even: bool, first_leaf: int, first_parent: int, team: Ranks
) -> tuple[Indices, Indices]:
    """The (leaves, c) cells, padded with -1, and the (leaves - 1, 2) children."""
    count = coordinates.shape[1]
    order, cuts = (team.joined(part) for part in _cuts(coordinates, leaf_size, even, team.part(count)))
    depths, starts, sizes, cut = cuts[np.lexsort([cuts[:, 1], cuts[:, 0]])].T
    starts, sizes = np.column_stack([starts, starts + cut]), np.column_stack([cut, sizes - cut])
    # Parents are numbered down from the root, so that children come before them.
    later = first_parent + len(depths) - 1 - np.cumsum(sizes > leaf_size).reshape(-1, 2)
    children = np.where(sizes > leaf_size, later, first_leaf + starts // leaf_size)
    return np.pad(order, (0, -count % leaf_size), constant_values=-1).reshape(-1, leaf_size), children[::-1]


def _cuts(coordinates: Floats, leaf_size: int, even: bool, wanted: slice) -> tuple[Indices, Indices]:
    """The branches over one range of places in the tree's order, found a level at a time.

    Returns:
        The cells at those places, and the depth, start, size and cut of each parent that starts there.
    """
    order, starts, sizes = np.arange(coordinates.shape[1]), np.array([0]), np.array([coordinates.shape[1]])
    found, first, last = [np.zeros((0, 4), dtype=np.intp)], wanted.start, wanted.stop
    while (large := (sizes > leaf_size) & (starts < last) & (starts + sizes > first)).any():
        starts, sizes = starts[large], sizes[large]
        below, alone = np.zeros_like(sizes), sizes > _LARGE * leaf_size
        for k in np.flatnonzero(alone):
            below[k] = _split(coordinates, order[starts[k] :][: sizes[k]], leaf_size, even)
        if not alone.all():
            below[~alone] = _sort(coordinates, order, starts[~alone], sizes[~alone])
        cut = _whole_leaves(below, sizes, leaf_size)
        found.append(np.array([0 * cut + len(found), starts, sizes, cut]).T[starts >= first])
        starts, sizes = np.array([[starts, starts + cut], [cut, sizes - cut]]).swapaxes(1, 2).reshape(2, -1)
    return order[first:last], np.vstack(found)


def _whole_leaves(below: Indices, sizes: Indices | int, leaf_size: int) -> Indices:
    leaves = np.rint(below / leaf_size).astype(np.intp)
    return leaf_size * np.minimum(np.maximum(leaves, 1), (sizes - 1) // leaf_size)


def _split(coordinates: Floats, cells: Indices, leaf_size: int, even: bool) -> Indices:
    """Move the cells of the first child to the front, and return their number."""
    points = coordinates.take(cells, axis=1)
    low = points.min(axis=1)
    sides = points.max(axis=1) - low
    along = points[longest := sides.argmax()]
    below = len(cells) // 2 if even else (along - low[longest] < _MIDDLE * sides[longest]).sum()
    cut = _whole_leaves(np.array(below), len(cells), leaf_size)
    # `argpartition` may order ties differently on different processors, and all ranks must agree.
    at_cut = np.partition(along, cut)[cut]
    cells[:] = np.concatenate([cells[side] for side in (along < at_cut, along == at_cut, along > at_cut)])
    return cut


def _sort(coordinates: Floats, order: Indices, starts: Indices, sizes: Indices) -> Indices:
    """Sort these ranges of `order` along their boxes' longest sides, and count the cells to each middle."""
    places, clusters = ranges(starts, sizes), np.arange(len(sizes))
    cells, firsts = order[places], np.cumsum(sizes) - sizes
    points = coordinates.take(cells, axis=1)
    low, high = (end.reduceat(points, firsts, axis=1) for end in (np.minimum, np.maximum))
    longest = (high - low).argmax(axis=0), clusters
    along = np.where(longest[0].repeat(sizes), points[-1], points[0]) - low[longest].repeat(sizes)
    along /= np.maximum(high - low, np.finfo(float).tiny)[longest].repeat(sizes)
    keys = (clusters << _BITS + 1).repeat(sizes) + (along * 2.0**_BITS).astype(np.intp)
    order[places] = cells[np.argsort(keys, kind="stable")]
    return np.add.reduceat(along < _MIDDLE, firsts, dtype=np.intp)


def box_gaps(low: Floats, high: Floats, pairs: Indices) -> Floats:
    """Distances between the boxes of (n, 2) pairs of clusters."""
    first, second = np.ascontiguousarray(pairs.T)
    squares = np.zeros(len(pairs))
    for lower, upper in zip(low.T, high.T, strict=True):
        squares += (
            np.maximum(np.maximum(lower[first] - upper[second], lower[second] - upper[first]), 0.0) ** 2
        )
    return np.sqrt(squares)


def find_blocks(
    forest: Forest, low: Floats, high: Floats, reach: Floats, separation: float, team: Ranks = ALONE
) -> tuple[Indices, Indices]:
    """Cover each unordered pair of cells with at least one in Ω by exactly one pair of clusters.

    Two clusters are far apart if their gap is `separation` times their diameters, and more than the
    `reach` within which their cells need rules of their own. Exterior leaves are never compressed, so their
    diameter does not count. An infinite separation leaves every pair near.

    Returns:
        (n, 2) near pairs of leaves and (f, 2) far pairs of clusters, in no order. The first of a pair is in
        Ω. Each rank gets only those that it found.
    """
    diameter = np.linalg.norm(high - low, axis=1)
    needed = np.maximum(separation * diameter, reach)
    needed[forest.inner_leaves : forest.leaves] = reach[forest.inner_leaves : forest.leaves]
    is_leaf = forest.children[:, 0] < 0
    active = np.array([[forest.roots[0], forest.roots[0]], forest.roots])
    near, far, shared = [], [], True
    while len(active):
        if shared and len(active) > 32 * team.size:
            active, shared = active[team.rank :: team.size], False
        first, second = active.T
        is_far = box_gaps(low, high, active) >= np.maximum(needed[first], needed[second])
        is_near = ~is_far & is_leaf[first] & is_leaf[second]
        reported = not shared or team.rank == 0
        far.append(active[is_far & reported])
        near.append(active[is_near & reported])
        first, second = active[~is_far & ~is_near].T
        same = first == second
        cut_first = (
            ~same & ~is_leaf[first] & (is_leaf[second] | (diameter[first] >= 0.9999 * diameter[second]))
        )
        cut_second = ~same & ~cut_first
        active = np.vstack(
            [
                forest.children[first[same]][:, [[0, 0], [0, 1], [1, 1]]].reshape(-1, 2),
                np.column_stack([forest.children[first[cut_first]].ravel(), second[cut_first].repeat(2)]),
                np.column_stack([first[cut_second].repeat(2), forest.children[second[cut_second]].ravel()]),
            ]
        )
    return np.vstack(near), np.vstack(far)
