"""What the sizes of Newton's steps foretell. On a graded mesh a small residual proves little, so they decide.

Each list of `changes` starts with infinity, and then has the steps so far against the range of u.
"""

from __future__ import annotations

import numpy as np

# Bounds of CG's relative tolerance, which otherwise follows the size of Newton's last step.
_LOOSEST, _TIGHTEST = 1e-3, 1e-5
# On a steep graph this is enough until the steps contract by so much.
_WHILE_SLOW, _CONTRACTING = 1e-2, 0.3
# If the steps shrink by this, and then their ratio does, the next ratio is taken to shrink by as much.
_QUADRATIC = 0.2
# On a steep graph, a step above this share of the last one foretells little, and this many more may follow.
# That ends at a size far below the far field's error. Above a larger size even a sharp fall may be a pause.
_ERRATIC, _STEPS_LEFT, _TINY, _LARGE = 0.1, 3.0, 1e-6, 1e-4
# The error can be so many times a step that was held back; or so many times the largest of a few slow ones.
_HELD_BACK, _CREEPING, _REMEMBERED = 30, 6, 3
# From this blend on, a step foretells nothing.
_SLIGHT = 0.02
# Steps this small that do not halve in this many tries are noise, unless one as large as this follows.
_SETTLED, _PATIENCE, _UNSETTLED = 1e-5, 12, 1e-4
# While a jump closes the steps hardly shrink, but meanwhile the residual falls by this factor or more.
_CLOSING = 4.0


def last_ratio(changes: list[float]) -> float:
    """Of the last step to the one before; zero if there was none."""
    return changes[-1] / changes[-2] if len(changes) > 2 and changes[-2] else 0.0


def linear_tolerance(changes: list[float], steep: bool, in_mean: bool) -> float:
    """CG's for the next step. A steep graph's steps end before they contract quickly."""
    if steep and (in_mean or len(changes) < 3 or changes[-1] >= _CONTRACTING * changes[-2]):
        return _WHILE_SLOW
    return _LOOSEST if steep else float(np.clip(changes[-1], _TIGHTEST, _LOOSEST))


def error_left(changes: list[float], erratic: bool, irregular: bool, inexact: float) -> float:
    """After the last step.

    Args:
        erratic: whether these are the largest entries of a steep graph's steps.
        irregular: whether the last two steps cannot be compared.
        inexact: the relative tolerance of its linear solve.
    """
    change = changes[-1]
    if erratic and change > np.clip(_ERRATIC * changes[-2], _TINY, _LARGE):
        return _STEPS_LEFT * change
    if irregular or not change < changes[-2] < np.inf:
        return change
    contraction = change / changes[-2]
    earlier = changes[-2] / changes[-3] if len(changes) > 3 and changes[-3] else np.inf
    if contraction < _QUADRATIC * earlier < _QUADRATIC**2:
        contraction *= _QUADRATIC
    return change * min(1.0, 2 * (contraction + inexact))


def hidden_error(changes: list[float], held_back: bool, creeping: bool) -> float:
    """What may be left beyond `error_left`.

    Args:
        held_back: whether the last step was taken with care after an overshoot, which stiffens soft modes.
        creeping: whether jumps along a curve can open one after another, with pauses between them.
    """
    change, error = changes[-1], _HELD_BACK * changes[-1] * held_back
    if creeping and change > _TINY and (held_back or last_ratio(changes) > _ERRATIC):
        return max(error, _CREEPING * max(changes[1:][-_REMEMBERED:]))
    return error


def hidden_by_blend(change: float, blend: float) -> float:
    """What may be left after a step whose weights all moved by `blend` toward the secant."""
    return 0.0 if not change or not blend else _HELD_BACK * change if blend < _SLIGHT else np.inf


def settled(before: list[float], change: float, reshapes: bool) -> list[float]:
    """The sizes of the steps since the graph last moved far, given those before the last step."""
    return [] if reshapes or change > _UNSETTLED else [*before, change]


def stall(sizes: list[float], tolerance: float, residuals: list[float]) -> float | None:
    """The size that these `settled` steps still reach, if they and the residuals have stopped falling."""
    if _CLOSING * max(residuals[-3:]) < min(residuals[-_PATIENCE:][:3]):
        return None
    best, latest = min(sizes[:-_PATIENCE], default=np.inf), sizes[-_PATIENCE:]
    # Steps that are all within the tolerance only wait for a jump to settle.
    return max(latest) if best < _SETTLED and min(latest) > best / 2 and max(latest) > tolerance else None
