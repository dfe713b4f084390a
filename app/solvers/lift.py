"""A first guess is moved up or down until the forces on it cancel, if a g that grows lifts the graph far.

Up there the net force is a staircase in the height until the exterior has been made for that height. Newton's
steps would overshoot by far, and bend the graph by so much that all its forces saturate.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from fracplateau.kernels.arrays import Floats
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.discretisation import Discretisation
from fracplateau.operators.horizon import TALLEST_NEAR

# A graph is far once it is so many times the size of Ω, and the range of g near it, from g on ∂Ω.
_FAR = 30.0
# The search widens by this factor, and ends at this share of the height.
_WIDER, _CLOSE = 8.0, 1e-3
# The most exteriors that are tried, and the greatest height in sizes of Ω.
_ROUNDS, _HIGHEST = 8, 100 * TALLEST_NEAR


def is_far(discrete: Discretisation, unknowns: Floats) -> bool:
    """Whether g may have lifted this graph, and it is far. Collective."""
    return discrete.horizon.may_lift and discrete.extremes(unknowns).apart > _far(discrete)


def lifted(discrete: Discretisation, unknowns: Floats) -> tuple[Discretisation, Floats]:
    """The balanced guess, with an exterior that suits it; or both as they were. Collective."""
    if not discrete.horizon.may_lift:
        return discrete, unknowns
    for _ in range(_ROUNDS):
        discrete, unknowns = discrete.suited_to(unknowns)
        ones = 1.0 * (discrete.own_functions < discrete.space.hats)
        unknowns = unknowns + _balancing_shift(discrete, unknowns, ones) * ones
        if discrete.suits(unknowns):
            break
    return discrete, unknowns


def _far(discrete: Discretisation) -> float:
    return _FAR * max(discrete.problem.mesh.length_scale, discrete.horizon.spread)


def _balancing_shift(discrete: Discretisation, unknowns: Floats, ones: Floats) -> float:
    """It is zero if the graph will stay near g, or if nothing holds it."""
    far, height = _far(discrete), discrete.extremes(unknowns).apart
    # Passed as arguments, since SciPy keeps its function alive in a cycle, and the assembler is large.
    given = Assembler.of_graph(discrete), unknowns, ones
    way = float(np.sign(_pull(0.0, *given)))
    if abs(way) != 1:
        return 0.0
    short, long = 0.0, way * (far if height < far else _WIDER * _CLOSE * height)
    while not way * _pull(long, *given) < 0:
        if abs(long) > _HIGHEST * discrete.problem.mesh.length_scale:
            return 0.0
        short, long = long, _WIDER * long
    if height < far and not short:
        return 0.0
    return float(brentq(_pull, long, short, args=given, xtol=_CLOSE * max(height, abs(short))))


def _pull(shift: float, assembler: Assembler, unknowns: Floats, ones: Floats) -> float:
    """The net force upward on the shifted graph."""
    return -assembler.team.dot(ones, assembler(unknowns + shift * ones, matrix=False).residual)
