"""Coarser meshes of the same domain, and first guesses carried from one mesh to another."""

from __future__ import annotations

from numbers import Real

import numpy as np

from fracplateau.errors import InputError
from fracplateau.kernels.arrays import Floats, Indices
from fracplateau.kernels.elements import Element, layer_exponent
from fracplateau.meshes.coarsen import coarsened
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.search import clamped, interpolate, locate_nearby, nearest_on_facets
from fracplateau.operators.data import corner_limits
from fracplateau.operators.discretisation import Discretisation
from fracplateau.problem import Problem
from fracplateau.solution.jump import measure_jump
from fracplateau.solution.solution import Jump, Solution
from fracplateau.spaces.field import Field

# No mesh with fewer unknowns than this is made coarser, by dimension.
_SMALL = {1: 24, 2: 120}
# After a solve of more steps than this, the next mesh saves more time than it takes.
_QUICK_STEPS = 6
# In the plane, a guess's trace leaves the range of u by at most this share of it.
_BEYOND = 0.1
# The self-similar part of a boundary layer reaches over two to this power of cells.
_SIMILAR_OCTAVES = 6


def mesh_sequence(mesh: Mesh) -> list[Mesh]:
    """Meshes with h doubled again and again, coarsest first, and then the mesh itself."""
    meshes = [mesh]
    remesh = mesh.remesh
    while len(meshes[0].free_nodes) > _SMALL[mesh.dim]:
        coarser = remesh(2.0 ** len(meshes)) if remesh else coarsened(meshes[0])
        if coarser is not None and 0 < len(coarser.free_nodes) <= len(meshes[0].free_nodes) / 1.5:
            meshes.insert(0, coarser)
        elif remesh:
            remesh = None
        else:
            break
    return meshes


def is_needless(level: int, guess: Solution | None, is_first: bool) -> bool:
    """Whether to pass over the mesh so many before the final one, in the paper's space in the plane.

    Every other mesh is enough while the solves are quick. The last but one is needed for the error estimate.
    """
    if level % 2 or not level:
        return False
    return level > 2 if is_first else guess is not None and guess.iterations <= _QUICK_STEPS


def first_guess(guess: Solution | None, discrete: Discretisation) -> Floats:
    """This rank's unknowns, from a solution on any mesh of the domain, or flat."""
    space, own = discrete.space, discrete.own_functions
    if guess is None:
        return _cold_start(discrete)
    if space.free:
        return space.coefficients_of(guess.as_field(), own)
    if guess.field is not None:
        return guess.field.nearest_values(space.mesh.points[own])
    if np.array_equal(guess.mesh.points, space.mesh.points):
        return guess.u[own]
    return carry_over(guess, discrete.problem, own)


def _cold_start(discrete: Discretisation) -> Floats:
    """A constant; or, where the trace is free, the plane that g follows along ∂Ω if there is one."""
    space, own = discrete.space, discrete.own_functions
    mesh = space.mesh
    datum = discrete.nodal[mesh.boundary_nodes]
    if space.free and mesh.dim == 2 and np.ptp(datum):
        basis = np.column_stack([np.ones(len(mesh.points)), mesh.points - mesh.centre])
        plane = basis @ np.linalg.lstsq(basis[mesh.boundary_nodes], datum, rcond=None)[0]
        if np.abs(plane[mesh.boundary_nodes] - datum).max() < 0.02 * np.ptp(datum):
            cells, no_walls = mesh.domain_cells, np.zeros(len(mesh.domain_cells), dtype=np.intp)
            return space.coefficients_of(
                Field(Element(2), mesh.points[cells], no_walls, plane[cells], cells), own
            )
    return (datum.min() + datum.max()) / 2 * (own < space.hats)


def carry_over(coarse: Solution, problem: Problem, wanted: Indices) -> Floats:
    """A first guess at some free nodes that continues the steep layers of a pinned solution on another mesh.

    Plain interpolation would spread a jump over the last coarse cell, and Newton would spend its steps
    steepening it again. Instead u is taken as linear in distance^β within each cell, up to its trace.
    The graph may jump where f does too, so both meshes are cut open there.
    """
    old, mesh = coarse.mesh, problem.mesh
    (old_cut, old_nodes), (cut, nodes) = (_cut_open(each, problem) for each in (old, mesh))
    in_cut = np.full(len(mesh.points), -1)
    in_cut[nodes[cut.free_nodes]] = cut.free_nodes
    on_cuts = in_cut[wanted] < 0
    values = np.empty(len(wanted))
    if on_cuts.any():
        values[on_cuts] = interpolate(old.points, old.domain_cells, coarse.u, mesh.points[wanted[on_cuts]])
    if not on_cuts.all():
        u = coarse.u[old_nodes]
        jump = coarse.jump if old_cut is old else measure_jump(old_cut, u, coarse.s)
        values[~on_cuts] = _with_layers(old_cut, u, jump, cut, in_cut[wanted[~on_cuts]], coarse.s)
    return values


def _cut_open(mesh: Mesh, problem: Problem) -> tuple[Mesh, Indices]:
    """Ω's cells with a node doubled wherever f jumps at it, and the original of each node."""
    cells = mesh.domain_cells
    if isinstance(problem.f, Real):
        return mesh, np.arange(len(mesh.points))
    # Another mesh's cells may reach beyond Ω, where f need not be defined.
    try:
        limits = corner_limits(problem.curvature, mesh.points[cells])
    except InputError:
        limits = np.zeros(cells.shape)
    if not np.ptp(limits) > 1e-9 * np.abs(limits).max():
        return mesh, np.arange(len(mesh.points))
    lowest = np.full(len(mesh.points), np.inf)
    np.minimum.at(lowest, cells, limits)
    above = limits - lowest[cells] > 0.25 * np.ptp(limits) + 1e-9 * np.abs(limits).max()
    keys, renumbered = np.unique((2 * cells + above).ravel(), return_inverse=True)
    everywhere = np.ones(len(cells), dtype=bool)
    cut = Mesh(mesh.points[keys // 2], renumbered.reshape(cells.shape), everywhere, radial=mesh.radial)
    return (cut, keys // 2) if above.any() and len(cut.free_nodes) else (mesh, np.arange(len(mesh.points)))


def _with_layers(old: Mesh, u: Floats, jump: Jump, mesh: Mesh, nodes: Indices, s: float) -> Floats:
    """Values at some free nodes of `mesh`."""
    traced = u.copy()
    traced[jump.nodes] += jump.values
    if mesh.dim == 2:
        # Beside a corner of a coarse mesh the fit can be wild, and cost Newton's method many steps.
        closure = np.append(u[old.free_nodes], u[jump.nodes])
        margin = _BEYOND * np.ptp(closure)
        traced[jump.nodes] = np.clip(traced[jump.nodes], closure.min() - margin, closure.max() + margin)
    points = mesh.points[nodes]
    ends = mesh.points[mesh.boundary_facets]
    depth, nearest, _ = nearest_on_facets(ends, points)
    values = _in_layer_coordinates(old, traced, s, points, depth)
    if mesh.dim == 2:
        return values

    # On the line the first few cells are self-similar, discretisation error and all. Where the jump is
    # large that error flattens the last free cell manyfold, and Newton overshoots from a steeper one.
    wall = ends[nearest, 0]
    to_node, to_old_node = (
        np.abs(each.points[each.free_nodes] - ends[:, 0, 0]).min(axis=0)[nearest] for each in (mesh, old)
    )
    zoom = to_old_node / to_node
    beside_wall = wall + 1e-3 * to_node[:, None] * np.sign(points - wall)
    trace = interpolate(old.points, old.domain_cells, traced, beside_wall)
    zoomed = interpolate(old.points, old.domain_cells, u, wall + zoom[:, None] * (points - wall))
    similar = trace + (zoomed - trace) * zoom ** -layer_exponent(s)
    reach = np.minimum(to_node * zoom**_SIMILAR_OCTAVES, 0.1 * mesh.length_scale / zoom)
    share = np.clip(1 - depth / reach, 0.0, 1.0) * (zoom > 1)
    return values + share * (similar - values)


def _in_layer_coordinates(old: Mesh, values: Floats, s: float, points: Floats, depth: Floats) -> Floats:
    """Interpolate nodal values at points this far from ∂Ω, exactly for a multiple of distance^β."""
    cell, weights = locate_nearby(old.points, old.domain_cells, points)
    weights = clamped(weights)
    nodes = old.domain_cells[cell]
    exponent = layer_exponent(s)
    used, position = np.unique(nodes, return_inverse=True)
    stretched = nearest_on_facets(old.points[old.boundary_facets], old.points[used])[0] ** exponent
    stretched = stretched[position.reshape(nodes.shape)]
    # Shift weight between the corners nearer to ∂Ω and those farther.
    mean = (weights * stretched).sum(axis=1, keepdims=True)
    safe = np.maximum(weights, 1e-3)
    centred = stretched - (safe * stretched).sum(axis=1, keepdims=True) / safe.sum(axis=1, keepdims=True)
    wanted = np.clip(depth**exponent, stretched.min(axis=1), stretched.max(axis=1))[:, None]
    spread = (safe * centred**2).sum(axis=1, keepdims=True)
    weights += (wanted - mean) * safe * centred / np.maximum(spread, 1e-12 * mean**2 + 1e-300)
    return (weights * values[nodes]).sum(axis=1)
