"""The far blocks, summed between skeletons: an H² approximation of energy, residual and Jacobian."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fracplateau.errors import InputError
from fracplateau.kernels.arrays import Floats, Indices
from fracplateau.kernels.clusters import box_gaps
from fracplateau.kernels.pointwise import Kernel
from fracplateau.kernels.work import Blocks
from fracplateau.machine import LARGE, resident_memory, return_freed_memory
from fracplateau.operators.balance import evened
from fracplateau.operators.discretisation import Discretisation
from fracplateau.operators.distant import DistantBlocks
from fracplateau.operators.nested_bases import NestedBases
from fracplateau.operators.scratch import Scratch
from fracplateau.parallel import Exchange

# Weights are stored in single precision if the far field's tolerance is above this.
_SINGLE = 1e-6
# So many weights, over all ranks, are stored in 16 bits instead. CG's time goes to reading them.
MANY_WEIGHTS = 1e8


@dataclass(eq=False)
class FarMatrix:
    """The weights of this rank's far blocks within Ω.

    Attributes:
        partners: fetches the other ranks' clusters in these blocks.
        row_sums: (own leaves, n) Σ_j weight·mass_j, by the same approximation as `apply`, so that
            constants stay in the null space whatever the tolerance.
        clusters, totals: (n, 2) those of each block, and (n,) its Σ_ij mass_i·weight·mass_j.
    """

    bases: NestedBases
    blocks: Blocks
    weights: Floats
    partners: Exchange
    row_sums: Floats
    clusters: Indices
    totals: Floats

    def apply(self, masses: Floats) -> Floats:
        """Σ_j weight·masses_j, both at the points of this rank's own leaves. Collective."""
        bases = self.bases
        own = bases.own_slots
        moments, potentials = np.zeros(bases.data.shape[1]), np.zeros((1, bases.data.shape[1]))
        moments[own] = masses
        bases.upward(moments)
        self.partners.fetch(moments, moments)
        bases.discrete.backend.apply_blocks(self.blocks, self.weights, moments, potentials[0])
        self.partners.add_back(potentials[0], potentials[0])
        bases.downward(potentials)
        return potentials[0, own]


class NoRoomError(InputError):
    """The far field's weights need more bytes than are left, over all ranks."""

    def __init__(self, needed: float, left: float) -> None:
        super().__init__(needed, left)
        self.needed, self.left, self.missing = needed, left, needed - left

    def __str__(self) -> str:
        return (
            f"the graph has become so steep that its far field needs {self.needed / 1e9:.3g} GB, and "
            f"{self.left / 1e9:.3g} GB are left: use more nodes or raise -memory_limit, and continue "
            "from the checkpoint with -restart; or use a coarser mesh"
        )


class FarSums(NamedTuple):
    """This rank's part of the energy, and its (own leaves, n) forces and weights from the exterior."""

    energy: float
    force: Floats
    weight: Floats
    matrix: FarMatrix


class FarField:
    """Which blocks are far depends on x alone; the skeletons follow u, and are renewed for each sum.

    Attributes:
        bases: those of the last iterate.
        tolerance: of Ω's next skeletons.
        evaluations: of the kernel on this rank, at the last iterate.
        room: the bytes that its weights left spare, over all ranks.
    """

    def __init__(self, discrete: Discretisation, masses: Floats) -> None:
        self.discrete, self.team, self._blocks = discrete, discrete.team, discrete.partition.far
        forest, self.tolerance = discrete.forest, discrete.accuracy.far
        self._by_cluster = np.argsort(self._blocks.ravel(), kind="stable")
        self._gaps = discrete.far_gaps
        self._horizontal = self._nearest(self._gaps)
        # The exterior does not move, so it is compressed once, for whatever height u may take.
        compressed = ~forest.is_inner & (forest.children[:, 0] >= 0)
        self._exterior = self.bases = NestedBases(discrete, discrete.held.points, masses)
        distances = np.where(compressed, self._horizontal, np.inf)
        self._exterior.compress(np.tile(distances, (len(discrete.held.points), 1)), {}, self.tolerance)
        self._outward = ~forest.is_inner[self._blocks[:, 1]]
        outward = self._blocks[self._outward]
        self._outer_starts = self._exterior.fetch(outward[:, 1])[0]
        self._exterior = self.bases = self._exterior.renewed(np.zeros(0))
        self._distant = DistantBlocks(self._exterior, outward, self._gaps[self._outward], self._outer_starts)
        self.evaluations, self.room = 0, 0.0
        self._scratch = Scratch()
        self._dtype: Any = np.uint16 if discrete.lean else np.float32 if self.tolerance > _SINGLE else float

    def _nearest(self, gaps: Floats) -> Floats:
        """For each cluster, the least of the gaps over all ranks' blocks of it and its ancestors."""
        own = np.full(len(self.discrete.forest.children), np.inf)
        clusters = self._blocks.ravel()[self._by_cluster]
        firsts = np.flatnonzero(np.diff(clusters, prepend=-1))
        own[clusters[firsts]] = np.minimum.reduceat(gaps[self._by_cluster // 2], firsts)
        return self.discrete.forest.inherit(np.minimum, -self.team.largest(-own))

    def renew(self, points: Floats) -> None:
        """Choose Ω's skeletons for the (d + 1, leaves, n) lifted points of the held leaves.

        It also fetches their partners, so that no rank waits between the near and the far blocks.
        """
        discrete, forest = self.discrete, self.discrete.forest
        extremes = np.full((forest.leaves, 2), -np.inf)
        extremes[discrete.partition.leaves] = np.column_stack(
            [-points[-1].min(axis=1), points[-1].max(axis=1)]
        )
        extremes = forest.gather(np.maximum, self.team.largest(extremes))
        # In x the force is singular where r = 0, however far apart the heights; in u only where r² + du² = 0.
        heights = box_gaps(-extremes[:, :1], extremes[:, 1:], self._blocks)
        vertical = self._nearest(np.hypot(self._gaps, heights))
        distances = np.stack([self._horizontal] * (len(points) - 1) + [vertical])
        distances[:, ~forest.is_inner] = np.inf
        previous, room = self.bases.chosen, self.bases.room_for_next
        on_graph = points[-1, : discrete.held.leaves]
        self.bases = self._exterior  # Frees the old ones first.
        self.bases = self._exterior.renewed(on_graph, room)
        self.bases.compress(distances, previous, self.tolerance)
        span = float(extremes[forest.roots[0]].sum())
        outward = np.flatnonzero(self._outward)
        left = ~self._distant.renew(self.bases, on_graph, span, self.tolerance)
        blocks, clusters, partners = self._share(outward[left], self._outer_starts[left])
        self.evaluations = int(blocks.sizes.prod(axis=1).sum()) + self._distant.evaluations
        stored = int(blocks.sizes[: len(clusters)].prod(axis=1).sum())
        self._fit_weights(stored)
        self._work = blocks, clusters, partners, stored

    def _share(self, outward: Indices, outer_starts: Indices) -> tuple[Blocks, Indices, Exchange]:
        """The blocks that this rank sums, the clusters of the leading ones within Ω, and their scatter.

        Args:
            outward, outer_starts: the numbers of its blocks with the exterior, and their slots there.
        """
        width, points = self.bases.width, self.discrete.inner_points
        # Each kind is evened by itself, since CG applies only those within Ω.
        within, outer = self._blocks[~self._outward], self._blocks[outward]
        pairs = [width[each].prod(axis=1) for each in (within, outer)]
        loads = self.team.joined(np.array([[each.sum() for each in pairs]]))
        stays, comes = evened(within, pairs[0], loads[:, 0], points, self.team)
        kept, taken = evened(outer, pairs[1], loads[:, 1], points, self.team)
        within = np.vstack([within[stays], comes])
        clusters = np.vstack([within, taken, outer[kept]])
        # The exterior clusters of the rank's own blocks are here already.
        own = slice(len(within) + len(taken), None)
        wanted = clusters.copy()
        wanted[own, 1] = wanted[own, 0]
        starts, partners = self.bases.fetch(wanted)
        starts[own, 1] = outer_starts[kept]
        blocks, order = _by_shape(starts, width[clusters], len(within))
        return blocks, within[order[: len(within)]].astype(np.int32), partners

    def zeros(self, count: int) -> Floats:
        """For use between `renew` and `integrate`, in the memory that the weights will then take."""
        if self.discrete.lean or not count:
            return np.zeros(count)
        self._scratch.reserve(max(8 * count, np.dtype(self._dtype).itemsize * self._work[-1]))
        found: Floats = self._scratch.take(count, float)
        found.fill(0.0)
        return found

    def integrate(self, kernel: Kernel, with_matrix: bool) -> FarSums:
        """At the points that `renew` was given."""
        discrete, bases, (blocks, clusters, partners, stored) = self.discrete, self.bases, self._work
        # A lean run gives its memory back between passes.
        weights: Any = (np.empty if discrete.lean else self._scratch.take)(stored * with_matrix, self._dtype)
        potentials = np.zeros((3, bases.data.shape[1]))
        energy, totals = discrete.backend.sum_blocks(
            kernel, blocks, bases.data[:-2], bases.data[-2], potentials, weights
        )
        bases.drop_points()
        with self.team.stage("waiting"):
            partners.add_back(potentials, potentials)
        bases.downward(potentials)
        at_points = potentials[:, bases.own_slots].reshape(3, -1, discrete.leaf_points).copy()
        energy += self._distant.add_to(at_points[:2], kernel)
        matrix = FarMatrix(bases, blocks, weights, partners, at_points[2], clusters, totals[: len(clusters)])
        if len(weights):
            self._scratch.lend(matrix)
            discrete.taken[matrix] = weights.nbytes
        return FarSums(energy, at_points[0], at_points[1], matrix)

    def _fit_weights(self, stored: int) -> None:
        """Choose their type and check their memory, which show only now. Raises NoRoomError on all ranks."""
        discrete, reusable = self.discrete, self._scratch.reusable
        own = stored, sum(discrete.taken.values()), resident_memory() - reusable
        count, taken, resident = self.team.sum(np.array(own))
        if self._dtype is np.float32 and count >= MANY_WEIGHTS:
            self._dtype = np.uint16
        total = np.dtype(self._dtype).itemsize * count
        spare = discrete.spare_memory - taken
        # The rest of a steep run outgrows its estimate too, so near the ceiling it is measured.
        if total > max(LARGE, discrete.ceiling - resident):
            return_freed_memory()
            resident = self.team.sum(np.array([resident_memory() - reusable]))[0]
            spare = min(spare, max(discrete.ceiling - resident, 0.0))
        self.room = min(spare, discrete.ceiling - resident) - total
        if total > spare:
            raise NoRoomError(total, spare)


def _by_shape(starts: Indices, sizes: Indices, within: int) -> tuple[Blocks, Indices]:
    """The blocks sorted, and their numbers. In the leading ones, within Ω, the narrower side is the rows."""
    outward = np.arange(len(starts)) >= within
    swapped = (~outward & (sizes[:, 0] > sizes[:, 1]))[:, None]
    starts, sizes = (np.where(swapped, each[:, ::-1], each) for each in (starts, sizes))
    order = np.lexsort([sizes[:, 0], sizes[:, 1], outward])
    counts = sizes[order].prod(axis=1)
    stored = np.where(outward, -1, np.cumsum(counts) - counts)
    return Blocks(np.ascontiguousarray(starts[order]), np.ascontiguousarray(sizes[order]), stored), order
