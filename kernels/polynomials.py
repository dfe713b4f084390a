"""Polynomials that stand in for special functions, which SciPy evaluates fifty times more slowly."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from fracplateau.kernels.arrays import Floats


def fit(function: Callable[[Floats], Floats], end: float, tolerance: float) -> Floats:
    """Monomial coefficients of the shortest Chebyshev series on [0, end] that meets the relative tolerance."""
    series = Chebyshev.interpolate(function, 24, domain=[0, end])
    small = np.abs(series.coef) < max(tolerance, 2e-14) * abs(series.coef[0])
    return series.truncate(max(2, int(small.argmax()))).convert(kind=Polynomial).coef


def horner(coefficients: Floats, x: Floats, out: Floats | None = None) -> Floats:
    """The polynomial at x, without temporaries."""
    out = np.multiply(x, coefficients[-1], out=out)
    for coefficient in coefficients[-2:0:-1]:
        out += coefficient
        out *= x
    out += coefficients[0]
    return out
