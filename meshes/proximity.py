"""Which things are close to which, when their sizes span many orders of magnitude."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from fracplateau.meshes.mesh import Floats, Indices


def points_in_balls(centres: Floats, radii: Floats, points: Floats) -> tuple[Indices, Indices]:
    """Every pair of a ball and a point in it."""
    tree = cKDTree(points)
    balls, found = [np.empty(0, dtype=np.intp)], [np.empty(0, dtype=np.intp)]
    # One search radius for all would pair every small ball with a great many points.
    octaves = np.frexp(radii)[1]
    for octave in np.unique(octaves):
        group = np.flatnonzero(octaves == octave)
        near = cKDTree(centres[group]).sparse_distance_matrix(tree, radii[group].max(), output_type="ndarray")
        near = near[near["v"] <= radii[group[near["i"]]]]
        balls.append(group[near["i"]])
        found.append(near["j"])
    return np.concatenate(balls), np.concatenate(found)


def cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def beside_segments(points: Floats, segments: Indices) -> tuple[Indices, Indices, Floats, Floats]:
    """Pairs of a segment and another segment's end that lies near it.

    Returns:
        The segment, the node, and the node's coordinates along the segment and to its left, in its lengths.
    """
    nodes = np.unique(segments)
    start, along = points[segments[:, 0]], points[segments[:, 1]] - points[segments[:, 0]]
    lengths = np.linalg.norm(along, axis=1)
    segment, found = points_in_balls(start + along / 2, 0.501 * lengths, points[nodes])
    other = (segments[segment] != nodes[found, None]).all(axis=1)
    segment, node = segment[other], nodes[found[other]]
    offset, direction = points[node] - start[segment], along[segment] / lengths[segment, None] ** 2
    return segment, node, (offset * direction).sum(axis=1), cross(direction, offset)


def crossings(points: Floats, segments: Indices) -> Floats:
    """The points where two segments cross, their ends apart."""
    start, along = points[segments[:, 0]], points[segments[:, 1]] - points[segments[:, 0]]
    middles, lengths = start + along / 2, np.linalg.norm(along, axis=1)
    a, b = points_in_balls(middles, lengths, middles)
    turn = cross(along[a], along[b])
    apart = (segments[a, :, None] != segments[b, None, :]).all(axis=(1, 2))
    candidates = apart & (np.abs(turn) > 1e-9 * lengths[a] * lengths[b])
    a, b, turn = a[candidates], b[candidates], turn[candidates]
    on_a, on_b = (cross(start[b] - start[a], along[other]) / turn for other in (b, a))
    met = (on_a > 0) & (on_a < 1) & (on_b > 0) & (on_b < 1)
    return start[a[met]] + on_a[met, None] * along[a[met]]
