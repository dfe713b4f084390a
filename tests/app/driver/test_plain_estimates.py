"""Every plain solve says how far to trust it."""

from contextlib import suppress

import numpy as np
import pytest

import fracplateau as fp
from fracplateau import Problem, Settings, meshes, solve
from fracplateau.bench.errors import limit_cases, name_of, probes_of, true_errors
from fracplateau.solvers.resources import memory_needed


def check(mesh, case, space):
    solution = solve(
        Problem(mesh, case["s"], case["g"], case["f"]), Settings(**space), probes=probes_of(case, mesh.dim)
    )
    errors = true_errors(solution, case)
    assert errors["u_error"] <= solution.errors["probes"]
    assert errors["mean_jump_error"] <= solution.errors["jump"]
    return solution


@pytest.mark.parametrize("space", [{}, {"trace": "free"}, {"degree": 2}], ids=str)
@pytest.mark.parametrize("case", [case for case in limit_cases() if case["dimension"] == 1], ids=name_of)
def test_estimates_on_the_interval_are_not_too_small(case, space):
    check(meshes.interval(64, 2), case, space)


@pytest.mark.parametrize("case", [case for case in limit_cases() if case["dimension"] == 2], ids=name_of)
def test_estimates_in_the_papers_space_are_not_too_small(case):
    solution = check(getattr(meshes, case["domain"])(0.2, 2), case, {})
    assert bool(solution.warnings) == ("129/128" in case["g"])
    if solution.warnings:
        assert "g changes by" in solution.warnings[0]
        assert (np.abs(solution.jump.values - case["jump"]["1"]) <= solution.jump.errors).all()


@pytest.mark.parametrize(
    ("problem", "degree"),
    [
        (Problem(meshes.disk(0.15), 0.25, f=-1), 1),
        (Problem(meshes.disk(0.15), 0.35, "76*exp(-r*r)"), 2),
        (Problem(meshes.radial(3, 32), 0.25, f=-1), 2),
    ],
    ids=["pinned", "curved", "radial"],
)
def test_restarts_on_the_final_mesh_keep_the_estimate(problem, degree, comm, tmp_path):
    folder, settings, lines = comm.bcast(tmp_path), Settings(degree=degree), []
    expected = solve(problem, settings, comm=comm)
    more = {"comm": comm, "checkpoint": folder, "report": lines.append}
    with pytest.raises(fp.StoppedError, match=f"step 1 on {expected.dofs:,} unknowns"):
        solve(
            problem,
            settings,
            stop=lambda: any(f" {expected.dofs:,} unknowns" in each for each in lines),
            **more,
        )
    with suppress(fp.StoppedError):
        solve(problem, settings, restart=folder, stop=lambda: True, **more)
    found = solve(problem, settings, restart=folder, **more)
    assert found.errors == pytest.approx(expected.errors, rel=0.01)
    np.testing.assert_allclose(found.jump.errors, expected.jump.errors, rtol=0.01)


def run(launch, flags):
    done = launch("python", "-m", "fracplateau", "solve", *flags.split())
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_rough_result_names_target_error(launch):
    assert "above 1 %: -target_error" in run(launch, "-domain annulus -f -1")


def test_no_coarser_mesh_is_said(launch):
    assert "not estimated" in run(launch, "-mesh_n 8 -f -1")


def test_default_cell_size_follows_a_large_domain(launch):
    assert "-mesh_h is 10" in run(launch, "-domain disk -radius 100 -f -0.1")


def test_a_graph_too_steep_for_the_memory_stops_with_its_checkpoint(tmp_path):
    problem = Problem(meshes.disk(0.2, 2), 0.25, "50*sign(x)")
    limit = 1.001e-9 * memory_needed(problem.mesh, Settings(), 1)
    solve(Problem(problem.mesh, 0.25, f=-1), Settings(memory_limit=limit))
    with pytest.raises(fp.InputError, match="so steep .* -restart"):
        solve(problem, Settings(memory_limit=limit), checkpoint=tmp_path)
    assert (tmp_path / "checkpoint.h5").exists()


REFUSED = """
import sys
import fracplateau as fp
from fracplateau.operators.far_field import FarField

passes = iter(range(int(sys.argv[1])))

def fit(*_):
    if next(passes, None) is None:
        raise fp.InputError("no room")

FarField._fit_weights = fit
settings = fp.Settings(degree=2, operator="hierarchical", sequencing=False)
fp.solve(fp.Problem(fp.meshes.disk(0.3), 0.25, f=-1), settings)
"""


@pytest.mark.parametrize("passes", [0, 2])
def test_an_uncaught_refusal_within_newtons_method_does_not_crash_at_exit(launch, passes):
    done = launch("python", "-c", REFUSED, passes, ranks=2)
    assert done.returncode == 1 and "no room" in done.stderr and "Segmentation" not in done.stderr
