"""Where the exterior's layers end, and what stands for the rest.

The last layer counts for all its copies, as a geometric series. That is right for a g that is bounded, linear
or very steep there. With a small s the rest holds much of the force, so for other g a load corrects it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fracplateau.errors import InputError
from fracplateau.kernels.arrays import Flags, Floats, Indices, centroids, volumes
from fracplateau.kernels.maps import apply
from fracplateau.kernels.pointwise import force_of_slope
from fracplateau.kernels.rules import simplex_rule
from fracplateau.operators.data import ball_critical_load
from fracplateau.parallel import Team
from fracplateau.problem import Problem
from fracplateau.spaces.geometry import weights_at
from fracplateau.spaces.space import Space

# Beyond the mesh, layers grow by this ratio until they are this many times the height of the graph away.
LAYER_RATIO = 1.5
_HORIZON = 1e4
# Limits on the range of g, in sizes of Ω: near it no digit of u would be left, and far away squares overflow.
TALLEST_NEAR, TALLEST_FAR = 1e12, 1e80
# A graph above the first share of the horizon needs a farther one, against which it has the second.
_TOO_TALL, _FAR_BELOW = 1e-3, 1e-5
# The series for an unbounded g is too stiff, so the horizon counts as so many times nearer. For the digits of
# a free trace on a line, the layers also go so many times farther.
_UNBOUNDED, _ON_A_LINE = 10.0, 100.0
# The last layer's copies are summed so many at a time, and so many times: out to 1e35 times its size.
_TOGETHER, _TURNS = 10, 20


class Heights(NamedTuple):
    """The range of u over Ω."""

    low: float
    high: float

    def covers(self, other: Heights) -> bool:
        return self.low <= other.low and other.high <= self.high


class Horizon(NamedTuple):
    """The last layer stands for its copies only while the graph is low against its `distance` from Ω.

    That is measured from the `level` of g on ∂Ω, and is vertical where g has risen further.
    `spread` is the range of g near Ω.
    """

    level: float
    spread: float
    distance: float

    def share(self, heights: Heights) -> float:
        return max(heights.high - self.level, self.level - heights.low) / self.distance

    def is_too_near(self, heights: Heights) -> bool:
        return self.share(heights) > _TOO_TALL


def layer_scales(
    problem: Problem,
    space: Space,
    shell: Floats,
    level: float,
    spread: float,
    heights: Heights | None,
    team: Team,
) -> tuple[Floats, Horizon]:
    """The layers' sizes over that of the first, the `shell`, for a g with this range near Ω. Collective."""
    mesh = space.mesh
    span = _HORIZON * max(_height_under_load(problem, team), spread) / float(np.abs(shell).max())
    last = span * shell.mean(axis=1)
    away = np.linalg.norm(last, axis=1)
    rise = np.abs(team.agreed(lambda: problem.exterior_datum(mesh.centre + last)) - level)
    horizon = Horizon(level, spread, float(np.maximum(away, rise).min()))
    farther = 1.0
    if (_is_unbounded(rise, away) & (rise < _HORIZON * away)).any():
        horizon = horizon._replace(distance=horizon.distance / _UNBOUNDED)
        farther = _ON_A_LINE if mesh.dim == 1 and space.free else 1.0
    # A graph that has nearly outgrown it may well go on.
    if heights is not None and 3 * horizon.share(heights) > _TOO_TALL:
        factor = horizon.share(heights) / _FAR_BELOW
        farther, horizon = factor * farther, horizon._replace(distance=factor * horizon.distance)
    while farther > 1 and not _is_moderate(problem, mesh.centre + 4 * LAYER_RATIO * farther * last):
        farther = max(farther / 10, 1.0)
    span *= farther
    return LAYER_RATIO ** np.arange(max(2, 1 + math.ceil(math.log(span, LAYER_RATIO)))), horizon


def _is_moderate(problem: Problem, points: Floats) -> bool:
    """Whether g is small enough there for the layers to reach so far."""
    try:
        largest = float(np.abs(problem.exterior_datum(points)).max())
    except InputError:
        return False
    return largest < TALLEST_FAR * problem.mesh.length_scale


def _height_under_load(problem: Problem, team: Team) -> float:
    """Roughly how far f can push the graph, and at least the size of Ω.

    Out to that distance the exterior pulls with its full force, so the load is balanced only once the part
    beyond, height^(-2s) of the whole, is less than the margin to the critical load.
    """
    mesh = problem.mesh
    middles = centroids(mesh.points[mesh.domain_cells[team.part(len(mesh.domain_cells))]])
    largest = team.max_norm(team.agreed(lambda: problem.curvature(middles)))
    margin = max(1 - largest / ball_critical_load(problem), 1e-3)
    return mesh.length_scale * math.exp(min(-math.log(margin) / (2 * problem.s), math.log(TALLEST_NEAR)))


def growth_beyond(problem: Problem, corners: Floats, level: float) -> Floats:
    """The power, between 0 and 1, like which |g - level| grows beyond these cells; 0 where it is small."""
    rays = corners.mean(axis=1) - problem.mesh.centre
    here, there = (np.abs(problem.exterior_datum(problem.mesh.centre + t * rays) - level) for t in (1.0, 4.0))
    unbounded = _is_unbounded(here, np.linalg.norm(rays, axis=1))
    ratio = np.divide(there, here, out=np.ones_like(here), where=unbounded)
    return np.log(np.clip(ratio, 1.0, 4.0)) / np.log(4.0)


def share_of_series(growth: Floats, decay: float) -> Floats:
    """A cell's force over that of all its copies, if it is in the last layer; 1 if its `growth` is NaN.

    The force falls like |y|^(-d - decay) times g, and stops growing with g once slopes saturate.
    """
    power = decay - (growth if decay > 1 else 0 * growth)
    return np.where(np.isnan(power), 1.0, 1 - LAYER_RATIO**-power)


def _is_unbounded(rise: Floats, away: Floats) -> Flags:
    return rise > 10 / _HORIZON * away


def missed_load(
    problem: Problem, maps: Floats, values: Floats, growth: Floats, horizon: Horizon, heights: Heights | None
) -> float:
    """The constant f that makes up for the series' error, where g has outgrown its range near Ω.

    Args:
        maps, values, growth: of the exterior's cells, as in `Exterior`.
    """
    mesh, s, grows = problem.mesh, problem.s, ~np.isnan(growth)
    middles = maps[grows, : mesh.dim + 1].mean(axis=1)
    grows[grows] = np.abs(problem.exterior_datum(middles) - horizon.level) > 2 * horizon.spread
    if not grows.any():
        return 0.0
    height = horizon.level if heights is None else (heights.low + heights.high) / 2
    maps, rule = maps[grows], simplex_rule(mesh.dim, 3)
    rays = apply(maps, rule.points) - mesh.centre
    away = np.linalg.norm(rays, axis=2)
    weights = volumes(maps[:, : mesh.dim + 1])[:, None] * rule.weights * weights_at(mesh, maps, rule.points)
    weights /= away ** (mesh.ambient + 2 * s)

    def pull(datum: Floats, scales: Floats | float) -> Floats:
        forces = force_of_slope((datum - height) / (scales * away), mesh.ambient, s)
        return (forces * weights * scales ** (-2 * s)).sum(axis=-1)

    def pulls(copies: Indices) -> Floats:
        """(copies, cells)."""
        scales = LAYER_RATIO ** copies[:, None, None]
        return pull(problem.exterior_datum(mesh.centre + scales[..., None] * rays), scales)

    terms = [pulls(np.arange(2))]
    for turn in range(_TURNS):
        try:
            terms.append(pulls(2 + turn * _TOGETHER + np.arange(_TOGETHER)))
        except InputError:
            # Where g overflows, its force has long saturated.
            break
    before, final = terms[-1][-2:]
    ratio = np.divide(final, before, out=np.zeros_like(final), where=before != 0)
    ratio = np.clip(ratio, 0.0, LAYER_RATIO ** (-2 * s))
    whole = np.concatenate(terms).sum(axis=0) + final * ratio / (1 - ratio)
    held = apply(values[grows, :, None], rule.points)[..., 0]
    series = pull(held, 1.0) / share_of_series(growth[grows], 1 + 2 * s)
    # Where g oscillates within a cell, its projection is a better mean than these few samples.
    datum = problem.exterior_datum(mesh.centre + rays)
    is_smooth = np.abs(datum - held).max(axis=1) < 0.1 * np.abs(datum - horizon.level).max(axis=1)
    return 2 * float((whole - series) @ is_smooth) / problem.load_factor
