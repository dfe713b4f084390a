"""Whether a graph in the plane is so steep that its angular rules, or its continuity, are in doubt."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import steeper_than
from fracplateau.meshes.mesh import Mesh
from fracplateau.operators.data import slopes_beside_walls
from fracplateau.problem import Problem
from fracplateau.solution.solution import Solution
from fracplateau.spaces.space import walls_within

# A front has a slope above this, and counts if it has more than this share of the cells.
_SLOPE, _SHARE = 10.0, 0.02
# From this slope on, of u or of g beside ∂Ω, quadrature can be most of the error at degree 2.
_DOUBTFUL = 5.0
# A continuous u on a first mesh has at least this slope where the graph jumps, along this share of a line.
TEARING, _TORN = 4.0, 0.1


def has_fronts(solution: Solution, slope: float = _SLOPE) -> bool:
    """In the plane, among the cells that do not touch ∂Ω."""
    mesh = solution.mesh
    if mesh.dim == 1:
        return False
    steep = steeper_than(slope, mesh.points[mesh.domain_cells], solution.as_field().coefficients[:, :3])
    steep &= ~np.isin(mesh.domain_cells, mesh.boundary_nodes).any(axis=1)
    return bool(steep.mean() > _SHARE)


def is_steep_across(solution: Solution, mesh: Mesh, problem: Problem) -> bool:
    """In the plane, whether u seems to jump on those edges of another mesh across which f does."""
    start, end = mesh.points[walls_within(mesh, problem.curvature).T]
    middles, step = (start + end) / 2, 1e-4 * (end - start)[:, ::-1] * [1, -1]
    right, left = (solution.as_field().nearest_values(middles + each) for each in (step, -step))
    lengths = 2 * np.linalg.norm(step, axis=1)
    return bool(lengths @ (np.abs(right - left) > TEARING * lengths) > _TORN * lengths.sum())


def is_steep(solution: Solution, problem: Problem) -> bool:
    """Within Ω, or just outside. A jump of g does not count."""
    return slopes_beside_walls(problem, solution.mesh, _DOUBTFUL) or has_fronts(solution, _DOUBTFUL)
