"""The exterior as cells that carry g, out to infinity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fracplateau.errors import InputError
from fracplateau.kernels.accuracy import Accuracy
from fracplateau.kernels.arrays import Flags, Floats, Indices, radii
from fracplateau.kernels.maps import from_corners, halve
from fracplateau.kernels.pieces import PROJECTED_TOGETHER, project, resolve
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.proximity import cross
from fracplateau.meshes.search import barycentric, nearest_on_facets
from fracplateau.operators.data import corner_limits
from fracplateau.operators.horizon import (
    LAYER_RATIO,
    OSCILLATING,
    TALLEST_FAR,
    TALLEST_NEAR,
    Heights,
    Horizon,
    layer_scales,
)
from fracplateau.operators.steep_datum import divided, part_counts
from fracplateau.operators.tail import growth_beyond
from fracplateau.parallel import Team
from fracplateau.problem import Problem
from fracplateau.spaces.fitting import ROUGH, felt_range, resolve_collar
from fracplateau.spaces.space import Space


class Exterior(NamedTuple):
    """m cells.

    Attributes:
        maps, values: (m, k, d) as in `kernels.maps`, and (m, k) coefficients of g.
        nodes: (m, d + 1) the mesh's node at each corner on ∂Ω, and -1 at the others.
        sized: (m,) whether the cell is small enough, for its distance from Ω, for the base rule.
        growth: (m,) in the last layer, the power of |y| like which g grows, at most 1; elsewhere NaN.
    """

    maps: Floats
    values: Floats
    nodes: Indices
    sized: np.ndarray
    growth: Floats


class _Beyond(NamedTuple):
    """The exterior beyond the collar: the mesh's other `cells` and then the layers, and their parts.

    Attributes:
        coarse: the corners of those cells and of the layers', of which each has `per_layer`.
        corners, parents, distance: of the parts; the last is from Ω.
        exact, projected: the parts that carry g itself, not an interpolant, and what `project` gives there.
    """

    cells: Indices
    per_layer: int
    coarse: Floats
    corners: Floats
    parents: Indices
    distance: Floats
    exact: Flags
    projected: tuple[Floats, Floats]


def build_exterior(
    problem: Problem,
    space: Space,
    accuracy: Accuracy,
    nodal: Floats,
    team: Team,
    heights: Heights | None = None,
) -> tuple[Exterior, Floats, Horizon]:
    """The cells; at `boundary_nodes` how far g is from what they hold, if unresolved; their end. Collective.

    Args:
        nodal: g at the nodes outside Ω and on ∂Ω.
        heights: those of the graph, if they are known.
    """
    mesh = space.mesh
    shell = _outer_shell(mesh)
    outer = mesh.cells[~mesh.in_domain]
    level, spread = float(np.median(nodal[mesh.boundary_nodes])), float(np.ptp(nodal[outer]))
    team.agreed(lambda: _check_height(spread, TALLEST_NEAR * mesh.length_scale, "near Ω"))
    felt = felt_range(mesh, spread, nodal[mesh.boundary_nodes])
    touches = np.isin(outer, mesh.boundary_nodes).any(axis=1)
    collar, unresolved = team.agreed(lambda: _collar(problem, space, outer[touches], nodal, felt, accuracy))
    scales, horizon = layer_scales(problem, space, shell, level, spread, heights, accuracy.data, team)
    layers = mesh.centre + scales[:, None, None, None] * shell
    coarse = np.concatenate([mesh.points[outer[~touches]], layers.reshape(-1, *layers.shape[2:])])
    refined = _refine_by_distance(mesh, coarse, accuracy, problem.s, team)
    exact = (refined[1] >= (~touches).sum()) | (problem.exterior == "exact")
    projected = _projected(problem, from_corners(refined[0][exact], space.element.degree), team)
    beyond = _Beyond(outer[~touches], len(shell), coarse, *refined, exact, projected)
    rest = team.agreed(
        lambda: _beyond_collar(problem, space, beyond, nodal, felt, accuracy, horizon, heights)
    )
    exterior = Exterior(*(np.concatenate(parts) for parts in zip(collar, rest, strict=True)))
    if accuracy.steep_parts:
        counts = part_counts(mesh, exterior.maps, exterior.values, problem.s, accuracy.steep_parts)
        exterior = _divided(exterior, counts) if counts.max() > 1 else exterior
    return exterior, unresolved[mesh.boundary_nodes], horizon


def _divided(exterior: Exterior, counts: Indices) -> Exterior:
    """On a line, with each cell in so many parts."""
    lifted = divided(np.concatenate([exterior.maps, exterior.values[..., None]], axis=2), counts)
    nodes, last = np.full((len(lifted), 2), -1), counts.cumsum() - 1
    nodes[last + 1 - counts, 0], nodes[last, 1] = exterior.nodes.T
    return Exterior(lifted[..., :1], lifted[..., 1], nodes, *(each.repeat(counts) for each in exterior[3:]))


def _plain(maps: Floats, values: Floats, nodes: Indices) -> Exterior:
    return Exterior(maps, values, nodes, np.zeros(len(maps), dtype=bool), np.full(len(maps), np.nan))


def _collar(
    problem: Problem, space: Space, cells: Indices, nodal: Floats, felt: float, accuracy: Accuracy
) -> tuple[Exterior, Floats]:
    """The cells that touch ∂Ω. `felt` is the `felt_range` of g at the nodes."""
    mesh = space.mesh
    nodes = np.where(np.isin(cells, mesh.boundary_nodes), cells, -1)
    maps, unresolved = space.geometry.maps(cells), np.zeros(len(mesh.points))
    if problem.exterior == "clement":
        return _plain(maps, from_corners(nodal[cells, None], space.element.degree)[..., 0], nodes), unresolved
    if space.free:
        _, pieces, spread = resolve_collar(space.geometry, problem, accuracy.data, accuracy.peeled)
        within = pieces.within[:, : mesh.dim + 1]
        at_corner = np.take_along_axis(nodes[pieces.parents], within.argmax(axis=2), axis=1)
        collar = _plain(pieces.maps, pieces.values, np.where(within.max(axis=2) > 1 - 1e-12, at_corner, -1))
        misfits = pieces.misfits * ((collar.nodes >= 0).sum(axis=1) == mesh.dim)
    else:
        # These stay whole and continuous with u, which the paper's rules for touching cells rely on.
        limits = corner_limits(problem.exterior_datum, maps)
        collar = _plain(maps, np.where(nodes >= 0, nodal[cells], limits), nodes)
        spread = felt
        misfits = np.maximum(
            project(problem.exterior_datum, _shrunk(maps))[1] - 1e-9 * np.abs(limits).max(), 0
        )
    rough = misfits > 2.5 * ROUGH * spread
    # The nodes off ∂Ω are numbered -1, and land in an entry that is dropped.
    unresolved = np.append(unresolved, 0.0)
    np.maximum.at(unresolved, collar.nodes[rough], misfits[rough, None])
    return collar, unresolved[:-1]


def _shrunk(corners: Floats) -> Floats:
    """Triangles whose samples are clear of the sliver between a straight edge and a curved ∂Ω."""
    if corners.shape[2] == 1:
        return corners
    return corners + 0.03 * (corners.mean(axis=1, keepdims=True) - corners)


def _projected(problem: Problem, maps: Floats, team: Team) -> tuple[Floats, Floats]:
    """`project` of g. The ranks take whole batches, so their number changes no digit."""
    own = team.part(-(-len(maps) // PROJECTED_TOGETHER))
    maps = maps[own.start * PROJECTED_TOGETHER : own.stop * PROJECTED_TOGETHER]
    found = team.joined(np.column_stack(team.agreed(lambda: project(problem.exterior_datum, maps))))
    return found[:, :-1], found[:, -1]


def _beyond_collar(
    problem: Problem,
    space: Space,
    beyond: _Beyond,
    nodal: Floats,
    felt: float,
    accuracy: Accuracy,
    horizon: Horizon,
    heights: Heights | None,
) -> Exterior:
    """Its parts, divided further where g needs that."""
    mesh, degree, level, size = space.mesh, space.element.degree, horizon.level, space.mesh.length_scale
    cells, per_layer, coarse, corners, parents, distance, exact, projected = beyond
    hats = [barycentric(coarse[parents[~exact]], corner) for corner in corners[~exact].swapaxes(0, 1)]
    interpolant = np.stack(hats, axis=1) @ nodal[cells[parents[~exact]], None]
    height = np.abs(problem.exterior_datum(corners[exact].mean(axis=1)) - level)
    _check_height(float(height.max()), TALLEST_FAR * size, "far from Ω")
    # Where g is all but flat near Ω, what lies further sets the graph's range.
    floor = max(felt, 1e-3 * min(float(height.max()), size), 1e-9 * abs(level)) or 1e-9 * size
    pieces = resolve(
        problem.exterior_datum,
        from_corners(corners[exact], degree),
        distance[exact],
        np.maximum(floor, np.minimum(height, distance[exact])),
        accuracy.data / _importance_of_datum(problem, distance[exact], projected, horizon, heights),
        projected=projected,
        level=level,
    )
    maps = np.concatenate([from_corners(corners[~exact], degree), pieces.maps])
    values = np.concatenate([from_corners(interpolant, degree)[..., 0], pieces.values])
    away = np.concatenate([distance[~exact], distance[exact][pieces.parents]])
    sized = radii(maps[:, : mesh.dim + 1]) <= 1.001 * _allowed_radius(mesh, away, accuracy, problem.s)
    growth = np.full(len(maps), np.nan)
    last = np.flatnonzero(parents[exact][pieces.parents] >= len(coarse) - per_layer)
    growth[len(interpolant) + last] = growth_beyond(problem, pieces.corners[last], level)
    return Exterior(maps, values, np.full((len(maps), mesh.dim + 1), -1), sized, growth)


def _check_height(height: float, limit: float, where: str) -> None:
    if not height <= limit:
        raise InputError(f"g varies by {height:.3g} {where}, and double precision allows {limit:.3g} there")


def _outer_shell(mesh: Mesh) -> Floats:
    """A layer of cells on the mesh's outermost facets, about its centre. Scaled copies tile the rest."""
    inner = mesh.points[mesh.rim] - mesh.centre
    if mesh.dim == 1:
        inner = inner[inner[:, 0, 0] > 0] if mesh.radial else inner
        return np.concatenate([inner, LAYER_RATIO * inner], axis=1)
    ring = inner[:, 0]
    start, end = _merge_collinear(ring[np.argsort(np.arctan2(ring[:, 1], ring[:, 0]))])
    # Three triangles fill each trapezoid, so that the shell keeps the mesh's mirror symmetries.
    middle = (start + end) / 2
    nodes = np.stack([start, end, LAYER_RATIO * start, LAYER_RATIO * end, LAYER_RATIO * middle], axis=1)
    return nodes[:, [[0, 1, 4], [0, 4, 2], [1, 3, 4]]].reshape(-1, 3, 2)


def _merge_collinear(ring: Floats) -> tuple[Floats, Floats]:
    """The sides of a polygon given by its vertices in order; a long side is cut in three."""
    before, after = ring - np.roll(ring, 1, axis=0), np.roll(ring, -1, axis=0) - ring
    turn = np.abs(cross(before, after))
    ring = ring[turn > 1e-7 * np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)]
    if len(ring) < 8:
        along = np.roll(ring, -1, axis=0) - ring
        ring = (ring[:, None] + np.arange(3)[:, None] / 3 * along[:, None]).reshape(-1, 2)
    return ring, np.roll(ring, -1, axis=0)


def _importance(mesh: Mesh, distance: Floats, s: float) -> Floats:
    """The share of the force on Ω that comes from about this far away."""
    return np.minimum(1.0, mesh.length_scale / distance) ** (1 + 2 * s)


def _importance_of_datum(
    problem: Problem,
    distance: Floats,
    projected: tuple[Floats, Floats],
    horizon: Horizon,
    heights: Heights | None,
) -> Floats:
    """The same for cells with this `project` of g.

    It is more where g is tall, unless the force is saturated all over the cell.
    """
    mesh, level, (values, misfits) = problem.mesh, horizon.level, projected
    # With less room, a cell at the foot of a tall feature could seem to lie far above the graph.
    room = 2 * misfits + np.abs(values[:, mesh.dim + 1 :]).sum(axis=1)
    low, high = values[:, : mesh.dim + 1].min(axis=1) - room, values[:, : mesh.dim + 1].max(axis=1) + room
    rises = np.abs(values[:, : mesh.dim + 1] - level).max(axis=1) + misfits
    usual = _importance(mesh, distance, problem.s)
    # The tails of a bump are rough too, against their own height.
    least = 1e-6 * min(float(rises.max()), mesh.length_scale)
    if (misfits > 0.1 * rises + least).mean() > OSCILLATING:
        return usual
    slopes = np.minimum(rises / distance, 1.0)
    forces = slopes * np.minimum(1.0, mesh.length_scale / distance) ** (2 * problem.s)
    strongest = max(float(forces.max()), min(horizon.spread / mesh.length_scale, 1.0), 1e-9)
    graph = level, *(heights or ())
    gaps = np.maximum(np.maximum(low - max(graph), min(graph) - high), 0.0)
    felt = forces / strongest / (1 + gaps / distance) ** mesh.dim
    return np.maximum(usual, felt)


def _allowed_radius(mesh: Mesh, distance: Floats, accuracy: Accuracy, s: float) -> Floats:
    """The largest exterior cell that the base rule integrates well enough at this distance from Ω."""
    relaxed = _importance(mesh, distance, s) ** (-0.5 / accuracy.base)
    return distance * np.minimum(relaxed / (accuracy.reach - 1.5), 0.5 if accuracy.base == 2 else 0.3)


def _refine_by_distance(
    mesh: Mesh, corners: Floats, accuracy: Accuracy, s: float, team: Team
) -> tuple[Floats, Indices, Floats]:
    """Subdivide until cells suit the base rule or are as small as those on ∂Ω; also parents and distances."""
    facets = mesh.points[mesh.boundary_facets]
    on_boundary = radii(mesh.points[mesh.domain_cells[mesh.boundary_cells]])
    # The cells that need dividing lie together, so the ranks take turns.
    parents = np.arange(team.rank, len(corners), team.size)
    corners = corners[parents]
    done = [(corners[:0], parents[:0], np.zeros(0), parents[:0])]
    while len(corners):
        distance, nearest, _ = nearest_on_facets(facets, corners.mean(axis=1))
        large = radii(corners) > np.maximum(
            _allowed_radius(mesh, distance, accuracy, s), 2.13 * on_boundary[nearest]
        )
        done.append((corners[~large], parents[~large], distance[~large], np.full((~large).sum(), len(done))))
        corners, parents = halve(corners[large], mesh.dim), parents[large].repeat(2**mesh.dim)
    corners, parents, distance, depth = (
        team.joined(np.concatenate(each)) for each in zip(*done, strict=True)
    )
    order = np.lexsort([parents, depth])
    return corners[order], parents[order], distance[order]
