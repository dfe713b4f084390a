"""On a line, a first mesh whose cells at ∂Ω are no larger than what lies just outside it.

A step of g, or another part of Ω, that is much nearer than the size of such a cell shapes a layer within it.
Two meshes that are both too coarse for that layer can agree on a wrong jump.
"""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Flags
from fracplateau.kernels.maps import from_corners
from fracplateau.kernels.pieces import project
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.refine import bisect
from fracplateau.problem import Problem
from fracplateau.spaces.fitting import datum_range

# g may differ from a parabola by so many targets, of its range or of the size of Ω if that is less.
_MISFIT = 10.0
# In sizes of Ω. A g that leaves ∂Ω like a root has no scale of its own, and is left to the rounds.
_SMALLEST = 1e-5


def with_small_wall_cells(mesh: Mesh, problem: Problem, target: float) -> Mesh:
    """The mesh with the cells on both sides of each such node of ∂Ω bisected, again and again."""
    allowed = _MISFIT * target * min(datum_range(mesh, problem.exterior_datum), mesh.length_scale)
    while (coarse := _too_coarse(mesh, problem, allowed)).any():
        # The cell outside may be far smaller already, in a narrow gap.
        halves = np.full(len(mesh.points), np.inf)
        halves[mesh.boundary_facets[coarse, 0]] = (
            mesh.volumes[mesh.in_domain][mesh.boundary_cells[coarse]] / 2
        )
        mesh = bisect(mesh, mesh.volumes > halves[mesh.cells].min(axis=1))
    return mesh


def _too_coarse(mesh: Mesh, problem: Problem, allowed: float) -> Flags:
    """By facet of ∂Ω, from the mirror image of its cell."""
    walls = mesh.points[mesh.boundary_facets[:, 0], 0]
    outward = 2 * walls - mesh.points[mesh.domain_cells[mesh.boundary_cells], 0].sum(axis=1)
    sizes, order = np.abs(outward), np.argsort(walls)
    # A hole about the centre of a ball ends there.
    ends = np.concatenate([[0.0 if mesh.radial else -np.inf], walls[order], [np.inf]])
    gaps = np.abs(ends[1 + np.argsort(order) + np.sign(outward).astype(np.intp)] - walls)
    beside = np.column_stack([walls, walls + np.sign(outward) * np.minimum(sizes, gaps)])
    values, misfits = project(problem.exterior_datum, from_corners(beside[..., None], 2))
    rough = (misfits > allowed + 1e-12 * np.abs(values).max(axis=1)) & (problem.exterior == "exact")
    return (rough | (gaps < sizes)) & (sizes > _SMALLEST * mesh.length_scale)
