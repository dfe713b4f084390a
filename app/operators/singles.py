"""Where a pass over the pairs may be in single precision, and the iterate that it then sees."""

from __future__ import annotations

import math

import numpy as np

from fracplateau.kernels.arrays import Floats, volumes
from fracplateau.kernels.pair_rules import Contact
from fracplateau.kernels.pair_tables import PairTable
from fracplateau.operators.discretisation import Discretisation

# Between these lengths the kernel stays within the range of single precision.
_SHORTEST, _LONGEST = 1e-5, 1e8
# Single precision ends at 3e38. The rest is room for a cell that is thin.
_LARGEST_WEIGHT = 1e36
# u is rounded to so many bits of its range.
_BITS = 22


def possible(discrete: Discretisation) -> bool:
    """Only beside a planar far field, which is far less accurate. Collective."""
    mesh = discrete.space.mesh
    if not (discrete.backend.HAS_SINGLES and discrete.has_far_field and mesh.dim == 2):
        return False
    held = discrete.held
    offsets = held.points - np.append(mesh.centre, 0.0)[:, None, None]
    fits = (np.abs(offsets) < _LONGEST).all() and (volumes(held.corners[: held.inner]) > _SHORTEST**2).all()
    return not discrete.team.any(not fits)


def closest_points(discrete: Discretisation, decay: float) -> float:
    """The distance, in sizes of Ω's smallest cell, below which the kernel may overflow. Collective."""
    held = discrete.held
    smallest = -discrete.team.largest(np.array([-volumes(held.corners[: held.inner]).min(initial=np.inf)]))[0]
    return _LARGEST_WEIGHT ** (-1 / (2 + decay)) / math.sqrt(smallest)


def suit(contact: Contact, table: PairTable, closest: float) -> bool:
    """Whether a rule keeps its points that far apart. Along a wall they crowd, the more so for a larger s."""
    # Across a wall the two cells share no functions, so x - y is a small difference of large terms.
    return not contact.across and bool(np.abs(table.differences * table.is_hat).max(axis=1).min() > closest)


def rounded(discrete: Discretisation, unknowns: Floats) -> Floats | None:
    """The unknowns on a grid, or None if their range needs double precision. Collective.

    Single precision would magnify the round-off by which different numbers of ranks differ. On the grid
    they all get the same input.
    """
    span = discrete.extremes(unknowns).span
    if not _SHORTEST < span < _LONGEST:
        return None
    # The offset keeps a round range from tying.
    grid = 2.0 ** (math.floor(math.log2(span) + 0.37) - _BITS)
    return np.rint(unknowns / grid) * grid
