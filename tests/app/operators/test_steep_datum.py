import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.kernels.maps import apply
from fracplateau.operators.steep_datum import divided, part_counts


def test_parts_hold_the_same_polynomials():
    maps, counts = np.random.default_rng(0).normal(size=(3, 3, 2)), np.array([1, 4, 3])
    parts = divided(maps, counts)
    t = np.array([0.0, 0.3, 1.0])
    for cell, first, count in zip(maps, [0, 1, 5], counts, strict=True):
        along = (np.arange(count)[:, None] + t).ravel() / count
        found = apply(parts[first : first + count], np.column_stack([1 - t, t])).reshape(-1, 2)
        np.testing.assert_allclose(
            found, apply(cell[None], np.column_stack([1 - along, along]))[0], atol=1e-14
        )


@pytest.mark.parametrize("most", [0, 10, 300, 10**5])
def test_only_steep_cells_are_divided_and_within_the_budget(most):
    maps = np.array([[1.0, 1.1], [1.1, 1.3], [1.3, 2.0], [50.0, 70.0]])[..., None]
    counts = part_counts(
        meshes.interval(20), maps, np.array([[0, 0.1], [0, 500], [0, 0], [0, 500]]), 0.25, most
    )
    assert counts[0] == counts[2] == 1 and counts[1] >= counts[3]
    wanted = np.ceil(500 / 3 / np.array([0.225, 59.025])).sum() - 2
    assert 0.8 * min(most, wanted) <= (counts - 1).sum() <= min(most, wanted)


def test_a_steep_g_that_passes_the_graph_is_integrated_well():
    problem = Problem(meshes.interval(32, 3), 0.37, "2.5*tanh((x - 1)/0.002)")
    usual, finer, finest = (solve(problem, Settings(degree=2, accuracy=each)) for each in (2, 3, 4))
    assert abs(usual(0.5) - finest(0.5)) < 2e-5 * finest.scale
    assert abs(finer(0.5) - finest(0.5)) < 1e-6 * finest.scale


def test_a_thin_flank_acts_like_a_step():
    """The graph stays near the flank's middle height, where the two cross the same place."""
    flank, step = (
        solve(Problem(meshes.interval(32, 3), 0.3, g), Settings(degree=2, accuracy=3))
        for g in ("where(x > 0, 400*tanh((x - 1.1)/0.01), 0)", "where(x > 0, 400*sign(x - 1.1), 0)")
    )
    x = np.linspace(-0.9, 0.9, 7)
    shift = 0.01 * np.abs(step(x)).max() / 400
    np.testing.assert_allclose(flank(x), step(x), atol=10 * shift)
