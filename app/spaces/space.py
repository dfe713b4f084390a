"""The finite element spaces: which function sits in each slot of each cell of Ω, and where u may jump."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fracplateau.kernels.arrays import Flags, Floats, Indices
from fracplateau.kernels.elements import EDGES, Element, layer_exponent
from fracplateau.kernels.pieces import Function
from fracplateau.meshes.mesh import Mesh
from fracplateau.problem import Problem
from fracplateau.spaces.field import Field
from fracplateau.spaces.geometry import Geometry


class Space:
    """Continuous functions on Ω, pinned to g on ∂Ω; or `free` ones, which may jump there and where f does.

    The lines on which u may jump are its walls. Nothing here depends on the number of ranks.

    Attributes:
        functions: (cells of Ω, element.size) the function in each slot, or -1. The corners' hats come first,
            and in the pinned space have the numbers of their nodes.
        hats: how many of the `count` functions belong to corners.
        on_wall: (nodes,).
        walls: (cells of Ω,) as in `kernels.elements`; zero unless the element has wall functions.
    """

    def __init__(self, problem: Problem, degree: int, free: bool) -> None:
        self.free = free
        self.geometry = Geometry(problem.mesh, degree)
        self.mesh = mesh = self.geometry.mesh
        self.element = element = Element(mesh.dim, degree, layer_exponent(problem.s) if degree == 2 else None)
        cells = mesh.domain_cells
        self.on_wall = np.zeros(len(mesh.points), dtype=bool)
        self.on_wall[mesh.boundary_nodes] = True
        self.functions, self.hats = cells, len(mesh.points)
        if free:
            first, second = inner_facets(mesh)
            cut = jumps_across(problem.curvature, mesh, first, second)
            self.on_wall[cells.ravel()[first[cut]]] = True
            glued = first[~cut].ravel(), second[~cut].ravel()
            graph = sparse.coo_matrix((np.ones(glued[0].size), glued), shape=(cells.size,) * 2)
            self.hats, labels = connected_components(graph, directed=False)
            self.functions = labels.astype(np.intp).reshape(cells.shape)
        self.walls: Indices = np.broadcast_to(np.intp(0), len(cells))
        self.count = self.hats
        if degree == 2:
            self.walls = self.on_wall[cells] @ 2 ** np.arange(mesh.dim + 1)
            ends = np.sort(self.functions[:, EDGES[mesh.dim]], axis=2) @ [self.hats, 1]
            keys = np.hstack([2 * ends, 2 * ends + 1])
            facing, edge = np.nonzero(element.facing(self.walls))
            keys[facing, ends.shape[1] + edge] = 2 * self.hats**2 + facing
            present = element.present(self.walls)[:, mesh.dim + 1 :]
            distinct, numbers = np.unique(keys[present], return_inverse=True)
            added = np.full(keys.shape, -1)
            added[present] = self.hats + numbers
            self.functions, self.count = np.hstack([self.functions, added]), self.hats + len(distinct)

    @cached_property
    def unknown(self) -> Flags:
        """(count,) which functions have an unknown coefficient."""
        if self.free:
            return np.ones(self.count, dtype=bool)
        unknown = np.zeros(self.count, dtype=bool)
        unknown[self.mesh.free_nodes] = True
        return unknown

    def field(self, coefficients: Floats) -> Field:
        """The function with these (count,) coefficients."""
        by_cell = np.append(coefficients, 0.0)[self.functions]
        return Field(
            self.element, self.geometry.maps(self.mesh.domain_cells), self.walls, by_cell, self.functions
        )

    def coefficients_of(self, source: Field, wanted: Indices) -> Floats:
        """The coefficients of the `wanted` functions in the interpolant of a field on any mesh of Ω."""
        size, element = self.mesh.dim + 1, self.element
        alike = source.element == element and np.array_equal(source.functions, self.functions)
        if alike and np.array_equal(source.maps[:, :size], self.mesh.points[self.mesh.domain_cells]):
            coefficients = np.zeros(self.count + 1)
            coefficients[self.functions] = source.coefficients
            return coefficients[wanted]
        holder = np.empty(self.count + 1, dtype=np.intp)
        holder[self.functions.ravel()] = np.arange(self.functions.size)
        cell, slot = np.divmod(holder[wanted], element.size)
        used, cell = np.unique(cell, return_inverse=True)
        cells, walls = self.mesh.domain_cells[used], self.walls[used]
        kinds = range(2**size)
        nodes = np.array([element.nodes(kind) for kind in kinds])[walls]
        interpolants = np.array([element.interpolant(kind) for kind in kinds])[walls[cell], :, slot]
        needed = np.zeros(nodes.shape[:2], dtype=bool)
        rows, columns = np.nonzero(interpolants)
        needed[cell[rows], columns] = True
        # A node on a wall is looked for a little inside its own cell, and then takes the source's trace.
        on_wall = (nodes @ self.on_wall[cells, None].astype(float))[..., 0] > 1 - 1e-9
        nodes = nodes + 1e-3 * on_wall[..., None] * (1 / size - nodes)
        points = element.shape.values(nodes) @ self.geometry.maps(cells)
        values = np.zeros(needed.shape)
        values[needed] = source.nearest_values(points[needed], on_wall[needed])
        return (values[cell] * interpolants).sum(axis=1)


def inner_facets(mesh: Mesh) -> tuple[Indices, Indices]:
    """The (k, d) places in `domain_cells.ravel()` of the nodes of the facets within Ω, from each side."""
    cells = mesh.domain_cells
    local = EDGES[2] if mesh.dim == 2 else np.array([[0], [1]])
    places = (np.arange(len(cells))[:, None, None] * cells.shape[1] + local).reshape(-1, mesh.dim)
    places = np.take_along_axis(places, np.argsort(cells.ravel()[places], axis=1), axis=1)
    keys = cells.ravel()[places[:, 0]] * len(mesh.points) + cells.ravel()[places[:, -1]]
    order = np.argsort(keys, kind="stable")
    twice = np.flatnonzero(np.diff(keys[order]) == 0)
    return places[order[twice]], places[order[twice + 1]]


def walls_within(mesh: Mesh, f: Function) -> Indices:
    """The (k, d) nodes of the facets within Ω across which f jumps."""
    first, second = inner_facets(mesh)
    return mesh.domain_cells.ravel()[first[jumps_across(f, mesh, first, second)]]


def jumps_across(function: Function, mesh: Mesh, first: Indices, second: Indices) -> Flags:
    """Whether the function jumps all along each facet of `inner_facets`."""
    corners = mesh.points[mesh.domain_cells]
    along = np.ones((1, 1)) if mesh.dim == 1 else np.array([[0.83, 0.17], [0.47, 0.53], [0.19, 0.81]])
    points = along @ corners.reshape(-1, mesh.dim)[first]
    inward = [corners.mean(axis=1)[side[:, :1] // (mesh.dim + 1)] - points for side in (first, second)]
    rounding = 8 * np.spacing(np.abs(points).max(axis=2)) / np.linalg.norm(inward, axis=3).min(axis=0)
    step = np.clip(rounding, 1e-6, 0.01)[..., None]
    near, far = ([function(points + factor * step * each) for each in inward] for factor in (1, 30))
    gap = np.abs(near[1] - near[0])
    # Across a steep but smooth function, the gap grows with the step.
    return ((gap > 1e-6 * np.abs(near).max(initial=0)) & (np.abs(far[1] - far[0]) < 1.5 * gap)).all(axis=1)
