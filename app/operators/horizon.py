"""Where the exterior's layers end: far beyond the graph's height, and past every feature of g that counts."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fracplateau.errors import InputError
from fracplateau.kernels.arrays import Flags, Floats, centroids
from fracplateau.operators.data import ball_critical_load
from fracplateau.parallel import Team
from fracplateau.problem import Problem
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
# Features of g are looked for out to so many sizes of Ω, with so many samples a layer.
_FARTHEST, _SAMPLES = 1e16, 4
# A fourth difference above this share of the slopes is a feature. Powers of r up to the fourth stay below it.
_ABRUPT = 0.02
# A g that is rough on this share of its samples oscillates. Far away it averages out.
OSCILLATING = 0.35
# Rays pass through this point of their cells. The middle may lie on a zero line of g, where it is all noise.
_OFF_CENTRE = {1: np.array([0.53, 0.47]), 2: np.array([0.41, 0.32, 0.27])}


class Heights(NamedTuple):
    """The range of u over Ω."""

    low: float
    high: float

    def covers(self, other: Heights) -> bool:
        return self.low <= other.low and other.high <= self.high


class Horizon(NamedTuple):
    """The last layer stands for its copies only while the graph is low against its `distance` from Ω.

    That is measured from the `level` of g on ∂Ω, and is vertical where g has risen further.
    `spread` is the range of g near Ω, and `may_lift` whether g is far beyond that in the last layer.
    """

    level: float
    spread: float
    distance: float
    may_lift: bool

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
    tolerance: float,
    team: Team,
) -> tuple[Floats, Horizon]:
    """The layers' sizes over that of the first, the `shell`, for a g with this range near Ω. Collective.

    Args:
        tolerance: the share of the force that a feature of g beyond them may have.
    """
    mesh = space.mesh
    span = _HORIZON * max(_height_under_load(problem, team), spread) / float(np.abs(shell).max())
    rays = span * _OFF_CENTRE[mesh.dim] @ shell
    span *= team.agreed(
        lambda: _moderated(problem, rays, _past_features(problem, rays, level, spread, tolerance))
    )
    last = span * shell.mean(axis=1)
    away = np.linalg.norm(last, axis=1)
    rise = np.abs(team.agreed(lambda: problem.exterior_datum(mesh.centre + last)) - level)
    unbounded = is_unbounded(rise, away)
    horizon = Horizon(level, spread, float(np.maximum(away, rise).min()), bool(unbounded.any()))
    farther = 1.0
    if (unbounded & (rise < _HORIZON * away)).any():
        horizon = horizon._replace(distance=horizon.distance / _UNBOUNDED)
        farther = _ON_A_LINE if mesh.dim == 1 and space.free else 1.0
    # A graph that has nearly outgrown it may well go on.
    if heights is not None and 3 * horizon.share(heights) > _TOO_TALL:
        factor = horizon.share(heights) / _FAR_BELOW
        farther, horizon = factor * farther, horizon._replace(distance=factor * horizon.distance)
    span *= _moderated(problem, last, farther)
    return LAYER_RATIO ** np.arange(max(2, 1 + math.ceil(math.log(span, LAYER_RATIO)))), horizon


def along_rays(problem: Problem, rays: Floats, scales: Floats) -> Floats:
    """(scales, ...) g at multiples of (..., d) rays from the mesh's centre, as far as it is finite.

    Where g overflows, its force has long saturated.
    """
    try:
        return problem.exterior_datum(problem.mesh.centre + np.multiply.outer(scales, rays))
    except InputError:
        half = len(scales) // 2
        if not half:
            return np.zeros((0, *rays.shape[:-1]))
    nearer = along_rays(problem, rays, scales[:half])
    return (
        nearer if len(nearer) < half else np.concatenate([nearer, along_rays(problem, rays, scales[half:])])
    )


def _past_features(problem: Problem, rays: Floats, level: float, spread: float, tolerance: float) -> float:
    """The multiple of (m, d) rays beyond which g is smooth along them, or its steps and kinks hardly pull."""
    size, away = problem.mesh.length_scale, np.linalg.norm(rays, axis=1)
    # From a layer nearer, so that a feature in the last layer shows too.
    scales = LAYER_RATIO ** np.arange(-2, math.log(_FARTHEST * size / away.min(), LAYER_RATIO), 1 / _SAMPLES)
    rises = along_rays(problem, rays, scales) - level
    if len(rises) < 5 or (rises == rises[0]).all():
        return 1.0
    distances = np.outer(scales[: len(rises)], away)
    slopes, reach = np.arctan2(rises, distances), (size / distances) ** (2 * problem.s)
    steps = np.abs(np.diff(slopes, 4, axis=0))
    abrupt = steps > _ABRUPT * sliding_window_view(np.abs(slopes), 5, axis=0).max(axis=2)
    strongest = max(float(np.abs(slopes * reach).max()), min(spread / size, 1.0))
    counts = abrupt & (abrupt.mean(axis=0) < OSCILLATING) & (steps * reach[:-4] > tolerance * strongest)
    return float(np.max(LAYER_RATIO * scales[4 : len(rises)][counts.any(axis=1)], initial=1.0))


def _moderated(problem: Problem, rays: Floats, farther: float) -> float:
    """That multiple of the last layer's rays, or less where g would be too large for the layers."""
    while farther > 1 and not _is_moderate(problem, problem.mesh.centre + 4 * LAYER_RATIO * farther * rays):
        farther = max(farther / 10, 1.0)
    return farther


def _is_moderate(problem: Problem, points: Floats) -> bool:
    try:
        largest = float(np.abs(problem.exterior_datum(points)).max())
    except InputError:
        return False
    return largest < TALLEST_FAR * problem.mesh.length_scale


def _height_under_load(problem: Problem, team: Team) -> float:
    """Roughly how far f can push the graph, and at least the size of Ω."""
    mesh = problem.mesh
    middles = centroids(mesh.points[mesh.domain_cells[team.part(len(mesh.domain_cells))]])
    largest = team.max_norm(team.agreed(lambda: problem.curvature(middles)))
    return mesh.length_scale * math.exp(min(log_height(problem, largest), math.log(TALLEST_NEAR)))


def log_height(problem: Problem, load: float) -> float:
    """The logarithm of how far a constant f of this size pushes the graph, roughly and in sizes of Ω.

    Out to that distance the exterior pulls with its full force, so the load is balanced only once the part
    beyond, height^(-2s) of the whole, is less than the margin to the critical load.
    """
    return -math.log(max(1 - load / ball_critical_load(problem), 1e-3)) / (2 * problem.s)


def is_unbounded(rise: Floats, away: Floats) -> Flags:
    return rise > 10 / _HORIZON * away
