"""When single precision will do for Newton's method: until the next step may be the last."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

# The error of u, against its range, that a residual in single precision may hide.
HIDDEN = 1e-5
# The relative error of its energy.
NOISE = 3e-6
# A step that is foreseen to be below this gets a residual in double precision.
_DECISIVE = 1e-4
# How the second step is taken to compare with the first.
_FIRST_CONTRACTION = 0.05
# Steps below this size that hardly contract over a few may be noise. On a steep graph one slow step is usual.
_SMALL, _SLOW, _FEW = 3e-4, 0.7, 3


def single_will_do(changes: Sequence[float], tolerance: float) -> bool:
    """For the next residual, after steps of these sizes against the range of u."""
    change = changes[-1]
    contraction = change / changes[-2] if 0 < changes[-2] < np.inf else _FIRST_CONTRACTION
    if change < _SMALL and change > _SLOW * max(changes[-1 - _FEW : -1]):
        return False
    return tolerance >= HIDDEN or change * min(contraction, 1.0) > _DECISIVE
