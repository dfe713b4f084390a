"""Quadrature on a pair of simplices T × T': points on the two reference cells, and weights.

On cells that touch, the maps of Duffy and of Sauter and Schwab write the pair of points as
(x, y) = (1 - ξ)·(c, c) + ξ·(a, b), with c on the common face, and a and b on faces that do not meet. Then
x - y = ξ·(a - b), and the singularity is a power of the radial variable ξ alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import beta

from fracplateau.kernels.arrays import Floats
from fracplateau.kernels.rules import (
    Rule,
    both_ways,
    cell_rule,
    geometric_rule,
    jacobi_rule,
    power_rule,
    simplex_rule,
)

APART, CORNER, EDGE, SAME = "apart", "corner", "edge", "same"


class Contact(NamedTuple):
    """How two cells lie to each other, and how finely to integrate. Common corners come first in both.

    Attributes:
        shared: how many corners they have in common.
        across: whether u may jump from one to the other.
        walls: of each cell, as in `elements`.
        orders: of the rules on each cell, or on its faces.
        radial, inner: points on the way from the common corners on a wall, and from the other common corners.
            With none, the integral over ξ is a Beta function, which needs u continuous and linear.
        along: the order on the common face.
        depth: in 1D, how often rules are graded toward a wall, or toward the common node if there is none.
        fine: whether the orders are those of `rules.cell_rule`, and not of `rules.simplex_rule`.
        softening: across a wall, slopes are taken over no less than this ξ. See `pair_tables.PairTable`.
        narrow: in 1D, how often each cell's rule is graded toward its ends, because the gap to the other
            cell, or that cell itself, is much smaller.
        sloping: across a wall in the plane, whether g slopes so much that du may change sign in a narrow
            front, at any ξ. The rule then has more points, and spreads them more evenly.
    """

    shared: int
    across: bool = False
    walls: tuple[int, int] = (0, 0)
    orders: tuple[int, int] = (2, 2)
    radial: int = 0
    inner: int = 0
    along: int = 2
    depth: int = 0
    fine: bool = False
    softening: float = 0.0
    narrow: tuple[int, int] = (0, 0)
    sloping: bool = False

    def name(self, dim: int) -> str:
        return SAME if self.shared == dim + 1 else (APART, CORNER, EDGE)[self.shared]


class PairRule(NamedTuple):
    """∬ e ≈ |T| |T'| Σ weights · e(first, second), with (q, d + 1) barycentric points on each cell."""

    first: Floats
    second: Floats
    weights: Floats


# The corners that span the faces of a and b, and the Jacobian of the map, apart from ξ^(2d - shared) and
# (1 - ξ)^(shared - 1). A cell paired with itself gets each unordered pair of points once.
_FACES: dict[tuple[int, str], list[tuple[list[int], list[int], float]]] = {
    (1, APART): [([0, 1], [0, 1], 1)],
    (1, CORNER): [([1], [0, 1], 1), ([0, 1], [1], 1)],
    (1, SAME): [([1], [0], 1)],
    (2, APART): [([0, 1, 2], [0, 1, 2], 1)],
    (2, CORNER): [([1, 2], [0, 1, 2], 2), ([0, 1, 2], [1, 2], 2)],
    (2, EDGE): [([1, 2], [0, 2], 4), ([0, 2], [1, 2], 4), ([0, 1, 2], [2], 2), ([2], [0, 1, 2], 2)],
    (2, SAME): [([0], [1, 2], 2), ([1], [0, 2], 2), ([2], [0, 1], 2)],
}
# Points added on an edge of a triangle: the fewer angles remain, the more points each can afford.
_EDGE_POINTS = {APART: 0, CORNER: 1, EDGE: 3, SAME: 12}
_FINE_EDGE_POINTS = {APART: 0, CORNER: 0, EDGE: 1, SAME: 3}
_SLOPING_POINTS = 4


def pair_rule(
    dim: int, contact: Contact, decay: float, exponent: float | None = None, nearest: float = 0.0
) -> PairRule:
    """The rule for an energy density of degree 2 - d - decay, and wall functions with this exponent.

    Args:
        nearest: across a wall, points below this ξ move up to it, with the same force on an upright wall.
    """
    # The map's Jacobian cancels all but this power of ξ.
    power = dim + 2 - contact.shared - decay
    parts = []
    for *faces, jacobian in _FACES[dim, contact.name(dim)]:
        a, b = (_on_face(dim, contact, side, faces[side]) for side in (0, 1))
        weights: Floats = jacobian * np.outer(a.weights, b.weights).ravel()
        angles = PairRule(
            a.points.repeat(len(b.weights), axis=0), np.tile(b.points, (len(a.weights), 1)), weights
        )
        if contact.radial:
            parts.append(_joined(angles, _along_rays(dim, contact, faces, power, exponent, nearest)))
        else:
            parts.append(
                angles._replace(weights=weights * (beta(power + 1, contact.shared) if contact.shared else 1))
            )
    return PairRule(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _joined(angles: PairRule, rays: Rule) -> PairRule:
    """The points of `rays` are (1 - ξ)·c on the common corners, and then ξ."""
    size = angles.first.shape[1]
    common = np.pad(rays.points[:, :-1], ((0, 0), (0, size + 1 - rays.points.shape[1])))[:, None]
    first, second = ((common + rays.points[:, -1:, None] * points).reshape(-1, size) for points in angles[:2])
    return PairRule(first, second, np.outer(rays.weights, angles.weights).ravel())


def _on_face(dim: int, contact: Contact, side: int, corners: list[int]) -> Rule:
    """A rule on the face of one cell, in that cell's barycentric coordinates."""
    name, order, size = contact.name(dim), contact.orders[side], len(corners) - 1
    if dim == 2 and size == 1:
        order += (_FINE_EDGE_POINTS if contact.fine else _EDGE_POINTS)[name]
        # Between two cells side by side on a wall, du changes sign in a narrow front across these faces.
        order += order * (
            name == EDGE
            and all(contact.walls)
            and contact.walls[side] >> corners[0] & 1 != contact.walls[side] >> corners[1] & 1
        )
        # Within a cell that has one corner on a wall, that front may point any way.
        order *= 3 if name == SAME and contact.walls[side] == 1 else 1
    walls = sum((contact.walls[side] >> corner & 1) << k for k, corner in enumerate(corners))
    levels = contact.narrow[side] * size
    if size == 1 and name == CORNER and contact.depth + levels and not contact.fine:
        # Beside a steep cell the slope falls by many powers of ten within a small angle.
        rule = geometric_rule(order, contact.depth + levels)
    elif levels:
        plain = geometric_rule(order, levels)
        at_wall = cell_rule(1, order, 1, max(levels, contact.depth // 2))
        rule = both_ways(*(at_wall if walls >> end & 1 else plain for end in (0, 1)))
    elif contact.fine:
        rule = cell_rule(size, order, walls, contact.depth // 2)
    else:
        rule = simplex_rule(size, order)
    return Rule(rule.points @ np.eye(dim + 1)[corners], rule.weights)


def _along_rays(
    dim: int, contact: Contact, faces: list[list[int]], power: float, exponent: float | None, nearest: float
) -> Rule:
    """A rule in c and ξ together, with the map's Jacobian.

    Common corners on a wall come first. The distance ρ from them is a second radial variable, with
    ξ = ρ·η, since the wall functions are powers of it.
    """
    shared, order, depth = contact.shared, contact.radial, contact.depth
    on_wall = shared if contact.across else (contact.walls[0] % 2**shared).bit_count()
    off_wall = shared - on_wall
    rho = eta = Rule(np.array([[0.0, 1.0]]), np.ones(1))
    if on_wall:
        # Across a wall the force does not vanish with x - y, and turns where |x - y| is about the jump.
        first = power - 1 + off_wall + (0.0 if contact.across else exponent or 1.0)
        order += _SLOPING_POINTS * contact.sloping
        # Where a whole edge lies on the wall, more of the force comes from close to it.
        order += order * (on_wall == 2)
        rho = (
            power_rule(order, depth, first, exponent or 1 / 3)
            if depth
            else jacobi_rule(order, first, on_wall - 1, 2 + contact.across - contact.sloping)
        )
        if nearest:
            t = np.maximum(rho.points[:, 1], nearest)
            rho = Rule(np.column_stack([1 - t, t]), rho.weights * (rho.points[:, 1] / t) ** first)
    if off_wall:
        # At η = 1 a point reaches its face, which may touch a wall.
        graded = any(
            walls >> corner & 1 for walls, face in zip(contact.walls, faces, strict=True) for corner in face
        )
        eta = jacobi_rule(contact.inner + 3 * graded, power, off_wall - 1, 1, 1 + graded)
        if graded and depth:
            eta = both_ways(jacobi_rule(order, power), geometric_rule(order, depth // 2, 1e-9))
    # Each of the two is a simplex of the common corners; one with no corners has a single, empty point.
    wall, rest = (
        simplex_rule(count - 1, contact.along + (on_wall == 1))
        if count
        else Rule(np.zeros((1, 0)), np.ones(1))
        for count in (on_wall, off_wall)
    )
    i, j, k, m = np.indices([len(each.weights) for each in (rho, eta, wall, rest)]).reshape(4, -1)
    at_wall, elsewhere, xi = (
        rho.points[i, :1],
        rho.points[i, 1:] * eta.points[j, :1],
        rho.points[i, 1] * eta.points[j, 1],
    )
    weights = rho.weights[i] * eta.weights[j] * wall.weights[k] * rest.weights[m] * xi ** (2 * dim - shared)
    weights *= math.factorial(shared - 1)
    if on_wall:
        weights *= at_wall[:, 0] ** (on_wall - 1) / math.factorial(on_wall - 1)
    if off_wall:
        weights *= rho.points[i, 1] * elsewhere[:, 0] ** (off_wall - 1) / math.factorial(off_wall - 1)
    return Rule(np.column_stack([at_wall * wall.points[k], elsewhere * rest.points[m], xi]), weights)
