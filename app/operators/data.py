"""The data g and f on a mesh: values at nodes, and integrals against the hat functions."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import (
    Floats,
    Indices,
    add_at,
    centroids,
    radii,
    steeper_than,
    unit_mass,
    volumes,
)
from fracplateau.kernels.maps import apply
from fracplateau.kernels.perimeter import ball_perimeter
from fracplateau.kernels.pieces import Function, Pieces, resolve
from fracplateau.kernels.pointwise import saturation
from fracplateau.kernels.rules import cell_rule
from fracplateau.kernels.shells import sphere_area
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.proximity import cross
from fracplateau.parallel import Team
from fracplateau.problem import Problem
from fracplateau.spaces.geometry import weights_at
from fracplateau.spaces.space import Space

# A power p of the distance rises 2^p times as much over each doubling of it as over the one before.
_FLATTEST_ROOT, _NEARLY_LINEAR = 2**0.05, 2**0.97


def corner_limits(function: Function, corners: Floats) -> Floats:
    """(m, d + 1) limits of a function at the corners of simplices, from inside them.

    They are extrapolated from a little way in, so a jump that rounding has put just inside is not seen.
    """
    step = _inward_steps(corners)
    return 2 * function(corners + step) - function(corners + 2 * step)


def _inward_steps(corners: Floats) -> Floats:
    inward = centroids(corners)[:, None] - corners
    largest = np.maximum(np.abs(corners[..., 0]), np.abs(corners[..., -1]))
    rounding = 8 * np.spacing(largest) / np.sqrt(np.einsum("mkd,mkd->mk", inward, inward))
    return np.clip(rounding, 1e-3, 0.3)[..., None] * inward


def _limits_of_roots(function: Function, corners: Floats) -> Floats:
    """As `corner_limits`, and right for a function that leaves a corner like a root of the distance too."""
    step = _inward_steps(corners)
    # Only in a cell at the limit of rounding are these steps long, and they must stay within it.
    fits = (np.abs(8 * step) <= np.abs(centroids(corners)[:, None] - corners)).all(axis=2)
    values = np.array([function(corners + np.where(fits, k, 1)[..., None] * step) for k in (1, 2, 4, 8)])
    rises = np.diff(values, axis=0)
    with np.errstate(all="ignore"):
        near, far = rises[1:] / rises[:-1]
        is_root = (near > _FLATTEST_ROOT) & (near < _NEARLY_LINEAR) & (np.abs(far - near) < 0.1 * (near - 1))
        return np.where(is_root, values[0] - rises[0] / (near - 1), corner_limits(function, corners))


def resolve_cells(function: Function, maps: Floats, tolerance: float, scale: float | None = None) -> Pieces:
    """The function on pieces of mesh cells, fine enough to integrate it against their functions."""
    corners = maps[:, : maps.shape[2] + 1]
    scale = variation(function, corners) if scale is None else scale
    constant = np.ones(len(maps))
    return resolve(function, maps, 4 * radii(corners), (scale or 1.0) * constant, tolerance * constant)


def variation(function: Function, corners: Floats) -> float:
    """The function's range or its size on these cells, whichever is more."""
    high, low, size = _extremes(function, corners)
    return float(max(high + low, size))


def variation_of_f(problem: Problem, mesh: Mesh, team: Team) -> float:
    """The same on all of Ω. Collective."""
    corners = mesh.points[mesh.domain_cells[team.part(len(mesh.domain_cells))]]
    high, low, size = team.largest(team.agreed(lambda: _extremes(problem.curvature, corners)))
    return float(max(high + low, size))


def _extremes(function: Function, corners: Floats) -> Floats:
    limits, sizes = corner_limits(function, corners), np.abs(function(centroids(corners)))
    return np.array([each.max(initial=-np.inf) for each in (limits, -limits, sizes)])


def hats_on_pieces(pieces: Pieces, corners: Floats) -> Floats:
    """(pieces, d + 1, d + 1) values at each piece's corners of its parent's hat functions."""
    return pieces.within[:, : corners.shape[1]]


def moments(pieces: Pieces, corners: Floats) -> Floats:
    """(m, d + 1) integrals of the function against the hat functions of each cell."""
    own = volumes(pieces.corners)[:, None] * (pieces.values @ unit_mass(corners.shape[2]))
    parts = np.einsum("pi,pij->jp", own, hats_on_pieces(pieces, corners))
    return np.column_stack([np.bincount(pieces.parents, part, len(corners)) for part in parts])


def loads(problem: Problem, space: Space, cells: Indices, tolerance: float, scale: float) -> Floats:
    """(cells, size) c ∫ f φ_i over these cells of Ω, where f varies by `scale` over all of it."""
    mesh, element = space.mesh, space.element
    maps = space.geometry.maps(mesh.domain_cells[cells])
    pieces = resolve_cells(problem.curvature, maps, tolerance, scale)
    walls = space.walls[cells][pieces.parents]
    on_wall = (walls[:, None] >> np.arange(mesh.dim + 1) & 1)[..., None].astype(float)
    own_walls = ((pieces.within[:, : mesh.dim + 1] @ on_wall)[..., 0] > 1 - 1e-9) @ 2 ** np.arange(
        mesh.dim + 1
    )
    sums = np.zeros((len(cells), element.size))
    for kind in np.unique(own_walls).tolist():
        chosen = np.flatnonzero(own_walls == kind)
        rule = cell_rule(mesh.dim, 10 if mesh.dim == 1 else 3 * element.degree - 1, kind, 6)
        parts = pieces.maps[chosen]
        weights = (
            rule.weights * weights_at(mesh, parts, rule.points) * volumes(parts[:, : mesh.dim + 1])[:, None]
        )
        if element.degree == 1:
            weights *= pieces.values[chosen] @ rule.points.T
        else:
            weights *= problem.curvature(apply(parts, rule.points))
        # A thin piece with a curved edge can bulge out of its cell, to where wall functions are unbounded.
        tests = element.values(np.maximum(apply(pieces.within[chosen], rule.points), 0), walls[chosen, None])
        slots = pieces.parents[chosen, None] * element.size + np.arange(element.size)
        add_at(sums.reshape(-1), slots, (weights[:, None] @ tests)[:, 0])
    return problem.load_factor * sums


def ball_critical_load(problem: Problem) -> float:
    """The critical constant f on a ball with the volume of Ω. Any f below it in size has a solution on Ω."""
    mesh, d = problem.mesh, problem.mesh.ambient
    if mesh.dim == 2:
        ends = mesh.points[mesh.boundary_facets] - mesh.points[mesh.boundary_nodes[0]]
        volume = 0.5 * float(cross(ends[:, 0], ends[:, 1] - ends[:, 0]).sum())
    else:
        volume = float(np.diff(mesh.points[mesh.domain_cells, 0] ** d).sum()) * (
            sphere_area(d) / d if mesh.radial else 1
        )
    return float(critical_load_of_balls(problem, np.array(volume)))


def critical_load_of_balls(problem: Problem, volume: Floats) -> Floats:
    """The critical constant f on balls of these volumes. No other set of the same volume has a lower one."""
    d, s = problem.mesh.ambient, problem.s
    unit_ball = sphere_area(d) / d
    perimeter_per_volume = ball_perimeter(d, s) / unit_ball * (volume / unit_ball) ** (-2 * s / d)
    return 2 * saturation(d, s) * perimeter_per_volume / problem.load_factor


def nodal_datum(problem: Problem, mesh: Mesh, tolerance: float) -> Floats:
    """g at the nodes outside Ω and on ∂Ω, always from the exterior side, and zero at the free nodes."""
    cells = mesh.cells[~mesh.in_domain]
    corners = mesh.points[cells]
    if problem.exterior == "clement":
        return _clement(mesh, resolve_cells(problem.exterior_datum, corners, tolerance))
    # Where g jumps at a node, each side counts by its angle.
    angles = np.ones(cells.shape)
    if mesh.dim == 2:
        cosines = ((np.roll(corners, 1, axis=1) - corners) * (np.roll(corners, -1, axis=1) - corners)).sum(
            axis=2
        )
        angles = np.arctan2(2 * volumes(corners)[:, None], cosines)
    limits = corner_limits(problem.exterior_datum, corners)
    collar = np.isin(cells, mesh.boundary_nodes).any(axis=1)
    limits[collar] = _limits_of_roots(problem.exterior_datum, corners[collar])
    limits, values = limits.ravel(), np.zeros(len(mesh.points))
    values[cells.ravel()] = limits
    total = np.bincount(cells.ravel(), angles.ravel(), len(values))
    spread = np.bincount(cells.ravel(), angles.ravel() * (limits - values[cells.ravel()]), len(values))
    return values + spread / np.where(total > 0, total, 1.0)


def slopes_beside_walls(problem: Problem, mesh: Mesh, slope: float) -> bool:
    """In the plane, whether g is steeper than this in over 2 % of the cells beside ∂Ω, jumps aside."""
    outside = mesh.cells[~mesh.in_domain]
    corners = mesh.points[outside[np.isin(outside, mesh.boundary_nodes).any(axis=1)]]
    middles = corners.mean(axis=1, keepdims=True)
    corners = middles + 1e-3 * (corners - middles)
    heights = problem.exterior_datum(corners.reshape(-1, 2)).reshape(-1, 3)
    steep = steeper_than(slope, corners, heights)
    return bool(steep.sum() > 0.02 * len(steep))


def _clement(mesh: Mesh, pieces: Pieces) -> Floats:
    """At each node, the L² projection of g onto linear functions on the exterior part of its star."""
    cells = mesh.cells[~mesh.in_domain]
    corners = mesh.points[cells]
    size = mesh.dim + 1
    length = np.zeros(len(mesh.points))
    np.maximum.at(length, cells, radii(corners)[:, None])
    # basis[cell, node, corner] holds 1 and (x - x_node) / length at the corner.
    offsets = (corners[:, None] - corners[:, :, None]) / length[cells][..., None, None]
    basis = np.concatenate([np.ones((*offsets.shape[:3], 1)), offsets], axis=3)
    gram, right = np.zeros((len(length), size, size)), np.zeros((len(length), size, 1))
    mass = volumes(corners)[:, None, None, None] * unit_mass(mesh.dim)
    np.add.at(gram, cells, basis.swapaxes(2, 3) @ mass @ basis)
    np.add.at(right, cells, basis.swapaxes(2, 3) @ moments(pieces, corners)[:, None, :, None])
    gram[length == 0] = np.eye(size)
    return np.linalg.solve(gram, right)[:, 0, 0].astype(float)
