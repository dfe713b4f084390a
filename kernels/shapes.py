"""Moving the vertices of closed polygons so as to lower their fractional perimeter per unit of load."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import gamma

from fracplateau.kernels.arrays import Floats, Indices


class Loops(NamedTuple):
    """Closed polygons with the set on their left: (k, 2) vertices, and the index of each one's successor."""

    vertices: Floats
    following: Indices

    @property
    def segments(self) -> Floats:
        return np.stack([self.vertices, self.vertices[self.following]], axis=1)

    def area_gradient(self) -> Floats:
        """(k, 2) the derivative of the area by each vertex: an outward normal."""
        across = self.vertices[self.following] - self.vertices[np.argsort(self.following)]
        return 0.5 * across[:, ::-1] * [1, -1]

    def normals(self) -> Floats:
        gradient = self.area_gradient()
        return gradient / np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), np.finfo(float).tiny)


def resample(segments: Floats, spacing: float) -> Loops:
    """Evenly spaced vertices on the closed curves that (k, 2, 2) segments form. Tiny curves are dropped."""
    starts, ends = (np.argsort(segments[:, end] @ [1.0, 0.6180339887]) for end in (0, 1))
    successor = np.empty(len(segments), dtype=np.intp)
    successor[ends] = starts
    unvisited = set(range(len(segments)))
    vertices, following = [np.empty((0, 2))], [np.empty(0, dtype=np.intp)]
    while unvisited:
        path = [min(unvisited)]
        while successor[path[-1]] != path[0]:
            path.append(int(successor[path[-1]]))
        unvisited -= set(path)
        curve = segments[[*path, path[0]], 0]
        arc = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1)))
        count = round(arc[-1] / spacing)
        if count >= 6:
            at = np.arange(count) * arc[-1] / count
            following.append(sum(map(len, vertices)) + (np.arange(count) + 1) % count)
            vertices.append(np.column_stack([np.interp(at, arc, coordinate) for coordinate in curve.T]))
    return Loops(np.vstack(vertices), np.concatenate(following))


def smooth_perimeter(loops: Loops, s: float, width: float) -> tuple[float, Floats]:
    """The fractional perimeter to O(width²), and its (k, 2) gradient by the vertices.

    The kernel r^(-2s) is rounded off at `width`, about the vertices' spacing, for the midpoint rule.
    What that removes is proportional to the curve's length, and is added back.
    """
    start, end = loops.vertices, loops.vertices[loops.following]
    along, middle = end - start, (start + end) / 2
    lengths = np.linalg.norm(along, axis=1, keepdims=True)
    r2 = (middle[:, None, 0] - middle[:, 0]) ** 2 + (middle[:, None, 1] - middle[:, 1]) ** 2 + width**2
    kernel = np.exp(-s * np.log(r2))
    terms = (along @ along.T) * kernel
    removed = -np.sqrt(np.pi) * gamma(s - 0.5) / gamma(s) * width ** (1 - 2 * s)
    pull = terms / r2
    by_middle = -4 * s * (pull.sum(axis=1, keepdims=True) * middle - pull @ middle)
    by_along = 2 * kernel @ along + removed * along / lengths
    gradient = by_middle / 2 - by_along
    gradient[loops.following] += by_middle / 2 + by_along
    return float(terms.sum() + removed * lengths.sum()) / (4 * s * s), gradient / (4 * s * s)


def descend(loops: Loops, s: float, spacing: float, load: float, density: Floats, room: Floats) -> Loops:
    """Move each vertex along its normal, by a few spacings at most, to lower perimeter / load.

    Args:
        load: ∫ f over the set as it is, positive.
        density: (k,) f at the vertices.
        room: (k,) how far out each vertex may go.
    """
    normals = loops.normals()

    def moved(steps: Floats) -> Loops:
        return Loops(loops.vertices + spacing * steps[:, None] * normals, loops.following)

    def log_quotient(steps: Floats) -> tuple[float, Floats]:
        perimeter, gradient = smooth_perimeter(moved(steps), s, spacing)
        halfway, there = (
            spacing * density * (moved(t * steps).area_gradient() * normals).sum(axis=1) for t in (0.5, 1)
        )
        total = max(load + float(steps @ halfway), 1e-3 * load)
        return np.log(perimeter / total), spacing * (gradient * normals).sum(
            axis=1
        ) / perimeter - there / total

    upper = np.clip(room / spacing, -2.0, 2.0)
    found = minimize(
        log_quotient,
        np.minimum(upper, 0.0),
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([np.full(len(upper), -2.0), upper]),
        options={"maxiter": 40, "ftol": 1e-10, "gtol": 1e-9},
    )
    return moved(found.x)
