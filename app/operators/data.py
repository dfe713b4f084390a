"""The data g and f on a mesh: values at nodes, and integrals against the hat functions."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Floats, radii, unit_mass, volumes
from fracplateau.kernels.perimeter import ball_perimeter
from fracplateau.kernels.pieces import Function, Pieces, resolve
from fracplateau.kernels.pointwise import saturation
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.search import barycentric
from fracplateau.problem import Problem


def corner_limits(function: Function, corners: Floats) -> Floats:
    """(m, d + 1) limits of a function at the corners of simplices, from inside them.

    They are extrapolated from a little way in, so a jump that rounding has put just inside is not seen.
    """
    inward = corners.mean(axis=1, keepdims=True) - corners
    rounding = 8 * np.spacing(np.abs(corners).max(axis=2)) / np.linalg.norm(inward, axis=2)
    step = np.clip(rounding, 1e-3, 0.3)[..., None] * inward
    return 2 * function(corners + step) - function(corners + 2 * step)


def resolve_cells(function: Function, corners: Floats, tolerance: float) -> Pieces:
    """The function on pieces of mesh cells, fine enough to integrate it against their hat functions."""
    scale = max(
        float(np.ptp(corner_limits(function, corners))), float(np.abs(function(corners.mean(axis=1))).max())
    )
    constant = np.ones(len(corners))
    return resolve(function, corners, 4 * radii(corners), (scale or 1.0) * constant, tolerance * constant)


def hats_on_pieces(pieces: Pieces, corners: Floats) -> Floats:
    """(pieces, d + 1, d + 1) values at each piece's corners of its parent's hat functions."""
    parents = corners[pieces.parents]
    return np.stack([barycentric(parents, corner) for corner in pieces.corners.swapaxes(0, 1)], axis=1)


def moments(pieces: Pieces, corners: Floats) -> Floats:
    """(m, d + 1) integrals of the function against the hat functions of each cell."""
    own = volumes(pieces.corners)[:, None] * (pieces.values @ unit_mass(corners.shape[2]))
    parts = np.einsum("pi,pij->jp", own, hats_on_pieces(pieces, corners))
    return np.column_stack([np.bincount(pieces.parents, part, len(corners)) for part in parts])


def load_vector(problem: Problem, tolerance: float) -> Floats:
    """c ∫ f φ_i for every node."""
    mesh = problem.mesh
    corners = mesh.points[mesh.domain_cells]
    by_cell = moments(resolve_cells(problem.curvature, corners, tolerance), corners)
    at_nodes = np.bincount(mesh.domain_cells.ravel(), by_cell.ravel(), len(mesh.points))
    return problem.load_factor * at_nodes.astype(float)


def ball_critical_load(problem: Problem) -> float:
    """The critical constant f on a ball with the volume of Ω. Any f below it in size has a solution on Ω."""
    mesh, s = problem.mesh, problem.s
    unit_ball = 2.0 if mesh.dim == 1 else np.pi
    radius = (float(mesh.volumes[mesh.in_domain].sum()) / unit_ball) ** (1 / mesh.dim)
    perimeter_per_volume = ball_perimeter(mesh.dim, s) / unit_ball * radius ** (-2 * s)
    return 2 * saturation(mesh.dim, s) * perimeter_per_volume / problem.load_factor


def nodal_datum(problem: Problem, tolerance: float) -> Floats:
    """g at the nodes outside Ω and on ∂Ω, always from the exterior side, and zero at the free nodes."""
    mesh = problem.mesh
    cells = mesh.cells[~mesh.in_domain]
    corners = mesh.points[cells]
    if problem.exterior == "clement":
        return _clement(mesh, resolve_cells(problem.exterior_datum, corners, tolerance))
    # Where g jumps at a node, each side counts by its angle.
    angles = np.ones(cells.shape)
    if mesh.dim == 2:
        cosines = ((np.roll(corners, 1, axis=1) - corners) * (np.roll(corners, -1, axis=1) - corners)).sum(
            axis=2
        )
        angles = np.arctan2(2 * volumes(corners)[:, None], cosines)
    limits = corner_limits(problem.exterior_datum, corners).ravel()
    values = np.zeros(len(mesh.points))
    values[cells.ravel()] = limits
    total = np.bincount(cells.ravel(), angles.ravel(), len(values))
    spread = np.bincount(cells.ravel(), angles.ravel() * (limits - values[cells.ravel()]), len(values))
    return values + spread / np.where(total > 0, total, 1.0)


def _clement(mesh: Mesh, pieces: Pieces) -> Floats:
    """At each node, the L² projection of g onto linear functions on the exterior part of its star."""
    cells = mesh.cells[~mesh.in_domain]
    corners = mesh.points[cells]
    size = mesh.dim + 1
    length = np.zeros(len(mesh.points))
    np.maximum.at(length, cells, radii(corners)[:, None])
    # basis[cell, node, corner] holds 1 and (x - x_node) / length at the corner.
    offsets = (corners[:, None] - corners[:, :, None]) / length[cells][..., None, None]
    basis = np.concatenate([np.ones((*offsets.shape[:3], 1)), offsets], axis=3)
    gram, right = np.zeros((len(length), size, size)), np.zeros((len(length), size, 1))
    mass = volumes(corners)[:, None, None, None] * unit_mass(mesh.dim)
    np.add.at(gram, cells, basis.swapaxes(2, 3) @ mass @ basis)
    np.add.at(right, cells, basis.swapaxes(2, 3) @ moments(pieces, corners)[:, None, :, None])
    gram[length == 0] = np.eye(size)
    return np.linalg.solve(gram, right)[:, 0, 0].astype(float)
