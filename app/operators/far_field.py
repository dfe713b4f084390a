"""The far blocks, summed between skeletons: an H² approximation of energy, residual and Jacobian."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fracplateau.kernels.arrays import BATCH, Floats, Indices, batches
from fracplateau.kernels.clusters import box_gaps
from fracplateau.kernels.integrals import as_columns, as_rows, sum_blocks
from fracplateau.kernels.pointwise import Kernel
from fracplateau.operators.layout import Layout
from fracplateau.operators.nested_bases import NestedBases
from fracplateau.parallel import Team

# Entries in one stored group of blocks, which stays in cache between its two products.
_GROUP = 100_000


@dataclass(eq=False)
class FarMatrix:
    """The weights between far clusters of Ω.

    Attributes:
        groups: this rank's (b, n, m) weights with their (b, n) row and (b, m) column slots.
        row_sums: (points of Ω,) Σ_j weight·mass_j, by the same approximation as `apply`, so that
            constants stay in the null space whatever the tolerance.
        totals: (far blocks,) Σ_ij mass_i·weight·mass_j, and zero for blocks with the exterior.
    """

    bases: NestedBases
    groups: list[tuple[Floats, Indices, Indices]]
    row_sums: Floats
    totals: Floats

    def __post_init__(self) -> None:
        slots = [indices.ravel() for group in self.groups for indices in group[1:]]
        self._slots = np.concatenate([np.zeros(0, dtype=np.intp), *slots])

    def apply(self, masses: Floats, team: Team) -> Floats:
        """This rank's part of Σ_j weight·masses_j at the points of Ω."""
        moments = self.bases.upward(np.append(0.0, masses), team)
        products = [np.zeros(0)]
        for weights, rows, columns in self.groups:
            products.append((weights @ moments[columns][:, :, None]).ravel())
            products.append((moments[rows][:, None] @ weights).ravel())
        potentials = np.bincount(self._slots, np.concatenate(products), len(moments)).astype(float)[:, None]
        self.bases.downward(potentials, team)
        return potentials[1 : 1 + len(masses), 0]


class FarField:
    """Which blocks are far depends on x alone; the skeletons follow u, and are renewed at each iterate.

    Attributes:
        bases: those of the last iterate.
        evaluations: of the kernel on this rank, at the last iterate.
    """

    def __init__(self, layout: Layout, team: Team, masses: Floats) -> None:
        self.layout, self.team = layout, team
        forest = layout.forest
        self._gaps = box_gaps(layout.low, layout.high, layout.far_blocks)
        self._horizontal = self._nearest(self._gaps)
        # The exterior does not move, so it is compressed once, for whatever height u may take.
        compressed = ~forest.is_inner & (forest.children[:, 0] >= 0)
        distances = np.tile(np.where(compressed, self._horizontal, np.inf), (layout.dim + 1, 1))
        lifted = layout.lifted(layout.cells.values).reshape(layout.dim + 1, -1)
        plain = NestedBases.of_points(forest, layout.points.shape[2])
        self._exterior = plain.extended(forest, lifted, distances, layout.accuracy.far, plain, team)
        self._masses = self._exterior.upward(np.append(0.0, masses), team)
        self._exterior.generations.clear()
        self.bases = self._exterior
        self.evaluations = 0

    def _nearest(self, gaps: Floats) -> Floats:
        """For each cluster, the least of the gaps over its blocks and its ancestors'."""
        own = np.full(len(self.layout.forest.children), np.inf)
        np.minimum.at(own, self.layout.far_blocks.ravel(), gaps.repeat(2))
        return self.layout.forest.inherit(np.minimum, own)

    def renew(self, lifted: Floats) -> None:
        """Choose Ω's skeletons for the (d + 1, leaves, n) lifted points, and find their masses."""
        layout = self.layout
        # In x the force is singular where r = 0, however far apart the heights; in u only where r² + du² = 0.
        heights = box_gaps(*layout.forest.bounds(lifted[-1:]), layout.far_blocks)
        distances = np.stack([self._horizontal] * layout.dim + [self._nearest(np.hypot(self._gaps, heights))])
        distances[:, ~layout.forest.is_inner] = np.inf
        self.bases = self._exterior.extended(
            layout.forest,
            lifted.reshape(len(lifted), -1),
            distances,
            layout.accuracy.far,
            self.bases,
            self.team,
        )
        self._slot_masses = self.bases.upward(self._masses, self.team)

    def integrate(self, kernel: Kernel, lifted: Floats) -> tuple[float, Floats, FarMatrix]:
        """This rank's part of the energy, and of the force and the exterior's weight at the points of Ω."""
        layout, bases, team = self.layout, self.bases, self.team
        at_slots = lifted.reshape(len(lifted), -1)[:, bases.point]
        masses = self._slot_masses
        # Columns: force, weight from the exterior, weight from Ω.
        potentials = np.zeros((len(masses), 3))
        totals = np.zeros(len(layout.far_blocks))
        energy, stored, self.evaluations = 0.0, [], 0
        sums: dict[int, list[tuple[Indices, Floats]]] = {0: [], 1: [], 2: []}
        for numbers, rows, columns, two_sided in self._groups():
            left, right = as_rows(at_slots[:, rows]), as_columns(at_slots[:, columns])
            row_masses, column_masses = masses[rows], masses[columns]
            shape = (len(numbers), rows.shape[1], columns.shape[1])
            weights = np.empty(shape if two_sided else 0)
            row_sums, column_sums = np.empty((3, *rows.shape)), np.empty((2, *columns.shape))
            for part in batches(len(numbers), BATCH // (shape[1] * shape[2])):
                block = sum_blocks(
                    kernel,
                    left[:, part],
                    right[:, part],
                    row_masses[part] if two_sided else None,
                    column_masses[part],
                )
                row_sums[:, part] = block.rows
                if two_sided:
                    column_sums[:, part], weights[part] = block.columns, block.weights
            self.evaluations += int(np.prod(shape))
            energy += float(np.vdot(row_sums[0], row_masses))
            sums[0].append((rows, row_sums[1]))
            sums[1 + two_sided].append((rows, row_sums[2]))
            if two_sided:
                sums[0].append((columns, -column_sums[0]))
                sums[2].append((columns, column_sums[1]))
                totals[numbers] = (row_sums[2] * row_masses).sum(axis=1)
                stored.append((weights, rows, columns))
        for column, parts in sums.items():
            if parts:
                slots, values = (
                    np.concatenate([a.ravel() for a in side]) for side in zip(*parts, strict=True)
                )
                potentials[:, column] = np.bincount(slots, values, len(masses))
        with team.stage("waiting"):
            team.sum(totals)
        bases.downward(potentials, team)
        at_points = potentials[1 : 1 + layout.sampling.shape[0]].T.copy()
        return energy, at_points[:2], FarMatrix(bases, stored, team.sum(at_points[2]), totals)

    def costs(self) -> Floats:
        """Kernel evaluations in each far block."""
        return self.bases.width[self.layout.far_blocks].prod(axis=1).astype(float)

    def dealt(self, two_sided: bool, rank: int, ranks: int) -> Indices:
        """A rank's blocks within Ω, or with the exterior, in order of shape.

        Dealing them out in turn gives every rank the same mix of shapes, and of steep blocks.
        """
        numbers = np.flatnonzero(self.layout.forest.is_inner[self.layout.far_blocks[:, 1]] == two_sided)
        widths = self.bases.width[self._oriented(numbers, two_sided)]
        return numbers[np.lexsort(widths.T)][rank::ranks]

    def _oriented(self, numbers: Indices, two_sided: bool) -> Indices:
        """The blocks' clusters; within Ω the narrower first, which halves the number of shapes."""
        pairs = self.layout.far_blocks[numbers]
        return np.where(two_sided & (np.diff(self.bases.width[pairs]) < 0), pairs[:, ::-1], pairs)

    def _groups(self) -> Iterator[tuple[Indices, Indices, Indices, bool]]:
        """This rank's blocks in groups of one shape: their numbers, row and column slots, and sidedness."""
        for two_sided in (True, False):
            numbers = self.dealt(two_sided, self.team.rank, self.team.size)
            pairs = self._oriented(numbers, two_sided)
            widths, starts = self.bases.width[pairs], self.bases.start[pairs]
            firsts = np.flatnonzero(np.diff(widths, axis=0, prepend=0).any(axis=1))
            for same in np.split(np.arange(len(numbers)), firsts)[1:]:
                height, width = widths[same[0]]
                for part in batches(len(same), int(_GROUP // (height * width))):
                    rows, columns = starts[same[part]].T[:, :, None]
                    yield numbers[same[part]], rows + np.arange(height), columns + np.arange(width), two_sided
