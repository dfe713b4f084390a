import numpy as np
import pytest

from fracplateau import InputError
from fracplateau.parallel import PETSc, Team, divide, petsc_indices


def test_indices_that_petsc_cannot_hold_are_refused():
    largest = int(np.iinfo(PETSc.IntType).max)
    held = petsc_indices(np.array([0, largest], dtype=np.uint64))
    assert held.dtype == PETSc.IntType and held.tolist() == [0, largest]
    assert petsc_indices(np.zeros(0, dtype=int)).size == 0
    with pytest.raises(InputError, match="64-bit indices"):
        petsc_indices(np.array([0, largest + 1], dtype=np.uint64))


@pytest.mark.parametrize(("items", "parts"), [(1, 3), (5, 8), (200, 7)])
def test_ranges_cover_all_items_evenly(items, parts):
    costs = np.random.default_rng(items).uniform(1, 5, items)
    ends = divide(costs, np.ones(parts))
    assert ends[0] == 0 and ends[-1] == items and (np.diff(ends) >= 0).all()
    assert np.diff(np.append(0, np.cumsum(costs))[ends]).max() <= costs.sum() / parts + costs.max()


def test_ranges_follow_unequal_shares():
    assert divide(np.ones(12), np.array([0, 1, 0, 3, 2, 0])).tolist() == [0, 0, 2, 2, 8, 12, 12]


@pytest.mark.mpi(min_size=2)
def test_rows_are_dealt_to_their_ranks():
    team = Team()
    # The last rank gets none.
    ranks = np.arange(7) % (team.size - 1)
    found = team.dealt(np.column_stack([np.full(7, team.rank), np.arange(7)]), ranks)
    assert found.tolist() == [
        [rank, k] for rank in range(team.size) for k in range(7) if ranks[k] == team.rank
    ]
