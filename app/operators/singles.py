"""Where a pass over the pairs may be in single precision, and the iterate that it then sees."""

from __future__ import annotations

import math

import numpy as np

from fracplateau.kernels.arrays import Floats, volumes
from fracplateau.operators.discretisation import Discretisation

# Between these lengths the kernel stays within the range of single precision.
_SHORTEST, _LONGEST = 1e-5, 1e8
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
