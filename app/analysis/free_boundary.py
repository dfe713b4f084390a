"""Improving a candidate for the extremal set by moving its boundary."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from fracplateau.analysis.cheeger import Candidate, by_factor
from fracplateau.kernels.arrays import Floats
from fracplateau.kernels.shapes import Loops, descend, resample
from fracplateau.meshes.mesh import outline
from fracplateau.meshes.search import is_inside, locate, nearest_on_facets

# Vertices on the whole boundary, first for the rough shape and then for the fine one; and rounds with each.
_STAGES = ((100, 12), (300, 6))
# On a line, a set with more ends than this is left as it is.
_MOST_ENDS = 12


def smooth(start: Candidate) -> Candidate:
    """The candidate with its boundary optimised within its active cells, or itself if that gains nothing."""
    if not np.isfinite(start.factor):
        return start
    return _move_ends(start) if start.quotient.mesh.dim == 1 else _move_polygon(start)


def _move_ends(start: Candidate) -> Candidate:
    """Of a union of intervals or shells."""
    quotient = start.quotient
    x = quotient.mesh.points
    ends = np.sort(quotient.boundary(start.active, start.level)[0].ravel())
    if len(ends) > _MOST_ENDS:
        return start
    # A ball's centre is no part of its boundary, and stays in the set.
    beyond = [-ends[0]] * (len(ends) % 2)
    length = np.diff(np.append(beyond, ends))[::2].min()

    def moved(steps: Floats) -> Candidate:
        left, right = np.append(beyond, ends + length * steps).reshape(-1, 2).T
        return quotient.of(start.active, np.minimum(x - left, right - x).max(axis=1))

    inward = 0.05 * (-1.0) ** (np.arange(len(ends)) + len(beyond))
    simplex = np.vstack([0 * inward, np.diag(inward)])
    found = minimize(
        lambda steps: min(moved(steps).factor / start.factor, 1e300),
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-6, "maxfev": 100 * len(ends)},
    )
    # A gain within rounding would only leave slivers of cells.
    return moved(found.x) if found.fun < 1 - 1e-7 else start


def _move_polygon(start: Candidate) -> Candidate:
    """Optimise a polygon inside the candidate's active cells, and cut the result out of the mesh again.

    Only the level set counts, so nothing here, not even a polygon that crosses itself, can spoil the bound.
    """
    quotient = start.quotient
    mesh, active = quotient.mesh, start.active
    corners = mesh.points[mesh.domain_cells[active]]
    walls = mesh.points[outline(mesh.domain_cells[active])[0]]
    segments = quotient.boundary(active, start.level)[0]
    load = quotient.load(active, start.level)
    sign, best = np.sign(load), start
    for count, rounds in _STAGES:
        spacing = float(np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()) / count
        for _ in range(rounds):
            loops = resample(segments, spacing)
            if not len(loops.vertices) or sign * load <= 0:
                return best
            cell, weights = locate(corners, loops.vertices)
            room = nearest_on_facets(walls, loops.vertices)[0] * np.where(is_inside(weights), 1, -1)
            density = sign * quotient.mean_curvature[active][cell]
            loops = descend(loops, quotient.problem.s, spacing, sign * load, density, room)
            segments = loops.segments
            level = _signed_distance(loops, mesh.points)
            load = quotient.load(active, level)
        # Where the set lies along a wall the polygon only nears it, so swell the set a little.
        swollen = (quotient.of(active, level + margin * spacing) for margin in (0.003, 0.03, 0.1, 0.3))
        best = min(best, *swollen, key=by_factor)
    return best


def _signed_distance(loops: Loops, points: Floats) -> Floats:
    """Positive inside the loops."""
    segments, normals = loops.segments, loops.normals()
    distance, nearest, position = nearest_on_facets(segments, points)
    position = position[:, None]
    foot = (1 - position) * segments[nearest, 0] + position * segments[nearest, 1]
    outward = (1 - position) * normals[nearest] + position * normals[loops.following[nearest]]
    return np.where(((points - foot) * outward).sum(axis=1) > 0, -distance, distance)
