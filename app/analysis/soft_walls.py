"""In the plane a closed wall is a stiff spring, so it shows a small jump where there may be none."""

from __future__ import annotations

import numpy as np

from fracplateau.analysis.estimates import largest_at_nodes, worst_mean
from fracplateau.meshes.mesh import longest_edges
from fracplateau.solution.solution import Solution

# A jump below so many least distances across the wall may be closed. Its error is then so many times itself.
_UNRESOLVED, _OF_ITSELF = 2.0, 1.1


def allow_for_softening(solution: Solution, softening: float) -> None:
    """Widen the errors of such jumps until they include zero. See `pair_rules.Contact` for `softening`.

    By the comparison principle u moves with such a wall, by no more than it does.
    """
    mesh, jump = solution.mesh, solution.jump
    if not softening or not solution.errors:
        return
    at_wall = longest_edges(mesh.points[mesh.domain_cells[mesh.boundary_cells]])
    sizes, heights = largest_at_nodes(solution, at_wall), np.abs(jump.values)
    doubts = _OF_ITSELF * heights * (heights < _UNRESOLVED * softening * sizes)
    jump.errors = np.maximum(jump.errors, doubts)
    least = worst_mean(doubts, sizes, jump.component) / (solution.scale or 1.0)
    solution.errors = {name: max(error, least) for name, error in solution.errors.items()}
