"""The pairs of cells in near blocks that touch or lie close, sorted by the rule that each needs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fracplateau.kernels.arrays import (
    Flags,
    Floats,
    Indices,
    as_columns,
    as_rows,
    batches,
    centroids,
    runs,
)
from fracplateau.kernels.elements import corner_orders
from fracplateau.kernels.gaps import relative_gaps
from fracplateau.kernels.pair_rules import Contact
from fracplateau.kernels.work import Pairs
from fracplateau.operators.discretisation import Discretisation
from fracplateau.operators.line_pairs import by_cell_sizes

# What sorts a pair into its list, and the number of values of each.
_KINDS = {
    "shared": 4,
    "across": 2,
    "two_sided": 2,
    "curved": 2,
    "walls_a": 8,
    "walls_b": 8,
    "order_a": 128,
    "order_b": 128,
}
# Cells that touch get one more order for each of these that their gap, in diameters, falls below.
_NARROW = (0.03, 0.06, 0.1, 0.16, 0.26, 0.43)
# Cells off the walls count as this much farther apart: errors there are not magnified.
_SPARED = 1.6


class ClosePairs:
    """Those of some near blocks.

    Attributes:
        mask, excluded: as in `kernels.work.Leaves`.
        lists: each rule, whether its cells are curved, and its pairs.
    """

    def __init__(
        self, discrete: Discretisation, blocks: Indices, stored: Indices, within_reach: Flags
    ) -> None:
        """For pairs of held leaves: where their matrices start, and whether any cells may be close."""
        self._discrete, self._held = discrete, discrete.held
        per_leaf = discrete.held.per_leaf
        self.mask = np.zeros(len(blocks), dtype=np.intp)
        masks = [np.zeros((1, per_leaf, per_leaf), dtype=np.uint8)]
        found = [
            (
                np.zeros(0, np.int32),
                np.zeros((0, 2), np.int32),
                np.zeros((0, 2), np.uint8),
                np.zeros(0, np.intp),
            )
        ]
        for numbers, distance2, close in self._candidates(blocks, np.flatnonzero(within_reach)):
            left, right = blocks[numbers].T
            counted = close & discrete.held.filled.reshape(-1, per_leaf)[right, None, :]
            counted &= discrete.held.filled.reshape(-1, per_leaf)[left, :, None]
            counted[left == right] &= np.triu(np.ones((per_leaf, per_leaf), dtype=bool))
            flat = np.flatnonzero(counted)
            block, i, j = flat // per_leaf**2, flat // per_leaf % per_leaf, flat % per_leaf
            cells = np.column_stack([left[block] * per_leaf + i, right[block] * per_leaf + j])
            kinds, turns, plain = self._classify(cells, distance2.ravel()[flat])
            close[block[plain], i[plain], j[plain]] = False
            within = plain & (left == right)[block]
            close[block[within], j[within], i[within]] = False
            used = close.any(axis=(1, 2))
            self.mask[numbers[used]] = self.mask.max() + 1 + np.arange(used.sum())
            masks.append(close[used].view(np.uint8))
            parts = kinds.astype(np.int32), cells.astype(np.int32), turns, stored[numbers[block]]
            found.append(tuple(part[~plain] for part in parts) if plain.any() else parts)  # type: ignore[arg-type]
        self.excluded = np.concatenate(masks)
        kinds, *columns = (np.concatenate(column) for column in zip(*found, strict=True))
        del found
        seen = np.zeros(kinds.max(initial=0) + 1, dtype=bool)
        seen[kinds] = True
        distinct, rank = np.flatnonzero(seen), np.empty(len(seen), dtype=np.uint16)
        rank[distinct] = np.arange(len(distinct))
        order = np.argsort(rank[kinds], kind="stable")
        self.lists = [
            self._listed(
                int(kinds[order[run.start]]), *(column.take(order[run], axis=0) for column in columns)
            )
            for run in runs(kinds[order, None])
        ]
        if discrete.space.mesh.dim == 1:
            self.lists = [
                (own, curved, part)
                for contact, curved, pairs in self.lists
                for own, part in by_cell_sizes(discrete, contact, pairs)
            ]

    def _candidates(self, blocks: Indices, candidates: Indices) -> Iterator[tuple[Indices, Floats, Flags]]:
        """Batches of blocks: their numbers, (b, c, c) squared distances, and which are within reach."""
        held = self._held
        middles = centroids(held.corners).T.reshape(held.corners.shape[2], -1, held.per_leaf)
        rows, columns = as_rows(middles), as_columns(middles)
        reach2 = held.reach.reshape(-1, held.per_leaf) ** 2
        for part in batches(len(candidates), 2**17 // held.per_leaf**2):
            left, right = blocks[candidates[part]].T
            differences = rows[:, left] @ columns[:, right]
            distance2 = np.einsum("dbij,dbij->bij", differences, differences)
            yield (
                candidates[part],
                distance2,
                distance2 < np.maximum(reach2[left, :, None], reach2[right, None, :]),
            )

    def _classify(self, cells: Indices, distance2: Floats) -> tuple[Indices, Indices, Flags]:
        """The kinds and the (n, 2) turns of pairs of held cells, and for which the base rule will do."""
        discrete, held, accuracy = self._discrete, self._held, self._discrete.accuracy
        first, second = cells.T
        apart = np.sqrt(distance2) / np.maximum(self._held.radii[first], self._held.radii[second])
        kind = {name: np.zeros(len(cells), dtype=np.int32) for name in _KINDS}
        kind["two_sided"][:] = second < held.inner
        # No corner is over √3 radii from its centroid, so only these pairs can touch.
        maybe = np.flatnonzero(apart < 3.5)
        a, b = held.nodes[first[maybe]].T, held.nodes[second[maybe]].T
        same = a[:, None] == b
        kind["shared"][maybe] = same.sum(axis=(0, 1))
        touching = np.flatnonzero(kind["shared"])
        same = same[:, :, kind["shared"][maybe] > 0]
        turns = np.zeros(cells.shape, dtype=np.uint8)
        turned = np.flatnonzero((kind["shared"] > 0) | (held.walls[first] > 0) | (held.walls[second] > 0))
        for side, name in enumerate(("walls_a", "walls_b")):
            shared = np.zeros((len(same), len(cells)), dtype=bool)
            shared[:, touching] = same.any(axis=1 - side)
            turns[turned, side], kind[name][turned] = self._turn(cells[turned, side], shared[:, turned].T)

        at_wall = discrete.space.on_wall[held.nodes[cells[touching]]] & (
            cells[touching, :, None] < held.inner
        )
        order = accuracy.touching + accuracy.wall * at_wall.any(axis=(1, 2))
        limits, orders = (np.array(column) for column in zip(*accuracy.tiers, strict=True))
        if accuracy.by_gap:
            gaps = relative_gaps(held.corners, held.nodes, cells)
            on_wall = held.walls[cells.T] > 0
            found = np.append(orders, accuracy.base)[
                np.searchsorted(limits, gaps * np.where(on_wall, 1, _SPARED))
            ]
            # Only the base rule itself is made for the wall functions; the others need an order more.
            found += on_wall & (found == accuracy.base) & (found.max(axis=0) > accuracy.base)
            kind["order_a"][:], kind["order_b"][:] = found
            order += (len(_NARROW) - np.searchsorted(_NARROW, gaps.min(axis=0)[touching])) * (
                3 - len(same) + 1
            )
            kind["curved"][:] = held.maps[cells, len(same) :].any(axis=(1, 2, 3)) & (len(same) == 3)
            outside = second[touching] >= held.inner
            mine, theirs = (
                held.functions[first[touching]],
                held.functions[np.where(outside, 0, second[touching])],
            )
            differ = same & (mine.T[: len(same), None] != theirs.T[: len(same)])
            kind["across"][touching] = outside | differ.any(axis=(0, 1))
            order += kind["across"][touching] * (kind["shared"][touching] == 2)
        else:
            kind["order_a"][:] = kind["order_b"][:] = orders[np.searchsorted(limits[:-1], apart)]
        kind["order_a"][touching] = kind["order_b"][touching] = order
        plain = (kind["shared"] == 0) & (np.maximum(kind["order_a"], kind["order_b"]) == accuracy.base)
        kinds = np.zeros(len(cells), dtype=np.int32)
        for name, size in reversed(_KINDS.items()):
            kinds = kinds * size + kind[name]
        return kinds, turns, plain & accuracy.by_gap

    def _turn(self, cells: Indices, shared: Flags) -> tuple[Indices, Indices]:
        """Put shared corners first, in the same order from both cells, and then those on a wall."""
        space, nodes = self._discrete.space, self._held.nodes[cells]
        size, count = nodes.shape[1], len(space.on_wall)
        walls = self._held.walls[cells, None] >> np.arange(size) & 1
        keys = np.where(shared, nodes + count * ~space.on_wall[nodes], (3 - walls) * count + np.arange(size))
        order = np.argsort(keys, axis=1)
        digits = size ** np.arange(size)
        row = np.zeros(size**size, dtype=np.intp)
        row[corner_orders(size - 1) @ digits] = np.arange(len(corner_orders(size - 1)))
        return row[order @ digits], np.take_along_axis(walls, order, axis=1) @ 2 ** np.arange(size)

    def _listed(
        self, number: int, cells: Indices, turns: Indices, blocks: Indices
    ) -> tuple[Contact, bool, Pairs]:
        kind = {}
        for name, size in _KINDS.items():
            number, kind[name] = divmod(number, size)
        space, accuracy = self._discrete.space, self._discrete.accuracy
        shared, across, walls = kind["shared"], bool(kind["across"]), (kind["walls_a"], kind["walls_b"])
        closed_form = space.element.degree == 1 and not across and not space.mesh.radial
        # Added only here, since the sum can exceed what `_KINDS` holds.
        added = accuracy.on_walls if all(walls) else accuracy.off_walls
        more = added[shared] if not across and all(walls) == any(walls) else 0
        radial, inner = (0, 0) if closed_form or not shared else accuracy.radial
        if radial and shared > 1 and any(walls):
            radial, inner = radial + accuracy.wall_radial[0], inner + accuracy.wall_radial[1]
        contact = Contact(
            shared,
            across,
            walls,
            (kind["order_a"] + more, kind["order_b"] + more),
            radial,
            inner,
            along=accuracy.along,
            depth=accuracy.depth,
            fine=accuracy.by_gap,
            softening=self._discrete.softening * across,
            sloping=across and accuracy.sloping,
        )
        return contact, bool(kind["curved"]), Pairs(cells, turns, blocks, bool(kind["two_sided"]))
