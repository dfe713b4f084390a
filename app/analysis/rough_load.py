"""A warning of an f that is too rough for the space. Two meshes can then agree on a graph that is far off."""

from __future__ import annotations

import numpy as np

from fracplateau.analysis.steepness import TEARING
from fracplateau.kernels.arrays import Floats, Indices, steeper_than
from fracplateau.kernels.pieces import project
from fracplateau.meshes.checks import place
from fracplateau.parallel import Team
from fracplateau.problem import Problem
from fracplateau.solution.solution import Solution

# By how much of its largest size f may differ from a polynomial of the elements' degree on a cell.
_MISFIT = 0.05
# f is sampled this part of a cell's size to either side of a facet.
_ASIDE = 1e-4


def warnings_of(solution: Solution, problem: Problem, team: Team) -> list[str]:
    """One if f jumps or peaks within a cell, or jumps beside a steep one where u may not. Collective."""
    mesh, field = solution.mesh, solution.field
    own = team.part(len(mesh.domain_cells))
    maps = mesh.points[mesh.domain_cells[own]] if field is None else field.maps[own]

    def misfits_and_sizes() -> tuple[Floats, Floats]:
        values, misfits = project(problem.curvature, maps)
        if field is None:
            steep, jumps = _jumps_beside_steep(solution, problem, mesh.domain_cells[own], maps)
            misfits[steep] = np.maximum(misfits[steep], jumps)
        return misfits, np.maximum(np.abs(values[:, : mesh.dim + 1].mean(axis=1)), misfits)

    misfits, sizes = team.agreed(misfits_and_sizes)
    worst = team.max_norm(misfits)
    if worst <= _MISFIT * team.max_norm(sizes):
        return []
    # Symmetric cells tie, and rounding must not choose among them.
    middles = team.joined(maps[misfits >= 0.99 * worst, : mesh.dim + 1].mean(axis=1))
    return [
        f"f jumps or peaks where the cells cannot follow the graph, as at {place(middles[0])}. The error may "
        "be many times its estimate: use -target_error"
    ]


def _jumps_beside_steep(
    solution: Solution, problem: Problem, cells: Indices, corners: Floats
) -> tuple[Indices, Floats]:
    """Which of these cells are steep and off ∂Ω, and the largest jump of f across a facet of each."""
    steep = np.flatnonzero(steeper_than(TEARING, corners, solution.u[cells]))
    steep = steep[~np.isin(cells[steep], solution.mesh.boundary_nodes).any(axis=1)]
    if not len(steep):
        return steep, np.empty(0)
    corners = corners[steep]
    middles = (corners.sum(axis=1, keepdims=True) - corners) / solution.mesh.dim
    step = _ASIDE * (corners - middles)
    return steep, np.abs(problem.curvature(middles + step) - problem.curvature(middles - step)).max(axis=1)
