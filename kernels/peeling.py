"""Triangles whose edge on a wall may not be divided, cut into strips along it instead."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Flags, Floats, volumes
from fracplateau.kernels.maps import element_of, restrict

# A triangle's parts, from its corners and two points on the edges at its first corner.
TIP_AND_STRIP = [[0, 3, 4], [3, 1, 2], [3, 2, 4]]
# A peel leaves this share of the height at the wall.
_PEELED = 0.4
# The rules bear two peels. A third can cost 0.3 % of the jump, so it needs a relative misfit above this.
_WORTH_A_THIRD = 0.01


def peel(maps: Floats, on_wall: Flags, share: Floats | float = _PEELED) -> Floats:
    """Three parts of each triangle: its tip, and two that fill a strip of this share of its height.

    The second of them has the wall's edge, between the (m, 3) corners `on_wall`.
    """
    corners = np.eye(3)[(on_wall.argmin(axis=1)[:, None] + np.arange(3)) % 3]
    crossings = corners[:, 1:] + np.reshape(share, (-1, 1, 1)) * (corners[:, :1] - corners[:, 1:])
    points = np.concatenate([corners, crossings], axis=1)
    return restrict(maps, element_of(maps, 2).nodes() @ points[:, TIP_AND_STRIP])


def thinnest_strips(maps: Floats, within: Floats, on_wall: Flags, misfits: Floats) -> tuple[Flags, Floats]:
    """Which pieces may be peeled once more, and the part of each that the last peel leaves on the wall.

    Args:
        within: (m, 3, 3) their corners, in the barycentric coordinates of their cells.
        misfits: of the function on them, against its scale.
    """
    shares = _PEELED ** (2 + (misfits > _WORTH_A_THIRD)) / (2 * volumes(within[..., 1:]))
    has_room = (shares < 1.01 * _PEELED) & (on_wall.sum(axis=1) == 2)
    return has_room, peel(maps, on_wall, np.minimum(shares, _PEELED))[1::3]
