"""The division among more ranks than the tests can start."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from fracplateau import Problem, Settings, meshes
from fracplateau.kernels.ranks import Ranks
from fracplateau.operators.partition import Partition
from fracplateau.parallel import Team
from fracplateau.solvers.resources import discretise


@pytest.fixture(scope="module")
def whole():
    return discretise(Problem(meshes.disk(0.035), 0.25), Settings(), Team())


class OneOf(Ranks):
    """It is given all the blocks, so it needs none from the others."""

    def __init__(self, rank, size):
        self.rank, self.size = rank, size


def divided(whole, ranks):
    forest, near, far = whole.forest, whole.partition.near, whole.partition.far
    costs = np.ones(forest.inner_leaves)
    return [Partition(forest, near, far, whole.numbering, costs, OneOf(rank, ranks)) for rank in range(ranks)]


@pytest.mark.parametrize("ranks", [2, 7, 64, 600])
@pytest.mark.parametrize("kind", ["near", "far"])
def test_each_block_goes_to_one_rank_that_owns_a_cluster_of_it(whole, ranks, kind):
    parts = divided(whole, ranks)
    for rank, part in enumerate(parts):
        assert (part.owner[getattr(part, kind)] == rank).any(axis=1).all()
    blocks = np.vstack([getattr(part, kind) for part in parts])
    np.testing.assert_array_equal(blocks[np.lexsort(blocks.T[::-1])], getattr(whole.partition, kind))


def between_ranks(whole, part, kind):
    blocks = getattr(part, kind)
    return blocks[(np.ptp(part.owner[blocks], axis=1) > 0) & whole.forest.is_inner[blocks[:, 1]]]


def copies(whole, parts, kind):
    """The clusters of Ω that each rank fetches."""
    used = [np.unique(between_ranks(whole, part, kind)) for part in parts]
    return [each[parts[0].owner[each] != rank] for rank, each in enumerate(used)]


def test_two_ranks_halve_their_near_blocks_and_copy_little_over_half_of_the_rim(whole):
    parts = divided(whole, 2)
    shares = [between_ranks(whole, part, "near") for part in parts]
    assert abs(len(shares[0]) - len(shares[1])) <= 1
    assert sum(map(len, copies(whole, parts, "near"))) < 0.7 * len(np.unique(np.vstack(shares)))


def test_two_ranks_copy_nearly_the_fewest_far_clusters_that_will_do(whole):
    """No cover has fewer clusters than a matching has blocks."""
    parts = divided(whole, 2)
    shared = np.vstack([between_ranks(whole, part, "far") for part in parts])
    by_rank = np.take_along_axis(shared, np.argsort(parts[0].owner[shared], axis=1), axis=1)
    matched = maximum_bipartite_matching(sparse.csr_matrix((np.ones(len(shared)), tuple(by_rank.T)))) >= 0
    assert matched.sum() <= sum(map(len, copies(whole, parts, "far"))) < 1.05 * matched.sum()
    assert abs(len(parts[0].far) / len(parts[1].far) - 1) < 0.1


def test_the_busiest_rank_exchanges_fewer_clusters_among_more_ranks():
    large = discretise(Problem(meshes.disk(0.009), 0.25), Settings(), Team())

    def most(ranks):
        parts = divided(large, ranks)
        fetched = copies(large, parts, "far")
        sent = np.bincount(parts[0].owner[np.concatenate(fetched)], minlength=ranks)
        return (sent + list(map(len, fetched))).max()

    assert most(4) > most(16) > most(64)


@pytest.mark.parametrize("ranks", [2, 3, 7, 16])
def test_ranges_end_within_three_per_cent_of_a_fair_share(whole, ranks):
    leaves = whole.forest.inner_leaves
    ends = np.cumsum(np.bincount(divided(whole, ranks)[0].owner[:leaves]))
    assert np.abs(ends - leaves * np.arange(1, ranks + 1) / ranks).max() <= max(0.5, 0.03 * leaves / ranks)


@pytest.mark.parametrize("ranks", [1, 3, 16, 64])
def test_stages_put_children_first_and_are_far_fewer_than_the_generations(whole, ranks):
    forest, parts = whole.forest, divided(whole, ranks)
    when = np.full((len(forest.children), 2), -1)
    for part in parts:
        for number, stage in enumerate(part.stages):
            for step, clusters in enumerate(stage.generations):
                when[clusters] = number, step
    assert (when >= 0).all()
    assert len(parts[0].stages) <= 1 + 2 * np.log2(ranks) < len(forest.generations) / 2
    parents, owner = np.arange(forest.leaves, len(when)), parts[0].owner
    for children in forest.children[parents].T:
        earlier = when[children, 0] < when[parents, 0]
        in_turn = (when[children, 0] == when[parents, 0]) & (when[children, 1] < when[parents, 1])
        assert (earlier | (in_turn & (owner[children] == owner[parents]))).all()
    joins = np.sort(np.concatenate([stage.joins for stage in parts[0].stages]))
    np.testing.assert_array_equal(joins, parents[owner[forest.children[parents, 1]] != owner[parents]])
