"""Coarser meshes of the same domain, and first guesses carried from one mesh to another."""

from __future__ import annotations

import numpy as np

from fracplateau.analysis.jump import layer_exponent
from fracplateau.kernels.arrays import Floats
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.search import clamped, locate, nearest_on_facets
from fracplateau.results.solution import Solution

# No mesh with fewer unknowns than this is made coarser, by dimension.
_SMALL = {1: 24, 2: 120}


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
    old = coarse.mesh
    values = coarse.u.copy()
    values[coarse.jump.nodes] += coarse.jump.values
    cell, weights = locate(old.points[old.domain_cells], points)
    weights = clamped(weights)
    nodes = old.domain_cells[cell]

    exponent = layer_exponent(coarse.s)
    depth = nearest_on_facets(old.points[old.boundary_facets], old.points)[0][nodes]
    own_depth = nearest_on_facets(mesh.points[mesh.boundary_facets], points)[0]
    # Shift weight between the corners nearer to ∂Ω and those farther, so that it interpolates distance^β.
    stretched = depth**exponent
    mean = (weights * stretched).sum(axis=1, keepdims=True)
    safe = np.maximum(weights, 1e-3)
    centred = stretched - (safe * stretched).sum(axis=1, keepdims=True) / safe.sum(axis=1, keepdims=True)
    wanted = np.clip(own_depth**exponent, stretched.min(axis=1), stretched.max(axis=1))[:, None]
    spread = (safe * centred**2).sum(axis=1, keepdims=True)
    weights += (wanted - mean) * safe * centred / np.maximum(spread, 1e-12 * mean**2 + 1e-300)
    return (weights * values[nodes]).sum(axis=1)
