"""The paper's law for the size of a cell at a given distance from the boundary."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fracplateau.meshes.mesh import Floats, MeshError

Features = Sequence[Sequence[Sequence[float]]]

MAX_CELLS = 4_000_000
# Exterior cells grow by this much a unit of distance: as fast as the lowest quadrature rule allows.
EXTERIOR_GROWTH = 0.35
# Below this fraction of the domain's size, rounding of coordinates distorts a cell by over 0.1 %.
SMALLEST_CELL = 1e-13


def check_grading(grading: float) -> None:
    if not 1 <= grading <= 10:
        raise MeshError(f"the mesh grading must lie between 1 and 10, not {grading}")


def check_cell_count(count: float) -> None:
    if count > MAX_CELLS:
        raise MeshError(
            f"this mesh would have about {count:.2g} cells, and the limit is {MAX_CELLS:,}: "
            "ask for larger cells or less grading"
        )


def check_smallest_cell(relative_size: float) -> None:
    if relative_size < SMALLEST_CELL:
        raise MeshError(
            f"the smallest cell would be {relative_size:.1e} of the domain's size, which double precision "
            f"cannot place (the limit is {SMALLEST_CELL:g}): ask for larger cells or less grading"
        )


@dataclass(frozen=True)
class Sizes:
    """Cells of size h far from the boundary and h^grading on it, with lengths in units of `scale`."""

    h: float
    grading: float = 1.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.h < math.inf:
            raise MeshError(f"the mesh size h must be positive, not {self.h}")
        check_grading(self.grading)
        check_smallest_cell(self.smallest / self.scale)

    @property
    def smallest(self) -> float:
        return self.scale * min(self.h / self.scale, 1.0) ** self.grading

    def inside(self, distance: Floats) -> Floats:
        return np.clip(self.h * (distance / self.scale) ** (1 - 1 / self.grading), self.smallest, self.h)

    def outside(self, distance: Floats) -> Floats:
        return self.smallest + EXTERIOR_GROWTH * distance

    def check_area(self, area: float, perimeter: float) -> None:
        """Refuse, before it is built, a planar mesh far beyond the limit on cells."""
        check_cell_count(2 * area / self.h**2 + 10 * perimeter / self.smallest)


def layers(length: float, size: Callable[[Floats], Floats], at_least: int = 1) -> Floats:
    """Positions from 0 to `length` whose spacing follows `size`, a function of position."""
    near_ends = 0.5 * length * np.geomspace(SMALLEST_CELL, 1.0, 2000)
    samples = np.concatenate([[0.0], near_ends, length - near_ends[-2::-1], [length]])
    counted = np.concatenate([[0.0], np.cumsum(np.diff(samples) / size(0.5 * (samples[1:] + samples[:-1])))])
    check_cell_count(counted[-1])
    count = max(at_least, round(counted[-1]))
    return np.interp(np.linspace(0.0, counted[-1], count + 1), counted, samples)


def as_segments(toward: Features, dim: int) -> Floats:
    """(k, 2, d) segments from features that are each one point or two."""
    segments = np.empty((len(toward), 2, dim))
    for row, feature in enumerate(toward):
        try:
            ends = np.array(feature, dtype=float).reshape(-1, dim)
        except (TypeError, ValueError):
            ends = np.empty((0, dim))
        if len(ends) not in (1, dim) or not np.isfinite(ends).all():
            expected = "a point" if dim == 1 else "a point (x, y) or a segment of two points"
            raise MeshError(f"a {dim}D mesh is graded toward {expected}, not {feature!r}")
        segments[row] = ends
    return segments
