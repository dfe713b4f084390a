"""Handing far blocks from busy ranks to idle ones.

The ranks' parts are chosen before u is known. Where the graph is steep, skeletons keep most of their points,
and the few ranks along a front would have nearly all the far pairs.
"""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Flags, Indices
from fracplateau.parallel import Team

# Blocks move once a rank has this much more than the mean: as a share of it, and in pairs for each point.
SHARE, PAIRS_PER_POINT = 0.05, 200


def evened(blocks: Indices, pairs: Indices, loads: Indices, points: int, team: Team) -> tuple[Flags, Indices]:
    """Which of its (n, 2) blocks this rank keeps, and the (m, 2) that it takes from others. Collective.

    Args:
        pairs: (n,) of points in each block.
        loads: (ranks,) each rank's sum of those.
        points: of Ω, over all ranks.
    """
    kept = np.ones(len(blocks), dtype=bool)
    excess = loads - loads.mean()
    if excess.max() <= max(SHARE * loads.mean(), PAIRS_PER_POINT * points / team.size):
        return kept, blocks[:0]
    # The largest blocks go, since they have the most pairs for each point that must be copied.
    order = np.argsort(-pairs, kind="stable")
    order = order[pairs[order] <= excess[team.rank]]
    kept[order[np.cumsum(pairs[order]) - pairs[order] / 2 < excess[team.rank]]] = False
    # In their given order, neighbouring blocks share clusters.
    offered = team.joined(np.column_stack([blocks[~kept], pairs[~kept]]))
    return kept, offered[team.share(offered[:, 2], np.maximum(-excess, 0.0)), :2]
