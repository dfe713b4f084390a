"""The orders that rise as the cells on a wall shrink, against much finer rules and the continuous jump."""

from dataclasses import replace

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.kernels.accuracy import accuracy
from fracplateau.meshes.refine import bisect
from fracplateau.operators import discretisation
from fracplateau.spaces.fitting import fitted

PLAIN = {"off_walls": (0, 0, 0, 0), "on_walls": (0, 0, 0, 0), "wall_radial": (0, 0)}
FINEST = {"off_walls": (0, 3, 10, 70), "on_walls": (5, 9, 6, 20), "wall_radial": (5, 5)}


def on_arc(points, half):
    return np.linalg.norm(points - [0.25, 0.0], axis=1) < half


def zoomed(half):
    """The annulus with small cells on a short arc of its inner circle, where the wall is tall."""
    mesh = fitted(Problem(meshes.annulus(0.4), 0.25, f=-1), 2).mesh
    while True:
        ends = mesh.points[mesh.boundary_facets]
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        long = mesh.boundary_facets[(lengths > 0.002) & on_arc(ends.mean(axis=1), half + lengths)]
        if not len(long):
            problem = Problem(replace(mesh, remesh=None), 0.25, f=-1)
            return problem, solve(problem, Settings(degree=2, tolerance=1e-4))
        mesh = bisect(mesh, np.isin(mesh.cells, long).any(axis=1) & mesh.in_domain)


# The rules follow the median cell on ∂Ω, which is a small one on the longer arc alone.
# Level 3 checks level 2, so it must gain even where the small cells are few.
@pytest.mark.parametrize(("level", "half"), [(2, 0.03), (3, 0.015)])
def test_the_jump_comes_closer_to_that_of_much_finer_rules(level, half, monkeypatch):
    problem, guess = zoomed(half)

    def jump(**changes):
        monkeypatch.setattr(discretisation, "accuracy", lambda *given: replace(accuracy(*given), **changes))
        found = solve(problem, Settings(degree=2, accuracy=level, tolerance=1e-6), initial=guess)
        return found.jump.values[on_arc(found.mesh.points[found.jump.nodes], 0.8 * half)] / found.scale

    finest = jump(**FINEST)
    before, after = (np.abs(jump(**changes) - finest).mean() for changes in (PLAIN, {}))
    assert after < before / 3


@pytest.mark.parametrize("size", np.geomspace(1e-6, 1, 13))
def test_each_level_is_at_least_as_fine_as_the_one_below_which_it_checks(size):
    def orders(level):
        rules = accuracy(2, level, free=True, wall_size=size)
        at_wall = rules.touching + rules.wall
        return np.hstack(
            [
                rules.touching + np.array(rules.off_walls[1:]),
                at_wall + np.array((0, *rules.on_walls[1:])),
                rules.base + rules.on_walls[0],
                rules.along,
                rules.radial,
                np.add(rules.radial, rules.wall_radial),
            ]
        )

    assert (np.diff([orders(level) for level in range(5)], axis=0) >= 0).all()
