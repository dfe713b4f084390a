"""The jump of u across ∂Ω: read off a free trace, or extrapolated from the boundary layer of a pinned one."""

from __future__ import annotations

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from fracplateau.kernels.elements import layer_exponent
from fracplateau.kernels.ranks import ALONE, Ranks
from fracplateau.meshes.mesh import Flags, Floats, Indices, Mesh, longest_edges, signed_volumes
from fracplateau.meshes.search import Locator, cells_around, clamped, is_inside, nearest_on_facets
from fracplateau.solution.solution import Jump
from fracplateau.spaces.field import Field

_SAMPLES = 6
_STEPS = _SAMPLES + 3
# Samples lie within so many cells of ∂Ω.
_CELLS_DEEP = _STEPS + 3
# Beyond the first three, samples count only up to this fraction of the domain's size from ∂Ω.
_LAYER = 0.15


def read_jump(mesh: Mesh, field: Field, datum: Floats) -> Jump:
    """The trace of a field that is free to jump, less g at the nodes. Its errors are not known yet."""
    nodes, component, arc_length = _walk_boundary(mesh)
    cells = mesh.domain_cells
    # Where a wall within Ω meets ∂Ω, each cell counts alike.
    traces = np.bincount(cells.ravel(), field.coefficients[:, : mesh.dim + 1].ravel())[nodes]
    values = traces / np.bincount(cells.ravel())[nodes] - datum[nodes]
    return Jump(nodes, component, arc_length, values, np.full(len(nodes), np.nan))


def measure_jump(mesh: Mesh, u: Floats, s: float, team: Ranks = ALONE) -> Jump:
    """Fit jump + C·distance^β to u - g along the inward normal at each node of ∂Ω.

    More terms fit the discretisation error of the first cells rather than the layer, and do worse. The error
    estimate compares fits over nearer and farther samples. The ranks of a `team` share the nodes.
    """
    nodes, component, arc_length = _walk_boundary(mesh)
    own = mesh.points.take(mesh.domain_cells[team.part(len(mesh.domain_cells))], axis=0)
    longest = float(team.largest(np.array([longest_edges(own).max(initial=0.0)]))[0])
    # No cell farther from a node than this bears on its samples.
    reach = 2 * longest * (_STEPS + _CELLS_DEEP + 1)
    values, errors = team.mapped(lambda some: _fitted(mesh, u, s, some, reach), nodes).T.copy()
    return Jump(nodes, component, arc_length, values, errors)


def _fitted(mesh: Mesh, u: Floats, s: float, nodes: Indices, reach: float) -> Floats:
    """(k, 2) the jump and its error at these nodes."""
    corners, weights, valid = _sample_rays(mesh, nodes, reach)
    used, position = np.unique(corners, return_inverse=True)
    depth = nearest_on_facets(mesh.points[mesh.boundary_facets], mesh.points[used])[0]
    depth = depth[position.reshape(corners.shape)]
    rise = (weights * (u[corners] - u[nodes, None, None])).sum(axis=2)
    # Interpolating distance^β just as u is interpolated cancels the interpolation error.
    stretched = (weights * depth ** layer_exponent(s)).sum(axis=2)
    number = np.arange(_SAMPLES)
    valid &= (number < 3) | ((weights * depth).sum(axis=2) < _LAYER * mesh.length_scale)

    # Beside a corner a single sample cannot tell a jump from a slope, so take off what g's slope explains.
    alone = np.flatnonzero(valid.sum(axis=1) == 1)
    offsets = (weights[alone, 0, :, None] * mesh.points[corners[alone, 0]]).sum(axis=1) - mesh.points[
        nodes[alone]
    ]
    rest = rise[alone, 0] - (outer_slopes(mesh, u, nodes[alone]) * offsets).sum(axis=1)
    rise[alone, 0] = np.where(np.abs(rest) < np.abs(rise[alone, 0]), rest, rise[alone, 0])

    values, nearer, farther = (
        _intercept(stretched, rise, valid & chosen)
        for chosen in (number < _SAMPLES - 1, number < 2, number > 0)
    )
    first = rise[:, 0] * valid[:, 0]
    errors = np.max(
        [2 * np.abs(values - nearer), np.abs(values - farther), 0.15 * np.abs(values - first)], axis=0
    )
    # Where u is continuous it leaves g faster than distance^β, and the fit overshoots zero.
    values = np.where(values * first > 0, values, 0.0)
    unresolved = valid.sum(axis=1) < 3
    errors[unresolved] = np.maximum(errors, np.abs(rise).max(axis=1))[unresolved]
    return np.column_stack([values, errors])


def outer_slopes(mesh: Mesh, u: Floats, nodes: Indices) -> Floats:
    """(k, d) the gradient of g on an exterior cell at each of these nodes of ∂Ω."""
    outer = mesh.cells[~mesh.in_domain]
    # A mesh that is cut open along a jump of f has no exterior.
    if not len(outer):
        return np.zeros((len(nodes), mesh.dim))
    holder = np.zeros(len(mesh.points), dtype=np.intp)
    holder[outer] = np.arange(len(outer))[:, None]
    cells = outer[holder[nodes]]
    return gradients(mesh.points[cells], u[cells])


def gradients(corners: Floats, values: Floats) -> Floats:
    """(k, d) of the linear functions with these values at the corners of simplices."""
    edges, rises = corners[:, 1:] - corners[:, :1], values[:, 1:] - values[:, :1]
    return np.linalg.solve(edges, rises[..., None])[..., 0]


def inward_normals(mesh: Mesh) -> Floats:
    """(k, d) of the facets of ∂Ω."""
    ends = mesh.points[mesh.boundary_facets]
    if mesh.dim == 1:
        return np.sign(mesh.points[mesh.domain_cells[mesh.boundary_cells]].mean(axis=1) - ends[:, 0])
    along = ends[:, 1] - ends[:, 0]
    return along[:, ::-1] * [-1, 1] / np.linalg.norm(along, axis=1, keepdims=True)


def _intercept(x: Floats, y: Floats, used: Flags) -> Floats:
    """Of the least-squares line through the used points of each row; of a level line if there is only one."""
    weights = used / np.maximum(used.sum(axis=1, keepdims=True), 1)
    mean_x, mean_y = (weights * x).sum(axis=1), (weights * y).sum(axis=1)
    centred = x - mean_x[:, None]
    variance = (weights * centred**2).sum(axis=1)
    usable = variance > 1e-6 * mean_x**2
    slope = np.divide((weights * centred * y).sum(axis=1), variance, out=np.zeros(len(x)), where=usable)
    return mean_y - slope * mean_x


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


def _sample_rays(mesh: Mesh, nodes: Indices, reach: float) -> tuple[Indices, Floats, Flags]:
    """Points a cell apart along the inward normal from each node, while it leads away from ∂Ω.

    Returns:
        (k, samples, d + 1) nodes and weights that interpolate there, and (k, samples) which are usable.
    """
    near = _within_layers(mesh, cells_around(mesh.points, mesh.domain_cells, mesh.points[nodes], reach))
    cells = mesh.domain_cells[near]
    geometry = mesh.points.take(cells, axis=0)
    sizes = _sizes(geometry)
    facets, on_facets = mesh.boundary_facets, mesh.points[mesh.domain_cells[mesh.boundary_cells]]
    on_boundary = np.isin(np.arange(len(mesh.points)), mesh.boundary_nodes)
    ends = mesh.points[facets]
    direction = np.zeros_like(mesh.points)
    np.add.at(direction, facets, inward_normals(mesh)[:, None])
    direction = direction[nodes] / np.maximum(np.linalg.norm(direction[nodes], axis=1, keepdims=True), 1e-12)

    # Samples in cells that touch ∂Ω would feel g, and are passed over.
    size = np.zeros(len(mesh.points))
    np.maximum.at(size, facets, _sizes(on_facets)[:, None])
    travelled = np.zeros(len(nodes))
    step = size[nodes]
    found, locate = [], Locator(geometry, skew=True)
    for _ in range(_STEPS):
        travelled = travelled + step
        points = mesh.points[nodes] + travelled[:, None] * direction
        # A sample on a node belongs to the cell ahead, whose size is the next step.
        cell, weights = locate(points + 1e-3 * step[:, None] * direction)
        found.append((points, cells[cell], clamped(weights), is_inside(weights)))
        step = sizes[cell]
    points, corners, weights, inside = (np.stack(column, axis=1) for column in zip(*found, strict=True))
    distances = nearest_on_facets(ends, points.reshape(-1, mesh.dim))[0].reshape(inside.shape)
    valid = np.logical_and.accumulate(inside & (np.diff(distances, prepend=0.0) > 0), axis=1)
    valid &= (weights * on_boundary[corners]).sum(axis=2) < 1e-6
    order = np.argsort(~valid, axis=1, kind="stable")[:, :_SAMPLES]
    rows = np.arange(len(nodes))[:, None]
    return corners[rows, order], weights[rows, order], valid[rows, order]


def _sizes(corners: Floats) -> Floats:
    dim = corners.shape[2]
    return (dim * signed_volumes(corners)) ** (1 / dim)


def _within_layers(mesh: Mesh, among: Indices) -> Indices:
    """Those of some rows of `domain_cells` that are up to `_CELLS_DEEP` cells from ∂Ω."""
    reached = np.zeros(len(mesh.points), dtype=bool)
    reached[mesh.boundary_nodes] = True
    cells = mesh.domain_cells.take(among, axis=0)
    columns = np.ascontiguousarray(cells.T)
    for _ in range(_CELLS_DEEP):
        rows = np.flatnonzero(reduce(np.logical_or, map(reached.take, columns)))
        reached[cells.take(rows, axis=0)] = True
    return among[rows]
