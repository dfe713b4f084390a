"""The pairs of cells in near blocks that touch or lie close, sorted by the rule that each needs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fracplateau.kernels.arrays import Flags, Floats, Indices, batches
from fracplateau.kernels.clusters import box_gaps
from fracplateau.kernels.integrals import as_columns, as_rows
from fracplateau.kernels.pair_rules import PairRule, pair_rule
from fracplateau.operators.layout import Layout

# Gathering a pair's corners and scattering its results costs as much as this many evaluations.
_PAIR_OVERHEAD = 25


@dataclass(eq=False)
class PairList:
    """Pairs of cells with one rule.

    Attributes:
        shared: how many corners the two cells have in common.
        two_sided: whether the second cell is in Ω too, and is another cell.
        corners: (n, 2d + 2) corners of the two cells, numbered cell·(d + 1) + corner, the shared ones first.
        blocks: (n,) the near block of each pair, ascending.
    """

    shared: int
    order: int
    two_sided: bool
    corners: Indices
    blocks: Indices

    def rule(self, layout: Layout, decay: float) -> PairRule:
        return pair_rule(layout.dim, self.shared, self.order, decay, layout.accuracy.depth)


def find_close_pairs(layout: Layout, blocks: Indices) -> tuple[dict[int, Flags], list[PairList]]:
    """For those of the blocks that have close pairs, a (c, c) mask of them; and the pairs by rule."""
    masks: dict[int, Flags] = {}
    found: dict[int, list[tuple[Indices, Indices]]] = {}
    for numbers, close, kinds, corners, owners in _classify(layout, blocks):
        masks.update((int(numbers[i]), close[i]) for i in np.flatnonzero(close.any(axis=(1, 2))))
        for kind in np.flatnonzero(np.bincount(kinds)):
            found.setdefault(int(kind), []).append((corners[kinds == kind], owners[kinds == kind]))
    lists = [
        PairList(kind // 2 % 4, kind // 8, bool(kind % 2), *map(np.concatenate, zip(*parts, strict=True)))
        for kind, parts in sorted(found.items())
    ]
    return masks, lists


def block_costs(layout: Layout, blocks: Indices) -> Floats:
    """About the kernel evaluations in each near block, with an allowance for handling its close pairs."""
    accuracy = layout.accuracy
    close = len(pair_rule(layout.dim, 0, accuracy.tiers[-1][1], 1.0).weights) + _PAIR_OVERHEAD
    touching = len(pair_rule(layout.dim, 1, accuracy.touching, 1.0, accuracy.depth).weights) + _PAIR_OVERHEAD
    costs = np.full(len(blocks), float(layout.points.shape[2] ** 2))
    for numbers, distance2, reach2 in _distances(layout, blocks):
        # Centroids of cells that touch are mostly within 2.33 radii.
        closest = np.count_nonzero(distance2 < (2.33 / accuracy.reach) ** 2 * reach2, axis=(1, 2))
        extra = close * np.count_nonzero(distance2 < reach2, axis=(1, 2)) + (touching - close) * closest
        costs[numbers] += extra * np.where(np.diff(blocks[numbers])[:, 0] == 0, 0.5, 1.0)
    return costs


def _distances(layout: Layout, blocks: Indices) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Batches of blocks that may hold close pairs: numbers, and (b, c, c) squared distances and reaches."""
    leaf_cells = layout.forest.leaf_cells
    centroids = layout.cells.centroids.T[:, leaf_cells]
    rows, columns = as_rows(centroids), as_columns(centroids)
    reach2 = layout.cells.reach[leaf_cells] ** 2
    candidates = np.flatnonzero(box_gaps(layout.low, layout.high, blocks) < layout.reach[blocks].max(axis=1))
    for part in batches(len(candidates), 64):
        left, right = blocks[candidates[part]].T
        distance2 = np.square(rows[:, left] @ columns[:, right]).sum(axis=0)
        yield candidates[part], distance2, np.maximum(reach2[left, :, None], reach2[right, None, :])


def _classify(layout: Layout, blocks: Indices) -> Iterator[tuple[Indices, Flags, Indices, Indices, Indices]]:
    """Batches of block numbers and masks, and of their pairs' kinds, corners and block numbers."""
    cells, forest, accuracy = layout.cells, layout.forest, layout.accuracy
    size = layout.dim + 1
    inner = np.arange(len(cells.corners)) < cells.inner
    is_wall = inner & (layout.dof_of_node[cells.corners] < 0).any(axis=1)
    limits, orders = (np.array(column) for column in zip(*accuracy.tiers, strict=True))
    upper = np.triu(np.ones((forest.leaf_cells.shape[1],) * 2, dtype=bool))
    for numbers, distance2, reach2 in _distances(layout, blocks):
        left, right = blocks[numbers].T
        close = distance2 < reach2
        counted = close & forest.filled[left, :, None] & forest.filled[right, None, :]
        counted[left == right] &= upper
        block, i, j = np.nonzero(counted)
        first, second = forest.leaf_cells[left[block], i], forest.leaf_cells[right[block], j]
        apart = np.sqrt(distance2[counted]) / np.maximum(cells.radii[first], cells.radii[second])
        order = orders[np.minimum(np.searchsorted(limits, apart), len(orders) - 1)]
        corners = (size * np.column_stack([first, second])[:, :, None] + np.arange(size)).astype(np.int32)

        # No corner is over √3 radii from its centroid, so only these pairs can touch.
        maybe = np.flatnonzero(apart < 3.5)
        same = cells.corners[first[maybe], :, None] == cells.corners[second[maybe], None, :]
        touch = same.any(axis=(1, 2))
        touching, same = maybe[touch], same[touch]
        shared = np.zeros(len(first), dtype=np.intp)
        shared[touching] = same.sum(axis=(1, 2))
        order[touching] = accuracy.touching + accuracy.wall * (is_wall[first] | is_wall[second])[touching]
        keys = np.stack([~same.any(axis=2), np.where(same.any(axis=1), same.argmax(axis=1), size)], axis=1)
        corners[touching] = np.take_along_axis(
            corners[touching], np.argsort(keys, axis=2, kind="stable"), axis=2
        )

        kinds = 8 * order + 2 * shared + (inner[second] & (first != second))
        yield numbers, close, kinds, corners.reshape(-1, 2 * size), numbers[block].astype(np.int32)
