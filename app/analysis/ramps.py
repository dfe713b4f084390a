"""A pinned u climbs to g across the cells at ∂Ω, where the graph has a wall. That ramp is an error too.

Two meshes are compared with their inner traces in place of g, so their difference leaves it out.
"""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Floats, volumes
from fracplateau.kernels.ranks import Ranks
from fracplateau.kernels.rules import simplex_rule
from fracplateau.meshes.search import is_inside, locate_nearby
from fracplateau.solution.solution import Solution
from fracplateau.spaces.geometry import weights_at


def allow_for_ramps(solution: Solution, probes: Floats, team: Ranks) -> None:
    """Add their mean height over Ω, and their height at the probes, to the estimates. Collective."""
    mesh, scale = solution.mesh, solution.scale or 1.0
    heights = np.abs(solution.inner_trace() - solution.u)
    cells = mesh.domain_cells[team.part(len(mesh.domain_cells))]
    corners, rule = mesh.points.take(cells, axis=0), simplex_rule(mesh.dim, 2)
    weights = volumes(corners)[:, None] * rule.weights * weights_at(mesh, corners, rule.points)
    area, volume = team.sum(np.array([weights.sum(), (weights @ rule.points * heights[cells]).sum()]))
    solution.errors["u"] += float(volume / area / scale)
    if len(probes):
        rows, hats = locate_nearby(mesh.points, mesh.domain_cells, np.abs(probes) if mesh.radial else probes)
        at_probes = (hats * heights[mesh.domain_cells[rows]]).sum(axis=1)[is_inside(hats)]
        solution.errors["probes"] += float(at_probes.max(initial=0.0) / scale)
