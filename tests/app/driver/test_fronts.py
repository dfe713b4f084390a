"""The rules for steep fronts: what they gain, when a solve to a target takes them up, and restarts."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import beta

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.analysis.estimates import difference
from fracplateau.analysis.steepness import has_fronts
from fracplateau.driver.steps import Steps
from fracplateau.files.checkpoint import read_checkpoint
from fracplateau.kernels.accuracy import accuracy, for_fronts
from fracplateau.kernels.arrays import subdivide, volumes
from fracplateau.kernels.pair_rules import Contact, pair_rule
from fracplateau.kernels.pointwise import GraphKernel
from fracplateau.parallel import Team
from fracplateau.solvers.linear import solver_options
from fracplateau.solvers.resources import discretise
from fracplateau.spaces.fitting import fitted

TRIANGLE, KERNEL = np.array([[0, 0], [1, 0], [0.4, 0.9]]), GraphKernel(2, 0.25)
STEP, TO_TARGET = Problem(meshes.disk(0.5), 0.25, "20*sign(x - 0.1*y)"), Settings(target_error=1.2e-2)


def exact_energy(slope):
    """Of a plane over the triangle, which overlaps its shift by r in (1 - r / chord)² of its area."""
    area = volumes(TRIANGLE[None])[0]

    def at_angle(angle):
        chord = 2 * area / np.ptp(TRIANGLE @ [-np.sin(angle), np.cos(angle)])
        rise = slope @ [np.cos(angle), np.sin(angle)]
        return chord ** (2 - KERNEL.decay) * KERNEL(np.ones(1), np.array([rise]))[0][0]

    x, y = np.vstack([TRIANGLE - np.roll(TRIANGLE, 1, axis=0), slope[::-1] * [1, -1]]).T
    kinks = np.arctan2(y, x) % np.pi
    return (
        area * beta(2 - KERNEL.decay, 3) * quad(at_angle, 0, np.pi, points=kinks, epsrel=1e-9, limit=200)[0]
    )


def energy_of_quarters(slope, rules):
    total, parts = 0.0, subdivide(TRIANGLE[None])
    for i, j in zip(*np.triu_indices(4), strict=True):
        same = np.isclose(parts[i][:, None], parts[j]).all(axis=2)
        common = parts[i][same.any(axis=1)]
        first, second = (np.vstack([common, parts[k][~same.any(axis=n)]]) for k, n in ((i, 1), (j, 0)))
        order = rules.touching + rules.off_walls[len(common)]
        rule = pair_rule(2, Contact(len(common), orders=(order, order), fine=True), KERNEL.decay)
        apart = rule.first @ first - rule.second @ second
        total += (
            volumes(parts[[i, j]]).prod() * rule.weights @ KERNEL((apart**2).sum(axis=1), apart @ slope)[0]
        )
    return total


@pytest.mark.parametrize(("level", "allowed"), [(0, 4e-4), (1, 2.5e-4), (2, 1.5e-4), (3, 4e-5), (4, 2e-5)])
def test_a_steep_plane_against_its_exact_energy(level, allowed):
    angles, usual = np.random.default_rng(0).uniform(0, np.pi, 8), accuracy(2, level, free=True)
    slopes = 300 * np.column_stack([np.cos(angles), np.sin(angles)])
    exact = np.array([exact_energy(slope) for slope in slopes])
    before, after = (
        np.abs([energy_of_quarters(slope, rules) for slope in slopes] / exact - 1).max()
        for rules in (usual, for_fronts(usual, level))
    )
    assert after < min(allowed, before / 10)


@pytest.fixture(scope="module")
def steep():
    return solve(replace(STEP, mesh=meshes.disk(0.3)), Settings(degree=2, tolerance=1e-3))


def test_a_front_comes_closer_to_its_place_at_the_highest_accuracy(steep):
    problem, team = fitted(replace(STEP, mesh=meshes.disk(0.3)), 2, new_nodes=False), Team()

    def solved(level, fronts):
        settings = Settings(degree=2, accuracy=level, tolerance=1e-5)
        discrete = discretise(problem, settings, team, fit=False, fronts=fronts)
        with solver_options(settings):
            return Steps(problem, settings, team, print, None, None).solve(
                discrete, settings, steep, quiet=True
            )

    finest = solved(4, True)
    before, after = (difference(solved(2, fronts), finest, np.zeros((0, 2))).u for fronts in (False, True))
    assert after < before / 2


def test_a_wall_is_no_front_and_a_line_has_none(steep):
    sticky = solve(Problem(meshes.disk(0.4), 0.1, "20*(r > 1)", -3), Settings(degree=2))
    line = solve(Problem(meshes.interval(16), 0.25, "50*sign(x)"), Settings(degree=2))
    assert [has_fronts(each) for each in (steep, sticky, line)] == [True, False, False]


def solve_and_watch(folder, **more):
    """The result, and the round, level, rules and format version of each step's checkpoint."""
    seen = []

    def note():
        stored = read_checkpoint(folder)
        with h5py.File(folder / "checkpoint.h5") as file:
            seen.append(
                (stored.round.number, stored.level, stored.round.fronts, file.attrs["format_version"])
            )
        return False

    return solve(STEP, TO_TARGET, checkpoint=folder, stop=note, **more), seen


def test_the_rules_are_taken_up_and_the_checkpoint_says_so(tmp_path):
    solution, seen = solve_and_watch(tmp_path)
    assert list(dict.fromkeys(step[2:] for step in seen)) == [(False, 3), (True, 4)]
    assert solution.options["accuracy"] == "2" and solution.error <= TO_TARGET.target_error


def test_a_restart_keeps_the_rules_of_its_round(tmp_path, monkeypatch):
    """The stored run was stopped after the first step of the second round's finest solve."""
    found, seen = solve_and_watch(tmp_path, restart=Path(__file__).parents[1] / "files/version4/round.h5")
    assert set(seen) == {(2, 0, True, 4)}
    # Its meshes have no nodes where g jumps.
    monkeypatch.setattr("fracplateau.driver.adaptive.with_nodes_where_g_jumps", lambda mesh, *_: mesh)
    assert (
        difference(found, solve(STEP, TO_TARGET), np.zeros((0, 2))).u
        < TO_TARGET.target_error / 20 * found.scale
    )
