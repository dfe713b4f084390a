"""Nested skeletons of all clusters, and the passes up and down the trees that they define.

Every quadrature point and every skeleton point has a slot in one long vector. The clusters of each
generation are divided among the ranks, which keep their own interpolation matrices.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from fracplateau.kernels.arrays import Floats, Indices, batches
from fracplateau.kernels.clusters import Forest
from fracplateau.kernels.skeletons import skeletonise
from fracplateau.parallel import Team

# Skeletons are padded to a multiple of this, so that blocks fall into few shapes.
_GRAIN = 4


@dataclass(eq=False)
class _Generation:
    """Its range of slots, and batches of (c, r, n) matrices with their (c, r) own and (c, n) source slots."""

    slots: slice
    transfers: list[tuple[Floats, Indices, Indices]]


@dataclass(eq=False)
class NestedBases:
    """Slot 0 is padding, and the quadrature points follow it.

    Attributes:
        point: (slots,) the quadrature point at each slot.
        start, size, width: (clusters,) each one's first slot, its number of points, and that with padding.
        height: (points,) the last generation whose skeleton holds the point, or -1.
    """

    point: Indices
    start: Indices
    size: Indices
    width: Indices
    height: Indices
    generations: list[_Generation] = field(default_factory=list)

    @classmethod
    def of_points(cls, forest: Forest, per_leaf: int) -> NestedBases:
        """No compression yet: each leaf stands for itself."""
        index = np.arange(len(forest.children))
        size = np.where(index < forest.leaves, per_leaf, 0)
        points = forest.leaves * per_leaf
        return cls(np.append(0, np.arange(points)), 1 + index * per_leaf, size, size, np.full(points, -1))

    def extended(
        self,
        forest: Forest,
        lifted: Floats,
        distances: Floats,
        tolerance: float,
        previous: NestedBases,
        team: Team,
    ) -> NestedBases:
        """These bases with skeletons for more clusters; only the new ones take part in the passes.

        Args:
            lifted: (d + 1, points).
            distances: (d + 1, clusters) how far away the nearest partner is, as each coordinate sees it;
                infinite for a cluster that gets no skeleton.
            previous: bases whose points are kept where they still serve.
        """
        new = replace(
            self,
            start=self.start.copy(),
            size=self.size.copy(),
            width=self.width.copy(),
            height=self.height.copy(),
            generations=[],
        )
        for height, generation in enumerate(forest.generations):
            clusters = generation[np.isfinite(distances[0, generation])]
            if len(clusters):
                sources = forest.children[clusters] if height else clusters[:, None]
                new._add(clusters, sources, height, lifted, distances, tolerance, previous, team)
        return new

    def _add(
        self,
        clusters: Indices,
        sources: Indices,
        height: int,
        lifted: Floats,
        distances: Floats,
        tolerance: float,
        previous: NestedBases,
        team: Team,
    ) -> None:
        counts = self.size[sources].sum(axis=1)
        own = np.arange(len(clusters))[team.share(counts.astype(float) ** 2)]
        own = own[np.argsort(counts[own], kind="stable")]
        sizes = np.zeros(len(clusters), dtype=np.int64)
        found = []
        for part in batches(len(own), 6000 // int(counts.max())):
            batch = own[part]
            place = np.arange(counts[batch].max())
            first, last = sources[batch, :1], sources[batch, -1:]
            present = place < counts[batch, None]
            in_first = place < self.size[first]
            slots = present * np.where(in_first, self.start[first], self.start[last] - self.size[first])
            slots += present * place
            points = self.point[np.where(present, slots, slots[:, :1])]
            at = lifted[:, points]
            middle = 0.5 * (at.min(axis=2, keepdims=True) + at.max(axis=2, keepdims=True))
            scaled = (at - middle) / distances[:, clusters[batch], None]
            sizes[batch], chosen, matrices = skeletonise(
                scaled, present, previous.height[points] >= height, tolerance
            )
            found.append((batch, np.take_along_axis(points, chosen, axis=1), matrices, slots))
        team.sum(sizes)

        widths = -(-sizes // _GRAIN) * _GRAIN
        begin = len(self.point)
        starts = np.cumsum(widths) - widths
        added = np.zeros(int(widths.sum()), dtype=np.int64)
        transfers = []
        for batch, skeleton, matrices, slots in found:
            used = np.arange(skeleton.shape[1]) < sizes[batch, None]
            targets = starts[batch, None] + np.arange(skeleton.shape[1])
            added[targets[used]] = skeleton[used]
            transfers.append((matrices, used * (begin + targets), slots))
        team.sum(added)
        # Padding repeats a real point, so the kernel stays finite there; it never gets any mass.
        first_slot = starts.repeat(widths)
        added = np.where(np.arange(len(added)) - first_slot < sizes.repeat(widths), added, added[first_slot])
        self.point = np.concatenate([self.point, added])
        self.height[added] = height
        self.start[clusters], self.size[clusters], self.width[clusters] = begin + starts, sizes, widths
        self.generations.append(_Generation(slice(begin, len(self.point)), transfers))

    def upward(self, known: Floats, team: Team) -> Floats:
        """Masses at all slots, from those at the leading slots; the rest of `known` is taken as zero."""
        masses = np.zeros(len(self.point))
        masses[: len(known)] = known
        for generation in self.generations:
            for matrices, targets, sources in generation.transfers:
                masses[targets] = (matrices @ masses[sources][:, :, None])[:, :, 0]
            team.sum(masses[generation.slots])
        return masses

    def downward(self, potentials: Floats, team: Team) -> None:
        """Interpolate (slots, k) partial sums down to the quadrature points, where they stay partial."""
        for generation in reversed(self.generations):
            team.sum(potentials[generation.slots])
            for matrices, targets, sources in generation.transfers:
                potentials[sources] += matrices.swapaxes(1, 2) @ potentials[targets]
