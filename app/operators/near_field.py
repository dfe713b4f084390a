"""This rank's near blocks: the base rule between two leaves, except for close pairs, which have their own."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from fracplateau.kernels.arrays import Floats
from fracplateau.kernels.pair_tables import pair_table
from fracplateau.kernels.pointwise import Kernel
from fracplateau.kernels.work import Blocks, Leaves
from fracplateau.operators.close_pairs import ClosePairs
from fracplateau.operators.discretisation import Discretisation
from fracplateau.operators.pattern import Pattern


class NearField:
    """The matrix holds each held leaf's block with itself, and then this rank's other blocks within Ω.

    Attributes:
        size: of that matrix.
        pairs: (b, 2) the held leaves of its blocks.
    """

    def __init__(self, discrete: Discretisation) -> None:
        self.discrete = discrete
        held = discrete.held
        pairs = np.searchsorted(discrete.partition.leaves, discrete.partition.near)
        order = np.argsort(pairs[:, 1] >= held.leaves, kind="stable")
        pairs = pairs[order]
        between = np.flatnonzero((pairs[:, 1] < held.leaves) & (pairs[:, 0] != pairs[:, 1]))
        ends = held.block_starts[-1] + np.append(0, np.cumsum(held.widths[pairs[between]].prod(axis=1)))
        stored = np.where(pairs[:, 0] == pairs[:, 1], held.block_starts[pairs[:, 0]], -1)
        stored[between] = ends[:-1]
        self.size = int(ends[-1])
        self.pairs = np.vstack([np.arange(held.leaves)[:, None] * [1, 1], pairs[between]])
        self.blocks = Blocks(pairs * discrete.leaf_points, np.full(pairs.shape, discrete.leaf_points), stored)
        self.close = ClosePairs(discrete, pairs, stored, discrete.within_reach[order])

    @cached_property
    def pattern(self) -> Pattern:
        """Collective."""
        with self.discrete.team.stage("setup"):
            return Pattern(self.discrete, self.pairs)

    def leaves(self, masses: Floats) -> Leaves:
        held = self.discrete.held
        places = held.places.reshape(held.leaves, held.per_leaf, held.places.shape[1]).swapaxes(1, 2)
        tests = held.values * masses[: held.leaves, None]
        return Leaves(self.close.mask, self.close.excluded, tests, np.ascontiguousarray(places), held.widths)

    def evaluations(self, kernel: Kernel) -> int:
        """Of the kernel, in one pass."""
        element = self.discrete.space.element
        return int(self.blocks.sizes.prod(axis=1).sum()) + sum(
            len(pairs.cells) * len(pair_table(element, contact, kernel.decay).weights)
            for contact, _, pairs in self.close.lists
        )
