from pathlib import Path

import pytest

from fracplateau.cli.launcher import mismatch


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("slove", "did you mean solve?"),
        ("-s 0.25", "give a command"),
        ("solve -s 0.5", "between 0 and 1/2"),
        ("solve -s 0,25", "decimal comma"),
        ("solve -s nan", "finite"),
        ("solve -s", "-s needs a value"),
        ("solve -g -f 1", "-g needs a value"),
        ("solve -g -z", "unknown name 'z'"),
        ("solve -g y", "no y in one dimension"),
        ("solve -s 0.1 0.2", "'0.2' is neither a flag"),
        ("solve -mesh_gradin 2", "did you mean -mesh_grading?"),
        ("solve -snes_monitr", "did you mean -snes_monitor?"),
        ("solve -ksp_rtoll 1e-3", "did you mean -ksp_rtol?"),
        ("solve -mg_levels_ksp_typo cg", "unknown flag -mg_levels_ksp_typo"),
        ("solve -pc_type gmag", "did you mean gamg?"),
        ("solve -ksp_rtol 0,001", "decimal comma"),
        ("solve -n 2", "./run -n 2"),
        ("solve -levels 3", "not a flag of `solve`, but of: study"),
        ("solve -domain circle", "one of interval, disk"),
        ("solve -domain disk -mesh_n 10", "-mesh_n does not apply to -domain disk"),
        ("solve -mesh_n 10 -mesh_h 0.1", "cannot both"),
        ("solve -mesh_n 1.000", "without separators"),
        ("solve -mesh_n 1e12", "cells"),
        ("solve -domain disk -mesh_h 1e-6", "cells"),
        ("solve -domain square -mesh_refine 30", "cells"),
        ("solve -domain polygon", "-vertices"),
        ("solve -mesh a.msh -domain disk", "cannot go with -mesh"),
        ("solve -mesh missing.msh", "missing.msh"),
        ("solve -g_field height", "needs the -mesh file"),
        ("solve -flow_tau 2", "-method flow"),
        ("solve -probe 0,5", "a point has 1 coordinate"),
        ("solve -time_limit soon", "h:mm:ss"),
        ("solve -options_file missing.opts", "cannot read the options file missing.opts"),
        ("study stickyness", "did you mean stickiness?"),
        ("study stickiness -s 0.1", "sets its own problems"),
        ("plot nowhere", "nowhere"),
    ],
)
def test_one_message_and_nothing_written(cli, line, cause):
    outcome = cli(line)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
    assert len(outcome.err.splitlines()) == 1
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-g 'log(x)'", "not finite"),
        ("-mesh_n 4000 -memory_limit 0.001", "memory"),
        ("-o a/b", "cannot write"),
    ],
)
def test_refused_before_the_work(cli, flags, cause):
    Path("a").touch()
    outcome = cli(f"solve {flags}")
    assert outcome.status == 2
    assert cause in outcome.err
    assert not list(Path().glob("results/*"))


@pytest.mark.parametrize(
    ("variables", "size", "first"),
    [
        ({}, 1, None),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, 2, None),
        ({"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}, 1, True),
        ({"PMI_SIZE": "2", "PMI_RANK": "1"}, 1, False),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}, 1, True),
        ({"SLURM_NTASKS": "4"}, 1, None),
        ({"SLURM_STEP_NUM_TASKS": "4", "OMPI_COMM_WORLD_SIZE": "1"}, 1, None),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"}, 1, None),
    ],
)
def test_which_launches_are_mismatched(variables, size, first):
    found = mismatch(variables, size, "MPICH")
    assert (found and found[1]) is first


def test_a_mismatched_launcher_writes_nothing(cli, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "2")
    outcome = cli("solve")
    assert outcome.status == 2
    assert "PMI_SIZE=2" in outcome.err
    assert not list(Path().iterdir())
