"""Far blocks that move between ranks."""

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.operators import balance
from fracplateau.operators.assembly import Assembler
from fracplateau.parallel import MPI, Team
from fracplateau.solvers.resources import discretise

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


def numbered_blocks(count, seed):
    """Each block is its number and its pairs."""
    pairs = np.random.default_rng([seed, WORLD.rank]).integers(1, 100, count) ** 2
    return np.column_stack([WORLD.rank + WORLD.size * np.arange(count), pairs])


def evened(blocks, points):
    return balance.evened(blocks, blocks[:, 1], np.array(WORLD.allgather(blocks[:, 1].sum())), points, Team())


@pytest.mark.parametrize("seed", range(5))
def test_no_block_is_lost_and_the_loads_are_even(seed):
    team = Team()
    blocks = numbered_blocks(np.roll([2000, 0, *[700] * team.size][: team.size], seed)[team.rank], seed)
    kept, taken = evened(blocks, 0)
    summed = np.vstack([blocks[kept], taken])
    assert sorted(team.joined(summed).tolist()) == sorted(team.joined(blocks).tolist())
    assert kept.all() or not len(taken)
    loads = np.array(WORLD.allgather(summed[:, 1].sum()))
    assert np.abs(loads - loads.mean()).max() < team.size * 100**2


@pytest.mark.parametrize(("counts", "points"), [((0, 0), 0), ((5000, 5000), 0), ((100, 0), 1e4)])
def test_nothing_moves_for_a_small_gain(counts, points):
    blocks = numbered_blocks(counts[WORLD.rank > 0], 0)
    kept, taken = evened(blocks, points)
    assert kept.all() and taken.shape == (0, 2)


def test_a_graph_that_is_steep_in_one_part_has_the_same_operator_and_even_work(monkeypatch, wavy, product):
    problem = Problem(meshes.disk(0.06), 0.25, "5*(x > 1.5)")

    def evaluated(threshold):
        monkeypatch.setattr(balance, "PAIRS_PER_POINT", threshold)
        assembler = Assembler.of_graph(discretise(problem, Settings(), Team()))
        u = wavy(assembler.discrete, 30 if WORLD.rank == 0 else 0.1)
        state = assembler(u)
        work = np.array(WORLD.allgather(assembler.far.evaluations))
        vectors = [
            assembler.team.joined(each) for each in (state.residual, product(assembler, state.form, u))
        ]
        return work, state.energy, vectors

    (work, energy, vectors), (uneven, *expected) = evaluated(balance.PAIRS_PER_POINT), evaluated(np.inf)
    assert work.sum() == uneven.sum() and work.max() < 1.1 * work.mean() < 0.85 * uneven.max()
    assert energy == pytest.approx(expected[0], rel=1e-12)
    for found, wanted in zip(vectors, expected[1], strict=True):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-12 * np.abs(wanted).max())


@pytest.mark.parametrize(
    ("problem", "changes"),
    [
        (Problem(meshes.disk(0.2, 2), 0.25, "x>1.2", -1), {}),
        (Problem(meshes.interval(100, 2), 0.25, f=1), {"method": "flow", "flow_alpha": 0.3}),
    ],
    ids=["newton", "flow"],
)
def test_the_preconditioner_follows_the_blocks(problem, changes, monkeypatch):
    settings = Settings(operator="hierarchical", **changes)
    expected = solve(problem, settings)
    monkeypatch.setattr(balance, "PAIRS_PER_POINT", 0)
    monkeypatch.setattr(balance, "SHARE", 0)
    found = solve(problem, settings)
    assert found.ksp_iterations == expected.ksp_iterations
    np.testing.assert_allclose(found.u, expected.u, rtol=0, atol=1e-9)
