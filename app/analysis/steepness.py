"""Whether a graph in the plane is so steep that the angular rules of cells that touch are in doubt."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import steeper_than
from fracplateau.operators.data import slopes_beside_walls
from fracplateau.problem import Problem
from fracplateau.solution.solution import Solution

# A front has a slope above this, and counts if it has more than this share of the cells.
_SLOPE, _SHARE = 10.0, 0.02
# From this slope on, of u or of g beside ∂Ω, quadrature can be most of the error at degree 2.
_DOUBTFUL = 5.0


def has_fronts(solution: Solution, slope: float = _SLOPE) -> bool:
    """In the plane, among the cells that do not touch ∂Ω."""
    mesh = solution.mesh
    if mesh.dim == 1:
        return False
    steep = steeper_than(slope, mesh.points[mesh.domain_cells], solution.as_field().coefficients[:, :3])
    steep &= ~np.isin(mesh.domain_cells, mesh.boundary_nodes).any(axis=1)
    return bool(steep.mean() > _SHARE)


def is_steep(solution: Solution, problem: Problem) -> bool:
    """Within Ω, or just outside. A jump of g does not count."""
    return slopes_beside_walls(problem, solution.mesh, _DOUBTFUL) or has_fronts(solution, _DOUBTFUL)
