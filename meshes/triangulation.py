"""Triangles that keep given edges, by Gmsh, whatever the units and origin."""

from __future__ import annotations

import numpy as np

from fracplateau.meshes.gmsh_process import run_gmsh
from fracplateau.meshes.grading import EXTERIOR_GROWTH
from fracplateau.meshes.mesh import Floats, Indices


def triangulate(
    points: Floats, rim: Indices, embedded: Indices, purpose: str, largest: float = np.inf
) -> tuple[Floats, Indices]:
    """Fill the closed chain of edges `rim`, keeping those and the `embedded` edges whole.

    Cells start at the length of the nearest edges, and grow with distance up to `largest`.

    Returns:
        `points` followed by the new nodes, and the triangles.
    """
    used, edges = np.unique(np.vstack([rim, embedded]).ravel(), return_inverse=True)
    edges = edges.reshape(-1, 2)
    low, high = points[used].min(axis=0), points[used].max(axis=0)
    centre, scale = (low + high) / 2, (high - low).max() / 2
    unit = (points[used] - centre) / scale
    # Gmsh's choices turn on the last bit. Rounding what it sees hides the noise of a change of units.
    quantum = 2.0 ** np.floor(np.log2(1e-5 * _lengths(unit, edges).min()))
    unit = np.rint(unit / quantum) * quantum + 0.0

    at_nodes = np.bincount(edges.ravel(), np.repeat(_lengths(unit, edges), 2)) / np.bincount(edges.ravel())
    # Each class of sizes costs Gmsh one nearest-neighbour search wherever it asks for a size.
    classes = np.rint(2 * np.log2(at_nodes))
    members = [np.flatnonzero(classes == value) for value in np.unique(classes)]
    added, cells = run_gmsh(
        "triangulate",
        purpose,
        points=unit,
        rim=edges[: len(rim)],
        embedded=edges[len(rim) :],
        sources=[(float(at_nodes[nodes].mean()), nodes) for nodes in members],
        growth=EXTERIOR_GROWTH,
        largest=float(np.float32(min(largest / scale, 2.0))),
    )
    numbers = np.concatenate([used, len(points) + np.arange(len(added))])
    return np.vstack([points, centre + scale * added]), numbers[cells]


def closed_chain(count: int, first: int = 0) -> Indices:
    """The edges that join `count` consecutive nodes into a loop."""
    nodes = first + np.arange(count)
    return np.column_stack([nodes, np.roll(nodes, -1)])


def _lengths(points: Floats, edges: Indices) -> Floats:
    return np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1)
