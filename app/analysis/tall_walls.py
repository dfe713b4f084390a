"""What a tall wall on a line makes of rounding errors. It is a model: no finer rule can measure it."""

from __future__ import annotations

import numpy as np

from fracplateau.analysis.estimates import widen
from fracplateau.kernels.accuracy import magnification
from fracplateau.solution.solution import Solution

# The relative error of the forces on a wall; and that of its height from which it may slip into Ω.
_ROUNDING, _SLIPS = 1e-14, 5e-4
# So its height is taken this far behind ∂Ω, in sizes of Ω.
_BEHIND = 1e-4


def allow_for_rounding(solution: Solution) -> None:
    """With a free trace on a line, widen the errors, and warn if a wall may have slipped."""
    mesh, jump = solution.mesh, solution.jump
    if mesh.dim != 1 or solution.field is None:
        return
    places = mesh.points[jump.nodes, 0]
    at_wall = mesh.boundary_cells[(mesh.boundary_facets == jump.nodes).argmax(axis=0)]
    inward = 2 * (mesh.points[mesh.domain_cells[at_wall], 0].mean(axis=1) - places)
    behind = places + np.sign(inward) * _BEHIND * mesh.length_scale
    heights = solution.field.nearest_values(behind[:, None]) - solution.u[jump.nodes]
    shares = np.minimum(_ROUNDING * magnification(solution.s, np.abs(heights / inward)), 1.0)
    errors = shares * np.abs(heights) + (shares > _SLIPS) * np.abs(heights - jump.values)
    jump.errors = jump.errors + errors
    widen(solution, float(errors.max()))
    if shares.max() > _SLIPS:
        worst = errors.argmax()
        solution.warnings.append(
            f"rounding errors may move the jump at {places[worst]:.4g} by {errors[worst]:.2g}, since the "
            f"cell there is only {abs(inward[worst]):.1e} wide: grade the mesh less"
        )
