"""Richardson extrapolation with an error estimate, for values on meshes whose size halves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

# P1 elements converge no faster than h² here. Slower than the lower order, the data shows no convergence.
_FASTEST, _SLOWEST = 2.0, 0.3
_SAFETY = 1.25


class Estimate(NamedTuple):
    """`error` bounds the distance from the limit of both the last value and the extrapolated one.

    `order` is None where the last three values do not approach a limit steadily.
    """

    order: float | None
    extrapolated: float
    error: float


def extrapolate(values: Sequence[float]) -> Estimate:
    """From the last three values, coarsest first.

    >>> extrapolate([1 + 16 / 64, 1 + 4 / 64, 1 + 1 / 64])[:2]
    (2.0, 1.0)
    """
    earlier, last = values[-2] - values[-3], values[-1] - values[-2]
    if earlier * last <= 0 or earlier / last < 2**_SLOWEST:
        # Without a trend, assume no better than the slowest order from the last change on.
        slow = abs(last) / (2**_SLOWEST - 1) if earlier * last > 0 else abs(last)
        return Estimate(None, values[-1], _SAFETY * max(abs(earlier), slow))
    order = math.log2(earlier / last)
    remaining = 1 / (2 ** min(order, _FASTEST) - 1)
    # A last change that is smaller than any order allows is luck, and the one before it counts instead.
    error = _SAFETY * remaining * max(abs(last), abs(earlier) / 2**_FASTEST)
    return Estimate(order, values[-1] + remaining * last, error)
