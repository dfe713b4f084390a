"""A round in the plane that misses its target by less than Newton's tolerance."""

from dataclasses import replace

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.driver import steps
from fracplateau.files.checkpoint import read_checkpoint
from fracplateau.parallel import MPI

PROBLEM = Problem(meshes.disk(0.5), 0.25, f=-1)


@pytest.fixture(scope="module")
def first():
    return solve(PROBLEM, Settings(target_error=0.03), comm=MPI.COMM_SELF)


@pytest.fixture(scope="module")
def settings(first):
    # A twentieth of the target is Newton's tolerance.
    return Settings(target_error=(first.error - 0.03 / 20) * 1.03)


def rounds_in(lines):
    return [line[:7] for line in lines if line.startswith("round")]


def test_it_is_solved_further_and_not_refined(first, settings, comm, tmp_path):
    folder, lines = comm.bcast(tmp_path), []
    found = solve(PROBLEM, settings, comm=comm, checkpoint=folder, report=lines.append)
    assert comm.bcast(rounds_in(lines)) == ["round 1"] * 2
    assert found.dofs == first.dofs and found.error <= settings.target_error
    assert np.abs(found.u - first.u).max() < 1e-4
    assert len(read_checkpoint(folder).round.solves) == 3
    assert solve(PROBLEM, settings, comm=comm, restart=folder).error == found.error


def test_jobs_of_one_step_each_get_through_it(first, settings, comm, tmp_path, in_single_steps):
    found = in_single_steps(25, PROBLEM, settings, comm=comm, checkpoint=comm.bcast(tmp_path))
    assert found.dofs == first.dofs and found.error <= settings.target_error


def test_it_is_refined_if_the_smaller_tolerance_is_out_of_reach(first, settings, monkeypatch):
    def newton(assembler, asked, progress, newton=steps.newton):
        if asked.tolerance < settings.target_error / 40:
            asked = replace(asked, tolerance=1e-14, max_steps=1)
        newton(assembler, asked, progress)

    monkeypatch.setattr(steps, "newton", newton)
    lines = []
    found = solve(PROBLEM, settings, report=lines.append)
    assert rounds_in(lines) == ["round 1", "round 2"] and any("smaller tolerance" in line for line in lines)
    assert found.converged and found.dofs > first.dofs and found.error <= settings.target_error
