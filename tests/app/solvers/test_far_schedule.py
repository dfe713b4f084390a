"""Newton's method with the far field's linear model, against the same with a sum in every pass."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.operators.far_field import FarField
from fracplateau.operators.far_model import FarModel
from fracplateau.parallel import MPI, Team
from fracplateau.solvers.line_search import by_energy

STEEP = Problem(meshes.disk(0.22, 2), 0.25, "50*sign(x)")


@pytest.fixture
def summed(monkeypatch):
    """Solves, and counts the sums of the far field at its own tolerance on the final mesh."""
    sizes, renew = [], FarField.renew

    def counted(self, points):
        if self.tolerance == self.discrete.accuracy.far:
            sizes.append(self.discrete.dofs)
        renew(self, points)

    def solved(problem, **settings):
        sizes.clear()
        return solve(problem, Settings(operator="hierarchical", **settings)), sizes.count(max(sizes))

    monkeypatch.setattr(FarField, "renew", counted)
    return solved


@pytest.mark.parametrize(
    ("problem", "degree"),
    [
        (STEEP, 1),
        (Problem(meshes.annulus(0.3, 2), 0.1, "2000*sign(x + 0.3*y)", -1), 1),
        (Problem(meshes.disk(0.45, 2), 0.35, "10*sign(x)"), 2),
    ],
)
def test_the_model_spares_sums_and_moves_u_by_less_than_the_far_field_does(
    problem, degree, summed, monkeypatch
):
    """Rounding decides the path of one steep solve, so the sums are counted over several heights of g."""
    problems = [replace(problem, g=f"{factor}*{problem.g}") for factor in (1, 0.9, 1.1, 1.2)]
    found, sums = zip(*(summed(each, degree=degree) for each in problems), strict=True)
    monkeypatch.setattr(FarModel, "keep", lambda *_: None)
    expected, usual = zip(*(summed(each, degree=degree) for each in problems), strict=True)
    assert sum(sums) < 0.7 * sum(usual)
    for one, other in zip(found, expected, strict=True):
        assert np.abs(one.u - other.u).max() < 1e-5 * other.scale


def test_a_mild_graph_never_uses_it(monkeypatch):
    monkeypatch.setattr(FarModel, "at", None)
    assert solve(Problem(meshes.disk(0.25, 2), 0.25, f=-1), Settings(operator="hierarchical")).converged


@pytest.mark.parametrize(("tolerance", "allowed"), [(1e-4, 3.2e-3), (1e-7, 1e-4), (1e-10, 3.2e-6)])
def test_the_last_step_starts_near_a_sum(tolerance, allowed, monkeypatch):
    drifts, drift_to = [], FarModel.drift_to
    monkeypatch.setattr(FarModel, "drift_to", lambda *given: drifts.append(drift_to(*given)) or drifts[-1])
    solve(STEEP, Settings(operator="hierarchical", tolerance=tolerance))
    sizes = [0.0 if each is None else np.abs(each).max() / 100 for each in drifts]
    assert sizes[-1] <= allowed < max(sizes) <= 0.02


@pytest.mark.parametrize("modelled", [True, False])
def test_a_step_that_only_the_model_descends_along_does_not_fail_the_line_search(modelled):
    def evaluate(u):
        at_start = not u.any()
        return SimpleNamespace(
            energy=1.0,
            residual=np.array([1e-9 if at_start else -1e-9]),
            summed_in=int(not at_start),
            drift=u if modelled else None,
        )

    evaluate.team = Team(MPI.COMM_SELF)
    assert by_energy(evaluate, np.zeros(1), np.ones(1), 1e-6, lambda: None) == 0.25 * modelled


@pytest.mark.mpi(min_size=2)
def test_ranks_agree():
    alone, divided = (
        solve(STEEP, Settings(operator="hierarchical"), comm=comm) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
    )
    assert np.abs(alone.u - divided.u).max() < 1e-7 * alone.scale
