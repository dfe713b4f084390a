"""Jumps at the nodes on walls, against a walk over the cells."""

from collections import defaultdict

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes
from fracplateau.parallel import Team
from fracplateau.solvers.resources import discretise


@pytest.mark.parametrize("ranks", ["one", pytest.param("several", marks=pytest.mark.mpi(min_size=2))])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("mesh", [meshes.interval(40), meshes.square(0.25)], ids=["interval", "square"])
def test_a_jump_is_the_range_of_the_values_at_its_node(mesh, degree, ranks):
    problem = Problem(mesh, 0.25, g="3*x", f="sign(x)")
    discrete = discretise(problem, Settings(degree=degree, trace="free"), Team())
    unknowns = np.random.default_rng(5).normal(size=discrete.dofs)[discrete.partition.rows]
    mesh = discrete.space.mesh
    at_corners = discrete.space.field(discrete.coefficients(unknowns)).coefficients[:, : mesh.dim + 1]
    values = defaultdict(list, {node: [3 * mesh.points[node, 0]] for node in mesh.boundary_nodes})
    for node, value in zip(mesh.domain_cells.ravel(), at_corners.ravel(), strict=True):
        values[node].append(value)
    expected = np.array([np.ptp(values[node]) for node in sorted(values)])

    # The wall where f jumps adds to those of ∂Ω.
    assert np.count_nonzero(expected) > len(mesh.boundary_nodes)
    np.testing.assert_allclose(discrete.wall_nodes.jumps(unknowns), expected[expected > 0], rtol=1e-13)
