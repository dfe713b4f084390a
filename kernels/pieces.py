"""Resolve a function with jumps into pieces of cells, on each of which it is nearly a polynomial.

Cells are given as in `maps`. Pieces have the degree of their cells, and at degree 2 follow a curved jump.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from fracplateau.kernels.arrays import Flags, Floats, Indices, batches, radii, volumes
from fracplateau.kernels.elements import EDGES, Element
from fracplateau.kernels.maps import apply, element_of, from_corners, halve, restrict
from fracplateau.kernels.peeling import TIP_AND_STRIP, peel, thinnest_strips
from fracplateau.kernels.rules import simplex_rule

Function = Callable[[Floats], Floats]

# Refinement stops here, whatever the tolerance: data that is rough everywhere is averaged, not resolved.
MAX_ADDED_PIECES = 200_000
# So many cells are projected at a time. A cell's rounding errors may depend on its place among them.
PROJECTED_TOGETHER = 512
# Corners are sampled this far inside, so that a jump along an edge belongs to neither cell.
_INSET = 1e-4
# A jump may cut a cap or a tip off an edge, and pass no other sample. So many lie along it, this far inside.
_ALONG_EDGE, _FROM_EDGE = 24, 1e-3
# What they alone see fills about 3 % of the cell at most, and `resolve` takes a misfit to the power 1.5.
_EDGE_WEIGHT = 0.1


class Pieces(NamedTuple):
    """m pieces.

    Attributes:
        maps: (m, k, d) into space.
        within: (m, k, d + 1) into the barycentric coordinates of their (m,) `parents`.
        values: (m, k) coefficients of the function's L² projection.
        misfits: (m,) its largest error among the samples.
    """

    maps: Floats
    within: Floats
    parents: Indices
    values: Floats
    misfits: Floats

    @property
    def corners(self) -> Floats:
        return self.maps[:, : self.within.shape[2]]


def resolve(
    function: Function,
    maps: Floats,
    lengths: Floats,
    scales: Floats,
    tolerances: Floats,
    walls: Flags | None = None,
    projected: tuple[Floats, Floats] | None = None,
    level: float | None = None,
    at_wall: float | None = None,
) -> Pieces:
    """Cut cells along the function's jumps, and subdivide them where it is curved.

    Args:
        function: values at (..., d) points.
        lengths: (m,) the distance from which each cell is seen.
        scales: (m,) the size of a variation of the function that counts as large.
        tolerances: (m,) the error allowed in the integral over a piece, relative to scale·length^d.
        walls: (m, d + 1) corners between which no edge may be divided. Pieces there may stay rough.
        projected: what `project` gives on the whole cells, if that is known.
        level: if given, a piece's scale is at least the distance from it of the value in its middle.
        at_wall: in the plane, the scale of pieces with an edge on the walls. If given, they may be peeled.
    """
    dim = maps.shape[2]
    element = element_of(maps, dim)
    on_wall = np.zeros((len(maps), dim + 1)) if walls is None else walls.astype(float)
    middle = element.values(np.full((1, dim + 1), 1 / (dim + 1)))[0]

    def is_rough(parts: Floats, values: Floats, misfit: Floats, parents: Indices) -> Flags:
        scale = scales[parents]
        if level is not None:
            scale = np.maximum(scale, np.abs(values @ middle - level))
        if at_wall is not None:
            scale = np.where(wall_corners(parts, parents).sum(axis=1) > 1, at_wall, scale)
        # The power spares smooth data, whose misfit is orthogonal to the smooth part of the kernel.
        relative = np.minimum(misfit / scale, 1.0) ** 1.5
        return relative * volumes(parts[:, : dim + 1, :dim]) / lengths[parents] ** dim > tolerances[parents]

    def wall_corners(parts: Floats, parents: Indices) -> Flags:
        return (parts[:, : dim + 1, dim:] @ on_wall[parents, :, None])[..., 0] > 1 - 1e-12

    def gains_by_peeling(parts: Floats, corners: Flags, misfit: Floats) -> Flags:
        if at_wall is None or not len(parts):
            return np.zeros(len(parts), dtype=bool)
        has_room, strips = thinnest_strips(parts[..., :2], parts[:, :3, 2:], corners, misfit / at_wall)
        # It is no help where the function is rough along the wall.
        return has_room & (project(function, strips)[1] < 0.5 * misfit)

    def keep(chosen: Flags, parts: Floats, *rest: np.ndarray) -> None:
        done.append(Pieces(parts[chosen, :, :dim], parts[chosen, :, dim:], *(each[chosen] for each in rest)))

    identity = from_corners(np.eye(dim + 1)[None], element.degree).repeat(len(maps), axis=0)
    parents, budget = np.arange(len(maps)), MAX_ADDED_PIECES
    values, misfit = projected or project(function, maps)
    if at_wall is None and not is_rough(maps, values, misfit, parents).any():
        return Pieces(maps, identity, parents, values, misfit)
    cells = np.concatenate([maps, identity], axis=2)
    rough = is_rough(cells, values, misfit, parents)
    done: list[Pieces] = []
    while True:
        budget -= 2**dim * int(rough.sum())
        rough &= budget >= 0
        keep(~rough, cells, parents, values, misfit)
        cells, parents, values, misfit = cells[rough], parents[rough], values[rough], misfit[rough]
        if not len(cells):
            return Pieces(*(np.concatenate(column) for column in zip(*done, strict=True)))
        # A cell along a wall cannot be subdivided, so any fair cut of it is taken.
        corners_on_wall = wall_corners(cells, parents)
        along_wall = corners_on_wall.sum(axis=1) > 1
        slack = np.maximum(10**element.degree * tolerances[parents], 0.01 * along_wall) * lengths[parents]
        nodes, clean = _cut(function, cells[..., :dim], slack)
        parts, owners = restrict(cells, nodes), parents.repeat(dim + 1)
        of_parts = project(function, parts[..., :dim])
        solid = volumes(nodes[:, :, : dim + 1, 1:].reshape(-1, dim + 1, dim)) > 1e-12
        divides = (wall_corners(parts, owners) & (parts[:, : dim + 1, dim:].max(axis=2) < 1 - 1e-12)).any(
            axis=1
        )
        clean &= ~(solid & (divides | is_rough(parts, *of_parts, owners))).reshape(-1, dim + 1).any(axis=1)
        keep(clean.repeat(dim + 1) & solid, parts, owners, *of_parts)
        halved, peeled = ~clean & ~along_wall, ~clean & along_wall
        peeled[peeled] = gains_by_peeling(cells[peeled], corners_on_wall[peeled], misfit[peeled])
        keep(~(clean | halved | peeled), cells, parents, values, misfit)
        strips = peel(cells[peeled], corners_on_wall[peeled]) if peeled.any() else cells[:0]
        cells = np.concatenate([halve(cells[halved], dim), strips])
        parents = np.append(parents[halved].repeat(2**dim), parents[peeled].repeat(3))
        values, misfit = project(function, cells[..., :dim])
        rough = is_rough(cells, values, misfit, parents)


def _inset(size: int, fraction: float = _INSET) -> Floats:
    return np.eye(size) + fraction * (1 / size - np.eye(size))


@cache
def _sampling(element: Element) -> tuple[Floats, Floats, int]:
    """The element's functions at the samples, the matrix that projects from the leading ones, and how many
    come before those along the edges. Only a triangle of degree 2 has these.
    """
    rule = simplex_rule(element.dim, 24 if element.dim == 1 else 6)
    tests = element.values(rule.points).T * rule.weights
    projector = np.linalg.solve(tests @ element.values(rule.points), tests).T
    points = np.vstack([rule.points, _inset(element.dim + 1)])
    t = (np.arange(_ALONG_EDGE)[:, None] + 0.5) / _ALONG_EDGE
    ends = _inset(3, 3 * _FROM_EDGE)[EDGES[2]] if element.dim == element.degree == 2 else []
    along = [(1 - t) * start + t * end for start, end in ends]
    return element.values(np.vstack([points, *along])), projector, len(points)


def project(function: Function, maps: Floats) -> tuple[Floats, Floats]:
    """Coefficients of the L² projection on each cell, and the largest misfit among the samples."""
    dim = maps.shape[2]
    samples, projector, plain = _sampling(element_of(maps, dim))
    values, misfit = np.empty(maps.shape[:2]), np.empty(len(maps))
    for part in batches(len(maps), PROJECTED_TOGETHER):
        sampled = function(np.moveaxis(np.moveaxis(maps[part], 2, 0) @ samples.T, 0, 2))
        # Projecting differences keeps a constant exactly constant.
        first = sampled[:, :1].copy()
        sampled = sampled - first
        values[part] = sampled[:, : len(projector)] @ projector
        errors = np.abs(sampled - values[part] @ samples.T)
        if len(samples) > plain:
            errors[:, plain:] *= _EDGE_WEIGHT * _straight_edges(maps[part]).repeat(_ALONG_EDGE, axis=1)
        misfit[part] = errors.max(axis=1)
        values[part, : dim + 1] += first
    return values, misfit


def _straight_edges(maps: Floats) -> Flags:
    """(m, 3) of triangles of degree 2. A curved edge follows a jump or a wall, but only roughly."""
    return np.abs(maps[:, 3:]).max(axis=2) < 0.1 * _FROM_EDGE * radii(maps[:, :3])[:, None]


def find_jumps(
    sample: Function, start: Floats, end: Floats, at_start: Floats, at_end: Floats
) -> tuple[Floats, Floats]:
    """How far along between (m, n, k) points the values jump, and by how much."""
    low, high = np.zeros(at_end.shape), np.ones(at_end.shape)
    for _ in range(40):
        middle = 0.5 * (low + high)
        at_middle = sample(start + middle[..., None] * (end - start))
        before = np.abs(at_middle - at_start) > np.abs(at_end - at_middle)
        high, at_end = np.where(before, middle, high), np.where(before, at_middle, at_end)
        low, at_start = np.where(before, low, middle), np.where(before, at_start, at_middle)
    return high, np.abs(at_end - at_start)


def _cut(function: Function, maps: Floats, slack: Floats) -> tuple[Floats, Flags]:
    """Cut off the corner whose value differs most, along the line through the jumps on its edges.

    Returns:
        The (m, d + 1, k, d + 1) barycentric nodes of the parts, and whether the jump is within `slack`.
    """
    dim = maps.shape[2]
    size, element = dim + 1, element_of(maps, dim)

    def sample(points: Floats) -> Floats:
        return function(apply(maps, points))

    values = sample(_inset(size))
    odd = np.abs(values - np.median(values, axis=1, keepdims=True)).argmax(axis=1)
    order = (odd[:, None] + np.arange(size)) % size
    corners, values = np.eye(size)[order], np.take_along_axis(values, order, axis=1)
    # Much nearer the edges than the samples that will judge the parts, or those would see the jump again.
    inner = _inset(size, _INSET**2)[order]
    along, steps = find_jumps(sample, inner[:, :1], inner[:, 1:], values[:, :1], values[:, 1:])
    along = np.where(along > 1 - 0.01 * _INSET, 1.0, _INSET**2 / size + (1 - _INSET**2) * along)
    crossings = corners[:, :1] + along[..., None] * (corners[:, 1:] - corners[:, :1])
    points = np.concatenate([corners, crossings], axis=1)
    step = steps.min(axis=1, keepdims=True)
    # A sample right on the line of a `sign` sees half of the jump.
    is_jump = step[:, 0] > 0.45 * np.ptp(values, axis=1)
    if dim == 1:
        return element.nodes() @ points[:, [[0, 2], [2, 1]]], is_jump
    nodes = element.nodes() @ points[:, TIP_AND_STRIP]
    checked = crossings.mean(axis=1, keepdims=True)
    if element.degree == 2:
        mean = along.mean(axis=1)[:, None, None]
        room = 0.2 * np.minimum(1.0, (1 - mean) / mean) * (corners[:, :1] - checked)
        low, high = checked - room, checked + room
        rise = (2 * find_jumps(sample, low, high, sample(low), sample(high))[0][..., None] - 1) * room
        # The diagonal of the four-sided part bends a little too, or it would leave a thin part.
        nodes[:, 0, 3:4] += rise
        nodes[:, 2, 4:5] += rise
        nodes[:, 1, 4:5] += 0.25 * rise
        nodes[:, 2, 5:6] += 0.25 * rise
        checked = np.array([[0.75, 0.25], [0.25, 0.75]]) @ crossings + 0.75 * rise
    radius = radii(maps[:, :size])[:, None]
    sides = []
    for target in (corners[:, :1], corners[:, 1:].mean(axis=1, keepdims=True)):
        distance = np.linalg.norm((target - checked) @ (maps[:, :size] - maps[:, :1]), axis=2)
        fraction = np.minimum(slack[:, None] / np.maximum(distance, 1e-9 * radius), 0.9)
        sides.append(sample(checked + fraction[..., None] * (target - checked)))
    return nodes, is_jump & (np.abs(sides[1] - sides[0]) > 0.5 * step).all(axis=1)
