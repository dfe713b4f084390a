"""Graphs that lie too far from g for double precision. All of these are collective."""

from __future__ import annotations

import math

from fracplateau.kernels.arrays import Floats, centroids
from fracplateau.operators.discretisation import Discretisation
from fracplateau.operators.horizon import TALLEST_NEAR, log_height

# From so many sizes of Ω on, neighbouring doubles are further apart than Ω is wide.
_SHAPELESS = 1e16


def has_run_away(discrete: Discretisation, unknowns: Floats) -> bool:
    """Whether the graph is so far that every step looks small, whatever the forces."""
    return _sizes_from_g(discrete, unknowns) > _SHAPELESS


def remark_on_height(discrete: Discretisation, unknowns: Floats) -> str:
    """For the message of a failed solve, if f would take the graph too far, or it is there."""
    problem, sizes = discrete.problem, _sizes_from_g(discrete, unknowns)
    loads = problem.curvature(centroids(problem.mesh.points[problem.mesh.domain_cells]))
    pushed = log_height(problem, max(float(loads.min()), -float(loads.max()), 0.0))
    # The free spaces can fail a little earlier.
    if pushed > math.log(TALLEST_NEAR / 30):
        return (
            f"; with so small an s, this f can push the graph roughly 1e{pushed / math.log(10):.0f} times "
            "the size of Ω away from g, and rounding hides its shape"
        )
    if sizes > TALLEST_NEAR:
        return f"; the graph is {sizes:.1e} times the size of Ω away from g, and rounding hides its shape"
    return ""


def _sizes_from_g(discrete: Discretisation, unknowns: Floats) -> float:
    return discrete.extremes(unknowns).apart / discrete.problem.mesh.length_scale
