"""Models of the errors that arise in the cells on ∂Ω, and that a difference between two meshes can miss.

Their constants are fitted to the largest errors of random problems, on lines, in the radius and in the plane.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fracplateau.kernels.arrays import Floats
from fracplateau.meshes.mesh import Mesh, signed_volumes
from fracplateau.solution.jump import gradients, inward_normals, outer_slopes
from fracplateau.solution.solution import Solution

# At degree 2, the error of the trace in units of the wall function's coefficient: as measured on meshes whose
# cells have all been halved, and how often that counts in the plane on others, whose second cell from the
# wall may be three times the first.
_LAYER_SHARE, _UNEVEN = 4e-3, 4.0
# The same beside a jump that has hardly opened. It fades if the coefficient is below this share of the cell.
_OPENING_SHARE, _FAINT = 0.04, 0.01
# A linear trace is off by this share of what u changes by across the cell; and may hide so much of a kink.
_OVERSHOOT, _HIDDEN = 0.45, 0.03
# A pinned one moves the jump by this share of the kink across its cell, until its slope is about this.
_OF_JUMP, _UPRIGHT = 0.5, 7.0
# It moves u by this share, once the slopes within and without differ by this much.
_OF_U, _KINKED = 0.2, 3.0


class AtWalls(NamedTuple):
    """Errors in units of u, by facet of ∂Ω."""

    u: Floats
    jump: Floats


def layer_errors(solution: Solution) -> Floats:
    """On each facet of ∂Ω, the error of the trace that falls only like the height of the wall's cells.

    It has the other sign than the error from the cells behind, so the two can cancel in a difference.
    """
    return _LAYER_SHARE * _wall_coefficients(solution)


def opening_errors(solution: Solution) -> Floats:
    """On each facet, what adds to `layer_errors` where the jump is smaller than the wall's layer in one cell.

    A wall opens only once its cells are small enough, so two meshes can both miss a small jump.
    """
    walls = _wall_coefficients(solution)
    near_zero = np.divide(walls, np.hypot(walls, _jumps(solution)), out=np.zeros_like(walls), where=walls > 0)
    strength = np.minimum(walls / (_FAINT * _heights(solution.mesh)), 1.0)
    return _OPENING_SHARE * walls * (near_zero * strength) ** 2


def unseen_errors(solution: Solution, halved: bool) -> Floats:
    """At degree 2, what the difference from a coarser mesh may leave out of the trace's error on each facet.

    Args:
        halved: whether the mesh is the coarser one with every cell halved.
    """
    layer = layer_errors(solution)
    # In the plane the difference has several parts, which seldom cancel, and `least_errors` is enough.
    opening = opening_errors(solution) if solution.mesh.dim == 1 else 0.0
    return np.maximum(layer + opening, layer * (1 if halved else _unevenness(solution.mesh)))


def least_errors(solution: Solution) -> AtWalls:
    """The errors to allow for however well two meshes agree.

    A linear trace overshoots a layer like distance^β. A pinned one hardly converges until its cell stands
    upright, if the graph leaves g with a kink.
    """
    heights = _heights(solution.mesh)
    if solution.field is not None and solution.field.element.degree == 2:
        return AtWalls(np.zeros(len(heights)), layer_errors(solution) + opening_errors(solution))
    slopes, kinks = _slopes_and_kinks(solution)
    if solution.field is not None:
        hidden = 1.1 * _jumps(solution) + _HIDDEN * kinks * heights * np.minimum(kinks, 1.0)
        return AtWalls(np.zeros(len(heights)), np.minimum(_OVERSHOOT * slopes * heights, hidden))
    held = kinks * heights / (1 + (slopes / _UPRIGHT) ** 2)
    return AtWalls(_OF_U * held * np.minimum(kinks / _KINKED, 1.0), _OF_JUMP * held)


def _unevenness(mesh: Mesh) -> Floats | float:
    """How often `layer_errors` counts on a mesh whose cells have not all been halved.

    The second cell from a wall has no wall function, so its error grows with its size against the first.
    On a line the gradings are strong.
    """
    if mesh.dim == 2:
        return _UNEVEN
    cells, sizes = mesh.domain_cells, mesh.volumes[mesh.in_domain]
    at_nodes = np.bincount(cells.ravel(), sizes.repeat(2))
    second = at_nodes[cells[mesh.boundary_cells]].sum(axis=1) / sizes[mesh.boundary_cells] - 2
    return 2 * _UNEVEN + np.minimum(1.3 * second**2, 80 * np.sqrt(np.abs(second)))


def _wall_coefficients(solution: Solution) -> Floats:
    field = solution.as_field(solution.mesh.boundary_cells)
    return np.abs(field.coefficients[:, field.element.polynomials :]).max(axis=1, initial=0.0)


def _jumps(solution: Solution) -> Floats:
    """The mean size of the jump at each facet's nodes."""
    return np.abs(solution.inner_trace() - solution.u)[solution.mesh.boundary_facets].mean(axis=1)


def _heights(mesh: Mesh) -> Floats:
    """Of the cells of Ω over their facets on ∂Ω."""
    sizes = signed_volumes(mesh.points[mesh.domain_cells[mesh.boundary_cells]])
    ends = mesh.points[mesh.boundary_facets]
    return sizes if mesh.dim == 1 else 2 * sizes / np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)


def _slopes_and_kinks(solution: Solution) -> tuple[Floats, Floats]:
    """Across each facet, the size of a linear u's slope within Ω, and of its difference from g's."""
    mesh = solution.mesh
    cells, facets = mesh.domain_cells[mesh.boundary_cells], mesh.boundary_facets
    values = solution.u[cells] if solution.field is None else solution.field.coefficients[mesh.boundary_cells]
    inner = gradients(mesh.points[cells], values)
    outer = outer_slopes(mesh, solution.u, facets.ravel()).reshape(*facets.shape, -1).mean(axis=1)
    normals = inward_normals(mesh)
    return np.abs((inner * normals).sum(axis=1)), np.abs(((inner - outer) * normals).sum(axis=1))
