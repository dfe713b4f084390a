"""A solve to a target: its estimate is honest, and it ends honestly."""

import json

import numpy as np
import pytest

import fracplateau as fp
from fracplateau import Problem, Settings, meshes, solve
from fracplateau.analysis.estimates import difference
from fracplateau.bench.errors import limit_cases, name_of, probes_of, true_errors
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
