"""The commands, end to end, in this process."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import fracplateau
from fracplateau import meshes
from fracplateau.cli.flags import COMMANDS, FLAGS

STEP = "-s 0.1 -g '4*sign(x)' -mesh_n 16 -mesh_grading 2"
PNG = b"\x89PNG"


def contents(folder):
    names = ("solution.h5", "solution.xdmf", "solution.png", "summary.json")
    return [(Path(folder) / name).read_bytes() for name in names]


def test_help_lists_flags(cli):
    everything, own = cli("--help"), cli("mesh -h")
    assert everything.status == own.status == 0
    assert all(f"  -{name} " in everything.out for name in FLAGS)
    assert all(f"  {name} " in everything.out for name in COMMANDS)
    assert "-mesh_grading" in own.out and "-probe" not in own.out


def test_solve_gives_what_the_library_gives_and_plot_draws_it(cli):
    outcome = cli(f"solve {STEP} -probe '0.5;2' -pc_type jacobi -mg_levels_ksp_max_it 2")
    assert outcome.status == 0, outcome.err
    problem = fracplateau.Problem(meshes.interval(16, 2), 0.1, g=lambda x: 4 * np.sign(x))
    expected = fracplateau.solve(problem)
    summary = outcome.summary()
    assert (summary["converged"], summary["dofs"]) == (True, 15)
    assert summary["probes"] == pytest.approx([expected(0.5), 4], rel=1e-6)
    assert summary["energy"] == pytest.approx(expected.energy, rel=1e-9)
    assert f"{summary['probes'][0]:.8g}" in outcome.out
    assert outcome.err == "fracplateau: warning: these flags had no effect: -mg_levels_ksp_max_it\n"
    assert fracplateau.load("results").options["mesh_grading"] == "2"

    assert cli("plot results -slice '0;1.5'").status == 0
    assert Path("results/slice.png").read_bytes().startswith(PNG)


def test_a_written_mesh_solves_like_the_built_in_one(cli):
    shape, data = "-bounds 0,3 -mesh_n 12", "-f -0.2 -probe 1"
    assert cli(f"mesh {shape} -mesh_output m/a.vtu").status == 0
    assert Path("m/a.png").read_bytes().startswith(PNG)
    assert cli("mesh -mesh m/a.vtu -mesh_output m/a.vtu").status == 2
    built_in = cli(f"solve {shape} {data}").summary()
    read = cli(f"solve -mesh m/a.vtu {data}").summary()
    assert read["options"]["mesh"] == "m/a.vtu"
    assert read["probes"] == pytest.approx(built_in["probes"], rel=1e-6)


def test_a_failed_run_says_so_and_keeps_earlier_results(cli):
    unconverged, unbounded = f"solve {STEP} -max_steps 1", "solve -f -10 -mesh_n 16"
    outcome = cli(unconverged)
    assert (outcome.status, outcome.summary()["converged"]) == (4, False)
    assert cli(f"solve {STEP}").summary()["converged"] is True
    good = contents("results")
    for line, status in ((unconverged, 4), (unbounded, 3)):
        outcome = cli(line)
        assert (outcome.status, outcome.summary("results/failed")["converged"]) == (status, False)
        assert contents("results") == good
    assert outcome.summary("results/failed")["critical_factor"] < 1
    assert Path("results/failed/critical.h5").exists()


def test_time_limit_and_restart(cli):
    stopped = cli(f"solve {STEP} -time_limit 1e-9 -o first")
    assert stopped.status == 5
    assert "time limit" in stopped.err
    assert [path.name for path in Path("first").iterdir()] == ["checkpoint.h5"]
    assert cli(f"solve {STEP} -f 0.1 -restart first").status == 2
    resumed = cli(f"solve {STEP} -probe 0.5 -restart first -o first").summary("first")
    assert resumed["probes"] == pytest.approx(cli(f"solve {STEP} -probe 0.5").summary()["probes"], rel=1e-7)


def test_condition_and_critical_add_to_the_summary(cli):
    flags = "-f -0.5 -mesh_n 16"
    solved = cli(f"condition {flags}").summary()
    problem = fracplateau.Problem(meshes.interval(16), 0.25, f=-0.5)
    spectrum = fracplateau.condition(problem, fracplateau.load("results"))
    assert [solved["kappa"], solved["kappa_jacobi"]] == pytest.approx([spectrum.kappa, spectrum.kappa_jacobi])
    both = cli(f"critical {flags}").summary()
    assert both["critical_factor"] == pytest.approx(fracplateau.critical(problem).factor)
    assert {key: both[key] for key in solved} == solved


def test_study_lists_and_runs(cli):
    listed = cli("study")
    assert listed.status == 0
    assert "stickiness" in listed.out and "convergence" in listed.out
    outcome = cli("study convergence -f -0.5 -mesh_n 8 -levels 3 -probe 0")
    assert outcome.status == 0, outcome.err
    assert list(Path("results").glob("*.csv"))
    assert cli("study truncation -time_limit 1e-9").status == 5


def test_bench_gets_its_flags(cli, monkeypatch):
    calls = []
    monkeypatch.setattr(
        "fracplateau.bench.benchmark.run", lambda folder, **given: calls.append(given | {"o": str(folder)})
    )
    assert cli("bench -full -bench_sizes 1000,4000 -bench_ranks '4, 16' -accuracy 1 -o timing").status == 0
    (call,) = calls
    assert json.dumps([call[key] for key in ("o", "suite", "sizes", "model_ranks")]) == (
        '["timing", "full", [1000, 4000], [4, 16]]'
    )
    assert call["settings"].accuracy == 1


def test_doctor(cli):
    outcome = cli("doctor")
    assert outcome.status == 0, outcome.err
    assert np.__version__ in outcome.out
    assert outcome.out.endswith("the installation works\n")
    assert not list(Path().iterdir())


def test_summary_does_not_hide_the_jump_behind_the_error_at_one_point(cli):
    lines = cli("solve -domain disk -g 50*sign(x) -mesh_h 0.2 -mesh_grading 2").out.splitlines()
    row = next(number for number, line in enumerate(lines) if line.startswith("  jump "))
    jump = fracplateau.load("results").jump
    assert f"{jump.values.min():.6g} to {jump.values.max():.6g} +- {jump.errors.max():.2g}" in lines[row]
    x, _, median = map(float, re.search(r"at \((.*), (.*)\); the median is (.*)", lines[row + 1]).groups())
    assert abs(x) < 0.1 and median == pytest.approx(np.median(jump.errors), rel=0.05)
