"""What the one accuracy setting means: every quadrature order and tolerance."""

from __future__ import annotations

from dataclasses import dataclass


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
    """

    base: int
    tiers: tuple[tuple[float, int], ...]
    touching: int
    depth: int
    wall: int
    kernel: float
    far: float
    data: float

    @property
    def reach(self) -> float:
        """Cells closer than this many radii get a rule of their own."""
        return self.tiers[-1][0]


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
        Accuracy(2, ((1.63, 5), (2.33, 4), (5.13, 3)), 4, 0, 1, 1e-10, 2e-4, 1e-4),
        Accuracy(3, ((2.13, 6), (3.13, 5), (5.13, 4)), 6, 0, 1, 1e-11, 2e-5, 2e-5),
        Accuracy(3, ((2.13, 7), (3.13, 6), (5.13, 5), (8.13, 4)), 7, 0, 1, 1e-13, 2e-6, 4e-6),
    ),
}


def accuracy(dim: int, level: int) -> Accuracy:
    return _LEVELS[dim][level]
