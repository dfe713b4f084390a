"""The part of each simplex on which a linear function is positive."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fracplateau.kernels.arrays import Floats, Indices


class Clipped(NamedTuple):
    """Simplices and facets as barycentric coordinates of their corners, with the simplices they lie in.

    Attributes:
        contours: (c, d, d + 1) where the function is zero. In a positively oriented triangle the positive
            side is on their left.
    """

    parts: Floats
    part_owners: Indices
    contours: Floats
    contour_owners: Indices


def clip(values: Floats) -> Clipped:
    """Clip m simplices, given the function's (m, d + 1) values at their corners."""
    size = values.shape[1]
    positive = values > 0
    count = positive.sum(axis=1)
    whole = np.flatnonzero(count == size)
    cut = np.flatnonzero((count > 0) & (count < size))
    alone = count[cut] == 1
    # Turn each cut simplex so that the corner whose sign differs from the others' comes first.
    order = ((positive[cut] == alone[:, None]).argmax(axis=1)[:, None] + np.arange(size)) % size
    corners, turned = np.eye(size)[order], np.take_along_axis(values[cut], order, axis=1)
    along = (turned[:, :1] / (turned[:, :1] - turned[:, 1:]))[..., None]
    crossings = corners[:, :1] + along * (corners[:, 1:] - corners[:, :1])
    nodes = np.concatenate([corners, crossings], axis=1)
    parts = [np.broadcast_to(np.eye(size), (len(whole), size, size))]
    owners = [whole]
    if size == 2:
        parts, owners = [*parts, nodes[:, [0, 2]]], [*owners, cut]
    else:
        parts += [nodes[alone][:, [0, 3, 4]], nodes[~alone][:, [3, 1, 2]], nodes[~alone][:, [3, 2, 4]]]
        owners += [cut[alone], cut[~alone], cut[~alone]]
    contours = np.where(alone[:, None, None], crossings, crossings[:, ::-1])
    return Clipped(np.concatenate(parts), np.concatenate(owners), contours, cut)
