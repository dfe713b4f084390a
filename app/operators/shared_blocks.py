"""Which of two ranks sums a block between their clusters, and so needs a copy of the other's."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from fracplateau.kernels.arrays import Flags, Indices
from fracplateau.kernels.clusters import Forest

# What a copy costs, roughly its number of points: a leaf, a larger cluster, and one on the unfair side.
_LEAF, _PARENT, _UNFAIR = 30, 43, 5


def blocks_of(
    rank: int, blocks: Indices, owner: Indices, forest: Forest, fewest_copies: bool = False
) -> Indices:
    """Two ranks divide the blocks between them at the middle of their common rim.

    Along each half, one of them then needs copies from the other, and the other needs none. With
    `fewest_copies` they depart from that wherever it saves traffic.
    """
    mine = owner == rank
    blocks = blocks[mine[blocks[:, 0]] | (mine & forest.is_inner)[blocks[:, 1]]]
    ranks = owner[blocks]
    shared = np.flatnonzero(forest.is_inner[blocks[:, 1]] & (ranks[:, 0] != ranks[:, 1]))
    neighbour = ranks[shared].sum(axis=1) - rank
    place = forest.first_leaf[blocks[shared]].min(axis=1)
    order = np.lexsort([place, neighbour])
    shared, neighbour = shared[order], neighbour[order]
    starts, ends = (np.searchsorted(neighbour, neighbour, side) for side in ("left", "right"))
    to_lower = 2 * np.arange(len(shared)) < starts + ends
    if fewest_copies and len(shared):
        by_rank = np.take_along_axis(blocks[shared], np.argsort(ranks[shared], axis=1), axis=1)
        to_lower = _by_least_cover(by_rank, neighbour, to_lower, forest)
    kept = ranks[:, 0] == rank
    kept[shared] = to_lower == (rank < neighbour)
    return blocks[kept]


def _by_least_cover(pairs: Indices, neighbour: Indices, fair: Flags, forest: Forest) -> Flags:
    """Whether the lower rank takes each of these (n, 2) pairs of its cluster and the higher rank's.

    Each block needs one of its clusters copied, so the copies are a vertex cover of a bipartite graph. The
    cheapest is a minimum cut. Both ranks find the same one: what the source reaches, whichever flow is found.
    """
    count = len(forest.children)
    keys, vertices = np.unique((neighbour[:, None] * count + pairs).ravel(), return_inverse=True)
    lower, higher = vertices.reshape(-1, 2).T
    source, sink, every = len(keys), len(keys) + 1, np.arange(len(keys))
    is_lower = np.bincount(lower, minlength=len(keys)) > 0
    unfair = 2 * np.bincount(vertices, np.column_stack([fair, ~fair]).ravel()) > np.bincount(vertices)
    costs = np.where(keys % count < forest.leaves, _LEAF, _PARENT) + _UNFAIR * unfair
    capacities = np.append(costs, np.full(len(pairs), 2 * _PARENT))
    tails = np.append(np.where(is_lower, source, every), lower)
    heads = np.append(np.where(is_lower, every, sink), higher)
    graph = sparse.csr_matrix((capacities, (tails, heads)), shape=(sink + 1, sink + 1), dtype=np.int32)
    spare = graph - maximum_flow(graph, source, sink).flow
    spare.eliminate_zeros()
    reached = np.zeros(sink + 1, dtype=bool)
    reached[breadth_first_order(spare, source, return_predecessors=False)] = True
    # Where both clusters are copied anyway, the fair choice stands.
    return reached[lower] | (reached[higher] & fair)
