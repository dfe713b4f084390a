"""The weights that keep Newton's steps from overshooting."""

import numpy as np
import pytest
from scipy import linalg

from fracplateau import Problem, Settings, meshes
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.tangents import TangentMemory
from fracplateau.parallel import Team
from fracplateau.solvers.resources import discretise


@pytest.fixture
def memory():
    found = TangentMemory(1)
    found.begin(np.array([3]), np.array([5]), np.array([False]), everywhere=True, planar=True)
    return found


def test_only_tangents_that_a_pass_has_filled_are_followed(memory):
    memory.step_from_last()
    assert not memory.lists[0].before.any()
    memory.lists[0].after[:] = 2.0
    for _ in range(2):
        memory.step_from_last()
        assert (memory.lists[0].before == 2.0).all()


def test_a_small_step_ends_the_care_after_an_overshoot_only_once(memory):
    left = []
    for change in (0.1, 1e-4, 1e-4):
        memory.overshot()
        memory.step_from_last(1.0, change)
        left.append(memory.doubt > 0)
    assert left == [True, False, True]


@pytest.mark.parametrize("height", [1e3, 1e4])
def test_care_stiffens_the_matrix_and_lessens_the_overshoot(height, dense):
    problem = Problem(meshes.square(0.35, 2), 0.05, f="18*x")
    discrete = discretise(problem, Settings(operator="dense"), Team())
    x, y = problem.mesh.points[discrete.own_functions].T
    u, assembler = height * (x + 0.3 * np.sin(3 * y)), Assembler.of_graph(discrete)
    assembler.keep_tangents(everywhere=True)
    # The tangents settle on the true ones at u.
    for _ in range(12):
        assembler(u)
        assembler.tangents.step_from_last()
        assembler.forget()
    states, matrices = [], []
    for _ in range(2):
        states.append(assembler(u))
        matrices.append(dense(assembler, u))
        assembler.tangents.overshot()
        assembler.forget()

    np.testing.assert_array_equal(states[1].residual, states[0].residual)
    assert linalg.eigvalsh(matrices[1], matrices[0])[0] > 1.005
    plain, careful = (
        assembler(u - linalg.solve(each, states[0].residual)).energy - states[0].energy for each in matrices
    )
    assert 0 < careful < 0.85 * plain


def test_in_single_precision_they_take_half_the_memory_and_give_the_same_matrix(wavy, bytes_held):
    pytest.importorskip("numba")
    problem = Problem(meshes.disk(0.25), 0.25, "20*x")
    discrete = discretise(problem, Settings(operator="hierarchical", backend="numba"), Team())
    narrow, wide = Assembler.of_graph(discrete), Assembler.of_graph(discrete)
    narrow.try_singles()
    matrices = []
    for assembler in (narrow, wide):
        assembler.keep_tangents(everywhere=True)
        assembler.single = False
        assembler(wavy(discrete, -4))
        assembler.tangents.step_from_last()
        matrices.append(assembler(wavy(discrete, 9)).form.near)
        assert discrete.taken[assembler] == pytest.approx(bytes_held(assembler), rel=0.02)
    assert 2 * discrete.taken[narrow] == discrete.taken[wide]
    assert np.abs(matrices[0] - matrices[1]).max() < 2e-5 * np.abs(matrices[1]).max()
