"""The mesh of a polygon given by its vertices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fracplateau.meshes.checks import place
from fracplateau.meshes.exterior import complete, growing_from_ends
from fracplateau.meshes.grading import Features, Sizes, as_segments
from fracplateau.meshes.mesh import Floats, Mesh, MeshError
from fracplateau.meshes.numbering import canonical
from fracplateau.meshes.proximity import beside_segments, cross, crossings
from fracplateau.meshes.refine import grade, refine_uniformly
from fracplateau.meshes.triangulation import closed_chain, triangulate

MAX_VERTICES = 10_000
# Vertices closer than this fraction of the polygon's size are taken to coincide.
_COINCIDENT = 1e-8


def polygon(
    vertices: Sequence[Sequence[float]] | Floats, h: float = 0.1, grading: float = 1.0, toward: Features = ()
) -> Mesh:
    """The inside of a simple polygon, whose vertices may run either way and may end with the first again.

    `h`, `grading` and `toward` are those of the built-in domains. Needs Gmsh.
    """
    corners = _checked(vertices)
    as_segments(toward, 2)
    scale = float(np.ptp(corners, axis=0).max()) / 2
    perimeter = np.linalg.norm(np.roll(corners, -1, axis=0) - corners, axis=1).sum()
    Sizes(h, grading, scale).check_area(_area(corners), perimeter)

    boundary = _boundary_nodes(corners, min(h, scale))
    rim = closed_chain(len(boundary))
    points, cells = triangulate(boundary, rim, rim[:0], "mesh a polygon", min(h, scale))
    inside = Mesh(points, cells, np.ones(len(cells), dtype=bool))
    while not len(inside.free_nodes):
        inside = refine_uniformly(inside)
    try:
        whole = complete(canonical(inside))
    except MeshError as error:
        raise MeshError(f"the polygon has a gap too narrow for cells of size {h:g} ({error})") from error
    mesh = grade(whole, h, grading, toward)
    mesh.remesh = lambda factor: polygon(corners, h * factor, grading, toward)
    return mesh


def _checked(vertices: Sequence[Sequence[float]] | Floats) -> Floats:
    """The vertices of a simple polygon, anticlockwise."""
    try:
        corners = np.array(vertices, dtype=float)
    except (TypeError, ValueError):
        corners = np.empty(0)
    if corners.ndim != 2 or corners.shape[1] != 2 or not np.isfinite(corners).all():
        raise MeshError("a polygon's vertices must be a list of pairs (x, y) of finite numbers")
    tolerance = _COINCIDENT * np.ptp(corners, axis=0).max() if len(corners) else 0.0
    if len(corners) > 1 and np.linalg.norm(corners[-1] - corners[0]) <= tolerance:
        corners = corners[:-1]
    if not 3 <= len(corners) <= MAX_VERTICES:
        raise MeshError(f"a polygon needs from 3 to {MAX_VERTICES:,} different vertices, not {len(corners)}")
    repeated = np.linalg.norm(np.roll(corners, -1, axis=0) - corners, axis=1) <= tolerance
    if repeated.any():
        raise MeshError(f"the polygon repeats the vertex {place(corners[repeated][0])}")
    extents = np.linalg.svd(corners - corners[0], compute_uv=False)
    if extents[1] <= _COINCIDENT * extents[0]:
        raise MeshError("the polygon has no area: its vertices lie on one line")
    sides = closed_chain(len(corners))
    side, vertex, along, left = beside_segments(corners, sides)
    lengths = np.linalg.norm(corners[sides[side, 1]] - corners[sides[side, 0]], axis=1)
    touching = np.hypot(along - np.clip(along, 0, 1), left) * lengths <= tolerance
    if touching.any():
        raise MeshError(f"the polygon touches itself at {place(corners[vertex[touching][0]])}")
    crossed = crossings(corners, sides)
    if len(crossed):
        raise MeshError(
            f"the polygon intersects itself at {place(crossed[0])}: list the vertices in order round it"
        )
    return corners if _area(corners) > 0 else corners[::-1]


def _area(corners: Floats) -> float:
    return float(cross(corners[:-1] - corners[0], corners[1:] - corners[0]).sum()) / 2


def _boundary_nodes(corners: Floats, h: float) -> Floats:
    """The vertices, and nodes between them that are `h` apart, or closer near a short side."""
    sides = np.roll(corners, -1, axis=0) - corners
    lengths = np.linalg.norm(sides, axis=1)
    sizes = np.minimum(lengths, np.roll(lengths, 1))
    nodes = [
        corner + growing_from_ends(length, first, last, h)[:-1, None] / length * side
        for corner, side, length, first, last in zip(
            corners, sides, lengths, sizes, np.roll(sizes, -1), strict=True
        )
    ]
    return np.vstack(nodes)
