"""The exterior's cells are refined where a steep g crosses the heights of the graph.

The force between two points turns over there, within a change of g of about their distance. With a small s
and a growing g, that step lies far from Ω and sets the height of the whole graph.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fracplateau.kernels.accuracy import Accuracy
from fracplateau.kernels.arrays import Floats, radii, volumes
from fracplateau.kernels.elements import EDGES
from fracplateau.kernels.maps import apply, element_of, restrict
from fracplateau.kernels.pieces import project
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.search import nearest_on_facets
from fracplateau.operators.exterior import Exterior
from fracplateau.operators.horizon import Heights
from fracplateau.operators.tail import share_of_series
from fracplateau.problem import Problem

# A cell is steep if g changes over it by more than so many times its distance from Ω.
_RISE = 1.5
# Cells that miss the heights by this share of their rise are divided too, since the graph will still move.
_MARGIN = 0.3
# While the graph is near g on ∂Ω, only cells that rise by so many times the range of that are divided.
_TALL = 2.0
# Cells within this factor of the largest error are divided together. It is unround, so that none tie.
_TOGETHER = 2.13
# The slope in a cell's middle explains less of its rise if g jumps there, and more if g oscillates.
_JUMPS, _OSCILLATES = 0.1, 3.0


class Slopes(NamedTuple):
    """Of m cells.

    Attributes:
        low, high: the range of g on each.
        width: of the step in the force, as a change of g.
        force: roughly its share of the force on Ω, if it is steep; else zero.
    """

    low: Floats
    high: Floats
    width: Floats
    force: Floats

    def errors(self, heights: Heights, margin: Floats | float = 0.0) -> Floats:
        """The force from the part of each cell that its rule may put on the wrong side of the step."""
        beyond = np.minimum(self.high - heights.low, heights.high - self.low) + margin + self.width
        share = np.divide(2 * beyond, self.rise, out=np.zeros_like(beyond), where=self.force > 0)
        # The root is for a g like x², whose low values fill more of a cell than a plane's do.
        return self.force * np.sqrt(np.clip(share, 0.0, 1.0))

    @property
    def rise(self) -> Floats:
        return self.high - self.low


class Crossings(NamedTuple):
    """What an exterior leaves unresolved.

    Attributes:
        added: how many cells it has gained.
        steep: its cells that are well beyond the limit of steepness.
        allowed: the error of one of them that calls for another exterior.
        held: within these heights the exterior beside ∂Ω holds the graph, and lower steps hardly move it.
    """

    added: int
    steep: Slopes
    allowed: float
    held: Heights

    def are_too_coarse(self, heights: Heights) -> bool:
        return not self.held.covers(heights) and bool((self.steep.errors(heights) > self.allowed).any())


def refine(
    problem: Problem, exterior: Exterior, on_boundary: Floats, heights: Heights | None, accuracy: Accuracy
) -> tuple[Exterior, Crossings]:
    """Divide the cells that cross the graph's heights or come near them, those with the most error first.

    Args:
        on_boundary: g at the nodes of ∂Ω, which stands for the graph while its `heights` are unknown.
    """
    maps, values, dim = exterior.maps, exterior.values, problem.mesh.dim
    size, at_walls = problem.mesh.length_scale, Heights(float(on_boundary.min()), float(on_boundary.max()))
    held = Heights(at_walls.low - size, at_walls.high + size)
    if heights is None or held.covers(heights):
        heights, lowest = at_walls, _TALL * (held.high - held.low)
    else:
        lowest = 0.0
    span = max(heights.high, held.high) - min(heights.low, held.low)
    weights = 1 / share_of_series(exterior.growth, 1 + 2 * problem.s)
    parents = np.arange(len(maps))
    slopes = _slopes(problem, maps, values, weights * (exterior.nodes < 0).all(axis=1))
    least, room = accuracy.data, accuracy.crossings
    while True:
        errors = slopes.errors(heights, _MARGIN * np.minimum(slopes.rise, span)) * (slopes.rise > lowest)
        chosen = errors > max(errors.max() / _TOGETHER, least)
        room -= int(chosen.sum())
        if room < 0 or not chosen.any():
            least = max(least, float(errors.max()))
            break
        parts = _bisected(np.concatenate([maps[chosen], values[chosen, :, None]], axis=2), dim)
        places, owners = parts[..., :-1], parents[chosen].repeat(2)
        of_g = project(problem.exterior_datum, places)[0] if problem.exterior == "exact" else parts[..., -1]
        added = places, of_g, owners, *_slopes(problem, places, of_g, weights[owners])
        maps, values, parents, *columns = (
            np.concatenate([old[~chosen], new])
            for old, new in zip((maps, values, parents, *slopes), added, strict=True)
        )
        slopes = Slopes(*columns)
    # Only cells well beyond both limits count, so that a small move of the graph needs no other exterior.
    steep = Slopes(*(each[slopes.rise > 2 * slopes.width] for each in slopes))
    refined = Exterior(maps, values, *(each[parents] for each in exterior[2:]))
    return refined, Crossings(len(maps) - len(exterior.maps), steep, 2 * _TOGETHER * least, held)


def _bisected(lifted: Floats, dim: int) -> Floats:
    """Across the edge along which the last coordinate changes most, so parts grow thin along level lines."""
    edges, values = EDGES[dim], lifted[..., -1]
    changes = np.abs(values[:, edges[:, 1]] - values[:, edges[:, 0]])
    if values.shape[1] > dim + 1:
        changes += np.abs(values[:, dim + 1 :])
    ends = edges[changes.argmax(axis=1)]
    corners = np.tile(np.eye(dim + 1), (len(ends), 2, 1, 1))
    corners[np.arange(len(ends))[:, None], [0, 1], ends] = np.eye(dim + 1)[ends].mean(axis=1)[:, None]
    return restrict(lifted, element_of(lifted, dim).nodes() @ corners)


def _slopes(problem: Problem, maps: Floats, values: Floats, weights: Floats) -> Slopes:
    """Of cells that count so many times. Only those on which g is smooth count as steep."""
    mesh, corners = problem.mesh, maps[:, : problem.mesh.dim + 1]
    at_nodes = apply(values[..., None], element_of(maps, mesh.dim).nodes())[..., 0]
    low, high = at_nodes.min(axis=1), at_nodes.max(axis=1)
    distance = np.full(len(maps), np.inf)
    sloping = (weights > 0) & (high - low > _RISE * radii(corners))
    if sloping.any():
        distance[sloping] = _distance(mesh, corners[sloping].mean(axis=1))
    steep = high - low > _RISE * distance
    if steep.any():
        middles = corners[steep].mean(axis=1, keepdims=True)
        in_middle = 1e3 * np.ptp(problem.exterior_datum(middles + 1e-3 * (corners[steep] - middles)), axis=1)
        share = in_middle / (high - low)[steep]
        steep[steep] = (share > _JUMPS) & (share < _OSCILLATES)
    force = weights * volumes(corners) / distance**mesh.dim
    force *= np.minimum(1.0, mesh.length_scale / distance) ** (2 * problem.s)
    return Slopes(low, high, _RISE * distance, force * steep)


def _distance(mesh: Mesh, points: Floats) -> Floats:
    """From Ω, whose cell at the wall averages what lies much nearer than its own size."""
    distance, nearest, _ = nearest_on_facets(mesh.points[mesh.boundary_facets], points)
    return distance + radii(mesh.points[mesh.domain_cells[mesh.boundary_cells[nearest]]])
