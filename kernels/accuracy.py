"""What the one accuracy setting means: every quadrature order and tolerance."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from fracplateau.kernels.elements import layer_exponent


@dataclass(frozen=True)
class Accuracy:
    """Orders are those of `rules.simplex_rule`; distances are between centroids, in radii of the larger cell.

    Attributes:
        base: the order on cells farther apart than all the tiers.
        tiers: (distance, order) for closer cells, nearest first. The distances are unround so that pairs
            of a regular mesh do not tie with them.
        touching: the order of the angular rules.
        depth: how often the angular rule is graded in 1D.
        wall: added to that order when one of the cells lies along ∂Ω inside, where u may jump across it.
        kernel: relative error of the polynomials for F and G.
        far: tolerance of the far field's skeletons.
        data: tolerance to which g and f are resolved.
        radial: `radial` and `inner` of `pair_rules.Contact`, where there is no closed form.
        along: the order on the common face of cells that touch.
        by_gap: `tiers` are by the gap between the cells, in diameters of each, and orders are those of
            `rules.cell_rule`. The spaces with a free trace have thin cells outside ∂Ω, and need this.
        fan: added to the order of cells of Ω that meet at a corner alone, if either touches a wall.
        fronts: added to the order of cells off the walls that have one, two and three corners in common.
    """

    base: int
    tiers: tuple[tuple[float, int], ...]
    touching: int
    depth: int
    wall: int
    kernel: float
    far: float
    data: float
    radial: tuple[int, int] = (5, 5)
    along: int = 2
    by_gap: bool = False
    fan: int = 0
    fronts: tuple[int, int, int] = (0, 0, 0)

    @property
    def reach(self) -> float:
        """Cells closer than this many radii get a rule of their own."""
        return 1.8 * self.tiers[-1][0] + 2.03 if self.by_gap else self.tiers[-1][0]


_LEVELS = {
    1: (
        Accuracy(3, ((7.13, 4),), 4, 0, 0, 1e-13, 1e-6, 1e-4),
        Accuracy(4, ((4.13, 8), (10.13, 6)), 8, 0, 0, 1e-13, 1e-7, 1e-5),
        Accuracy(4, ((4.13, 14), (8.13, 8), (20.13, 6)), 8, 8, 16, 1e-13, 1e-8, 1e-6),
        Accuracy(6, ((4.13, 18), (8.13, 12), (20.13, 8)), 10, 10, 32, 1e-13, 3e-9, 1e-7),
        Accuracy(8, ((4.13, 24), (8.13, 16), (30.13, 12)), 14, 12, 48, 1e-13, 3e-9, 1e-8),
    ),
    2: (
        Accuracy(2, ((3.13, 3),), 2, 0, 0, 1e-7, 1e-2, 1e-3),
        Accuracy(2, ((2.33, 4), (4.13, 3)), 3, 0, 1, 1e-9, 2e-3, 3e-4),
        Accuracy(2, ((1.63, 5), (2.33, 4), (5.13, 3)), 4, 0, 1, 1e-10, 1e-4, 1e-4),
        Accuracy(3, ((2.13, 6), (3.13, 5), (5.13, 4)), 6, 0, 1, 1e-11, 2e-5, 2e-5),
        Accuracy(3, ((2.13, 7), (3.13, 6), (5.13, 5), (8.13, 4)), 7, 0, 1, 1e-13, 2e-6, 4e-6),
    ),
}


def _by_gaps(base: int, last: float, count: int, ratio: float) -> tuple[tuple[float, int], ...]:
    return tuple((last * ratio**k, base + 1 + k) for k in reversed(range(count)))


_FREE_LEVELS = {
    1: (
        Accuracy(4, ((0.43, 10), (1.53, 6)), 5, 5, 0, 1e-13, 1e-6, 1e-4, (5, 3), 4, True),
        Accuracy(5, ((0.43, 12), (1.53, 8), (4.13, 6)), 6, 8, 2, 1e-13, 1e-7, 1e-6, (7, 4), 4, True),
        Accuracy(6, ((0.43, 16), (1.53, 10), (4.13, 8)), 8, 12, 2, 1e-13, 1e-8, 1e-7, (10, 5), 4, True),
        Accuracy(6, ((0.43, 20), (1.53, 12), (12.13, 8)), 10, 14, 2, 1e-13, 3e-9, 1e-8, (12, 6), 4, True),
        Accuracy(8, ((0.43, 24), (1.53, 16), (12.13, 10)), 13, 16, 2, 1e-13, 3e-9, 1e-9, (14, 8), 4, True),
    ),
    2: (
        Accuracy(3, _by_gaps(3, 0.53, 2, 0.45), 2, 0, 1, 1e-9, 2e-3, 3e-4, (3, 2), 2, True),
        Accuracy(3, _by_gaps(3, 0.93, 3, 0.45), 3, 0, 1, 1e-9, 5e-4, 1e-4, (3, 2), 2, True),
        Accuracy(3, _by_gaps(3, 1.43, 5, 0.5), 3, 0, 2, 1e-10, 2e-4, 2e-5, (4, 2), 2, True),
        Accuracy(4, _by_gaps(4, 1.13, 5, 0.55), 4, 0, 2, 1e-10, 4e-5, 4e-6, (6, 3), 3, True),
        Accuracy(4, _by_gaps(4, 2.03, 7, 0.6), 7, 0, 3, 1e-10, 3e-6, 1e-6, (8, 4), 3, True),
    ),
}


# The fewer angles a contact has, the more points each can afford.
_FRONTS = (1, 3, 20), (2, 5, 30), (2, 8, 50), (3, 12, 80), (2, 16, 120)


def accuracy(dim: int, level: int, free: bool = False, wall_size: float = 1.0) -> Accuracy:
    """For the paper's space, or for those with a free trace.

    Args:
        wall_size: of the cells on ∂Ω, in sizes of Ω. The graph is steeper in smaller ones, which magnifies
            errors in its trace, so their orders rise.
    """
    found = (_FREE_LEVELS if free else _LEVELS)[dim][level]
    if not free or dim == 1:
        return found
    more = (wall_size < 0.02) + (wall_size < 0.011)
    tiers = tuple((gap * 1.25**more, order) for gap, order in found.tiers)
    # From level 3 the error of cells that touch would be the largest by far, and double with each halving.
    if level >= 3 and wall_size < 0.008:
        found = replace(found, fan=3, touching=max(found.touching, 5 if wall_size > 0.004 else 7))
    return replace(
        found, tiers=tiers, wall=found.wall + more, radial=(found.radial[0] + more, found.radial[1])
    )


def for_fronts(found: Accuracy, level: int) -> Accuracy:
    """For a steep graph in the plane with a free trace.

    On a steep cell the energy has a kink at the angle of the level lines, so an angular rule's error falls
    only like the square of its points' spacing. That error moves the whole front.
    """
    return replace(found, fronts=_FRONTS[level])


def for_tiny_cells(found: Accuracy, s: float, smallest: float) -> Accuracy:
    """For a free trace on a line, whose `smallest` cell has this size against Ω's.

    Moving a wall across its cell takes about smallest^(2s) of the wall's energy, and the rule's error must be
    well below that. It is a share of the graded rule's innermost part, which is large for s near 1/2.
    """
    innermost = 4.0 ** (-_FREE_LEVELS[1][2].depth * (1 - 2 * s + layer_exponent(s)))
    more = max(0, math.ceil(math.log10(innermost / smallest ** (2 * s) / 3)))
    return replace(found, depth=found.depth + 2 * more, radial=(found.radial[0] + more, found.radial[1]))
