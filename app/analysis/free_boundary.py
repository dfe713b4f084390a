"""Improving a planar candidate for the extremal set by moving its boundary."""

from __future__ import annotations

import numpy as np

from fracplateau.analysis.cheeger import Candidate, Quotient, by_factor
from fracplateau.kernels.arrays import Floats
from fracplateau.kernels.shapes import Loops, descend, resample
from fracplateau.meshes.mesh import outline
from fracplateau.meshes.search import is_inside, locate, nearest_on_facets

# Vertices on the whole boundary, first for the rough shape and then for the fine one; and rounds with each.
_STAGES = ((100, 12), (300, 6))


def smooth(quotient: Quotient, start: Candidate) -> Candidate:
    """Optimise a polygon inside the candidate's active cells, and cut the result out of the mesh again.

    Only the level set counts, so nothing here, not even a polygon that crosses itself, can spoil the bound.
    """
    mesh, active = quotient.mesh, start.active
    if not np.isfinite(start.factor):
        return start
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
