"""A solve to a target that is stopped and continued loses no step and no result."""

from pathlib import Path

import numpy as np
import pytest

import fracplateau as fp
from fracplateau import Problem, Settings, meshes, solve
from fracplateau.files.checkpoint import read_checkpoint
from fracplateau.parallel import MPI

SAGGING = Problem(meshes.interval(12), 0.25, f=-1)
CURVED = Problem(meshes.disk(0.6), 0.25, g=lambda x, y: 0.1 * np.tanh(x), f=-1)


@pytest.mark.parametrize("steps", [1, 14, 17, 20])
def test_stopping_keeps_the_best_result_and_a_restart_finishes(steps, tmp_path):
    answers, settings = iter([False] * (steps - 1) + [True] * 9), Settings(target_error=1e-5)
    lines = []
    with pytest.raises(fp.StoppedError, match="checkpoint") as stopped:
        solve(SAGGING, settings, checkpoint=tmp_path, stop=lambda: next(answers), report=lines.append)
    assert (stopped.value.solution is not None) == bool(lines)
    continued = solve(SAGGING, settings, restart=tmp_path)
    assert continued.error <= 1e-5 and continued.jump.values == pytest.approx(-0.0673514, abs=5e-6)
    with pytest.raises(fp.InputError, match="with -target_error"):
        solve(SAGGING, Settings(degree=2), restart=tmp_path)


def steps_of(problem, settings, folder, **more):
    """The result, and the round and the level of each step's checkpoint."""
    seen = []

    def note():
        stored = read_checkpoint(folder)
        seen.append((stored.round.number, stored.level))
        return False

    return solve(problem, settings, checkpoint=folder, stop=note, **more), seen


def stop_after(count, problem, settings, folder, **more):
    answers = iter([False] * (count - 1) + [True])
    with pytest.raises(fp.StoppedError):
        solve(problem, settings, checkpoint=folder, stop=lambda: next(answers), **more)


@pytest.mark.parametrize("stage", [(1, 2), (1, 0), (2, 1)])
def test_a_stop_at_the_end_of_a_solve_is_honoured_and_the_restart_repeats_no_step(stage, tmp_path):
    settings = Settings(target_error=1e-5)
    expected, steps = steps_of(SAGGING, settings, tmp_path)
    count = steps.index(stage) + steps.count(stage)
    stop_after(count, SAGGING, settings, tmp_path)
    found, rest = steps_of(SAGGING, settings, tmp_path, restart=tmp_path)
    assert rest == steps[count:]
    np.testing.assert_allclose(found.u, expected.u, rtol=0, atol=1e-13)
    assert found.error == pytest.approx(expected.error, rel=1e-8)


@pytest.mark.parametrize(
    ("problem", "target"), [(SAGGING, 1e-5), (Problem(meshes.disk(0.6), 0.25, f=-1), 1e-2)], ids=["1D", "2D"]
)
def test_jobs_of_one_step_each_reach_the_target(problem, target, tmp_path, in_single_steps):
    settings = Settings(target_error=target)
    expected, steps = steps_of(problem, settings, tmp_path)
    found = in_single_steps(2 * len(steps), problem, settings, checkpoint=tmp_path)
    assert found.error <= target
    assert abs(found.jump.values.mean() - expected.jump.values.mean()) < target * expected.scale


@pytest.mark.parametrize(
    ("target", "probes", "levels"), [(1e-2, None, set()), (5e-3, None, {0, 1, 2}), (1e-2, [0, 0], {0, 1, 2})]
)
def test_finished_solves_go_on_only_if_more_is_asked_of_them(target, probes, levels, tmp_path):
    problem = Problem(meshes.disk(0.6), 0.25, f=-1)
    last = steps_of(problem, Settings(target_error=1e-2), tmp_path)[1][-1][0]
    _, steps = steps_of(problem, Settings(target_error=target), tmp_path, restart=tmp_path, probes=probes)
    assert {level for number, level in steps if number == last} == levels


@pytest.mark.parametrize(("version", "levels"), [(2, [0, 1, 2]), (3, [0])])
def test_stored_checkpoints_of_a_round_go_on(version, levels, tmp_path):
    """Both were stopped after the first step of the second round's finest solve."""
    path = Path(__file__).parents[1] / "files" / f"version{version}" / "round.h5"
    found, steps = steps_of(SAGGING, Settings(target_error=1e-5), tmp_path, restart=path)
    assert list(dict.fromkeys(level for number, level in steps if number <= 2)) == levels
    assert found.error <= 1e-5 and found.jump.values == pytest.approx(-0.0673514, abs=5e-6)


@pytest.mark.mpi(min_size=2)
def test_ranks_go_on_from_the_solves_of_one(tmp_path):
    settings, world = Settings(target_error=1e-5), MPI.COMM_WORLD
    folder, expected = world.bcast(tmp_path), None
    if world.rank == 0:
        expected, steps = steps_of(SAGGING, settings, folder, comm=MPI.COMM_SELF)
        stop_after(steps.index((2, 0)), SAGGING, settings, folder, comm=MPI.COMM_SELF)
    expected = world.bcast(expected and expected.u)
    found = solve(SAGGING, settings, checkpoint=folder, restart=folder)
    np.testing.assert_allclose(found.u, expected, rtol=0, atol=1e-9)


def into_the_second_round(problem, folder, comm=MPI.COMM_SELF, **more):
    """The first round's result."""
    lines = []
    with pytest.raises(fp.StoppedError) as stopped:
        solve(
            problem,
            Settings(target_error=1e-5),
            comm=comm,
            checkpoint=folder,
            report=lines.append,
            stop=lambda: bool(lines),
            **more,
        )
    return stopped.value.solution


def assert_same(found, expected):
    points = np.random.default_rng(0).uniform(-3, 3, (200, expected.mesh.dim))
    np.testing.assert_array_equal(found(points), expected(points))
    np.testing.assert_equal(vars(found.jump), vars(expected.jump))
    assert (found.errors, found.energies) == (expected.errors, expected.energies)


@pytest.mark.parametrize("problem", [SAGGING, CURVED], ids=["1D", "2D"])
def test_later_jobs_that_end_no_round_still_have_the_first_result(problem, comm, tmp_path):
    folder = comm.bcast(tmp_path)
    first = into_the_second_round(problem, folder, comm)
    more = {"comm": comm, "checkpoint": folder, "restart": folder}
    with pytest.raises(fp.StoppedError, match=f"best estimate is {first.error:.2g}") as stopped:
        solve(problem, Settings(target_error=1e-5), stop=lambda: True, **more)
    with pytest.raises(fp.NotConvergedError, match="is not met.*memory") as refused:
        solve(problem, Settings(target_error=1e-5, memory_limit=1e-3), **more)
    for found in (stopped.value.solution, refused.value.solution):
        assert_same(found, first)
        assert not found.converged


def test_a_restart_that_asks_less_gets_the_stored_result_with_no_step(tmp_path):
    first = into_the_second_round(CURVED, tmp_path)
    found, steps = steps_of(CURVED, Settings(target_error=first.error), tmp_path, restart=tmp_path)
    assert_same(found, first)
    assert found.converged and not steps and float(found.options["target_error"]) == first.error


def test_a_restart_that_asks_less_never_gets_a_worse_result_than_the_last(tmp_path):
    last = solve(SAGGING, Settings(target_error=1e-5), checkpoint=tmp_path)
    assert_same(solve(SAGGING, Settings(target_error=0.1), restart=tmp_path), last)


@pytest.mark.parametrize("probes", [None, [0.9], [0.0, 0.9]])
def test_a_stored_estimate_does_not_count_for_other_probes(probes, tmp_path):
    first = into_the_second_round(SAGGING, tmp_path, probes=[0.0])
    found = solve(SAGGING, Settings(target_error=first.error), restart=tmp_path, probes=probes)
    assert found.dofs > first.dofs and ("probes" in found.errors) == bool(probes)
