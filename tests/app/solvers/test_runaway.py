"""Graphs too far from g for double precision."""

import pytest

from fracplateau import NotConvergedError, Problem, Settings, critical, meshes, solve
from fracplateau.driver import steps


@pytest.mark.parametrize("degree", [1, 2])
def test_a_load_that_pushes_too_far_is_named(degree):
    mesh, s = meshes.interval(16, 2), 0.005
    load = critical(Problem(mesh, s, f=1)).factor * (1 - 1e25 ** (-2 * s))
    with pytest.raises(NotConvergedError, match="this f can push the graph roughly 1e25 times"):
        solve(Problem(mesh, s, f=-load), Settings(degree=degree, max_steps=15))


def test_another_failure_is_not_blamed_on_the_load():
    with pytest.raises(NotConvergedError, match=r"limit on steps$"):
        solve(Problem(meshes.interval(16), 0.05, f=-5), Settings(max_steps=1))


def test_small_steps_far_from_g_are_no_convergence(monkeypatch):
    def run_away(discrete, settings, progress):
        progress.unknowns, progress.converged = progress.unknowns - 1e20, True

    monkeypatch.setattr(steps, "_iterate", run_away)
    monkeypatch.setattr(steps.Discretisation, "suits", lambda self, unknowns: True)
    with pytest.raises(NotConvergedError, match=r"only look small; the graph is 1\.0e\+20 times") as raised:
        solve(Problem(meshes.interval(16), 0.25, f=-1))
    assert not raised.value.solution.converged
