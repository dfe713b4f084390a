"""Means of a kernel over the angle between two concentric spheres, for radial problems.

Points at radii a and b are R apart, with R² = (a - b)² + a·b·σ and σ = 4 sin²(θ/2). For z = (a - b)²/(a·b)
the kernels are (z + σ)^(-(d + 2s)/2) times a function of log(z + σ) that is analytic in a strip, whatever
du. So each octave of z has the Gauss rule in that logarithm, for that weight.

Below the lowest octave the spheres are planes to within rounding, and the means are homogeneous in a - b and
du. So both are magnified until z is in that octave, and the means scaled back. For s near 1/2 much of the
energy of a wall lies there.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from fracplateau.kernels.arrays import Floats, Indices
from fracplateau.kernels.rules import simplex_rule

LOWEST_OCTAVE, HIGHEST_OCTAVE = -130, 6
_GRAIN, _MOST = 8, 40


class ShellRules(NamedTuple):
    """Row k serves 2^k <= z / 2^LOWEST_OCTAVE < 2^(k + 1); the last serves all beyond it too.

    Attributes:
        chords, weights: (octaves, most) σ and the weights of the mean, of which `sizes` are used.
    """

    chords: Floats
    weights: Floats
    sizes: Indices


def sphere_area(dimension: int) -> float:
    """Of the unit sphere in R^d: d times the volume of the unit ball."""
    return 2 * math.pi ** (dimension / 2) / math.gamma(dimension / 2) if dimension > 1 else 2.0


def octaves(z: Floats) -> Indices:
    return np.clip(np.frexp(z)[1] - 1, LOWEST_OCTAVE, HIGHEST_OCTAVE) - LOWEST_OCTAVE


@lru_cache(maxsize=8)
def shell_rules(dimension: int, decay: float) -> ShellRules:
    """For a weight that falls like R^(-d - decay), and a force that falls one power more slowly."""
    gauss = simplex_rule(1, 16)
    z = 2.0 ** np.arange(LOWEST_OCTAVE, HIGHEST_OCTAVE + 1)[:, None]
    ends = np.hstack([0 * z, math.pi * np.minimum(np.sqrt(z) / 8, 1 / 64) ** np.linspace(1, 0, 51)])
    theta = (ends[:, :-1, None] + np.diff(ends)[..., None] * gauss.points[:, 1]).reshape(len(z), -1)
    measure = (np.diff(ends)[..., None] * gauss.weights).reshape(len(z), -1) * np.sin(theta) ** (
        dimension - 2
    )
    measure /= measure.sum(axis=1, keepdims=True)
    v = np.log1p(4 * np.sin(theta / 2) ** 2 / z)
    power = (dimension + decay - 1) / 2
    measure *= np.exp(-power * v)
    diagonal, beside = _recurrence(v, measure)

    wanted = 11.5 / np.arcsinh(2 * math.pi / np.log1p(4 / z[:, 0])) + dimension / 4
    sizes = np.minimum(_GRAIN * np.ceil(wanted / _GRAIN), _MOST).astype(np.intp)
    chords, weights = np.ones((len(z), _MOST)), np.zeros((len(z), _MOST))
    for row, size in enumerate(sizes):
        nodes = eigh_tridiagonal(diagonal[:size, row], beside[: size - 1, row], eigvals_only=True)
        # Christoffel's sum gives tiny weights to full relative accuracy, which eigenvectors do not.
        before, value, total = np.zeros(size), np.ones(size), np.ones(size)
        for k in range(size - 1):
            before, value = value, ((nodes - diagonal[k, row]) * value - beside[k - 1, row] * before)
            value /= beside[k, row]
            total += value**2
        chords[row, :size] = z[row] * np.expm1(nodes)
        weights[row, :size] = measure[row].sum() / total * np.exp(power * nodes)
    return ShellRules(chords, weights, sizes)


def _recurrence(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The Jacobi matrices of discrete measures, one a row, by Stieltjes's procedure."""
    diagonal, beside = np.zeros((2, _MOST, len(points)))
    before, vector = 0 * points, np.sqrt(weights / weights.sum(axis=1, keepdims=True))
    for k in range(_MOST):
        diagonal[k] = (points * vector**2).sum(axis=1)
        before, vector = vector, (points - diagonal[k, :, None]) * vector - beside[k - 1, :, None] * before
        beside[k] = np.linalg.norm(vector, axis=1)
        vector /= beside[k, :, None]
    return diagonal, beside
