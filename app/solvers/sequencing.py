"""Coarser meshes of the same domain, and first guesses carried from one mesh to another."""

from __future__ import annotations

import numpy as np

from fracplateau.analysis.jump import layer_exponent
from fracplateau.kernels.arrays import Floats
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.search import clamped, interpolate, locate, nearest_on_facets
from fracplateau.results.solution import Solution

# No mesh with fewer unknowns than this is made coarser, by dimension.
_SMALL = {1: 24, 2: 120}
# How far the self-similar part of a boundary layer reaches, in sizes of the boundary cell.
_SIMILAR_CELLS = 100


def mesh_sequence(mesh: Mesh) -> list[Mesh]:
    """Meshes with h doubled again and again, coarsest first, and then the mesh itself."""
    meshes = [mesh]
    while mesh.remesh is not None and len(meshes[0].free_nodes) > _SMALL[mesh.dim]:
        coarser = mesh.remesh(2.0 ** len(meshes))
        if not 0 < len(coarser.free_nodes) <= len(meshes[0].free_nodes) / 1.5:
            break
        meshes.insert(0, coarser)
    return meshes


def carry_over(coarse: Solution, mesh: Mesh, points: Floats) -> Floats:
    """Values at points inside `mesh`'s domain that continue the boundary layer of a coarser solution.

    Plain interpolation would spread the jump over the last coarse cell, and Newton would spend its steps
    steepening it again. Instead u is taken as linear in distance^β within each cell, up to the inner trace.
    """
    traced = coarse.u.copy()
    traced[coarse.jump.nodes] += coarse.jump.values
    ends = mesh.points[mesh.boundary_facets]
    depth, nearest, _ = nearest_on_facets(ends, points)
    values = _in_layer_coordinates(coarse, traced, points, depth)
    if mesh.dim == 2:
        return values

    # On the line the first few cells are self-similar, discretisation error and all. Where the jump is
    # large that error flattens the last free cell manyfold, and Newton overshoots from a steeper one.
    wall = ends[nearest, 0]
    old = coarse.mesh
    to_node, to_old_node = (
        np.abs(each.points[each.free_nodes] - ends[:, 0, 0]).min(axis=0)[nearest] for each in (mesh, old)
    )
    zoom = to_old_node / to_node
    trace = interpolate(old.points, old.domain_cells, traced, wall)
    zoomed = interpolate(old.points, old.domain_cells, coarse.u, wall + zoom[:, None] * (points - wall))
    similar = trace + (zoomed - trace) * zoom ** -layer_exponent(coarse.s)
    reach = np.minimum(_SIMILAR_CELLS * to_node, 0.1 * mesh.length_scale / zoom)
    share = np.clip(1 - depth / reach, 0.0, 1.0) * (zoom > 1)
    return values + share * (similar - values)


def _in_layer_coordinates(coarse: Solution, values: Floats, points: Floats, depth: Floats) -> Floats:
    """Interpolate nodal values at points this far from ∂Ω, exactly for a multiple of distance^β."""
    old = coarse.mesh
    cell, weights = locate(old.points[old.domain_cells], points)
    weights = clamped(weights)
    nodes = old.domain_cells[cell]
    exponent = layer_exponent(coarse.s)
    stretched = nearest_on_facets(old.points[old.boundary_facets], old.points)[0][nodes] ** exponent
    # Shift weight between the corners nearer to ∂Ω and those farther.
    mean = (weights * stretched).sum(axis=1, keepdims=True)
    safe = np.maximum(weights, 1e-3)
    centred = stretched - (safe * stretched).sum(axis=1, keepdims=True) / safe.sum(axis=1, keepdims=True)
    wanted = np.clip(depth**exponent, stretched.min(axis=1), stretched.max(axis=1))[:, None]
    spread = (safe * centred**2).sum(axis=1, keepdims=True)
    weights += (wanted - mean) * safe * centred / np.maximum(spread, 1e-12 * mean**2 + 1e-300)
    return (weights * values[nodes]).sum(axis=1)
