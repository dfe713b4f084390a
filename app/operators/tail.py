"""What stands for the exterior beyond its last layer.

That layer counts for all its copies, as a geometric series. That is right for a g that is bounded, linear or
very steep there. With a small s the rest holds much of the force, so for other g a load corrects it.
"""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Floats, volumes
from fracplateau.kernels.maps import apply
from fracplateau.kernels.pointwise import force_of_slope
from fracplateau.kernels.rules import simplex_rule
from fracplateau.operators.horizon import LAYER_RATIO, Heights, Horizon, along_rays, is_unbounded
from fracplateau.problem import Problem
from fracplateau.spaces.geometry import weights_at

# The last layer's copies are summed out to 1e35 times its size.
_COPIES = 202
# Of the rule on their cells, by dimension.
_ORDER = {1: 6, 2: 3}


def growth_beyond(problem: Problem, corners: Floats, level: float) -> Floats:
    """The power, between 0 and 1, like which |g - level| grows beyond these cells; 0 where it is small."""
    rays = corners.mean(axis=1) - problem.mesh.centre
    here, there = (np.abs(problem.exterior_datum(problem.mesh.centre + t * rays) - level) for t in (1.0, 4.0))
    unbounded = is_unbounded(here, np.linalg.norm(rays, axis=1))
    ratio = np.divide(there, here, out=np.ones_like(here), where=unbounded)
    return np.log(np.clip(ratio, 1.0, 4.0)) / np.log(4.0)


def share_of_series(growth: Floats, decay: float) -> Floats:
    """A cell's force over that of all its copies, if it is in the last layer; 1 if its `growth` is NaN.

    The force falls like |y|^(-d - decay) times g, and stops growing with g once slopes saturate.
    """
    power = decay - (growth if decay > 1 else 0 * growth)
    return np.where(np.isnan(power), 1.0, 1 - LAYER_RATIO**-power)


def missed_load(
    problem: Problem, maps: Floats, values: Floats, growth: Floats, horizon: Horizon, heights: Heights | None
) -> float:
    """The constant f that makes up for the series' error, where g outgrows its range near Ω.

    Args:
        maps, values, growth: of the exterior's cells, as in `Exterior`.
    """
    mesh, s, grows = problem.mesh, problem.s, ~np.isnan(growth)
    scales = LAYER_RATIO ** np.arange(_COPIES)
    middles = along_rays(problem, maps[grows, : mesh.dim + 1].mean(axis=1) - mesh.centre, scales)
    grows[grows] = (np.abs(middles - horizon.level) > 2 * horizon.spread).any(axis=0)
    if not grows.any():
        return 0.0
    height = horizon.level if heights is None else (heights.low + heights.high) / 2
    maps, rule = maps[grows], simplex_rule(mesh.dim, _ORDER[mesh.dim])
    rays = apply(maps, rule.points) - mesh.centre
    away = np.linalg.norm(rays, axis=2)
    weights = volumes(maps[:, : mesh.dim + 1])[:, None] * rule.weights * weights_at(mesh, maps, rule.points)
    weights /= away ** (mesh.ambient + 2 * s)

    def pull(datum: Floats, scales: Floats | float) -> Floats:
        forces = force_of_slope((datum - height) / (scales * away), mesh.ambient, s)
        return (forces * weights * scales ** (-2 * s)).sum(axis=-1)

    datum = along_rays(problem, rays, scales)
    terms = pull(datum, scales[: len(datum), None, None])
    if len(terms) < 2:
        return 0.0
    before, final = terms[-2:]
    ratio = np.divide(final, before, out=np.zeros_like(final), where=before != 0)
    ratio = np.clip(ratio, 0.0, LAYER_RATIO ** (-2 * s))
    whole = terms.sum(axis=0) + final * ratio / (1 - ratio)
    held = apply(values[grows, :, None], rule.points)[..., 0]
    series = pull(held, 1.0) / share_of_series(growth[grows], 1 + 2 * s)
    # Where g oscillates within a cell, its projection is a better mean than these few samples.
    rise = np.abs(datum[0] - horizon.level).max(axis=1)
    is_smooth = (np.abs(datum[0] - held).max(axis=1) < 0.1 * rise) | (rise <= 2 * horizon.spread)
    return 2 * float((whole - series) @ is_smooth) / problem.load_factor
