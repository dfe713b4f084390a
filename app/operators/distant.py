"""Skeletons of a steep graph for the distant exterior alone.

A cluster's own skeleton must serve its nearest partner, so on a steep graph it keeps most of its points, and
so do its ancestors. The root would then meet each layer of the exterior with all of those, and on one rank.
"""

from __future__ import annotations

import math

import numpy as np

from fracplateau.kernels.arrays import Flags, Floats, Indices
from fracplateau.kernels.pointwise import Kernel
from fracplateau.kernels.work import Blocks
from fracplateau.operators.nested_bases import NestedBases

# The exterior is distant from about this share of the graph's height on.
_SHARE_OF_HEIGHT = 1 / 16
# A root with no more points than this is as small as a second set of skeletons would make it.
_SMALL_ROOT = 300
# That set pays once the distant blocks have so many pairs of points for each point of Ω.
PAIRS_PER_POINT = 1000


class DistantBlocks:
    """Takes over those of a rank's far blocks that are with the distant exterior. All methods are collective.

    Once it has begun it goes on, and its distance never falls, so that Newton's method sees one operator.

    Attributes:
        evaluations: of the kernel on this rank, at the last iterate.
    """

    def __init__(self, exterior: NestedBases, blocks: Indices, gaps: Floats, outer_starts: Indices) -> None:
        """From the rank's blocks with the exterior, their gaps, and their exterior clusters' first slots."""
        self._exterior, self._discrete = exterior, exterior.discrete
        self._blocks, self._gaps, self._outer_starts = blocks, gaps, outer_starts
        self._distance, self.evaluations = 0.0, 0
        self._chosen: dict[int, Floats] = {}
        self._work: tuple[NestedBases, Blocks] | None = None

    def renew(self, usual: NestedBases, heights: Floats, span: float, tolerance: float) -> Flags:
        """Choose the skeletons, if the `usual` ones are too large. Returns which blocks it takes.

        Args:
            heights, span: at the points of the held leaves of Ω, and their range over all ranks.
        """
        forest = self._discrete.forest
        self._set_distance(usual, span)
        if not self._distance:
            return np.zeros(len(self._blocks), dtype=bool)
        bases = self._exterior.renewed(heights)
        distances = np.where(forest.is_inner, self._distance, np.inf)
        bases.compress(np.tile(distances, (3, 1)), self._chosen, tolerance)
        taken = self._gaps >= self._distance
        starts = np.column_stack([bases.start[self._blocks[taken, 0]], self._outer_starts[taken]])
        sizes = bases.width[self._blocks[taken]]
        order = np.lexsort(sizes.T)
        self._work = bases, Blocks(starts[order], sizes[order], np.full(len(order), -1))
        self._chosen, self.evaluations = bases.chosen, int(sizes.prod(axis=1).sum())
        return taken

    def _set_distance(self, usual: NestedBases, span: float) -> None:
        discrete, forest = self._discrete, self._discrete.forest
        if discrete.space.mesh.dim == 1 or usual.size[forest.roots[0]] <= _SMALL_ROOT:
            return
        if not 0 < span < math.inf:
            return
        # A power of two, so that round-off does not move it. The offset keeps a round height from tying.
        distance = 2.0 ** math.floor(math.log2(_SHARE_OF_HEIGHT * span) + 0.37)
        if distance <= self._distance:
            return
        pairs = usual.size[self._blocks[self._gaps >= distance]].prod(axis=1).sum(keepdims=True)
        if discrete.team.sum(pairs)[0] > PAIRS_PER_POINT * discrete.inner_points:
            self._distance = distance

    def add_to(self, at_points: Floats, kernel: Kernel) -> float:
        """Add to the (2, own leaves, n) force and weight, and return this rank's part of the energy."""
        if self._work is None:
            return 0.0
        (bases, blocks), self._work = self._work, None
        potentials = np.zeros((3, bases.data.shape[1]))
        sum_blocks = self._discrete.backend.sum_blocks
        energy = sum_blocks(kernel, blocks, bases.data[:-2], bases.data[-2], potentials, np.zeros(0))[0]
        bases.downward(potentials[:2])
        at_points += potentials[:2, bases.own_slots].reshape(at_points.shape)
        return energy
