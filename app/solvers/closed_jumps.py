"""Errors that Newton's step does not show, because a jump near zero is very stiff."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Floats
from fracplateau.operators.discretisation import Discretisation

# A wall function's coefficient has settled once a step changes it by less than this share.
_SETTLED = 0.01
# A residual hides nothing at these shares of the last one or of the first. Nor does a step this small.
_OF_LAST, _OF_FIRST, _ROUNDING = 0.01, 1e-6, 1e-13
# Otherwise so many steps must pass with no error in sight above the tolerance, or above the noise.
_QUIET_STEPS, _NOISE = 8, 1e-5


class Lull:
    """Tells convergence from a pause, on a line with a free trace.

    While u - g passes through zero at a quadrature point, the steps can all but vanish and then open a jump.
    The residual does not fall meanwhile. Nor does it where a jump is below rounding, so only time tells.

    Attributes:
        possible: whether the space has lulls, so that a step that seems to be the last often is not.
        residuals: the norm at each iterate so far.
    """

    def __init__(self, discrete: Discretisation, tolerance: float) -> None:
        self.possible = discrete.space.free and discrete.space.mesh.dim == 1
        self._tolerance, self._quiet = tolerance, 0
        self.residuals: list[float] = []

    def ruled_out(self, residual: float, change: float, error_left: float) -> bool:
        """To be asked once at each iterate, the first included."""
        self.residuals.append(residual)
        allowed = max(self._tolerance, _NOISE) if self._quiet else self._tolerance
        self._quiet = self._quiet + 1 if error_left <= allowed else 0
        return (
            not self.possible
            or residual <= max(_OF_LAST * self.residuals[-2:][0], _OF_FIRST * self.residuals[0])
            or change < _ROUNDING
            or self._quiet >= _QUIET_STEPS
        )


def growth_of_jumps(discrete: Discretisation, unknowns: Floats, step: Floats) -> float:
    """How much further than `step` a jump may yet grow, against the range of u. Collective.

    The force across a jump J grows like |J|^(1 - 2s), so near J = 0 a tiny step can be far from the solution.
    """
    space, s = discrete.space, discrete.problem.s
    if not space.free:
        return 0.0
    mesh = space.mesh
    before, after = map(discrete.wall_nodes.jumps, (unknowns, unknowns + step))
    before = np.maximum(before, 1e-12 * mesh.length_scale)
    rise = np.maximum(after - before, 0.0)
    by_power = (
        before
        * np.expm1(np.minimum(np.log1p(rise / before) * 2 * s / (1 - 2 * s), 50.0))
        * (1 + rise / before)
    )
    # The cells' own stiffness ends that growth.
    by_cells = rise * np.minimum((mesh.length_scale / before) ** (2 * s), 1e2 if mesh.dim == 2 else 1e8)
    growth = np.minimum(by_power, by_cells)[rise > 0.1 * before].max(initial=0.0)
    if mesh.dim == 1 and space.element.degree == 2:
        growth = max(growth, _behind_wall_functions(discrete, unknowns, step))
    return float(growth) / (discrete.extremes(unknowns + step).span or 1.0)


def _behind_wall_functions(discrete: Discretisation, unknowns: Floats, step: Floats) -> float:
    """On a line, a wall function of the wrong sign holds its jump back while it creeps through zero.

    Its steps are then as small as its cell, so they count as a slope over all of Ω. Collective.
    """
    space, mesh = discrete.space, discrete.space.mesh
    cells = np.flatnonzero(space.on_wall[mesh.domain_cells].any(axis=1))
    before, change = (discrete.coefficients(each) for each in (unknowns, step))
    rounding = 1e3 * np.finfo(float).eps * np.abs(before).max()
    before, change = (np.abs(each[space.functions[cells, -1]]) for each in (before, change))
    creeping = change > _SETTLED * before + rounding
    slopes = change / mesh.volumes[mesh.in_domain][cells]
    return float(slopes[creeping].max(initial=0.0)) * mesh.length_scale
