"""Which rank has which leaves, blocks, clusters and unknowns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fracplateau.kernels.arrays import Floats, Indices, narrowed
from fracplateau.kernels.clusters import Forest
from fracplateau.kernels.ranks import Ranks
from fracplateau.operators.shared_blocks import blocks_of
from fracplateau.parallel import divide
from fracplateau.spaces.space import Space

# A rank's range may end this share of its work away from the fair place.
_SLACK = 0.03


class Numbering:
    """The unknowns in the order of the leaves, which no number of ranks changes.

    Attributes:
        functions: (unknowns,) the space's function of each.
        firsts: (leaves of Ω + 1,) each leaf's first unknown, among those that no earlier leaf has.
    """

    def __init__(self, space: Space, forest: Forest) -> None:
        cells = forest.leaf_cells[: forest.inner_leaves]
        seen = space.functions.take(cells, axis=0).reshape(len(cells), -1)
        first = np.full(space.count + 1, seen.size)
        first[seen.ravel()[::-1]] = np.arange(seen.size)[::-1]
        is_first = np.zeros(seen.size, dtype=bool)
        is_first[first[:-1][space.unknown]] = True
        self.functions = narrowed(seen.ravel()[is_first])
        self._count = space.count
        self.firsts = np.searchsorted(first[self.functions], seen.shape[1] * np.arange(len(seen) + 1))

    def __len__(self) -> int:
        return len(self.functions)

    def inverse(self) -> Indices:
        """The unknown of each function, with -1 for pinned ones, and for the index -1."""
        unknowns = np.full(self._count + 1, -1, dtype=self.functions.dtype)
        unknowns[self.functions] = np.arange(len(self.functions))
        return unknowns


class Stage(NamedTuple):
    """Clusters that the ranks can work through after one exchange.

    Attributes:
        joins: of all ranks' clusters in it, those whose second child is another rank's.
        generations: this rank's clusters in it, by rising height.
    """

    joins: Indices
    generations: list[Indices]


class Partition:
    """One rank's share: a range of the leaves of each tree, with their unknowns.

    A cluster belongs to the rank of its first leaf, and a block to the rank of one of its clusters.

    Attributes:
        owner: (clusters,).
        near, far: this rank's blocks, sorted.
        stages: all clusters, children before their parents.
        coupled: of all ranks' far blocks within Ω, those that have one of its clusters.
        partners: (clusters,) the far blocks of each and of its ancestors.
        far_within: the clusters that have a far block within Ω.
        leaves: those that it holds, ascending: its own, and the ghosts in its near blocks.
        inner: how many of them are in Ω.
        own: which of those are its own.
        ends: (ranks + 1,) of the ranks' ranges of unknowns; `rows` is this rank's.
    """

    def __init__(
        self, forest: Forest, near: Indices, far: Indices, numbering: Numbering, costs: Floats, team: Ranks
    ) -> None:
        """From the blocks that this rank has found, and the work on each leaf of Ω. Collective."""
        rank, ranks = team.rank, team.size
        inner = _along_branches(forest, costs, ranks)
        outer = divide(np.ones(forest.leaves - forest.inner_leaves), np.ones(ranks))
        of_leaves = np.concatenate([np.arange(ranks).repeat(np.diff(ends)) for ends in (inner, outer)])
        self.owner = of_leaves[forest.first_leaf]
        self.stages = _stages(forest, self.owner, rank)
        within = far[forest.is_inner[far[:, 1]]]
        counts = [np.bincount(each.ravel(), minlength=len(self.owner)) for each in (far, within)]
        partners, partners_within = team.sum(np.array(counts, dtype=np.int32))
        self.partners = forest.inherit(np.add, partners.astype(float))
        self.far_within = np.flatnonzero(partners_within)
        near, far = (_at_owners(each, self.owner, forest, team) for each in (near, far))
        self.near = blocks_of(rank, near, self.owner, forest)
        self.far = blocks_of(rank, far, self.owner, forest, fewest_copies=True)
        far = far[forest.is_inner[far[:, 1]]]
        mine = self.owner == rank
        self.coupled = far[mine[far[:, 0]] | mine[far[:, 1]]].astype(np.int32)
        self.leaves = np.union1d(np.flatnonzero(of_leaves == rank), self.near)
        self.inner = int(np.searchsorted(self.leaves, forest.inner_leaves))
        self.own = slice(*np.searchsorted(self.leaves, inner[rank : rank + 2]).tolist())
        self.ends = numbering.firsts[inner]
        self.rows = slice(*self.ends[rank : rank + 2].tolist())


def _at_owners(blocks: Indices, owner: Indices, forest: Forest, team: Ranks) -> Indices:
    """Send each block to the ranks of its clusters in Ω. Returns those that come, sorted."""
    first, second = blocks.T
    keys, twice = first * len(owner) + second, forest.is_inner[second] & (owner[first] != owner[second])
    keys = team.dealt(np.append(keys, keys[twice]), owner[np.append(first, second[twice])])
    return np.column_stack(np.divmod(np.unique(keys), len(owner)))


def _stages(forest: Forest, owner: Indices, rank: int) -> list[Stage]:
    """A cluster's stage is the most changes of owner on a way down from it, which is far below its height."""
    stage, height = np.zeros((2, len(owner)), dtype=np.intp)
    is_join = (forest.children[:, 1] >= 0) & (owner[forest.children[:, 1]] != owner)
    for number, parents in enumerate(forest.generations[1:], 1):
        first, second = forest.children[parents].T
        stage[parents], height[parents] = np.maximum(stage[first], stage[second] + is_join[parents]), number
    own, joins = np.flatnonzero(owner == rank), np.flatnonzero(is_join)
    found = []
    for number in range(stage.max() + 1):
        clusters = own[stage[own] == number]
        generations = [clusters[height[clusters] == each] for each in np.unique(height[clusters])]
        found.append(Stage(joins[stage[joins] == number], generations))
    return found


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
