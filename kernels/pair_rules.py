"""Quadrature on a pair of simplices T × T', for integrands that are homogeneous in (x - y, u(x) - u(y)).

On cells that touch, the Duffy and Sauter-Schwab maps split off a radial variable on which the slope
du / r does not depend. That integral is a Beta function, and the rules here cover the angles that remain.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import beta

from fracplateau.kernels.arrays import Floats
from fracplateau.kernels.rules import Rule, geometric_rule, simplex_rule


class PairRule(NamedTuple):
    """∬ e ≈ |T| |T'| Σ weights · e(|differences · X|, differences · U).

    X and U hold the corners of T and then of T', with those they share first in both and in the same order.
    `differences` is (q, 2d + 2); a row is also φ(x) - φ(y) for the corners' hat functions, a shared corner
    being counted with T alone.
    """

    differences: Floats
    weights: Floats


@cache
def pair_rule(dim: int, shared: int, order: int, decay: float, depth: int = 0) -> PairRule:
    """The rule for cells with `shared` common corners, and an integrand of degree 2 - d - decay.

    Args:
        depth: in 1D, grade the angular rule this many times toward the common node. Beside a jump the
            slope falls by many powers of ten within a small angle there.
    """
    size = dim + 1
    own, other = np.eye(2 * size)[:size], np.eye(2 * size)[size:]
    other = np.vstack([own[:shared], other[shared:]])
    if shared == 0:
        faces = [(own, other)]
    elif shared == 1:
        faces = [(own[1:], other), (own, other[1:])]
    elif shared == size:
        faces = [(own[[i]], np.delete(own, i, axis=0)) for i in range(size)]
    else:
        faces = [
            (own[[1, 2]], other[[0, 2]]),
            (own[[0, 2]], other[[1, 2]]),
            (own, other[2:]),
            (own[2:], other),
        ]

    def rule(corners: int) -> Rule:
        if dim == 1 and corners == 2 and shared == 1 and depth:
            return geometric_rule(order, depth)
        # The fewer angles remain, the more points each can afford.
        return simplex_rule(corners - 1, order + (corners == 2 and dim == 2) * (1, 1, 3, 12)[shared])

    differences, weights = [], []
    for first, second in faces:
        x, y = rule(len(first)), rule(len(second))
        differences.append(((x.points @ first)[:, None] - y.points @ second).reshape(-1, 2 * size))
        measure = 0.5 if shared and 3 in (len(first), len(second)) else 1.0
        weights.append(measure * np.outer(x.weights, y.weights).ravel())
    # Translations along the common face keep x - y fixed; the other directions scale with the radius.
    radial = dim**2 * float(beta(dim + 3 - shared - decay, shared)) if shared else 1.0
    return PairRule(np.vstack(differences), radial * np.concatenate(weights))
