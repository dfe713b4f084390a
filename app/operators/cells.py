"""All of R^d as cells that carry linear functions: u on those of Ω, and g on the rest, out to infinity."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fracplateau.errors import InputError
from fracplateau.kernels.accuracy import Accuracy
from fracplateau.kernels.arrays import Floats, Indices, radii, subdivide, volumes
from fracplateau.kernels.pieces import Pieces, resolve
from fracplateau.meshes.exterior import is_complete
from fracplateau.meshes.mesh import Mesh, outline
from fracplateau.meshes.proximity import cross
from fracplateau.meshes.search import nearest_on_facets
from fracplateau.operators.data import ball_critical_load, corner_limits, hats_on_pieces, nodal_datum
from fracplateau.problem import Problem

# Beyond the mesh, layers grow by this ratio until they are this many times the height of the graph away.
_LAYER_RATIO = 1.5
_HORIZON = 1e4
# Limits on the range of g, in sizes of Ω: near it no digit of u would be left, and far away squares overflow.
_TALLEST_NEAR, _TALLEST_FAR = 1e12, 1e80


@dataclass(eq=False)
class Cells:
    """The cells of Ω, then the exterior's.

    The mesh's nodes are the first vertices. An exterior cell has vertices of its own, so that g may jump
    between cells, except on ∂Ω, where it shares the mesh's.

    Attributes:
        vertices: (v, d) coordinates.
        values: (v,) g, and zero at the free nodes.
        corners: (m, d + 1) vertices of each cell.
        inner: how many cells are in Ω.
        reach: (m,) the distance within which a cell needs more than the base rule.
        growth: (m,) in the last layer, the power of |y| like which g grows, at most 1; elsewhere NaN.
    """

    vertices: Floats
    values: Floats
    corners: Indices
    inner: int
    centroids: Floats
    radii: Floats
    volumes: Floats
    reach: Floats
    growth: Floats

    def measures(self, decay: float) -> Floats:
        """Volumes, with the last layer standing for all its copies out to infinity: a geometric series.

        The force falls like |y|^(-d - decay) times g, and stops growing with g once slopes saturate.
        """
        power = decay - (self.growth if decay > 1 else 0 * self.growth)
        return self.volumes / np.where(np.isnan(power), 1.0, 1 - _LAYER_RATIO**-power)


def build_cells(problem: Problem, accuracy: Accuracy) -> Cells:
    mesh = problem.mesh
    shell = _outer_shell(mesh)
    nodal = nodal_datum(problem, accuracy.data)
    on_boundary = np.zeros(len(mesh.points), dtype=bool)
    on_boundary[mesh.boundary_nodes] = True
    outer = mesh.cells[~mesh.in_domain]
    level, spread = float(np.median(nodal[on_boundary])), float(np.ptp(nodal[outer]))
    _check_height(spread, _TALLEST_NEAR * mesh.length_scale, "near Ω")
    touches = on_boundary[outer].any(axis=1)
    collar, rest = outer[touches], outer[~touches]
    span = _HORIZON * max(_height_under_load(problem), spread) / np.abs(shell).max()
    scales = _LAYER_RATIO ** np.arange(max(2, 1 + math.ceil(math.log(span, _LAYER_RATIO))))
    layers = mesh.centre + scales[:, None, None, None] * shell

    # The collar stays whole and continuous with u, which the rules for touching cells rely on.
    clement = problem.exterior == "clement"
    collar_values = nodal[collar] if clement else corner_limits(problem.exterior_datum, mesh.points[collar])
    coarse = np.concatenate([mesh.points[rest], layers.reshape(-1, *layers.shape[2:])])
    corners, parents, distance = _refine_by_distance(mesh, coarse, accuracy, problem.s)
    interpolated = (parents < len(rest)) & clement
    hats = hats_on_pieces(Pieces(corners[interpolated], np.empty(0), parents[interpolated]), coarse)
    interpolant = np.einsum("pij,pj->pi", hats, nodal[rest[parents[interpolated]]])
    exact = ~interpolated
    height = np.abs(problem.exterior_datum(corners[exact].mean(axis=1)) - level)
    _check_height(float(height.max()), _TALLEST_FAR * mesh.length_scale, "far from Ω")
    floor = max(spread, 1e-9 * abs(level)) or float(height.max()) or 1e-9 * mesh.length_scale
    pieces = resolve(
        problem.exterior_datum,
        corners[exact],
        distance[exact],
        np.maximum(floor, height),
        accuracy.data / _importance(mesh, distance[exact], problem.s),
    )

    all_corners = np.concatenate([mesh.points[collar], corners[interpolated], pieces.corners])
    all_values = np.concatenate([collar_values, interpolant, pieces.values])
    numbers = len(mesh.points) + np.arange(all_values.size).reshape(all_values.shape)
    numbers[: len(collar)] = np.where(on_boundary[collar], collar, numbers[: len(collar)])
    geometry = np.concatenate([mesh.points[mesh.domain_cells], all_corners])
    inner = len(mesh.domain_cells)
    sizes = radii(geometry)
    reach = accuracy.reach * sizes
    # Exterior cells away from ∂Ω were sized by their distance, so that the base rule suits them.
    loose = slice(inner + len(collar), None)
    away = np.concatenate([distance[interpolated], distance[exact][pieces.parents]])
    reach[loose] *= sizes[loose] > 1.001 * _allowed_radius(mesh, away, accuracy, problem.s)

    growth = np.full(len(geometry), np.nan)
    last = np.flatnonzero(parents[exact][pieces.parents] >= len(coarse) - layers.shape[1])
    growth[len(geometry) - len(pieces.parents) + last] = _growth(problem, pieces.corners[last], level)
    return Cells(
        np.vstack([mesh.points, all_corners.reshape(-1, mesh.dim)]),
        np.concatenate([nodal, all_values.ravel()]),
        np.vstack([mesh.domain_cells, numbers]),
        inner,
        geometry.mean(axis=1),
        sizes,
        volumes(geometry),
        reach,
        growth,
    )


def _height_under_load(problem: Problem) -> float:
    """Roughly how far f can push the graph, and at least the size of Ω.

    Out to that distance the exterior pulls with its full force, so the load is balanced only once the part
    beyond, height^(-2s) of the whole, is less than the margin to the critical load.
    """
    mesh = problem.mesh
    largest = float(np.abs(problem.curvature(mesh.points[mesh.domain_cells].mean(axis=1))).max())
    margin = max(1 - largest / ball_critical_load(problem), 1e-3)
    return mesh.length_scale * math.exp(min(-math.log(margin) / (2 * problem.s), math.log(_TALLEST_NEAR)))


def _check_height(height: float, limit: float, where: str) -> None:
    if not height <= limit:
        raise InputError(f"g varies by {height:.3g} {where}, and double precision allows {limit:.3g} there")


def _outer_shell(mesh: Mesh) -> Floats:
    """A layer of cells on the mesh's outermost facets, about its centre. Scaled copies tile the rest."""
    if not is_complete(mesh):
        raise InputError(
            "the mesh needs exterior cells all round Ω, without holes and star-shaped about its centre: "
            "fracplateau.meshes.complete(mesh) adds them"
        )
    inner = mesh.points[outline(mesh.cells)[0]] - mesh.centre
    if mesh.dim == 1:
        return np.concatenate([inner, _LAYER_RATIO * inner], axis=1)
    ring = inner[:, 0]
    start, end = _merge_collinear(ring[np.argsort(np.arctan2(ring[:, 1], ring[:, 0]))])
    # Three triangles fill each trapezoid, so that the shell keeps the mesh's mirror symmetries.
    middle = (start + end) / 2
    nodes = np.stack([start, end, _LAYER_RATIO * start, _LAYER_RATIO * end, _LAYER_RATIO * middle], axis=1)
    return nodes[:, [[0, 1, 4], [0, 4, 2], [1, 3, 4]]].reshape(-1, 3, 2)


def _merge_collinear(ring: Floats) -> tuple[Floats, Floats]:
    """The sides of a polygon given by its vertices in order; a long side is cut in three."""
    before, after = ring - np.roll(ring, 1, axis=0), np.roll(ring, -1, axis=0) - ring
    turn = np.abs(cross(before, after))
    ring = ring[turn > 1e-7 * np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)]
    if len(ring) < 8:
        along = np.roll(ring, -1, axis=0) - ring
        ring = (ring[:, None] + np.arange(3)[:, None] / 3 * along[:, None]).reshape(-1, 2)
    return ring, np.roll(ring, -1, axis=0)


def _importance(mesh: Mesh, distance: Floats, s: float) -> Floats:
    """The share of the force on Ω that comes from about this far away."""
    return np.minimum(1.0, mesh.length_scale / distance) ** (1 + 2 * s)


def _allowed_radius(mesh: Mesh, distance: Floats, accuracy: Accuracy, s: float) -> Floats:
    """The largest exterior cell that the base rule integrates well enough at this distance from Ω."""
    relaxed = _importance(mesh, distance, s) ** (-0.5 / accuracy.base)
    return distance * np.minimum(relaxed / (accuracy.reach - 1.5), 0.5 if accuracy.base == 2 else 0.3)


def _refine_by_distance(
    mesh: Mesh, corners: Floats, accuracy: Accuracy, s: float
) -> tuple[Floats, Indices, Floats]:
    """Subdivide until cells suit the base rule or are as small as those on ∂Ω; also parents and distances."""
    facets = mesh.points[mesh.boundary_facets]
    on_boundary = radii(mesh.points[mesh.domain_cells[outline(mesh.domain_cells)[1]]])
    parents = np.arange(len(corners))
    done = []
    while len(corners):
        distance, nearest, _ = nearest_on_facets(facets, corners.mean(axis=1))
        large = radii(corners) > np.maximum(
            _allowed_radius(mesh, distance, accuracy, s), 2.13 * on_boundary[nearest]
        )
        done.append((corners[~large], parents[~large], distance[~large]))
        corners, parents = subdivide(corners[large]), parents[large].repeat(2**mesh.dim)
    corners, parents, distance = (np.concatenate(column) for column in zip(*done, strict=True))
    return corners, parents, distance


def _growth(problem: Problem, corners: Floats, level: float) -> Floats:
    """The power, between 0 and 1, like which |g - level| grows beyond these cells; 0 where it is small."""
    rays = corners.mean(axis=1) - problem.mesh.centre
    here, there = (np.abs(problem.exterior_datum(problem.mesh.centre + t * rays) - level) for t in (1.0, 4.0))
    unbounded = here > 10 / _HORIZON * np.linalg.norm(rays, axis=1)
    ratio = np.divide(there, here, out=np.ones_like(here), where=unbounded)
    return np.log(np.clip(ratio, 1.0, 4.0)) / np.log(4.0)
