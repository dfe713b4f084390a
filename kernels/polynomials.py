"""Polynomials and rational functions that stand in for SciPy's far slower special functions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from fracplateau.kernels.arrays import Floats

MAX_DEGREE = 15


def fit(function: Callable[[Floats], Floats], end: float, tolerance: float) -> Floats:
    """Monomial coefficients of the shortest Chebyshev series on [0, end] within the relative tolerance."""
    series = Chebyshev.interpolate(function, 24, domain=[0, end])
    small = np.abs(series.coef) < max(tolerance, 2e-14) * abs(series.coef[0])
    return np.asarray(series.truncate(max(2, int(small.argmax()))).convert(kind=Polynomial).coef, dtype=float)


def fit_rational(functions: Callable[[Floats], Floats], start: float, tolerance: float) -> Floats:
    """Rational functions with one denominator that meet the relative tolerance on [start, 1].

    The fit is by least squares, reweighted with the last denominator (Sanathanan and Koerner's iteration).

    Args:
        functions: the (k, n) positive values of k functions at n points.

    Returns:
        (k + 1, degree + 1) monomial coefficients, the denominator's first; of the lowest degree that will do.
    """
    x = start ** (0.5 + 0.5 * np.cos(np.pi * (np.arange(120) + 0.5) / 120))
    values = functions(x)
    count = len(values)
    for degree in range(2, MAX_DEGREE + 1):
        powers = x[:, None] ** np.arange(degree + 1)
        denominator = np.ones_like(x)
        for _ in range(4):
            system = np.zeros((count, len(x), count + 1, degree + 1))
            system[:, :, 0] = -powers / denominator[:, None]
            system[range(count), :, range(1, count + 1)] = powers / (values * denominator)[:, :, None]
            equations = system.reshape(count * len(x), -1)
            scale = np.linalg.norm(equations, axis=0)
            null = np.linalg.svd(equations / scale, full_matrices=False)[2][-1]
            coefficients = (null / scale).reshape(count + 1, -1)
            coefficients /= coefficients[0].sum()
            fitted = coefficients @ powers.T
            if fitted[0].min() > 0 and np.abs(fitted[1:] / fitted[0] / values - 1).max() <= tolerance:
                return coefficients
            denominator = np.abs(fitted[0])
    raise ArithmeticError(f"no rational function of degree {MAX_DEGREE} meets the tolerance {tolerance}")


def horner(coefficients: Floats, x: Floats, out: Floats | None = None) -> Floats:
    """The polynomial at x, without temporaries."""
    out = np.multiply(x, coefficients[-1], out=out)
    for coefficient in coefficients[-2:0:-1]:
        out += coefficient
        out *= x
    out += coefficients[0]
    return out
