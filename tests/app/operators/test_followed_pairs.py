"""Tangents when memory is short: the steepest pairs keep theirs, and the rest share a blend."""

import numpy as np
import pytest
from scipy import linalg

from fracplateau import NotConvergedError, Problem, Settings, meshes, solve
from fracplateau.meshes.refine import bisect
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.far_field import NoRoomError
from fracplateau.parallel import MPI, Team
from fracplateau.solvers.resources import discretise, memory_needed

FRONT = Problem(meshes.disk(0.12), 0.25, "50*sign(x)")


def across_a_front(comm=MPI.COMM_SELF, lagged=False, **changes):
    discrete = discretise(FRONT, Settings(**changes), Team(comm))
    u = 50 * np.tanh(8 * FRONT.mesh.points[discrete.own_functions, 0])
    return Assembler.of_graph(discrete, lagged), u


@pytest.mark.parametrize("most", [0, 3e6, 6e6])
def test_they_fit_and_change_only_the_matrix(comm, most, bytes_held):
    assembler, u = across_a_front(comm, operator="dense")
    plain = assembler(u)
    assert not assembler.keep_tangents(everywhere=True, most=most)
    assert assembler.keep_tangents(everywhere=True, most=most, at=u) and assembler.tangents.short
    assert bytes_held(assembler) == pytest.approx(comm.size * assembler.discrete.taken[assembler])
    assert most / 2 <= bytes_held(assembler) <= most
    assert assembler(u).energy == pytest.approx(plain.energy, rel=1e-13)
    np.testing.assert_allclose(
        assembler(u).residual, plain.residual, rtol=0, atol=1e-13 * plain.residual_norm
    )


def test_the_pairs_along_the_front_get_them():
    assembler, u = across_a_front(operator="dense")
    assembler.keep_tangents(everywhere=True, most=3e6, at=u)
    to_front = np.abs(assembler.discrete.held.corners[..., 0]).min(axis=1)
    distances = {True: [], False: []}
    for each, tangents in zip(assembler._lists, assembler.tangents.lists, strict=True):
        if each.contact.shared and not each.at_wall and each.pairs.two_sided:
            distances[bool(tangents.after.size)].extend(to_front[each.pairs.cells].min(axis=1))
    assert np.quantile(distances[True], 0.9) < 0.25 < np.median(distances[False])


def test_a_blend_lies_between_newtons_matrix_and_the_flows_and_fades(dense):
    assembler, u = across_a_front(operator="dense")
    newtons, flows = dense(assembler, u), dense(*across_a_front(lagged=True, operator="dense"))
    assembler.keep_tangents(everywhere=True, most=0, at=u)
    share, added = assembler.tangents.blend, dense(assembler, u) - newtons
    lowest, *_, highest = linalg.eigvalsh(added, flows - newtons + 1e-9 * flows)
    assert lowest > -1e-6 and share / 2 < highest < share
    while assembler.tangents.blend:
        assembler.tangents.step_from_last()
        assembler.forget()
        expected = newtons + assembler.tangents.blend / share * added
        np.testing.assert_allclose(dense(assembler, u), expected, rtol=0, atol=1e-12 * flows.max())
    assembler.tangents.overshot()
    assert assembler.tangents.blend > 0


def test_they_make_way_for_the_far_field(comm, bytes_held):
    assembler, u = across_a_front(comm, operator="hierarchical")
    discrete, plain = assembler.discrete, assembler(u)
    weights, energy = comm.allreduce(plain.form.far.weights.nbytes), plain.energy
    del plain
    assembler.keep_tangents(everywhere=True)
    discrete.spare_memory = weights + bytes_held(assembler) / 10
    assert assembler(u).energy == pytest.approx(energy, rel=1e-4)
    assert assembler.tangents.short and 0 < bytes_held(assembler) <= discrete.spare_memory - weights
    discrete.spare_memory = weights / 2
    assembler.forget()
    with pytest.raises(NoRoomError, match="so steep") as caught:
        assembler(u)
    assert caught.value.left == pytest.approx(discrete.spare_memory)


def with_no_room(problem, **changes):
    settings = Settings(operator="dense", **changes)
    limit = 1.001e-9 * memory_needed(problem.mesh, settings, 1)
    return solve(problem, Settings(operator="dense", memory_limit=limit, **changes))


def test_a_steep_graph_converges_with_hardly_any():
    """On these small cells at a jump of g, plain Newton steps leave 3 % of the range after a hundred."""
    mesh = meshes.disk(0.5)
    for _ in range(20):
        mesh = bisect(mesh, (np.linalg.norm(mesh.points[mesh.cells] - [0, 1], axis=2) < 1e-9).any(axis=1))
    problem, changes = Problem(mesh, 0.25, FRONT.g), {"trace": "free", "sequencing": False}
    expected, found = solve(problem, Settings(operator="dense", **changes)), with_no_room(problem, **changes)
    assert np.abs(found.u - expected.u).max() < 1e-7 * np.ptp(expected.u)


def test_a_failure_says_that_memory_was_short():
    with pytest.raises(NotConvergedError, match="limit on steps .* memory is short.*-memory_limit"):
        with_no_room(FRONT, max_steps=4)
    with pytest.raises(NotConvergedError, match="limit on steps$"):
        solve(FRONT, Settings(max_steps=4))


def test_tangents_that_begin_again_do_not_end_the_iteration_early(monkeypatch):
    """The far field may claim their memory at any pass, and the step after that is tiny."""
    problem, settings = Problem(meshes.interval(200, 2), 0.4, "256*sign(x)"), Settings(sequencing=False)
    expected, evaluate = solve(problem, settings), Assembler._evaluate

    def interrupted(self, unknowns, with_matrix):
        if self.passes and np.abs(unknowns - target).max() < 0.1 and not restarts:
            restarts.append(self.keep_tangents(everywhere=True))
        return evaluate(self, unknowns, with_matrix)

    target, restarts = expected.u[discretise(problem, settings, Team()).own_functions], []
    monkeypatch.setattr(Assembler, "_evaluate", interrupted)
    found = solve(problem, Settings(sequencing=False, tolerance=1e-6))
    assert restarts and np.abs(found.u - expected.u).max() < 1e-6 * np.ptp(expected.u)
