"""How close two cells are for their size."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Floats, Indices


def relative_gaps(corners: Floats, corner_nodes: Indices, pairs: Indices) -> Floats:
    """(2, n) the gap between (n, 2) simplices, in diameters of each.

    For cells that touch, it is the least distance from a corner of one to a facet of the other without it.
    """
    first, second = corners[pairs.T]
    cells = [
        np.ascontiguousarray(np.moveaxis(each, 0, 2))
        for each in (first - first[:, :1], second - first[:, :1])
    ]
    nodes = [corner_nodes[each].T for each in pairs.T]
    size = first.shape[1]
    least, diameters = np.full(len(first), np.inf), np.zeros((2, len(first)))
    for side, (own, other) in enumerate((cells, cells[::-1])):
        for i in range(size):
            j = (i + 1) % size
            along = own[j] - own[i]
            length2 = (along * along).sum(axis=0)
            diameters[side] = np.maximum(diameters[side], length2)
            offsets = other - own[i]
            # A facet of an interval is one end.
            position = np.clip((offsets * along).sum(axis=1) / length2, 0.0, size - 2.0)
            distance2 = np.square(offsets - position[:, None] * along).sum(axis=1)
            on_it = (nodes[1 - side] == nodes[side][i]) | (
                nodes[1 - side] == nodes[side][j if size == 3 else i]
            )
            least = np.minimum(least, np.where(on_it, np.inf, distance2).min(axis=0))
    return np.sqrt(least / diameters)
