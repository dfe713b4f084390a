"""Quadrature on one simplex, plain or graded toward a wall. All weights are positive."""

from __future__ import annotations

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import beta, betainc, roots_jacobi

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

    Beyond order 5 a triangle is quartered instead, which serves integrands with kinks better. None of these
    depends on the order of the corners.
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


def geometric_rule(order: int, depth: int, power: float = 0.0) -> Rule:
    """Gauss's rule on each of depth + 1 parts of an interval, which shrink fourfold toward its first end.

    The integrand may grow like t^power there.
    """
    gauss, first = simplex_rule(1, order), jacobi_rule(order, power, root=3 if power else 1)
    ends = 4.0 ** np.arange(-depth, 1)
    t = (ends[:-1, None] + np.diff(ends)[:, None] * gauss.points[:, 1]).ravel()
    weights = np.outer(np.diff(ends), gauss.weights).ravel()
    return _on_interval(
        np.append(ends[0] * first.points[:, 1], t), np.append(ends[0] * first.weights, weights)
    )


def power_rule(order: int, depth: int, power: float, exponent: float) -> Rule:
    """On the parts of `geometric_rule`, for sums of t^power times powers of t and of t^exponent.

    It is Gauss's in log t, where every power is an exponential, and on the innermost part in t^exponent.
    From ten points a part those sums are exact but for rounding.
    """
    gauss, first = simplex_rule(1, order), jacobi_rule(order, power, root=1 / exponent)
    t = 4.0 ** (np.arange(-depth, 0)[:, None] + gauss.points[:, 1])
    least = 4.0**-depth
    return _on_interval(
        np.append(least * first.points[:, 1], t),
        np.append(least * first.weights, np.log(4) * t * gauss.weights),
    )


@cache
def jacobi_rule(
    order: int, first: float = 0.0, last: float = 0.0, root: float = 1, last_root: int = 1
) -> Rule:
    """For t^first · (1 - t)^last times a smooth function of t^(1/root) and (1 - t)^(1/last_root)."""
    powers = root * (first + 1) - 1, last_root * (last + 1) - 1
    nodes, weights = roots_jacobi(order, *powers[::-1])
    tau = (1 + nodes) / 2
    weights = weights / 2 ** (sum(powers) + 1) / beta(root, last_root)
    weights *= tau ** (root - 1 - powers[0]) * (1 - tau) ** (last_root - 1 - powers[1])
    return Rule(np.column_stack([betainc(last_root, root, 1 - tau), betainc(root, last_root, tau)]), weights)


def both_ways(start: Rule, end: Rule) -> Rule:
    """On an interval, one rule on each half, with its first end at the interval's."""
    halves = [
        rule.points @ np.array(ends)
        for rule, ends in ((start, [[1, 0], [0.5, 0.5]]), (end, [[0, 1], [0.5, 0.5]]))
    ]
    return Rule(np.vstack(halves), np.append(start.weights, end.weights) / 2)


@cache
def cell_rule(dim: int, order: int, walls: int = 0, depth: int = 0) -> Rule:
    """A rule that goes on converging with its order, also for powers of the distance from the `walls`.

    Args:
        walls: bit i is set if corner i is on the wall.
        depth: on an interval, grade this many times toward the wall.
    """
    graded = 0 < walls < 2 ** (dim + 1) - 1
    if dim == 1 and graded:
        rule = geometric_rule(order, depth, 1e-9) if depth else jacobi_rule(order + 1, root=2)
        return rule if walls == 1 else Rule(rule.points[:, ::-1], rule.weights)
    if dim < 2 or (not graded and order <= 5):
        return simplex_rule(dim, order)
    if not graded:
        return _conical(jacobi_rule(order - 1, 1), order - 1, 4)
    on_edge = walls not in (1, 2, 4)
    return _conical(jacobi_rule(order + on_edge, 1 - on_edge, on_edge, root=2), order - 1, walls)


@cache
def base_rule(dim: int, order: int, walls: int = 0, exponent: float | None = None) -> Rule:
    """A rule with as many points as `simplex_rule`, exact also for m^β and m^(1 + β) at a wall."""
    if not walls or exponent is None:
        return simplex_rule(dim, order)
    if dim == 1:
        # The points of the graded rule, with weights that are corrected by about a millionth.
        points = cell_rule(1, order - 1, walls).points
        powers = np.array([exponent, 1 + exponent, *range(order - 2)])
        return Rule(points, np.linalg.solve(points[:, 2 - walls] ** powers[:, None], 1 / (powers + 1)))
    on_edge = walls not in (1, 2, 4)
    powers = np.array([exponent, 1 + exponent, *range(2 * order - 2)])
    moments = beta(powers + 2 - on_edge, 1 + on_edge)

    def misfit(logarithms: Floats) -> Floats:
        m, weights = np.exp(logarithms).reshape(2, -1)
        return (weights * (1 - m if on_edge else m)) @ m[:, None] ** powers / moments - 1

    start = jacobi_rule(order, 1 - on_edge, on_edge, root=2)
    guess = np.log([start.points[:, 1], start.weights]).ravel()
    found = least_squares(misfit, guess, method="lm", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    if np.abs(found.fun).max() > 1e-11:
        raise ArithmeticError(f"found no rule of order {order} for the exponent {exponent}")
    return _conical(_on_interval(*np.exp(found.x).reshape(2, -1)), order - 1, walls)


def _on_interval(t: Floats, weights: Floats) -> Rule:
    return Rule(np.column_stack([1 - t, t]), weights)


def _conical(away: Rule, along: int, walls: int) -> Rule:
    """A triangle as a product of the way from its wall, a corner or an edge, and the way along that."""
    on_wall = (walls >> np.arange(3)) & 1 > 0
    pair = on_wall if on_wall.sum() == 2 else ~on_wall
    width = away.points[:, int(on_wall.sum() == 1)]
    gauss = simplex_rule(1, along)
    points = np.empty((len(width), along, 3))
    points[..., pair] = width[:, None, None] * gauss.points
    points[..., ~pair] = away.points[:, int(on_wall.sum() == 2), None, None]
    return Rule(points.reshape(-1, 3), 2 * np.outer(away.weights * width, gauss.weights).ravel())
