"""The far field's memory serves pass after pass, but never two Jacobians at once."""

import numpy as np

from fracplateau import Problem, Settings, meshes
from fracplateau.operators.assembly import Assembler
from fracplateau.parallel import Team
from fracplateau.solvers.resources import discretise


def test_weights_are_overwritten_only_once_their_jacobian_is_gone():
    problem = Problem(meshes.disk(0.1), 0.25, f=-1)
    assembler = Assembler.of_graph(discretise(problem, Settings(operator="hierarchical"), Team()))
    unknowns = 1e-3 * np.random.default_rng(0).standard_normal(assembler.discrete.dofs)
    kept = assembler(unknowns).form
    before = kept.far.weights.copy(), kept.near.copy()
    assembler(2 * unknowns, matrix=False)
    second = assembler(1.1 * unknowns).form.far.weights
    assert not np.shares_memory(second, kept.far.weights)
    assert np.shares_memory(second, assembler(1.2 * unknowns).form.far.weights)
    np.testing.assert_array_equal(kept.far.weights, before[0])
    np.testing.assert_array_equal(kept.near, before[1])
