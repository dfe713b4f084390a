"""Handing far blocks from busy ranks to idle ones.

The ranks' parts are chosen before u is known. Where the graph is steep, skeletons keep most of their points,
and the few ranks along a front would have nearly all the far pairs.
"""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Flags, Indices
from fracplateau.kernels.ranks import Ranks

# Blocks move once a rank has this much more than the mean: as a share of it, and in pairs for each point.
SHARE, PAIRS_PER_POINT = 0.05, 200


def evened(blocks: Indices, pairs: Indices, points: float, team: Ranks) -> tuple[Flags, Indices]:
    """Which of its (n, 2) blocks this rank keeps, and the (m, 2) that it takes from others. Collective.

    Args:
        pairs: (n,) of points in each block.
        points: of Ω, over all ranks.
    """
    kept = np.ones(len(blocks), dtype=bool)
    loads = team.joined(pairs.sum(keepdims=True))
    excess = loads - loads.mean()
    if excess.max() <= max(SHARE * loads.mean(), PAIRS_PER_POINT * points / team.size):
        return kept, blocks[:0]
    # The largest blocks go, since they have the most pairs for each point that must be copied.
    order = np.argsort(-pairs, kind="stable")
    order = order[pairs[order] <= excess[team.rank]]
    kept[order[_middles(pairs[order]) < excess[team.rank]]] = False
    # In their given order, neighbouring blocks share clusters.
    offered = team.joined(np.column_stack([blocks[~kept], pairs[~kept]]))
    room = np.cumsum(np.maximum(-excess, 0.0))
    takers = np.searchsorted(room / room[-1] * offered[:, 2].sum(), _middles(offered[:, 2]))
    return kept, offered[takers == team.rank, :2]


def _middles(sizes: Indices) -> np.ndarray:
    """Of ranges of these sizes, laid end to end."""
    return np.cumsum(sizes) - sizes / 2
