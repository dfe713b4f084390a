"""The division among more ranks than the tests can start."""

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes
from fracplateau.operators.partition import Partition
from fracplateau.parallel import Team
from fracplateau.solvers.resources import discretise


@pytest.fixture(scope="module")
def whole():
    return discretise(Problem(meshes.disk(0.035), 0.25), Settings(), Team())


def divided(whole, ranks):
    forest, near, far = whole.forest, whole.partition.near, whole.partition.far
    costs = np.ones(forest.inner_leaves)
    return [Partition(forest, near, far, whole.numbering, costs, rank, ranks) for rank in range(ranks)]


@pytest.mark.parametrize("ranks", [2, 7, 64, 600])
@pytest.mark.parametrize("kind", ["near", "far"])
def test_each_block_goes_to_one_rank_that_owns_a_cluster_of_it(whole, ranks, kind):
    parts = divided(whole, ranks)
    for rank, part in enumerate(parts):
        assert (part.owner[getattr(part, kind)] == rank).any(axis=1).all()
    blocks = np.vstack([getattr(part, kind) for part in parts])
    np.testing.assert_array_equal(blocks[np.lexsort(blocks.T[::-1])], getattr(whole.partition, kind))


def test_two_ranks_halve_their_common_blocks_and_copy_little_over_half_of_the_rim(whole):
    first, second = divided(whole, 2)
    within = first.coupled[np.ptp(first.owner[first.coupled], axis=1) > 0]
    shares = [
        part.far[(np.ptp(part.owner[part.far], axis=1) > 0) & whole.forest.is_inner[part.far[:, 1]]]
        for part in (first, second)
    ]
    assert abs(len(shares[0]) - len(shares[1])) <= 1
    copied = sum((first.owner[np.unique(blocks)] != rank).sum() for rank, blocks in enumerate(shares))
    assert copied < 0.7 * len(np.unique(within))


def test_linked_blocks_hold_all_that_reach_a_ranks_rows(whole):
    leaves = np.arange(whole.forest.inner_leaves)
    members, near = whole.numbering.members(leaves), whole.partition.linked
    for part in divided(whole, 7):
        reaching = members[:, part.rows].getnnz(axis=1) > 0
        assert set(map(tuple, near[reaching[near].any(axis=1)])) <= set(map(tuple, part.linked))
        assert len(part.linked) < len(near) / 2
