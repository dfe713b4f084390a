import numpy as np
import pytest
from mpi4py import MPI

from fracplateau import Problem, Settings, meshes
from fracplateau.operators.discretisation import Discretisation
from fracplateau.operators.near_field import NearField
from fracplateau.parallel import Team

CASES = {
    "uniform": (lambda: meshes.disk(0.07), 1),
    "graded": (lambda: meshes.square(0.25, 2), 1),
    "degree 2": (lambda: meshes.annulus(0.15, 2), 2),
    "line": (lambda: meshes.interval(200, 3), 2),
}


def discretised(name, operator):
    mesh, degree = CASES[name]
    settings = Settings(degree=degree, operator=operator)
    return Discretisation(Problem(mesh(), 0.25, f=-1), settings, Team(MPI.COMM_SELF))


def close_pairs(discrete):
    cells = np.vstack([pairs.cells for _, _, pairs in NearField(discrete).close.lists])
    return sorted(map(sorted, cells.tolist()))


@pytest.mark.parametrize("name", CASES)
def test_no_close_pair_is_lost_to_the_far_field(name):
    dense, hierarchical = (discretised(name, operator) for operator in ("dense", "hierarchical"))
    dense.within_reach[:] = True
    assert len(hierarchical.partition.near) < len(dense.partition.near) / 2
    assert close_pairs(hierarchical) == close_pairs(dense)


def test_leaves_whose_centroids_are_out_of_reach_may_be_far():
    discrete = discretised("uniform", "hierarchical")
    reach = discrete.forest.gather(np.maximum, discrete.held.reach.reshape(-1, 16).max(axis=1))
    nearer = discrete.far_gaps < reach[discrete.partition.far].max(axis=1)
    assert nearer.sum() > 0.1 * len(discrete.partition.near)
