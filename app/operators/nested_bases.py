"""Nested skeletons of the clusters, and the passes up and down the trees that they define.

A rank makes the skeletons of its own clusters. It keeps their points, those of its held leaves, and copies of
the other ranks' clusters that it needs, each in a slot of one long vector.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from fracplateau.kernels.arrays import Flags, Floats, Indices, ranges
from fracplateau.kernels.work import LANES, Skeletons, Transfer, padded
from fracplateau.operators.discretisation import Discretisation
from fracplateau.parallel import Exchange

_MASS, _POINT = -2, -1
_NO_POINTS = np.array([np.inf])
# A planar skeleton needs about so many points for each band of heights that its cluster occupies, at 1e-4.
_PER_BAND = 7
# Above this size a skeleton must pay: each point that it drops saves about so many multiplications a block.
_LARGE, _PER_PARTNER = 60, 1500
# A skeleton with more than this share of the points never pays.
_NEARLY_ALL = 0.9
# A cluster that was whole stays so a little longer, or Newton's method could switch it back and forth.
_STAYS = 1.3
# A factorisation of more points than this leaves the cache, and is five times slower.
_CACHED = 2000
# The entries of the factors in one batch of clusters.
_BATCH = 500_000


class _Pass(NamedTuple):
    """Through one stage: what fetches other ranks' children, and the transfers from the children upward."""

    children: Exchange | None
    transfers: list[Transfer]


class NestedBases:
    """Starts with no compression: each leaf stands for itself. All methods are collective.

    Attributes:
        data: (d + 3, slots) each slot's lifted point, its mass, and the number of that point.
        start, size: (clusters,) each one's first slot on its own rank, and its number of points.
        chosen: by the first cluster of each generation of a stage,
            the numbers of the points in this rank's skeletons, ascending, and then infinity.
    """

    def __init__(self, discrete: Discretisation, points: Floats, masses: Floats) -> None:
        """From the (d + 1, leaves, n) points of the held leaves."""
        self.discrete, self.team, self.owner = discrete, discrete.team, discrete.partition.owner
        leaves, count = discrete.partition.leaves, discrete.leaf_points
        numbers = leaves[:, None] * count + np.arange(count)
        data = np.concatenate([points, [masses, numbers]]).reshape(len(points) + 2, -1)
        # Transfers are padded with a slot that has no mass.
        self._padding, self._used = data.shape[1], data.shape[1] + LANES
        self.data = np.pad(data, ((0, 0), (0, LANES)))
        self.start = np.zeros(len(self.owner), dtype=np.int32)
        self.start[leaves] = count * np.arange(len(leaves)) * (self.owner[leaves] == self.team.rank)
        self.team.sum(self.start)
        self.size = np.where(np.arange(len(self.owner)) < discrete.forest.leaves, count, 0).astype(np.int32)
        self._passes: list[_Pass] = []
        self.chosen: dict[int, Floats] = {}

    @property
    def width(self) -> Indices:
        """The sizes with padding, which repeats a real point so that the kernel stays finite."""
        return padded(self.size.astype(np.intp))

    @property
    def own_slots(self) -> slice:
        """Those of the points of this rank's own leaves of Ω."""
        own, count = self.discrete.held.own, self.discrete.leaf_points
        return slice(own.start * count, own.stop * count)

    @property
    def room_for_next(self) -> int:
        """The slots that the next iterate's skeletons are likely to fit."""
        return self._used + self._used // 64

    def renewed(self, heights: Floats, room: int = 0) -> NestedBases:
        """A copy with these heights at the leading points, whose passes will be over new skeletons alone.

        It has `room` slots to begin with, or as many as are in use.
        """
        new = copy(self)
        new.data = np.zeros((len(self.data), max(room, self._used)))
        new.data[:, : self._used] = self.data[:, : self._used]
        new.start, new.size = self.start.copy(), self.size.copy()
        new.data[_MASS - 1, : heights.size] = heights.ravel()
        new._passes, new.chosen = [], {}
        return new

    def drop_points(self) -> None:
        """Once the kernel has been summed, the passes need only the number of slots."""
        self.data = np.zeros((0, self.data.shape[1]))

    def compress(self, distances: Floats, previous: dict[int, Floats], tolerance: float) -> None:
        """Add skeletons, keeping the points that were `chosen` before where they still serve.

        Args:
            distances: (d + 1, clusters) how far away the nearest partner is, as each coordinate sees it;
                infinite for a cluster that gets no skeleton.
            tolerance: with zero, each skeleton has all of its cluster's points.
        """
        forest, wanted = self.discrete.forest, np.isfinite(distances[0])
        # Where the clusters and the copies of other ranks' children start on this rank.
        here = self.start.copy()
        for joins, generations in self.discrete.partition.stages:
            exchange, joins = None, joins[wanted[joins]]
            transfers: list[Transfer] = []
            if len(joins):
                self._tell(forest.children[joins, 1])
                ghosts = forest.children[joins[self.owner[joins] == self.team.rank], 1]
                here[ghosts], exchange = self.fetch(ghosts)
            for generation in generations:
                mine, key = generation[wanted[generation]], int(generation[0])
                if not len(mine):
                    continue
                sources = forest.children[mine] if key >= forest.leaves else mine[:, None]
                before = previous.get(key, _NO_POINTS)
                placed, self.chosen[key] = self._choose(
                    mine, here[sources], self.size[sources], distances[:, mine], before, tolerance, transfers
                )
                self.start[mine], self.size[mine] = placed
                here[mine] = placed[0]
            self._passes.append(_Pass(exchange, transfers))
        self._tell(np.flatnonzero(wanted))

    def _tell(self, clusters: Indices) -> None:
        """Give all ranks the starts and sizes of these clusters."""
        placed = np.array([self.start[clusters], self.size[clusters]])
        placed *= self.owner[clusters] == self.team.rank
        self.start[clusters], self.size[clusters] = self.team.sum(placed)

    def fetch(self, clusters: Indices) -> tuple[Indices, Exchange]:
        """Copy the clusters that are other ranks'. Returns all their first slots here, and the scatter."""
        ghosts = np.unique(clusters[self.owner[clusters] != self.team.rank])
        widths, owned = self.width[ghosts], self._used
        start = self.start.astype(np.intp)
        start[ghosts] = self._reserve(widths)
        copies, sources = ranges(start[ghosts], widths), ranges(self.start[ghosts], widths)
        exchange = Exchange(self.team, owned, copies, self.owner[ghosts].repeat(widths), sources)
        exchange.fetch(self.data[:, :owned], self.data)
        return start[clusters], exchange

    def _reserve(self, widths: Indices) -> Indices:
        starts = self._used + widths.cumsum() - widths
        self._used += int(widths.sum())
        # Starts and transfers hold slots in 32 bits. So many would take 86 GB on this one rank.
        if self._used >= 2**31:
            raise MemoryError("a rank's far field has over 2^31 points: use more ranks")
        if self._used > self.data.shape[1]:
            self.data = np.pad(self.data, ((0, 0), (0, self._used * 9 // 8 - self.data.shape[1])))
        return starts

    def _choose(
        self,
        clusters: Indices,
        starts: Indices,
        sizes: Indices,
        distances: Floats,
        before: Floats,
        tolerance: float,
        transfers: list[Transfer],
    ) -> tuple[Indices, Floats]:
        """Skeletons from the (c, sources) ranges of slots: (2, c) starts and sizes, and their points."""
        counts = sizes.sum(axis=1)
        order = counts.argsort(kind="stable")
        placed, chosen = np.zeros((2, len(counts)), dtype=np.intp), [_NO_POINTS]
        for part in _batches(counts[order]):
            batch = order[part]
            place = np.arange(counts[batch].max())
            present = place < counts[batch, None]
            slots = place + np.where(
                place < sizes[batch, :1], starts[batch, :1], starts[batch, -1:] - sizes[batch, :1]
            )
            data = self.data.take(np.where(present, slots, slots[:, :1]), axis=1)
            at = data[:_MASS]
            middle = 0.5 * (at.min(axis=2, keepdims=True) + at.max(axis=2, keepdims=True))
            found = before[before.searchsorted(data[_POINT])] == data[_POINT]
            scaled = (at - middle) / distances[:, batch, None]
            whole = self._stay_whole(clusters[batch], scaled, present, found, tolerance)
            if whole.any():
                placed[:, batch[whole]] = self._keep(data[:, whole], present[whole], slots[whole], transfers)
                chosen.append(data[_POINT, whole][present[whole]])
                batch, present, slots, found = (each[~whole] for each in (batch, present, slots, found))
                data, scaled = data[:, ~whole], scaled[:, ~whole]
                if whole.all():
                    continue
            skeletons = self.discrete.backend.find_skeletons(scaled, present, found, tolerance)
            placed[:, batch] = self._add(skeletons, slots, transfers), skeletons.sizes
            chosen.append(self.data[_POINT, ranges(*placed[:, batch])])
        return placed, np.sort(np.concatenate(chosen))

    def _stay_whole(
        self, clusters: Indices, scaled: Floats, present: Flags, kept: Flags, tolerance: float
    ) -> Flags:
        if not tolerance:
            return np.ones(len(clusters), dtype=bool)
        # On a line, only the exterior has clusters that are too steep. It is compressed apart from Ω.
        if len(scaled) == 2 and self.discrete.forest.is_inner[clusters].all():
            return np.zeros(len(clusters), dtype=bool)
        return _too_steep(scaled, present, kept, self.discrete.partition.partners[clusters], tolerance)

    def _add(self, skeletons: Skeletons, slots: Indices, transfers: list[Transfer]) -> Indices:
        """Give slots to skeletons of the points in these (c, n) slots, and return the first of each."""
        sizes, chosen, dropped, matrices = skeletons
        widths, every = padded(sizes), np.arange(len(sizes))[:, None]
        first, used = self._reserve(widths), np.arange(chosen.shape[1]) < sizes[:, None]
        targets = np.where(used, first[:, None] + np.arange(chosen.shape[1]), self._padding)
        kept = np.where(used, slots[every, chosen], self._padding)
        others = np.where(dropped >= 0, slots[every, dropped], self._padding)
        sources = kept[:, 0].repeat(widths)
        sources[targets[used] - first[0]] = kept[used]
        new = self.data[:, first[0] : self._used]
        new[:], new[_MASS] = self.data.take(sources, axis=1), 0.0
        transfers.append(self._transfer(targets, kept, others, matrices))
        self.discrete.backend.carry(transfers[-1], self.data[_MASS], True)
        return first

    def _keep(self, data: Floats, present: Flags, slots: Indices, transfers: list[Transfer]) -> Indices:
        """Skeletons of all their sources' points: their (2, c) starts and sizes."""
        counts = present.sum(axis=1)
        widths = padded(counts)
        first = self._reserve(widths)
        self.data[:_MASS, ranges(first, widths)] = data[:_MASS, :, 0].repeat(widths, axis=1)
        self.data[:, ranges(first, counts)] = data[:, present]
        copies = ranges(first, counts)[None], slots[present][None], slots[:1, :0]
        transfers.append(self._transfer(*copies, np.zeros((1, counts.sum(), 0))))
        return np.array([first, counts])

    def _transfer(self, skeleton: Indices, kept: Indices, dropped: Indices, matrices: Floats) -> Transfer:
        ranks, others = ((slots != self._padding).sum(axis=1) for slots in (kept, dropped))
        shapes = np.column_stack([ranks, padded(others)]).astype(np.int32)
        packed = self.discrete.backend.pack(matrices, shapes, np.float32 if self.discrete.lean else float)
        skeleton, kept, dropped = (slots.astype(np.int32) for slots in (skeleton, kept, dropped))
        return Transfer(skeleton, kept, dropped, shapes, packed)

    def upward(self, masses: Floats) -> None:
        """Fill in the masses of this rank's skeletons from those of its points."""
        for children, transfers in self._passes:
            if children:
                children.fetch(masses, masses)
            for transfer in transfers:
                self.discrete.backend.carry(transfer, masses, True)

    def downward(self, potentials: Floats) -> None:
        """Interpolate the (k, slots) sums at this rank's skeletons down to its points."""
        for children, transfers in reversed(self._passes):
            for row in potentials:
                for transfer in reversed(transfers):
                    self.discrete.backend.carry(transfer, row, False)
            if children:
                children.add_back(potentials, potentials)


def _batches(counts: Indices) -> Iterator[slice]:
    """Of clusters with these ascending numbers of points."""
    start = 0
    while start < len(counts):
        rest = counts[start:]
        size = max(1, int((rest**2 * np.arange(1, len(rest) + 1)).searchsorted(_BATCH)))
        yield slice(start, start + size)
        start += size


def _too_steep(scaled: Floats, present: Flags, kept: Flags, partners: Floats, tolerance: float) -> Flags:
    """Which clusters would keep so many points that a factorisation costs more than it saves."""
    count, per_band = present.sum(axis=1), _PER_BAND * math.log10(tolerance) / -4
    most_bands = 2 * np.ceil(np.abs(scaled[-1]).max()) + 1
    if _STAYS * per_band * most_bands <= min(_LARGE, _NEARLY_ALL * count.min()):
        return np.zeros(len(present), dtype=bool)
    rank = per_band * (1 + np.count_nonzero(np.diff(np.sort(np.floor(scaled[-1]), axis=1), axis=1), axis=1))
    rank *= np.where((kept >= present).all(axis=1), _STAYS, 1.0)
    cost = rank**2 * count * np.where(count > _CACHED, 5, 1)
    costly = (rank > _LARGE) & (cost > _PER_PARTNER * partners * (count - rank))
    return costly | (rank > _NEARLY_ALL * count)
