"""How much of Newton's step to take. Each rule returns a damping factor, or zero if it finds none."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracplateau.kernels.arrays import Floats
from fracplateau.operators.assembly import Assembler

_TRIALS, _PATIENCE = 40, 2
# The relative noise of two energies that share one sum of the far field.
_ALIKE = 1e-9
# A shortened step with this share of the first slope left is lengthened again, in so many bisections.
_STILL_STEEP, _BISECTIONS = 0.8, 8


class _Point(NamedTuple):
    """Along a step. `modelled` says whether its far field was summed in an earlier pass."""

    energy: float
    slope: float
    summed_in: int
    modelled: bool


def by_energy(
    evaluate: Assembler, unknowns: Floats, step: Floats, noise: float, overshot: Callable[[], None]
) -> float:
    """Backtrack along -step until the energy has fallen.

    Near the solution the fall is below the energy's relative `noise`. There the slope along the step decides,
    which the residual gives without cancellation. `overshot` is called if the whole step is rejected.
    """

    def along(damping: float) -> _Point:
        state = evaluate(unknowns - damping * step)
        slope = -evaluate.team.dot(step, state.residual)
        return _Point(state.energy, slope, state.summed_in, state.drift is not None)

    start, damping, rejected = along(0.0), 1.0, 1.0
    descent = start.slope
    if descent > 0:
        # Between tall walls a shift of all of u meets so little stiffness that rounding can turn its sign.
        return -by_energy(evaluate, unknowns, -step, noise, overshot)
    for trial in range(_TRIALS if descent < 0 else 0):
        energy, slope, summed_in, _ = along(damping)
        alike = summed_in == start.summed_in
        trusted = -damping * descent > (min(noise, _ALIKE) if alike else noise) * abs(start.energy)
        if trusted:
            fell = energy <= start.energy + 0.05 * damping * descent
        else:
            # A step that came from the far field's model need not descend at all once that is summed anew.
            fell = slope <= -0.5 * descent or (start.modelled and not alike and trial >= _PATIENCE)
        # The energy is convex, so it is lower wherever it still falls.
        if np.isfinite(energy) and (fell or slope <= 0):
            if trial and not trusted and slope < _STILL_STEEP * descent:
                return _up_to_kink(along, damping, rejected, descent)
            return damping
        rejected = damping
        if damping == 1:
            overshot()
        # Where the force saturates the energy is like a V, whose tip is where the two tangents meet.
        tip = (energy - start.energy - damping * slope) / (damping * (descent - slope))
        damping *= float(np.clip(np.nan_to_num(tip if trusted else descent / (descent - slope)), 0.1, 0.6))
    return 0.0


def _up_to_kink(along: Callable[[float], _Point], short: float, long: float, descent: float) -> float:
    """Where a jump closes, the slope rises all at once, and slopes at the ends do not tell where."""
    for _ in range(_BISECTIONS):
        middle = (short + long) / 2
        slope = along(middle).slope
        if not slope <= -0.5 * descent:
            long = middle
        elif slope < _STILL_STEEP * descent:
            short = middle
        else:
            return middle
    return short


def by_halving(
    evaluate: Assembler, unknowns: Floats, step: Floats, noise: float, overshot: Callable[[], None]
) -> float:
    """The paper's rule: the first 2^-n that multiplies the residual's norm by 1 - 2^(-n-1) or less."""
    start = evaluate(unknowns).residual_norm
    for damping in 0.5 ** np.arange(_TRIALS):
        if evaluate(unknowns - damping * step).residual_norm <= (1 - damping / 2) * start:
            return float(damping)
    return 0.0


RULES = {"energy": by_energy, "halving": by_halving}
