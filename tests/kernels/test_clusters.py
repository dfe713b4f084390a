import numpy as np
import pytest

from fracplateau.kernels.clusters import box_gaps, build_forest, find_blocks
from fracplateau.kernels.pointwise import GraphKernel
from fracplateau.kernels.skeletons import skeletonise


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("separation", [0.5, np.inf])
def test_blocks_cover_each_pair_once(dim, separation):
    points = np.random.default_rng(dim).standard_normal((500, dim)) ** 3
    forest = build_forest(points, 300, 8)
    assert sorted(forest.leaf_cells[forest.filled]) == list(range(500))
    low, high = forest.bounds(points.T[:, forest.leaf_cells])
    near, far = find_blocks(forest, low, high, np.full(len(low), 0.05), separation)
    members = np.zeros((forest.leaves, 500))
    members[np.nonzero(forest.filled)[0], forest.leaf_cells[forest.filled]] = 1
    members = forest.gather(np.add, members)
    first, second = np.vstack([near, far]).T
    count = (members[first].T * np.where(first == second, 0.5, 1)) @ members[second]
    expected = np.ones((500, 500))
    expected[300:, 300:] = 0
    np.testing.assert_array_equal(count + count.T, expected)
    assert (len(far) > 100) == (separation < np.inf)
    assert (box_gaps(low, high, far) >= 0.05).all()


@pytest.mark.parametrize("tied", [False, True])
def test_large_clusters_in_the_plane_are_halved_by_count(tied):
    points = np.random.default_rng(0).standard_normal((6400, 2)) ** 3
    points = np.rint(points) if tied else points
    forest = build_forest(points, 4000, 4)
    assert sorted(forest.leaf_cells[forest.filled]) == list(range(6400))
    leaves = forest.gather(np.add, np.ones(forest.leaves))
    assert leaves[forest.children[forest.children[forest.roots[0]]]].tolist() == [[250, 250]] * 2
    low, high = forest.bounds(points.T[:, forest.leaf_cells])
    first, second = forest.children[forest.roots[0]]
    assert (high[first] - low[second]).min() < 0.005 * np.ptp(points)


def smooth(x, y):
    return np.sin(x + y)


def jumping(x, y):
    return 40.0 * (x > 0)


@pytest.mark.parametrize(
    ("height", "tolerance", "allowed"),
    [(smooth, 1e-4, 75), (smooth, 1e-6, 190), (jumping, 1e-4, 13), (jumping, 1e-6, 55)],
)
def test_skeleton_interpolates_the_kernel_on_smooth_and_jumping_graphs(height, tolerance, allowed):
    x, y = np.random.default_rng(3).uniform(-0.4, 0.4, (2, 400))
    lifted = np.array([x, y, height(x, y)])
    everyone = np.ones((1, 400), dtype=bool)
    (size,), (chosen,), (matrix,) = skeletonise(lifted[:, None], everyone, ~everyone, tolerance)
    assert size < 4 * np.log10(tolerance) ** 2
    for target in [(1.4, 0.0, 0.3), (-1.0, 1.3, 39.0)]:
        r2 = (x - target[0]) ** 2 + (y - target[1]) ** 2
        for values in GraphKernel(2, 0.25)(r2, lifted[2] - target[2]):
            assert np.abs(values[chosen] @ matrix - values).max() < allowed * tolerance * np.abs(values).max()


def test_skeleton_is_kept_when_the_graph_moves_a_little():
    random = np.random.default_rng(4)
    lifted = random.uniform(-0.4, 0.4, (3, 1, 200)) * np.array([1, 1, 0.1])[:, None, None]
    everyone = np.ones((1, 200), dtype=bool)
    chosen = skeletonise(lifted, everyone, ~everyone, 1e-4)[1][0]
    lifted[2] += 1e-4 * random.standard_normal(200)
    again = skeletonise(lifted, everyone, np.isin(np.arange(200), chosen)[None], 1e-4)[1][0]
    assert set(again) >= set(chosen) and len(again) <= len(chosen) + 1
