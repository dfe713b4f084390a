"""Which close pairs keep tangents: all that gain by them, or the steepest if memory is short."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fracplateau.kernels.arrays import Flags, Floats, Indices
from fracplateau.kernels.pair_rules import Contact
from fracplateau.kernels.pair_tables import PairTable
from fracplateau.kernels.work import LANES, Pairs, padded
from fracplateau.operators.discretisation import Discretisation

# Pairs are graded by their slope, in so many grades an octave, and so many on each side of a slope of 1.
_PER_OCTAVE, _GRADES = 32, 1600
# Any cell may come to rise by this share of the range of u, so the small ones go first on a flat guess.
_MAY_RISE = 1e-3
# A pair at a wall counts as so many times steeper.
_AT_WALLS = 8.0


class PairList(NamedTuple):
    """Pairs with one rule, and whether their cells are curved.

    Attributes:
        rough: whether a pass in single precision takes them so too.
    """

    contact: Contact
    curved: bool
    pairs: Pairs
    table: PairTable
    rough: bool

    @property
    def at_wall(self) -> bool:
        return bool(self.contact.across or (self.contact.shared and any(self.contact.walls)))

    def of(self, chosen: Indices) -> PairList:
        cells, turns, blocks, two_sided = self.pairs
        return self._replace(pairs=Pairs(cells[chosen], turns[chosen], blocks[chosen], two_sided))

    def is_narrow(self, single: bool) -> bool:
        """Whether its tangents are in single precision, if the iteration is."""
        return single and self.rough

    def bytes_for(self, counts: Indices, single: bool) -> Floats:
        """Of so many of its pairs: two numbers for each pair of points, at the last iterate and this one."""
        width = 4 if self.is_narrow(single) else 8
        return 4.0 * width * len(self.table.weights) * padded(counts, 2 * LANES)


class Choice(NamedTuple):
    """All the lists, which of them are followed, and the bytes that all ranks need for that.

    Attributes:
        without: the numbers of the lists that need tangents, and get none; None if there is room for all.
    """

    lists: list[PairList]
    followed: Flags
    needed: float
    without: Indices | None = None


def whole_lists(
    discrete: Discretisation, lists: list[PairList], everywhere: bool, single: bool
) -> list[Choice]:
    """Those at walls; or `everywhere`, those that touch, and at degree 1 all before that. Collective."""
    at_walls = np.array([each.at_wall for each in lists], dtype=bool)
    touching = np.array([bool(each.contact.shared) for each in lists], dtype=bool)
    kinds = [np.ones_like(touching), touching][discrete.space.element.degree - 1 :]
    kinds = kinds if everywhere else [at_walls]
    sizes = np.array([each.bytes_for(np.array(len(each.pairs.cells)), single) for each in lists])
    needed = discrete.team.sum(np.array([sizes @ each for each in kinds], dtype=float))
    return [Choice(lists, each, float(size)) for each, size in zip(kinds, needed, strict=True)]


def steepest(discrete: Discretisation, whole: Choice, unknowns: Floats, single: bool, most: float) -> Choice:
    """As many of a choice's pairs as fit into `most` bytes, in lists of their own. Collective."""
    slopes = _slopes(discrete, unknowns)
    grades, needed = {}, np.zeros(2 * _GRADES + 2)
    for number in np.flatnonzero(whole.followed):
        each = whole.lists[number]
        slope = slopes[each.pairs.cells].max(axis=1) * (_AT_WALLS if each.at_wall else 1)
        # Grade 0 is the steepest. Entry k of `needed` is for the grades below k.
        grades[number] = np.clip(_GRADES - _PER_OCTAVE * np.log2(slope), 0, 2 * _GRADES).astype(np.intp)
        needed += each.bytes_for(np.bincount(grades[number] + 1, minlength=len(needed)).cumsum(), single)
    needed = discrete.team.sum(needed)
    limit = max(np.searchsorted(needed, most, side="right") - 1, 0)
    lists: list[PairList] = []
    followed: list[bool] = []
    without: list[int] = []
    for number, each in enumerate(whole.lists):
        grade = grades.get(number, np.zeros(0))
        # The lanes that would be padding are free.
        count = padded(int((grade < limit).sum()), 2 * LANES)
        if 0 < count < len(grade):
            lists += [each.of(np.sort(part)) for part in np.split(np.argsort(grade, kind="stable"), [count])]
            followed += [True, False]
        else:
            lists.append(each)
            followed.append(count > 0)
        if count < len(grade):
            without.append(len(lists) - 1)
    return Choice(lists, np.array(followed, dtype=bool), float(needed[limit]), np.array(without, np.intp))


def _slopes(discrete: Discretisation, unknowns: Floats) -> Floats:
    """A positive bound, roughly, on each held cell of Ω; and zero on the others."""
    held, corners = discrete.held, discrete.space.mesh.dim + 1
    coefficients = discrete.entries(unknowns)[held.entries] * (held.functions >= 0)
    rise = np.ptp(coefficients[:, :corners], axis=1) + np.abs(coefficients[:, corners:]).sum(axis=1)
    rise += _MAY_RISE * max(discrete.extremes(unknowns).span, discrete.space.mesh.length_scale)
    return np.append(rise / (2 * held.radii[: held.inner]), np.zeros(len(held.radii) - held.inner))
