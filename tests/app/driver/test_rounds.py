"""What a round of a solve to a target hands to the next: accuracy, rules and mesh."""

from dataclasses import replace

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.analysis.estimates import Difference
from fracplateau.analysis.marking import refined
from fracplateau.driver.adaptive import Rounds
from fracplateau.driver.steps import Steps
from fracplateau.files.checkpoint import Round
from fracplateau.meshes.refine import refine_uniformly
from fracplateau.meshes.search import nearest_on_facets
from fracplateau.parallel import Team
from fracplateau.spaces.fitting import fitted

NO_PROBES, TARGET = np.zeros((0, 2)), 1e-4


def first_round(mesh, **data):
    problem, settings = fitted(Problem(mesh, 0.25, **data), 2), Settings(degree=2, tolerance=1e-3)
    coarse = solve(problem, settings)
    return (
        problem,
        coarse,
        solve(replace(problem, mesh=refine_uniformly(problem.mesh)), settings, initial=coarse),
    )


@pytest.fixture(scope="module")
def front():
    return first_round(meshes.disk(0.5), g="20*tanh(2*x)")


@pytest.fixture(scope="module")
def ring():
    return first_round(meshes.annulus(0.4), f=-1)


def rounds_to(target, problem):
    settings = Settings(target_error=target)
    return Rounds(Steps(problem, settings, Team(), print, None, None), problem, settings, NO_PROBES)


@pytest.mark.parametrize(
    ("target", "tolerance"), [(1e-3, 5e-5), (1.5e-4, 1e-5), (1e-4, 1e-5), (9e-5, 4.5e-6)]
)
def test_single_precision_takes_at_most_a_tenth_of_the_target(ring, target, tolerance):
    assert rounds_to(target, ring[0]).settings.tolerance == pytest.approx(tolerance)


def after_second_round(solved, error, in_u, in_jump, fronts=False):
    """The accuracy and the rules that follow an estimate and errors of quadrature, all in targets."""
    problem, coarse, fine = solved
    rounds, fine = rounds_to(TARGET, problem), replace(fine, errors={"u": error * TARGET})
    changed = Difference(in_u * TARGET * fine.scale, in_jump * TARGET * fine.scale, 0.0, np.zeros(0))
    found = rounds._next(Round(2, 2, problem.mesh, {}, fronts), problem.mesh, coarse, fine, changed)
    return found.accuracy, found.fronts


def test_rules_for_fronts_come_in_place_of_a_higher_accuracy_and_only_once(front):
    assert after_second_round(front, 3, in_u=1, in_jump=0.1) == (2, True)
    assert after_second_round(front, 3, in_u=1, in_jump=0.1, fronts=True) == (3, True)
    assert after_second_round(front, 3, in_u=0.1, in_jump=1) == (3, False)


@pytest.mark.parametrize(("error", "in_jump", "accuracy"), [(5, 0.7, 3), (5, 0.2, 2), (100, 0.7, 2)])
def test_accuracy_rises_for_the_round_that_could_be_the_last(ring, error, in_jump, accuracy):
    assert after_second_round(ring, error, in_u=0.0, in_jump=in_jump) == (accuracy, False)


@pytest.mark.parametrize("factor", [1.5, 2.5, 4, 7, 12])
def test_refinement_leaves_no_flat_cell_on_the_boundary(ring, factor):
    mesh = refined(*ring, NO_PROBES, factor, 1.0)
    ends, corners = mesh.points[mesh.boundary_facets], mesh.points[mesh.domain_cells[mesh.boundary_cells]]
    heights = 3 * nearest_on_facets(ends, corners.mean(axis=1))[0]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    bases = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    assert len(mesh.cells) > len(ring[0].mesh.cells)
    assert ((heights >= 0.6 * bases) | (bases < edges.max(axis=1))).all()
