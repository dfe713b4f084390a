"""An element's functions at the points of a pair rule, laid out for the back ends."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fracplateau.kernels.arrays import Floats, Indices
from fracplateau.kernels.elements import EDGES, Element
from fracplateau.kernels.pair_rules import Contact, PairRule, pair_rule

# Across an edge, x - y is a difference of numbers of the cell's size, which rounding spoils below this ξ.
# As s nears 1/2, a rule's first point goes far below it, with nearly all of the wall's force.
_NEAREST = 1e-8


class PairTable(NamedTuple):
    """For the n functions on a pair of cells. One that lives on both is counted once, with the first cell.

    Attributes:
        weights: (q,) of the rule.
        stretch: (q,) multiplies r². Across a wall it keeps r from zero, where the energy of a jump J, like
            |J|^(2 - 2s), would be infinitely stiff at J = 0. The weights make up for it wherever |J| is well
            above the least r.
        differences: (q, n) φ(x) - φ(y).
        side: (n,) which cell each function is counted with, ascending.
        slots: (orders of the corners, n) its slot in that cell, if the cell has been turned so.
        is_hat: (n,) whether it belongs to a corner. The hats of a cell add up to 1.
        first, second: (q, polynomials) each cell's own polynomials, for weights that vary over it.
        turned: (orders of the corners, polynomials) their slots.
    """

    weights: Floats
    stretch: Floats
    differences: Floats
    side: Indices
    slots: Indices
    is_hat: Floats
    first: Floats
    second: Floats
    turned: Indices


@lru_cache(maxsize=600)
def pair_table(element: Element, contact: Contact, decay: float) -> PairTable:
    dim, size = element.dim, element.size
    rule = pair_rule(dim, contact, decay, element.exponent)
    at_x, at_y = (element.values(rule[side], contact.walls[side]) for side in (0, 1))
    polynomials = slice(element.polynomials)
    if contact.softening and contact.shared == 2 and _away(rule, 2).min() < _NEAREST:
        # Wall functions do not shape the cells, and are so steep that they must stay at the true points.
        rule = pair_rule(dim, contact, decay, element.exponent, _NEAREST)
        at_x[:, polynomials], at_y[:, polynomials] = (element.values(at)[:, polynomials] for at in rule[:2])
    corners = np.arange(dim + 1) < (0 if contact.across else contact.shared)
    on_edges = corners[EDGES[dim]].all(axis=1)
    common = np.concatenate(
        [corners, on_edges, on_edges & ~element.facing(contact.walls[0]) & ~element.facing(contact.walls[1])]
    )[:size]
    common |= contact.shared == dim + 1
    used = np.concatenate([element.present(contact.walls[0]), element.present(contact.walls[1]) & ~common])
    side, slot = np.divmod(np.flatnonzero(used), size)
    differences = np.hstack([at_x - common * at_y, -at_y])[:, used]
    # The first corner's hat is close to 1 where the points crowd, so rounding would spoil its differences.
    differences[:, 0] = -differences[:, 1:] @ (slot[1:] <= dim)
    turned = element.turned_slots()
    away = _away(rule, contact.shared)
    stretch = 1 + (contact.softening / away) ** 2 if contact.across else np.ones(len(away))
    parts = (
        rule.weights * stretch ** ((dim + decay - 1) / 2),
        stretch,
        differences,
        side,
        turned[:, slot],
        (slot <= dim).astype(float),
        at_x[:, polynomials],
        at_y[:, polynomials],
        turned[:, polynomials],
    )
    return PairTable(*(np.array(part, order="C") for part in parts))


def _away(rule: PairRule, shared: int) -> Floats:
    """One of the two points is ξ or nearly so from the common face."""
    return np.maximum(*(points[:, shared:].sum(axis=1) for points in rule[:2]))
