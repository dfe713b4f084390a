"""On a line, the exterior's cells are divided where g is steep.

The force between two points turns over where g passes the height of u, within a change of g of about their
distance. A cell over which g changes by much more holds a step, which no order of its rule integrates well.
"""

from __future__ import annotations

from bisect import bisect

import numpy as np

from fracplateau.kernels.arrays import Floats, Indices, ranges
from fracplateau.kernels.maps import element_of, restrict
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.search import nearest_on_facets

# The change of g over a part, in units of its distance from Ω.
_RISE = 3.0
# The numbers of parts that are tried, for a cell near Ω that is as long as it is far.
_FINENESS = np.append(0.0, np.logspace(0, 9, 145))


def part_counts(mesh: Mesh, maps: Floats, values: Floats, s: float, most: int) -> Indices:
    """Into how many equal parts to divide each cell, with these coefficients of g, adding at most `most`."""
    ends = maps[:, :2, 0]
    distance, nearest, _ = nearest_on_facets(mesh.points[mesh.boundary_facets], ends.mean(axis=1)[:, None])
    # Ω's cell at the wall averages what lies much nearer than its own size.
    distance += mesh.volumes[mesh.in_domain][mesh.boundary_cells[nearest]] / 4
    rise = np.abs(values[:, 1] - values[:, 0]) + 2 * np.abs(values[:, 2:]).sum(axis=1)
    # A step's error is the force from its part. With too few parts to go round, all get like forces.
    forces = np.ptp(ends, axis=1) / distance * np.minimum(1.0, mesh.length_scale / distance) ** (2 * s)

    def counts(fineness: float) -> Indices:
        return np.ceil(np.minimum(rise / (_RISE * distance), fineness * forces)).clip(min=1).astype(np.intp)

    return counts(_FINENESS[bisect(_FINENESS, most + len(maps), key=lambda each: counts(each).sum()) - 1])


def divided(maps: Floats, counts: Indices) -> Floats:
    """The (m, k, c) maps of intervals, each as so many consecutive parts."""
    places = ranges(0 * counts, counts)[:, None] + element_of(maps, 1).nodes()[:, 1]
    along = places / counts.repeat(counts)[:, None]
    return restrict(maps.repeat(counts, axis=0), np.stack([1 - along, along], axis=2)[:, None])
