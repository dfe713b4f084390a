"""Whether a graph has steep fronts, on which cells that touch need finer angular rules."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import steeper_than
from fracplateau.solution.solution import Solution

# A front has a slope above this, and counts if it has more than this share of the cells.
_SLOPE, _SHARE = 10.0, 0.02


def has_fronts(solution: Solution) -> bool:
    """In the plane, among the cells that do not touch ∂Ω."""
    mesh = solution.mesh
    if mesh.dim == 1:
        return False
    steep = steeper_than(_SLOPE, mesh.points[mesh.domain_cells], solution.as_field().coefficients[:, :3])
    steep &= ~np.isin(mesh.domain_cells, mesh.boundary_nodes).any(axis=1)
    return bool(steep.mean() > _SHARE)
