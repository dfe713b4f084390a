"""Quadrature on one simplex. All rules have positive weights and ignore the order of the corners."""

from __future__ import annotations

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from fracplateau.kernels.arrays import Floats, subdivide

# Dunavant's rules of degree 2, 4, 6 and 8 (IJNME 21, 1985), as orbits (weight, λ1, λ2).
_TRIANGLE_ORBITS = {
    2: [(1 / 3, 1 / 6, 1 / 6)],
    3: [
        (0.223381589678011, 0.445948490915965, 0.445948490915965),
        (0.109951743655322, 0.091576213509771, 0.091576213509771),
    ],
    4: [
        (0.116786275726379, 0.249286745170910, 0.249286745170910),
        (0.050844906370207, 0.063089014491502, 0.063089014491502),
        (0.082851075618374, 0.053145049844817, 0.310352451033784),
    ],
    5: [
        (0.144315607677787, 1 / 3, 1 / 3),
        (0.095091634267285, 0.459292588292723, 0.459292588292723),
        (0.103217370534718, 0.170569307751760, 0.170569307751760),
        (0.032458497623198, 0.050547228317031, 0.050547228317031),
        (0.027230314174435, 0.008394777409958, 0.263112829634638),
    ],
}


class Rule(NamedTuple):
    """(q, d + 1) barycentric points and (q,) weights that sum to 1."""

    points: Floats
    weights: Floats


@cache
def simplex_rule(dim: int, order: int) -> Rule:
    """Gauss's rule of `order` points on an interval, and on a triangle a rule of degree 2·order - 2.

    Beyond order 5 a triangle is quartered instead, which serves integrands with kinks better.
    """
    if dim == 0:
        return Rule(np.ones((1, 1)), np.ones(1))
    if dim == 1:
        nodes, weights = np.polynomial.legendre.leggauss(order)
        return Rule(np.column_stack([1 - nodes, 1 + nodes]) / 2, weights / 2)
    if order > 5:
        part = simplex_rule(2, order - 2)
        return Rule((part.points @ subdivide(np.eye(3)[None])).reshape(-1, 3), np.tile(part.weights / 4, 4))
    rows = np.array(
        [
            (weight, *point)
            for weight, a, b in _TRIANGLE_ORBITS[order]
            for point in sorted(set(permutations((a, b, a if a == b == 1 / 3 else 1 - a - b))))
        ]
    )
    return Rule(rows[:, 1:], rows[:, 0] / rows[:, 0].sum())


def geometric_rule(order: int, depth: int) -> Rule:
    """Gauss's rule on each of depth + 1 parts of an interval, which shrink fourfold toward its first end."""
    gauss = simplex_rule(1, order)
    ends = np.append(0.0, 4.0 ** np.arange(-depth, 1))
    t = (ends[:-1, None] + np.diff(ends)[:, None] * gauss.points[:, 1]).ravel()
    return Rule(np.column_stack([1 - t, t]), np.outer(np.diff(ends), gauss.weights).ravel())
