"""The few changes that a mesh needs before it can carry a space with a free trace."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fracplateau.kernels.arrays import Flags, Floats, radii, volumes
from fracplateau.kernels.pieces import Function, Pieces, project, resolve
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.refine import bisect, edges_of, split_edges
from fracplateau.meshes.search import is_inside, locate
from fracplateau.problem import Problem
from fracplateau.spaces.boundary_jumps import SMALLEST, with_boundary_nodes
from fracplateau.spaces.geometry import Geometry, require_exterior
from fracplateau.spaces.inner_walls import with_inner_walls
from fracplateau.spaces.space import walls_within

# g is unresolved where it misses its projection by this much of its range, or leaves so thin a piece at ∂Ω.
ROUGH, _THINNEST = 0.02, 0.025
# A feature of g pulls with all its force once it is so many times as tall as Ω is wide, or as the graph is.
_SATURATED = 2.0
# Its range beside ∂Ω counts as at least this share of the whole, since there it may be nearly none.
_FLATTEST = 1 / 16
# Each round bisects the unresolved cells once, and all of them together may add this many times the cells.
_ROUNDS, _GROWTH = 10, 1.5


def fitted(problem: Problem, degree: int, new_nodes: bool = True) -> Problem:
    """The problem with its mesh refined where g changes within an edge of ∂Ω, or an edge joins two walls.

    Args:
        new_nodes: whether to begin with `with_nodes_where_g_jumps`, or only bisect.
    """
    mesh = problem.mesh
    if mesh.dim == 1:
        between = np.isin(mesh.cells, np.append(mesh.boundary_nodes, walls_within(mesh, problem.curvature)))
        between = between.all(axis=1)
        return replace(problem, mesh=bisect(mesh, between)) if between.any() else problem
    require_exterior(mesh)
    most = len(mesh.cells) * (1 + _GROWTH)
    mesh = with_nodes_where_g_jumps(mesh, problem, degree) if new_nodes else mesh
    for _ in range(_ROUNDS * (problem.exterior == "exact")):
        mesh = _without_chords(mesh, problem)
        collar, pieces, spread = resolve_collar(Geometry(mesh, degree), problem, 1e-4)
        corners = pieces.corners
        at_wall = (pieces.within[:, :3] @ collar[1][pieces.parents, :, None]).max(axis=(1, 2)) > 1 - 1e-12
        parents = mesh.points[mesh.cells[collar[0]]][pieces.parents]
        thin = volumes(corners) / radii(corners) ** 2 < _THINNEST * volumes(parents) / radii(parents) ** 2
        thin &= at_wall & (radii(corners) > 0.4 * radii(parents))
        on_edge = collar[1][pieces.parents].sum(axis=1) > 1
        rough = on_edge & (thin | (pieces.misfits > ROUGH * spread) & (radii(corners) > 0.4 * radii(parents)))
        rough &= radii(parents) > SMALLEST * mesh.length_scale
        marked = np.zeros(len(mesh.cells), dtype=bool)
        marked[np.flatnonzero(collar[0])[pieces.parents[rough]]] = True
        if not marked.any() or len((finer := bisect(mesh, marked)).cells) > most:
            break
        mesh = finer
    mesh = _without_chords(mesh, problem)
    return problem if mesh is problem.mesh else replace(problem, mesh=mesh)


def with_nodes_where_g_jumps(mesh: Mesh, problem: Problem, degree: int) -> Mesh:
    """Along ∂Ω, in the plane."""
    if mesh.dim == 1 or problem.exterior != "exact":
        return mesh
    require_exterior(mesh)
    datum, most = datum_outside(Geometry(mesh, degree), problem), len(mesh.cells) * (1 + _GROWTH)
    return with_boundary_nodes(mesh, datum, ROUGH * datum_range(mesh, datum), most, curved=degree == 2)


def with_nodes_at_jumps(problem: Problem) -> Mesh:
    """The mesh with nodes wherever f jumps; in the plane, only along straight lines."""
    mesh = problem.mesh
    corners = mesh.points[mesh.domain_cells]
    size = float(np.abs(problem.curvature(corners.mean(axis=1))).max()) or 1.0
    if mesh.dim == 2:
        return with_inner_walls(mesh, problem.curvature, ROUGH * size, len(mesh.cells) * (1 + _GROWTH))
    ones = np.ones(len(corners))
    pieces = resolve(problem.curvature, corners, radii(corners), size * ones, 1e-6 * ones)
    # The ends of the pieces that are not ends of cells, where the function has a step.
    x, along = pieces.corners[..., 0].max(axis=1), pieces.within[..., 1].max(axis=1)
    step = 1e-7 * volumes(corners)[pieces.parents]
    near, far = (
        np.abs(problem.curvature((x + k * step)[:, None]) - problem.curvature((x - k * step)[:, None]))
        for k in (1, 30)
    )
    found = (along < 1 - 1e-5) & (near > 1e-6 * size) & (far < 1.5 * near)
    if not found.any():
        return mesh
    # A node that is close to a jump gives way to it.
    ends = mesh.domain_cells[pieces.parents[found]]
    close = np.append(ends[along[found] < 0.25, 0], ends[along[found] > 0.75, 1])
    old = np.delete(mesh.points[:, 0], np.intersect1d(close, mesh.free_nodes))
    nodes = np.unique(np.append(old, x[found]))
    inside = is_inside(locate(corners, (nodes[1:, None] + nodes[:-1, None]) / 2)[1])
    first = np.arange(len(nodes) - 1)
    return Mesh(nodes, np.column_stack([first, first + 1]), inside, radial=mesh.radial)


def resolve_collar(
    geometry: Geometry, problem: Problem, tolerance: float, peeled: bool = False
) -> tuple[tuple[Flags, Flags], Pieces, float]:
    """g on the exterior cells that touch ∂Ω, in pieces that leave the facets of ∂Ω whole.

    Args:
        peeled: whether, in the plane, to cut strips along those facets. The pieces on them are then
            judged by g's range beside ∂Ω, since a graph that follows g may be far flatter than g elsewhere.

    Returns:
        Which of the mesh's cells these are, with which of their corners lie on ∂Ω; the pieces; and the range
        by which those on the facets are judged.
    """
    mesh = geometry.mesh
    on_boundary = np.isin(mesh.cells, mesh.boundary_nodes)
    collar = ~mesh.in_domain & on_boundary.any(axis=1)
    datum = datum_outside(geometry, problem)
    spread = datum_range(mesh, datum)
    maps = geometry.maps(mesh.cells[collar])
    ones = np.ones(len(maps))
    lengths, walls = radii(maps[:, : mesh.dim + 1]), on_boundary[collar]
    values, misfits = projected = project(datum, maps)
    beside = float(np.ptp(values[:, : mesh.dim + 1]) + misfits.max())
    # Where g is that steep, the rules err more than its polynomials, and strips only make them erratic.
    peeled &= mesh.dim == 2 and beside <= max(spread, _SATURATED * mesh.length_scale)
    at_wall = min(max(beside, _FLATTEST * spread), spread) if peeled else None
    pieces = resolve(datum, maps, lengths, spread * ones, tolerance * ones, walls, projected, at_wall=at_wall)
    return (collar, walls), pieces, at_wall or spread


def datum_range(mesh: Mesh, datum: Function) -> float:
    """The `felt_range` of g on the exterior cells, or what rounding errors could make of it."""
    cells = mesh.cells[~mesh.in_domain]
    middles = mesh.points[cells].mean(axis=1)
    touching, corner = np.nonzero(np.isin(cells, mesh.boundary_nodes))
    nodes = mesh.points[cells[touching, corner]]
    samples, on_boundary = datum(middles), datum(nodes + 0.05 * (middles[touching] - nodes))
    felt = felt_range(mesh, float(np.ptp(samples)), on_boundary)
    return max(felt, 1e-9 * float(np.abs(on_boundary).max()), 1e-9 * mesh.length_scale)


def felt_range(mesh: Mesh, spread: float, on_boundary: Floats) -> float:
    """As much of g's range near Ω as the graph can tell. A far taller feature must not hide the others."""
    return min(spread, _SATURATED * max(float(np.ptp(on_boundary)), mesh.length_scale))


def datum_outside(geometry: Geometry, problem: Problem) -> Function:
    """g. Between a straight edge and the curve that it stands for, it is continued from beyond the curve."""
    bend, datum = geometry.mesh.bend, problem.exterior_datum
    if geometry.degree == 2 or bend is None:
        return datum

    def continued(points: np.ndarray) -> np.ndarray:
        shift = bend(points) - points
        here, there, beyond = (datum(points + k * shift) for k in range(3))
        # Whichever way the curve bulges, two of these come from its outer side. A plane stays exact.
        return np.median([here, there, 2 * there - beyond], axis=0)

    return continued


def _without_chords(mesh: Mesh, problem: Problem) -> Mesh:
    """Halve the edges that join two nodes of the walls without lying on one."""
    edges = edges_of(mesh.cells)[0]
    walls = np.sort(np.vstack([mesh.boundary_facets, walls_within(mesh, problem.curvature)]), axis=1)
    base = [len(mesh.points), 1]
    chords = np.isin(edges, walls).all(axis=1) & ~np.isin(edges @ base, walls @ base)
    return split_edges(mesh, chords) if chords.any() else mesh
