"""Which rank has which leaves, blocks, clusters and unknowns."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Floats, Indices, narrowed
from fracplateau.kernels.clusters import Forest
from fracplateau.operators.shared_blocks import blocks_of
from fracplateau.parallel import divide
from fracplateau.spaces.space import Space

# A rank's range may end this share of its work away from the fair place.
_SLACK = 0.03


class Numbering:
    """The unknowns in the order of the leaves, which no number of ranks changes.

    Attributes:
        functions: (unknowns,) the space's function of each.
        of_function: its inverse, with -1 for pinned functions, and for the index -1.
        firsts: (leaves of Ω + 1,) each leaf's first unknown, among those that no earlier leaf has.
    """

    def __init__(self, space: Space, forest: Forest) -> None:
        seen = space.functions[forest.leaf_cells[: forest.inner_leaves]].reshape(forest.inner_leaves, -1)
        first = np.full(space.count + 1, seen.size)
        first[seen.ravel()[::-1]] = np.arange(seen.size)[::-1]
        unknown = np.flatnonzero(space.unknown)
        self.functions = narrowed(unknown[np.argsort(first[unknown])])
        self.of_function = np.full(space.count + 1, -1, dtype=self.functions.dtype)
        self.of_function[self.functions] = np.arange(len(self.functions))
        self.firsts = np.searchsorted(first[self.functions], seen.shape[1] * np.arange(len(seen) + 1))

    def __len__(self) -> int:
        return len(self.functions)


class Partition:
    """One rank's share: a range of the leaves of each tree, with their unknowns.

    A cluster belongs to the rank of its first leaf, and a block to the rank of one of its clusters.

    Attributes:
        owner: (clusters,).
        near, far: this rank's blocks.
        coupled: of all ranks' far blocks within Ω, those that have one of its clusters.
        partners: (clusters,) the far blocks of each and of its ancestors.
        far_within: the clusters that have a far block within Ω.
        leaves: those that it holds, ascending: its own, and the ghosts in its near blocks.
        inner: how many of them are in Ω.
        own: which of those are its own.
        ends: (ranks + 1,) of the ranks' ranges of unknowns; `rows` is this rank's.
    """

    def __init__(
        self,
        forest: Forest,
        near: Indices,
        far: Indices,
        numbering: Numbering,
        costs: Floats,
        rank: int,
        ranks: int,
    ) -> None:
        """`costs` is the work on each leaf of Ω."""
        inner = _along_branches(forest, costs, ranks)
        outer = divide(np.ones(forest.leaves - forest.inner_leaves), np.ones(ranks))
        of_leaves = np.concatenate([np.arange(ranks).repeat(np.diff(ends)) for ends in (inner, outer)])
        self.owner = of_leaves[forest.first_leaf]
        self.near = blocks_of(rank, near, self.owner, forest)
        self.far = blocks_of(rank, far, self.owner, forest, fewest_copies=True)
        self.partners = forest.inherit(
            np.add, np.bincount(far.ravel(), minlength=len(self.owner)).astype(float)
        )
        far = far[forest.is_inner[far[:, 1]]]
        self.far_within = np.flatnonzero(np.bincount(far.ravel()))
        mine = self.owner == rank
        self.coupled = far[mine[far[:, 0]] | mine[far[:, 1]]].astype(np.int32)
        self.leaves = np.union1d(np.flatnonzero(of_leaves == rank), self.near)
        self.inner = int(np.searchsorted(self.leaves, forest.inner_leaves))
        self.own = slice(*np.searchsorted(self.leaves, inner[rank : rank + 2]).tolist())
        self.ends = numbering.firsts[inner]
        self.rows = slice(*self.ends[rank : rank + 2].tolist())


def _along_branches(forest: Forest, costs: Floats, ranks: int) -> Indices:
    """The ends of the ranks' ranges of Ω's leaves, each moved to the start of the largest cluster nearby.

    A sliver of another branch would lie apart from the rest, with a long rim. It is at most a row of leaves.
    """
    ends, before = divide(costs, np.ones(ranks)), np.append(0, np.cumsum(costs))
    largest = np.zeros(forest.leaves)
    np.maximum.at(largest, forest.first_leaf, forest.gather(np.add, np.ones(forest.leaves)))
    slack = min(_SLACK, 0.7 * (ranks / len(costs)) ** 0.5) * before[-1] / ranks
    for rank in range(1, ranks):
        fair = before[-1] * rank / ranks
        low, high = np.searchsorted(before[:-1], [fair - slack, fair + slack])
        if high > low:
            ends[rank] = low + largest[low:high].argmax()
    return np.maximum.accumulate(ends)
