"""A solve to a target: its estimate is honest, and it ends honestly."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import fracplateau as fp
from fracplateau import Problem, Settings, meshes, solve
from fracplateau.analysis.estimates import difference
from fracplateau.bench.errors import limit_cases, name_of, probes_of, true_errors
from fracplateau.files.checkpoint import read_checkpoint
from fracplateau.parallel import MPI

SAGGING = Problem(meshes.interval(12), 0.25, f=-1)


def to_target(mesh, case, target):
    problem = Problem(mesh, case["s"], case["g"], case["f"])
    solution = solve(problem, Settings(target_error=target), probes=probes_of(case, mesh.dim))
    errors = true_errors(solution, case)
    assert solution.error <= target
    return solution, max(errors["u_error"], errors["mean_jump_error"])


@pytest.mark.parametrize("case", [case for case in limit_cases() if case["dimension"] == 1], ids=name_of)
def test_interval(case):
    solution, error = to_target(meshes.interval(12), case, 1e-5)
    assert error <= solution.error


@pytest.mark.parametrize(
    "case", [c for c in limit_cases() if c["dimension"] > 1 and "jump" in c], ids=name_of
)
def test_balls_and_annuli(case):
    mesh = meshes.radial(case["dimension"], 12, inner_radius=0.25 * (case["domain"] == "annulus"))
    assert to_target(mesh, case, 1e-5)[1] < 5e-5


def test_annulus_in_the_plane_has_both_jumps_to_a_hundredth():
    (case,) = (c for c in limit_cases() if (c["domain"], c["dimension"], c["f"]) == ("annulus", 2, "-1"))
    solution, error = to_target(meshes.annulus(0.4), case, 1e-3)
    assert error <= solution.error < 10 * error
    radii = np.linalg.norm(solution.mesh.points[solution.jump.nodes], axis=1)
    np.testing.assert_allclose(solution.jump.values, np.where(radii < 0.5, *case["jump"].values()), rtol=0.01)


def random_data(seed, variable):
    random = np.random.default_rng(seed)
    s, (a, b, c), k = random.uniform(0.08, 0.42), random.uniform(-1, 1, 3), random.uniform(1, 4)
    edge, step = random.uniform(1.05, 1.6), random.uniform(0.2, 0.8)
    g = f"{2 * a}*tanh({k}*{variable}) + {b}*({variable} > {edge})"
    return (
        s,
        g,
        f"{0.8 * c} + {0.4 * b}*({variable} > {step})" if variable == "x" else f"{0.8 * c}*cos({k}*r)",
    )


def test_estimates_on_random_problems_against_much_finer_runs():
    ratios, probes = [], np.array([[0.1], [-0.8]])
    for seed in range(6):
        problem = Problem(meshes.interval(12), *random_data(seed, "x"))
        rough, fine = (solve(problem, Settings(target_error=each), probes=probes) for each in (3e-4, 3e-6))
        ratios.append(rough.error * fine.scale / max(difference(rough, fine, probes)[:3]))
    assert min(ratios) >= 1 and np.median(ratios) <= 10


@pytest.mark.parametrize("seed", range(2))
def test_planar_solver_against_the_radial_one(seed):
    data, radii = random_data(seed, "r"), np.array([0.0, 0.45, 0.8])
    radial = solve(Problem(meshes.radial(2, 12), *data), Settings(target_error=2e-5), probes=radii)
    probes = radii[:, None] * [0.6, 0.8]
    planar = solve(Problem(meshes.disk(0.4), *data), Settings(target_error=2e-3), probes=probes)
    allowed = planar.error * planar.scale
    assert np.abs(planar(probes) - radial(radii)).max() <= allowed
    assert np.abs(planar.jump.values - radial.jump.values).mean() <= allowed


def test_a_jump_of_g_draws_the_refinement_and_the_estimate_holds():
    problem = Problem(meshes.disk(0.4), 0.25, "atan2(y, x)")
    rough, fine = (solve(problem, Settings(target_error=each)) for each in (1e-2, 1e-3))
    assert (
        max(difference(rough, fine, np.zeros((0, 2)))[:2]) + fine.error * fine.scale
        <= rough.error * rough.scale
    )
    ends = fine.mesh.points[fine.mesh.boundary_facets]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    assert np.abs(ends[lengths.argmin()] - [-1, 0]).max() < 0.02
    assert lengths[ends[:, 0, 0] > 0].min() > 10 * lengths.min()


def test_each_round_prints_one_line():
    lines = []
    solution = solve(SAGGING, Settings(target_error=1e-4), report=lines.append)
    assert [line.split(":")[0] for line in lines] == [f"round {k + 1}" for k in range(len(lines))]
    assert f"{solution.dofs} unknowns, estimated error {solution.error:.2e}" in lines[-1]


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
def test_jobs_of_one_step_each_reach_the_target(problem, target, tmp_path):
    settings = Settings(target_error=target)
    expected, steps = steps_of(problem, settings, tmp_path)
    for job in range(2 * len(steps)):
        with suppress(fp.StoppedError):
            restart = tmp_path if job else None
            found = solve(problem, settings, checkpoint=tmp_path, restart=restart, stop=lambda: True)
            break
    else:
        pytest.fail("the restarts make no progress")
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


def test_a_target_beyond_the_memory_saves_the_best_result_with_status_4(launch, tmp_path):
    flags = "-domain disk -f -1 -target_error 1e-6 -memory_limit 0.4"
    done = launch("python", "-m", "fracplateau", "solve", *flags.split())
    assert done.returncode == 4 and "is not met" in done.stderr and "GB of memory" in done.stderr
    summary = json.loads((tmp_path / "results" / "summary.json").read_text())
    assert not summary["converged"] and summary["error"] == fp.load(tmp_path / "results").error
    assert abs(summary["jumps"]["min"] + 0.07043579) < summary["error"]


@pytest.mark.mpi(min_size=2)
def test_ranks_choose_the_same_meshes():
    settings, world = Settings(target_error=1e-4), MPI.COMM_WORLD
    alone = world.bcast(solve(SAGGING, settings, comm=MPI.COMM_SELF).u if world.rank == 0 else None)
    np.testing.assert_allclose(solve(SAGGING, settings).u, alone, rtol=0, atol=1e-9)
