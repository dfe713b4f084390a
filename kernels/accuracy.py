"""What the one accuracy setting means: every quadrature order and tolerance."""

from __future__ import annotations

from dataclasses import dataclass, replace

from fracplateau.kernels.arrays import Floats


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
        off_walls: added to the orders of close cells off the walls, by how many corners they have in common.
        on_walls: the same for cells that both touch a wall, from one side.
        wall_radial: added to `radial` for cells at a wall that have more than a corner in common.
        sloping: see `pair_rules.Contact`.
        steep_parts: on a line, the most cells that are added to the exterior where g is steep.
        crossings: the most that are added where a steep g crosses the heights of the graph.
        peeled: whether the cells outside ∂Ω may be cut into strips along it, with a free trace in the plane.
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
    off_walls: tuple[int, ...] = (0, 0, 0, 0)
    on_walls: tuple[int, ...] = (0, 0, 0, 0)
    wall_radial: tuple[int, int] = (0, 0)
    sloping: bool = False
    steep_parts: int = 0
    crossings: int = 0
    peeled: bool = True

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
_FRONTS = (0, 1, 3, 20), (0, 2, 5, 30), (0, 2, 8, 50), (0, 3, 12, 80), (0, 2, 16, 120)
# Beside cells on ∂Ω below this size, the slope grows like this power of it, and orders follow so far.
_SMALL_WALL, _SLOPE_POWER, _STEEPEST = 0.02, -0.43, 3.0
# By level: `on_walls` at first; and what each multiple of the first slope adds to it, and to `off_walls`.
_BY_SLOPE = {
    2: ((0, 0, 0, 0), (1, 2, 0.5, 2), (0, 0.4, 2, 10)),
    3: ((1, 2, 1, 8), (2, 3, 1, 0), (0, 0.5, 3, 16)),
    4: ((1, 2, 1, 12), (3, 3, 1, 0), (0, 0, 4, 28)),
}
# Small cells that meet at a corner need no more radial points than these.
_ENOUGH_RADIAL = 6
# `steep_parts` by level.
_STEEP_PARTS = 0, 0, 300, 1000, 3000
# `crossings` by dimension and level.
_CROSSINGS = {1: (50, 100, 300, 1000, 3000), 2: (1000, 2000, 4000, 10_000, 25_000)}
# From each `magnification` on, the rules on a line have so many more points.
_BY_MAGNIFICATION = (0.0, 0), (3e6, 2), (1e9, 3)


def accuracy(dim: int, level: int, free: bool = False, wall_size: float = 1.0) -> Accuracy:
    """For the paper's space, or for those with a free trace.

    Args:
        wall_size: of the cells on ∂Ω, in sizes of Ω. The graph is steeper in smaller ones, which magnifies
            errors in its trace, so their orders rise.
    """
    found = replace((_FREE_LEVELS if free else _LEVELS)[dim][level], crossings=_CROSSINGS[dim][level])
    if not free:
        return found
    if dim == 1:
        return replace(found, steep_parts=_STEEP_PARTS[level])
    more = int(wall_size < _SMALL_WALL) + int(wall_size < 0.011)
    tiers = tuple((gap * 1.25**more, order) for gap, order in found.tiers)
    radial, inner = found.radial
    for_all = min(more, max(_ENOUGH_RADIAL - radial, 0))
    found = replace(found, tiers=tiers, wall=found.wall + more, radial=(radial + for_all, inner))
    if level not in _BY_SLOPE:
        return found
    steeper = min((wall_size / _SMALL_WALL) ** _SLOPE_POWER, _STEEPEST) - 1 if more else 0.0
    first, on_walls, off_walls = _BY_SLOPE[level]
    return replace(
        found,
        off_walls=tuple(round(steeper * each) for each in off_walls),
        on_walls=tuple(start + round(steeper * each) for start, each in zip(first, on_walls, strict=True)),
        wall_radial=(more - for_all, more),
        # The smallest cells vary little along their common face.
        along=found.along - (more == 2 and level == 3),
    )


def for_fronts(found: Accuracy, level: int) -> Accuracy:
    """For a steep graph in the plane with a free trace.

    On a steep cell the energy has a kink at the angle of the level lines, so an angular rule's error falls
    only like the square of its points' spacing. That error moves the whole front.
    """
    return replace(found, off_walls=tuple(map(max, found.off_walls, _FRONTS[level])))


def magnification(s: float, steepness: Floats | float) -> Floats | float:
    """How much a wall that is `steepness` times as high as its cell is wide magnifies the rules' errors.

    Moving it across that cell takes about steepness^(-2s) of its energy, and the forces that balance there
    grow like 1 / (1 - 2s).
    """
    return steepness ** (2 * s) / (1 - 2 * s)


def for_tall_walls(found: Accuracy, s: float, steepness: float) -> Accuracy:
    """For a free trace on a line. More radial points would only add rounding errors."""
    more = max(added for beyond, added in _BY_MAGNIFICATION if magnification(s, steepness) >= beyond)
    return replace(
        found,
        base=found.base + more,
        tiers=tuple((gap, order + more) for gap, order in found.tiers),
        touching=found.touching + 2 * more,
    )
