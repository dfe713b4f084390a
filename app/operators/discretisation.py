"""A problem made discrete: its space, its cells in trees, and this rank's share of them."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fracplateau.errors import InputError
from fracplateau.kernels import backends
from fracplateau.kernels.accuracy import Accuracy, accuracy, for_fronts, for_tall_walls
from fracplateau.kernels.arrays import Floats, Indices, add_at, centroids, radii
from fracplateau.kernels.clusters import box_gaps, build_forest, find_blocks
from fracplateau.kernels.rules import base_rule
from fracplateau.machine import return_freed_memory
from fracplateau.meshes.mesh import Mesh
from fracplateau.operators import crossings
from fracplateau.operators.cells import Cells
from fracplateau.operators.data import loads, nodal_datum, slopes_beside_walls, variation_of_f
from fracplateau.operators.exterior import build_exterior
from fracplateau.operators.horizon import Heights
from fracplateau.operators.leaves import HeldLeaves
from fracplateau.operators.partition import Numbering, Partition
from fracplateau.operators.tail import missed_load
from fracplateau.operators.wall_nodes import WallNodes
from fracplateau.parallel import Exchange, Team
from fracplateau.problem import Problem
from fracplateau.settings import Settings
from fracplateau.spaces.geometry import require_exterior
from fracplateau.spaces.space import Space

# Cells a leaf, and the gap between far clusters in diameters, by dimension.
LEAF_CELLS = 16
SEPARATION = {1: 0.9, 2: 0.55}
# "auto" is dense up to this many pairs of quadrature points: about a tenth of a second.
_DENSE_PAIRS = 4e6
# From this slope of g on, the rule across a wall in the plane needs more points.
_SLOPING = 0.71
# A constant f below this share of the data's tolerance is left out.
_NEGLIGIBLE = 1e-4
# From this many cells on, memory counts for more than the last digits of the Jacobian.
LEAN_CELLS = 100_000
# For dividing the work, in pairs of points of a near block: a far block, and a cell's close pairs, by degree.
_FAR_COST, _CELL_COST, _WALL_COST = 2500, {1: 6000, 2: 30_000}, {1: 3000, 2: 90_000}
# Rules across a wall have the weight ξ^(-2s). With s this near 1/2, rounding spoils its integral by 1e-4.
_NEAREST_HALF = 1e-12


def is_lean(mesh: Mesh, settings: Settings) -> bool:
    """Whether the far field keeps its weights in 16 bits, and its transfers in 32."""
    far = accuracy(mesh.dim, settings.accuracy, settings.free).far
    return len(mesh.domain_cells) >= LEAN_CELLS and far >= 1e-4


class Extremes(NamedTuple):
    """Of u at the nodes of Ω and of g on ∂Ω.

    Attributes:
        within: the range of u alone.
        apart: the gap between the two ranges, if they do not meet.
    """

    high: float
    low: float
    within: float
    apart: float

    @property
    def span(self) -> float:
        return self.high - self.low


class Discretisation:
    """Everything that depends on u at most through its range. Collective.

    A vector of unknowns is divided among the ranks, each of which has its `partition.rows`.

    Attributes:
        nodal: g at the nodes outside Ω and on ∂Ω, and zero at the others.
        unresolved: at `boundary_nodes`, how far g is from what the cells there hold, where that is far.
        horizon: where the exterior's layers end.
        crossings: see `operators.crossings`.
        far_gaps: between the clusters of this rank's far blocks.
        within_reach: which of its near blocks may have close pairs.
        has_far_field: whether any rank has a far block.
        load: c ∫ f φ_i over this rank's own cells, by entry of `held`.
        forcing: the same with the force that the exterior's last layer misses.
        lean: see `is_lean`.
        spare_memory: the bytes that all ranks together may take for tangents and far fields' weights.
        taken: this rank's bytes of it, by what holds them and for as long as that lives.
        ceiling: the bytes that all ranks' processes may hold together.
    """

    held: HeldLeaves

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        team: Team,
        spare_memory: float = math.inf,
        ceiling: float = math.inf,
        fronts: bool = False,
        heights: Heights | None = None,
    ) -> None:
        """With `fronts`, its quadrature is made for a steep graph; with `heights`, its exterior for those."""
        self._settings, self._fronts = settings, fronts
        self.problem, self.team, self.spare_memory, self.ceiling = problem, team, spare_memory, ceiling
        self.taken: WeakKeyDictionary[object, float] = WeakKeyDictionary()
        mesh = problem.mesh
        wall_size = (
            np.median(np.ptp(mesh.points[mesh.boundary_facets], axis=1).max(axis=1)) / mesh.length_scale
        )
        self.accuracy = accuracy(mesh.dim, settings.accuracy, settings.free, 1.1 * float(wall_size))
        if fronts:
            self.accuracy = for_fronts(self.accuracy, settings.accuracy)
        if settings.target_error is not None:
            # The rounds make those cells smaller instead: the rules' error on thin strips would not fall.
            self.accuracy = replace(self.accuracy, peeled=False)
        self.lean = is_lean(mesh, settings)
        team.agreed(lambda: self._make_space(settings))
        if settings.free:
            self.accuracy = team.agreed(self._accuracy_for_datum)
        exterior, self.unresolved, self.horizon = build_exterior(
            problem, self.space, self.accuracy, self.nodal, team, heights
        )
        on_boundary = self.nodal[self.space.mesh.boundary_nodes]
        exterior, self.crossings = team.agreed(
            lambda: crossings.refine(problem, exterior, on_boundary, heights, self.accuracy)
        )
        cells = Cells(self.space, exterior, self.accuracy)
        part = team.part(cells.count)
        middles = team.joined(centroids(cells.corners(np.arange(part.start, part.stop))))
        self.forest = build_forest(middles, cells.inner, LEAF_CELLS, team)
        low, high, reach = self._boxes(cells)
        self._choose_operator(settings)
        separation = math.inf if self.dense else SEPARATION[mesh.dim]
        near, far = find_blocks(self.forest, low, high, reach, separation, team)
        self.has_far_field = team.any(bool(len(far)))
        self.numbering = Numbering(self.space, self.forest)
        self.partition = Partition(self.forest, near, far, self.numbering, self._leaf_costs(near, far), team)
        scale = variation_of_f(problem, self.space.mesh, team)
        missed = team.agreed(
            lambda: missed_load(
                problem, exterior.maps, exterior.values, exterior.growth, self.horizon, heights
            )
        )
        team.agreed(lambda: self._take_share(cells, scale, missed))
        self.forest.drop_cells()
        self.far_gaps, near = box_gaps(low, high, self.partition.far), self.partition.near
        self.within_reach = box_gaps(low, high, near) < reach[near].max(axis=1, initial=0)
        needed = np.unique(self.held.unknowns[self.held.unknowns >= 0])
        self.exchange = self.exchange_of(needed)
        # Pinned entries point one past the copies of the unknowns.
        self._copy = np.where(
            self.held.unknowns < 0, len(needed), np.searchsorted(needed, self.held.unknowns)
        )
        self._copies = len(needed)

    def suits(self, unknowns: Floats) -> bool:
        """Whether the exterior's cells will do for this graph. Collective."""
        heights = self._heights(unknowns)
        return not (self.crossings.are_too_coarse(heights) or self.horizon.is_too_near(heights))

    def suited_to(self, unknowns: Floats) -> tuple[Discretisation, Floats]:
        """Itself if it `suits` them, or else one that does; and this rank's unknowns there. Collective."""
        if self.suits(unknowns):
            return self, unknowns
        given = self.problem, self._settings, self.team, self.spare_memory, self.ceiling, self._fronts
        with self.team.stage("setup"):
            other = Discretisation(*given, self._heights(unknowns))
            return other, self.coefficients(unknowns)[other.own_functions]

    def _heights(self, unknowns: Floats) -> Heights:
        hats = unknowns[self.own_functions < self.space.hats]
        high, below = self.team.largest(np.array([hats.max(initial=-np.inf), -hats.min(initial=np.inf)]))
        return Heights(-float(below), float(high))

    def exchange_of(self, unknowns: Indices) -> Exchange:
        """Between the ranks' own unknowns and copies of these. Collective."""
        ends = self.partition.ends
        owners = np.searchsorted(ends, unknowns, side="right") - 1
        owned, copies = len(self.own_functions), np.arange(len(unknowns))
        return Exchange(self.team, owned, copies, owners, unknowns - ends[owners])

    def trim_memory(self) -> None:
        """In a lean run, give what has been freed back to the system."""
        if self.lean:
            return_freed_memory()

    def _make_space(self, settings: Settings) -> None:
        problem = self.problem
        try:
            self.backend = backends.load(settings.backend)
        except ImportError as error:
            raise InputError(f"-backend numba needs Numba, which does not load: {error}") from error
        if settings.free and problem.s > 0.5 - _NEAREST_HALF:
            raise InputError(
                f"with a free trace, s must be {_NEAREST_HALF:g} or more below 1/2, not {problem.s!r}"
            )
        if problem.mesh.ambient == 1 and 1 + problem.s == 1:
            raise InputError(f"on a line s is lost in rounding below 2e-16, and it is {problem.s:g}")
        require_exterior(problem.mesh)
        self.space = Space(problem, settings.degree, settings.free)
        self.nodal = nodal_datum(problem, self.space.mesh, self.accuracy.data)

    def _accuracy_for_datum(self) -> Accuracy:
        """With a free trace, the rules across a wall depend on g."""
        problem, mesh = self.problem, self.problem.mesh
        if mesh.dim == 2:
            return replace(self.accuracy, sloping=slopes_beside_walls(problem, mesh, _SLOPING))
        height = max(float(np.ptp(self.nodal)), mesh.length_scale)
        return for_tall_walls(self.accuracy, problem.s, height / float(mesh.volumes[mesh.in_domain].min()))

    def _take_share(self, cells: Cells, scale: float, missed: float) -> None:
        problem, space, forest = self.problem, self.space, self.forest
        self.held = held = HeldLeaves(cells, forest, self.numbering, self.partition, self.accuracy.base)
        own = np.arange(held.own.start * held.per_leaf, held.own.stop * held.per_leaf)
        own = own[held.filled[own]]

        def load_of(given: Problem) -> Floats:
            load = np.zeros(len(held.unknowns))
            add_at(load, held.entries[own], loads(given, space, held.cells[own], self.accuracy.data, scale))
            return load

        self.forcing = self.load = load_of(problem)
        if abs(missed) > _NEGLIGIBLE * self.accuracy.data * problem.mesh.length_scale ** (-2 * problem.s):
            self.forcing = self.load + load_of(replace(problem, f=missed))
        self._pinned = np.zeros(len(held.unknowns))
        self._pinned[held.unknowns < 0] = self.nodal[held.entry_functions[held.unknowns < 0]]

    def _boxes(self, cells: Cells) -> tuple[Floats, Floats, Floats]:
        """Each cluster's lower and upper corner round the points of the base rule, and its cells' reach."""
        forest, dim = self.forest, self.space.mesh.dim
        rule = base_rule(dim, self.accuracy.base)
        shrink = (rule.points.max() * (dim + 1) - 1) / dim
        chosen = forest.leaf_cells[self.team.part(forest.leaves)]
        corners = cells.corners(chosen.ravel())
        middles = centroids(corners)[:, None]
        extremes = (middles + shrink * (corners - middles)).reshape(len(chosen), LEAF_CELLS * (dim + 1), dim)
        extremes = np.ascontiguousarray(extremes.swapaxes(1, 2))
        ends = np.stack([extremes.min(axis=2), extremes.max(axis=2)], axis=2)
        low, high = forest.bounds(self.team.joined(ends).swapaxes(0, 1))
        reach = cells.reach(chosen, radii(corners).reshape(chosen.shape)).max(axis=1)
        return low, high, forest.gather(np.maximum, self.team.joined(reach))

    def _choose_operator(self, settings: Settings) -> None:
        forest, dim = self.forest, self.space.mesh.dim
        self.leaf_points = len(base_rule(dim, self.accuracy.base).weights) * LEAF_CELLS
        pairs = forest.inner_leaves * (forest.leaves - forest.inner_leaves / 2) * self.leaf_points**2
        # A pair of spheres takes many evaluations; and on a line, fine skeletons are slow to find.
        pairs *= 4 if self.space.mesh.radial else 0.15 if dim == 1 and self.space.free else 1
        self.dense = settings.operator == "dense" or (settings.operator == "auto" and pairs <= _DENSE_PAIRS)

    def _leaf_costs(self, near: Indices, far: Indices) -> Floats:
        """(leaves of Ω,) roughly the work on each, from the blocks that this rank has found. Collective."""
        forest, space = self.forest, self.space
        part, degree = self.team.part(forest.inner_leaves), space.element.degree
        on_wall = space.on_wall[space.mesh.domain_cells[forest.leaf_cells[part]]].any(axis=2)
        costs = np.zeros(forest.inner_leaves, dtype=np.intp)
        costs[part] = ((_CELL_COST[degree] + _WALL_COST[degree] * on_wall) * forest.filled[part]).sum(axis=1)
        for blocks, cost in ((near, self.leaf_points**2), (far, _FAR_COST)):
            # A block within Ω counts half for each of its clusters.
            first, second = blocks.T
            for clusters in (first, np.where(forest.is_inner[second], second, first)):
                costs += cost // 2 * np.bincount(forest.first_leaf[clusters], minlength=len(costs))
        return self.team.sum(costs).astype(float)

    @property
    def inner_points(self) -> int:
        """Those of Ω's leaves, over all ranks."""
        return self.forest.inner_leaves * self.leaf_points

    @property
    def softening(self) -> float:
        """Of all pairs across a wall: see `pair_rules.Contact`. On a line each pair has its own.

        With ten times as much, it would be most of the error at a closed wall; with less, Newton slows.
        """
        return self.accuracy.far * (self.space.free and self.space.mesh.dim == 2)

    @property
    def dofs(self) -> int:
        return len(self.numbering)

    @property
    def own_functions(self) -> np.ndarray:
        """The space's functions of this rank's unknowns."""
        return self.numbering.functions[self.partition.rows]

    @cached_property
    def wall_nodes(self) -> WallNodes:
        """Of a space with a free trace."""
        return WallNodes(self.space, self.numbering, self.partition.rows, self.nodal, self.team)

    def extremes(self, unknowns: Floats) -> Extremes:
        """Collective."""
        low, high = self._heights(unknowns)
        datum = self.nodal[self.space.mesh.boundary_nodes]
        bottom, top = float(datum.min()), float(datum.max())
        return Extremes(max(high, top), min(low, bottom), high - low, max(low - top, bottom - high, 0.0))

    def entries(self, unknowns: Floats, pinned: bool = True) -> Floats:
        """The coefficients of the held leaves' functions; pinned ones get g, or zero. Collective."""
        copies = np.zeros(self._copies + 1)
        self.exchange.fetch(np.ascontiguousarray(unknowns), copies)
        return copies[self._copy] + pinned * self._pinned

    def summed(self, entries: Floats) -> Floats:
        """For this rank's unknowns, the sums of all ranks' entries. Collective."""
        sums = np.zeros(len(self.own_functions))
        self.exchange.add_back(np.bincount(self._copy, entries, self._copies + 1).astype(float), sums)
        return sums

    def coefficients(self, unknowns: Floats) -> Floats:
        """Of all the space's functions, on every rank. In the pinned space these are values at all nodes."""
        coefficients = np.zeros(self.space.count) if self.space.free else self.nodal.copy()
        coefficients[self.numbering.functions] = self.team.joined(unknowns)
        return coefficients
