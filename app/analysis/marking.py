"""Where to refine: the mesh that should lower an error by a given factor with the fewest cells."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracplateau.analysis.estimates import differences_in_cells, differences_on_boundary
from fracplateau.analysis.singularities import singular_nodes
from fracplateau.analysis.wall_cells import layer_errors, opening_errors
from fracplateau.kernels.arrays import Flags, Floats
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.refine import bisect
from fracplateau.meshes.search import Locator, nearest_on_facets
from fracplateau.problem import Problem
from fracplateau.solution.solution import Solution

# How the error in a cell is expected to fall with its size: inside Ω, and in the jump. On a plane wall,
# only the part that the wall's layer accounts for falls slowly; at a singular point it all does.
_INNER_ORDER, _SMOOTH_ORDER, _WALL_ORDER = 2.3, 2.0, 0.9
# The most by which one round divides a cell's size, in octaves, by dimension; and at a singular point.
_DEEPEST, _DEEPEST_AT_POINTS = {1: 7.0, 2: 3.0}, 6.0
# A facet's new cells come with several layers of neighbours.
_FACET_COST = 8.0
# The difference that the layer accounts for, in units of its own error.
_LAYERED = 2.0
# In the plane, what may hide an opening jump is a floor of the fine mesh's estimate, like this difference.
_AS_FLOOR = 0.35
# A triangle is flat if its height is below this share of its base.
_FLAT = 0.6
# No cell is made smaller than this, in sizes of Ω.
_SMALLEST = 1e-10


class _Kind(NamedTuple):
    """Errors that each octave of refinement divides by 2^order, with 2^growth times the cells at `cost`."""

    errors: Floats
    order: float
    growth: int
    cost: float
    deepest: float


def refined(
    problem: Problem, coarse: Solution, fine: Solution, probes: Floats, factor: float, allowed: float
) -> Mesh:
    """Refine the problem's mesh, which is that of `coarse`, whose error `fine` shows.

    Args:
        factor: by which the mean errors are to fall.
        allowed: the error, in units of u, to which the cells about the probes are refined.
    """
    mesh = problem.mesh
    cells = np.arange(len(mesh.domain_cells))
    values, weights = differences_in_cells(coarse, fine, cells, 4)
    # What varies within a cell arises there; the rest is felt from elsewhere.
    means = (values * weights).sum(axis=1) / weights.sum(axis=1)
    local = np.abs(values - means[:, None])
    inner = (local * weights).sum(axis=1) / weights.sum()
    along, lengths, curves = differences_on_boundary(coarse, fine)
    on_facets = np.abs(along - means[mesh.boundary_cells, None]).mean(axis=1)
    per_length = 1 / np.bincount(curves, lengths)[curves]
    layer = layer_errors(coarse)
    smooth = np.maximum(on_facets - _LAYERED * layer, 0.0) * (mesh.dim == 2)
    slow, opening = on_facets - smooth + layer, opening_errors(coarse)
    slow = slow + opening if mesh.dim == 1 else np.maximum(slow, _AS_FLOOR * opening)
    at_points = 0.75 * smooth * singular_nodes(mesh, problem.exterior_datum)[mesh.boundary_facets].any(axis=1)
    sizes = mesh.volumes[mesh.in_domain] ** (1 / mesh.dim)
    centroids = mesh.points[mesh.domain_cells].mean(axis=1)
    # The trace feels the error in a cell that is not small against its distance from ∂Ω.
    distance, facet, _ = nearest_on_facets(mesh.points[mesh.boundary_facets], centroids)
    felt = (sizes / (sizes + distance)) ** 2 * sizes ** (mesh.dim - 1) * per_length[facet]
    inner += felt * local.mean(axis=1) * ~np.isin(mesh.domain_cells, mesh.boundary_nodes).any(axis=1)
    dim, shares = mesh.dim, lengths * per_length
    kinds = [
        _Kind(inner, _INNER_ORDER, dim, 1.0, _DEEPEST[dim]),
        _Kind(slow * shares, _WALL_ORDER, dim - 1, _FACET_COST, _DEEPEST[dim]),
        _Kind((smooth - at_points) * shares, _SMOOTH_ORDER, dim - 1, _FACET_COST, _DEEPEST[dim]),
        _Kind(at_points * shares, _WALL_ORDER, 0, _FACET_COST, _DEEPEST_AT_POINTS),
    ]
    inner_depth, slow_depth, smooth_depth, point_depth = _depths(kinds, dim, factor)
    for probe in np.abs(probes) if mesh.radial else probes:
        near = np.linalg.norm(centroids - probe, axis=1) < 2 * sizes
        needed = np.log2(np.maximum(local.max(axis=1) / allowed, 1.0)) / _INNER_ORDER
        inner_depth = np.maximum(inner_depth, near * np.minimum(needed, np.log2(factor) / 2))

    def by_cell(depths: Floats) -> Floats:
        at_nodes = np.full(len(mesh.points), np.inf)
        np.minimum.at(at_nodes, mesh.boundary_facets, (sizes[mesh.boundary_cells] * 0.5**depths)[:, None])
        return at_nodes[mesh.domain_cells].min(axis=1)

    at_wall = by_cell(np.maximum(slow_depth, smooth_depth))
    return _bisected_to(problem, sizes * 0.5**inner_depth, at_wall, by_cell(point_depth))


def _depths(kinds: list[_Kind], dim: int, factor: float) -> list[Floats]:
    """Octaves for each error that leave each new cell the same share of the whole."""
    total = sum(kind.errors.sum() for kind in kinds)
    least = sum(kind.errors.sum() * 2.0 ** (-kind.order * kind.deepest) for kind in kinds)
    for share in total * 2.0 ** -np.arange(0.0, 60.0, 0.25):
        depths, left = [], 0.0
        for errors, order, growth, cost, deepest in kinds:
            octaves = np.log2(np.maximum(errors / (cost * share), 1.0)) / (order + growth)
            # A wall's cells change by whole octaves: see `_flat_on_boundary`.
            steps = growth or dim
            depths.append(np.minimum(np.floor(steps * octaves + 0.5) / steps, deepest))
            left += errors @ 2.0 ** (-order * depths[-1])
        if left <= max(total / factor, 1.5 * least):
            break
    return depths


def _bisected_to(problem: Problem, inside: Floats, at_wall: Floats, at_points: Floats) -> Mesh:
    """Bisect until each part of a cell of Ω has that cell's size for the place where it lies."""
    mesh = finer = problem.mesh
    locate = Locator(mesh.points[mesh.domain_cells])
    while True:
        cells = finer.domain_cells
        parents = locate(finer.points[cells].mean(axis=1))[0]
        touches = np.isin(cells, finer.boundary_nodes).any(axis=1)
        wanted = np.minimum(inside[parents], np.where(touches, at_wall[parents], np.inf))
        singular = singular_nodes(finer, problem.exterior_datum)[cells].any(axis=1)
        wanted = np.minimum(wanted, np.where(singular, at_points[parents], np.inf))
        wanted = np.maximum(wanted, _SMALLEST * mesh.length_scale)
        marked = np.zeros(len(finer.cells), dtype=bool)
        marked[finer.in_domain] = finer.volumes[finer.in_domain] > 1.3 * wanted**mesh.dim
        marked |= _too_large_for_neighbours(finer) | _flat_on_boundary(finer)
        if not marked.any():
            return replace(finer, remesh=None)
        finer = bisect(finer, marked)


def _flat_on_boundary(mesh: Mesh) -> Flags:
    """The low triangles of Ω whose longest edge is on ∂Ω, as every other bisection leaves them.

    The nodes next to ∂Ω then lie at two depths, and the trace hardly improves as such cells shrink.
    """
    flat = np.zeros(len(mesh.cells), dtype=bool)
    if mesh.dim == 2:
        cells = np.flatnonzero(mesh.in_domain)[mesh.boundary_cells]
        corners, ends = mesh.points[mesh.cells[cells]], mesh.points[mesh.boundary_facets]
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        base = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        flat[cells[(base > 0.999 * longest) & (2 * mesh.volumes[cells] < _FLAT * base**2)]] = True
    return flat


def _too_large_for_neighbours(mesh: Mesh) -> Flags:
    """On a line nothing else keeps neighbours alike."""
    if mesh.dim == 2:
        return np.zeros(len(mesh.cells), dtype=bool)
    least = np.full(len(mesh.points), np.inf)
    np.minimum.at(least, mesh.cells, mesh.volumes[:, None])
    return mesh.volumes > 2.9 * least[mesh.cells].min(axis=1)
