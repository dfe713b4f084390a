"""The jump of u across ∂Ω, extrapolated from the boundary layer."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from fracplateau.meshes.mesh import Floats, Indices, Mesh, outline
from fracplateau.meshes.search import is_inside, locate, nearest_on_facets
from fracplateau.results.solution import Jump

_SAMPLES = 6


def layer_exponent(s: float) -> float:
    """β such that u is its trace plus a multiple of distance^β where it sticks.

    There the graph leaves the cylinder's wall as the solution of an obstacle problem does, like height^(3/2 + s).
    """
    return 2 / (3 + 2 * s)


def measure_jump(mesh: Mesh, u: Floats, s: float) -> Jump:
    nodes, component, arc_length = _walk_boundary(mesh)
    corners, weights, valid = _sample_rays(mesh, nodes)
    depth = nearest_on_facets(mesh.points[mesh.boundary_facets], mesh.points)[0][corners]
    rise = (weights * u[corners]).sum(axis=2) - u[nodes, None]
    b = layer_exponent(s)
    values = _extrapolate(rise, depth, weights, valid, (0, b, 2 * b))
    return Jump(nodes, component, arc_length, values, np.abs(values - rise[:, 0]))


def _extrapolate(
    rise: Floats, depth: Floats, weights: Floats, valid: np.ndarray, powers: tuple[float, ...]
) -> Floats:
    """The constant of a least-squares fit by the interpolants of these powers of the distance."""
    unit = (weights * depth).sum(axis=2)[:, :1, None]
    relative = np.where(depth > 0, depth, np.abs(unit)) / np.where(unit > 0, unit, 1.0)
    basis = np.stack([(weights * relative**power).sum(axis=2) for power in powers], axis=2)
    basis *= valid[:, :, None] * (np.arange(len(powers)) < valid.sum(axis=1)[:, None, None])
    return (np.linalg.pinv(basis, rcond=1e-9)[:, 0] * rise).sum(axis=1)


def _walk_boundary(mesh: Mesh) -> tuple[Indices, Indices, Floats]:
    """The nodes of ∂Ω in order, each one's component, and its arc length from that component's first."""
    nodes = mesh.boundary_nodes
    nodes = nodes[np.lexsort(mesh.points[nodes].T[::-1])]
    if mesh.dim == 1:
        return nodes, np.arange(len(nodes)), np.zeros(len(nodes))
    start, end = mesh.boundary_facets.T
    graph = sparse.csr_matrix((np.ones(len(start)), (start, end)), shape=(len(mesh.points),) * 2)
    labels = connected_components(graph, directed=False)[1]
    firsts = nodes[np.sort(np.unique(labels[nodes], return_index=True)[1])]
    loops = [depth_first_order(graph, first, return_predecessors=False).astype(np.intp) for first in firsts]
    lengths = [
        np.cumsum(np.linalg.norm(np.diff(mesh.points[[loop[0], *loop]], axis=0), axis=1)) for loop in loops
    ]
    component = np.arange(len(loops)).repeat([len(loop) for loop in loops])
    return np.concatenate(loops), component, np.concatenate(lengths)


def _sample_rays(mesh: Mesh, nodes: Indices) -> tuple[Indices, Floats, np.ndarray]:
    """Points a cell apart along the inward normal from each node, while it leads away from ∂Ω.

    Returns:
        (k, samples, d + 1) nodes and weights that interpolate there, and (k, samples) which are usable.
    """
    cells = mesh.domain_cells
    geometry = mesh.points[cells]
    facets, owners = outline(cells)
    ends = mesh.points[facets]
    if mesh.dim == 1:
        normals = np.sign(geometry[owners].mean(axis=1) - ends[:, 0])
    else:
        along = ends[:, 1] - ends[:, 0]
        normals = along[:, ::-1] * [-1, 1] / np.linalg.norm(along, axis=1, keepdims=True)
    direction = np.zeros_like(mesh.points)
    np.add.at(direction, facets, normals[:, None])
    direction = direction[nodes] / np.maximum(np.linalg.norm(direction[nodes], axis=1, keepdims=True), 1e-12)

    # The first sample is where the ray leaves the last cell that touches ∂Ω, so none of them feels g.
    on_boundary = np.isin(np.arange(len(mesh.points)), nodes)
    size = np.zeros(len(mesh.points))
    np.maximum.at(size, facets, (mesh.dim * mesh.volumes[mesh.in_domain][owners, None]) ** (1 / mesh.dim))
    travelled = np.zeros(len(nodes))
    step = size[nodes]
    found = []
    going = np.ones(len(nodes), dtype=bool)
    reached = np.zeros(len(nodes))
    for _ in range(_SAMPLES + 3):
        travelled = travelled + step
        points = mesh.points[nodes] + travelled[:, None] * direction
        cell, weights = locate(geometry, points + (1e-3 if mesh.dim == 1 else 0) * step[:, None] * direction)
        distance = nearest_on_facets(ends, points)[0]
        going &= is_inside(weights) & (distance > reached)
        reached = distance
        clear = (weights * on_boundary[cells[cell]]).sum(axis=1) < 1e-6
        found.append((cells[cell], weights, going & clear))
        step = (mesh.dim * mesh.volumes[mesh.in_domain][cell]) ** (1 / mesh.dim)
    corners, weights, valid = (np.stack(column, axis=1) for column in zip(*found, strict=True))
    order = np.argsort(~valid, axis=1, kind="stable")[:, :_SAMPLES]
    rows = np.arange(len(nodes))[:, None]
    return corners[rows, order], weights[rows, order], valid[rows, order]
