"""The intervals or triangles in a file's contents, with its other cells reduced to them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fracplateau.meshes.checks import check_shapes, place
from fracplateau.meshes.grading import check_cell_count
from fracplateau.meshes.mesh import Floats, Indices, MeshError, signed_volumes

if TYPE_CHECKING:
    import meshio

# Out-of-plane scatter below this fraction of the mesh's size is rounding, in single precision too.
_FLAT = 1e-6
_CORNERS = {"line": 2, "curve": 2, "triangle": 3, "quad": 4, "pixel": 4}
_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])


@dataclass(frozen=True)
class Simplices:
    """Cells as the file numbers them, before doubled nodes and repeated cells are merged.

    Attributes:
        points: (n, d) all the file's nodes.
        cells: (m, d + 1) indices into `points`.
        blocks: the file's cell blocks of dimension d.
        parents: (m,) the cell that each simplex came from, counted through those blocks.
    """

    points: Floats
    cells: Indices
    blocks: list[int]
    parents: Indices

    def gather(self, by_block: Sequence[Any]) -> np.ndarray:
        """One row a simplex, from data given as one array a block of the file."""
        rows = [np.reshape(by_block[k], (len(by_block[k]), -1)) for k in self.blocks]
        return np.concatenate(rows)[self.parents]


def simplices_of(contents: meshio.Mesh, notify: Callable[[str], None]) -> Simplices:
    """The cells of highest dimension. Those of lower dimension only mark boundaries."""
    dim = max((block.dim for block in contents.cells if len(block)), default=0)
    blocks = [k for k, block in enumerate(contents.cells) if len(block) and block.dim == dim]
    if dim == 0:
        raise MeshError("the file holds no lines or triangles; it may be truncated")
    if dim == 3:
        kind = contents.cells[blocks[0]].type
        raise MeshError(f"the mesh is 3D (it has {kind} cells), and the domain must be 1D or 2D")
    check_cell_count(sum(len(contents.cells[k]) for k in blocks))
    corners = [_corners(contents.cells[k], len(contents.points)) for k in blocks]
    points = _in_plane(contents.points, np.unique(np.concatenate([c.ravel() for c in corners])), dim)

    cells, parents, count, reduced, split = [], [], 0, 0, 0
    for k, nodes in zip(blocks, corners, strict=True):
        rows = np.arange(len(nodes))
        reduced += len(nodes) * (np.shape(contents.cells[k].data)[1] > nodes.shape[1])
        if nodes.shape[1] == 4:
            split += len(nodes)
            nodes, rows = _split(points, nodes)
        cells.append(nodes)
        parents.append(count + rows)
        count += len(contents.cells[k])
    if reduced:
        notify(f"reduced {reduced} cells of second or higher order to straight ones on their corners")
    if split:
        notify(f"split {split} quadrilaterals into triangles")
    found = Simplices(points, np.vstack(cells), blocks, np.concatenate(parents))
    check_shapes(found.points, found.cells)
    return found


def _corners(block: meshio.CellBlock, node_count: int) -> Indices:
    """Every format lists a cell's corners before its other nodes."""
    nodes = np.asarray(block.data, dtype=np.intp)
    width = nodes.shape[1] if nodes.ndim == 2 else 0
    count = next((count for name, count in _CORNERS.items() if name in block.type.lower()), width)
    if count > 4:
        raise MeshError(f"the mesh has {block.type} cells of {width} nodes: triangulate it first")
    if width < max(count, block.dim + 1):
        raise MeshError(f"the file is truncated or damaged: its {block.type} cells lack nodes")
    stray = np.flatnonzero(((nodes < 0) | (nodes >= node_count)).any(axis=1))
    if len(stray):
        raise MeshError(
            f"the file is truncated or damaged: {block.type} number {stray[0] + 1} has an unlisted node"
        )
    return nodes[:, [0, 1, 3, 2]] if block.type == "pixel" else nodes[:, :count]


def _in_plane(coordinates: np.ndarray, used: Indices, dim: int) -> Floats:
    """The first `dim` coordinates, once the others are known to be constant."""
    points = np.array(coordinates, dtype=float).reshape(len(coordinates), -1)
    if points.shape[1] < dim:
        raise MeshError("the file is truncated or damaged: its nodes lack coordinates")
    bad = used[~np.isfinite(points[used]).all(axis=1)]
    if len(bad):
        raise MeshError(
            f"node number {bad[0] + 1} has coordinates that are not finite: {place(points[bad[0]])}"
        )
    nodes = points[used]
    allowed = _FLAT * np.ptp(nodes, axis=0).max() + 4 * np.spacing(np.abs(nodes[:, dim:]).max(initial=0.0))
    away = np.abs(nodes[:, dim:] - np.median(nodes, axis=0)[dim:]).max(axis=1, initial=0.0)
    if away.max() > allowed:
        pair = f"it has nodes at {place(nodes[away.argmin()])} and {place(nodes[away.argmax()])}"
        if dim == 2:
            raise MeshError(f"the mesh is non-planar, or not in a plane z = constant: {pair}")
        raise MeshError(
            f"the mesh has only lines, and they do not lie along the x axis: {pair}. If they bound a 2D "
            "domain, mesh that; Gmsh saves its triangles only if they are in a Physical Surface"
        )
    points[np.setdiff1d(np.arange(len(points)), used)] = nodes[0]
    return points[:, :dim]


def _split(points: Floats, quads: Indices) -> tuple[Indices, Indices]:
    """Triangles and their rows in `quads`, by the diagonal that makes the smaller half largest."""
    halves = quads[:, _HALVES]
    areas = signed_volumes(points[halves.reshape(-1, 3)]).reshape(-1, 2, 2)
    total = areas[:, 0].sum(axis=1)
    smaller = (np.sign(total)[:, None, None] * areas).min(axis=2)
    collapsed = (quads == np.roll(quads, 1, axis=1)).sum(axis=1) == 1
    twisted = np.flatnonzero((smaller.max(axis=1) <= 0) & ~collapsed)
    if len(twisted):
        corners = ", ".join(map(place, points[quads[twisted[0]]]))
        raise MeshError(f"the quadrilateral with corners {corners} is degenerate or overlaps itself")
    # Parallelograms tie. Their shorter diagonal, or in a rectangle the rising one, does not depend on
    # the corner that the file starts from.
    diagonals = points[quads[:, 2:]] - points[quads[:, :2]]
    cost = ((diagonals**2).sum(axis=2) - 1e-4 * diagonals.prod(axis=2)) - 1e-5 * diagonals[..., 0] ** 2
    merit = smaller - 1e-2 * np.abs(total)[:, None] * cost / cost.sum(axis=1, keepdims=True)
    best = np.where(smaller > 0, merit, -np.inf).argmax(axis=1)
    triangles = halves[np.arange(len(quads)), best].reshape(-1, 3)
    # Some formats write a triangle as a quadrilateral with one node twice.
    kept = ~(np.repeat(collapsed, 2) & (triangles == np.roll(triangles, 1, axis=1)).any(axis=1))
    return triangles[kept], np.flatnonzero(kept) // 2
