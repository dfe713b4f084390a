"""How much of Newton's step to take. Each rule returns a damping factor, or zero if it finds none."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fracplateau.kernels.arrays import Floats
from fracplateau.operators.assembly import Assembler

_TRIALS = 40


def by_energy(
    evaluate: Assembler, unknowns: Floats, step: Floats, noise: float, overshot: Callable[[], None]
) -> float:
    """Backtrack along -step until the energy has fallen.

    Near the solution the fall is below the energy's relative `noise`. There the slope along the step decides,
    which the residual gives without cancellation. `overshot` is called if the whole step is rejected.
    """

    def along(damping: float) -> tuple[float, float]:
        state = evaluate(unknowns - damping * step)
        return state.energy, -evaluate.team.dot(step, state.residual)

    start, descent = along(0.0)
    damping = 1.0
    for _ in range(_TRIALS if descent < 0 else 0):
        energy, slope = along(damping)
        if -damping * descent > noise * abs(start):
            fell = energy <= start + 0.05 * damping * descent
        else:
            fell = slope <= -0.5 * descent
        # The energy is convex, so it is lower wherever it still falls.
        if np.isfinite(energy) and (fell or slope <= 0):
            return damping
        if damping == 1:
            overshot()
        # Where the force saturates the energy is like a V, whose tip is where the two tangents meet.
        tip = (energy - start - damping * slope) / (damping * (descent - slope))
        trusted = -damping * descent > noise * abs(start)
        damping *= float(np.clip(np.nan_to_num(tip if trusted else descent / (descent - slope)), 0.1, 0.6))
    return 0.0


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
