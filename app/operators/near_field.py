"""This rank's share of the near blocks, integrated directly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fracplateau.kernels.arrays import BATCH, Floats, Indices, batches
from fracplateau.kernels.integrals import as_columns, as_rows, integrate_pairs, sum_blocks
from fracplateau.kernels.pointwise import Kernel
from fracplateau.operators.close_pairs import PairList, block_costs, find_close_pairs
from fracplateau.operators.layout import Layout
from fracplateau.parallel import Team


@dataclass(eq=False)
class Sums:
    """This rank's sums over unordered pairs.

    Attributes:
        at_points: (2, leaves of Ω, n) force and weight at each point, per unit of its mass.
        forces: (cells of Ω · (d + 1),) from the close pairs, by corner.
        within: (cells of Ω · (d + 1)²,) their matrix entries within one cell, as H of H + Hᵀ.
        across: (two-sided blocks, k, k) entries between the unknowns of two leaves, as H of H + Hᵀ.
    """

    energy: float
    at_points: Floats
    forces: Floats
    within: Floats
    across: Floats


class NearField:
    """Blocks of two leaves by the base rule, except their close pairs, which have rules of their own.

    Attributes:
        blocks: this rank's pairs of leaves.
        leaf_dofs: (leaves of Ω, k) the unknowns on each leaf, padded with -1; the last is always padding.
        evaluations: of the kernel, in one pass.
    """

    def __init__(self, layout: Layout, team: Team) -> None:
        self.layout = layout
        blocks = layout.near_blocks
        costs = np.ones(len(blocks))
        if team.size > 1:
            even = team.share(costs)
            costs = np.zeros(len(blocks))
            costs[even] = block_costs(layout, blocks[even])
            team.sum(costs)
        self.blocks = blocks[team.share(costs)]
        self.two_sided = self.blocks[:, 1] < layout.forest.inner_leaves
        self._masks, self._lists = find_close_pairs(layout, self.blocks)
        self.leaf_dofs, self._slot_of_corner, self._hats = _leaf_bases(layout)
        self.evaluations = len(self.blocks) * layout.points.shape[2] ** 2 + sum(
            len(pairs.blocks) * len(pairs.rule(layout, 1.0).weights) for pairs in self._lists
        )

    @property
    def basis_bytes(self) -> int:
        """The memory of the leaves' hat functions, which every rank holds."""
        return self._hats.nbytes

    def integrate(
        self, kernel: Kernel, values: Floats, lifted: Floats, measures: Floats, masses: Floats
    ) -> Sums:
        """Integrate, given u at the vertices, the (d + 1, leaves, n) lifted points, and the weights."""
        layout = self.layout
        size, width = layout.dim + 1, self.leaf_dofs.shape[1]
        sums = Sums(
            0.0,
            np.zeros((2, layout.forest.inner_leaves, masses.shape[1])),
            np.zeros(layout.cells.inner * size),
            np.zeros(layout.cells.inner * size * size),
            np.empty((int(self.two_sided.sum()), width, width)),
        )
        self._add_blocks(sums, kernel, lifted, masses)
        at_corners = np.vstack([layout.cells.vertices.T, values])[:, layout.cells.corners.ravel()]
        for pairs in self._lists:
            self._add_pairs(sums, kernel, pairs, at_corners, measures)
        return sums

    def _add_blocks(self, sums: Sums, kernel: Kernel, lifted: Floats, masses: Floats) -> None:
        rows, columns = as_rows(lifted[:, : self.layout.forest.inner_leaves]), as_columns(lifted)
        unmasked = np.zeros((self.layout.forest.leaf_cells.shape[1],) * 2, dtype=bool)
        count = masses.shape[1]
        for two_sided in (True, False):
            numbers = np.flatnonzero(self.two_sided == two_sided)
            left, right = self.blocks[numbers].T
            # A leaf paired with itself meets each pair of its cells twice.
            share = np.where(left == right, 0.5, 1.0)[:, None]
            row_sums = np.empty((3, len(numbers), count))
            column_sums = np.empty((2, len(numbers) * two_sided, count))
            for part in batches(len(numbers), BATCH // count**2):
                a, b = left[part], right[part]
                masks = [self._masks.get(number, unmasked) for number in numbers[part].tolist()]
                excluded = np.array(masks) if any(mask is not unmasked for mask in masks) else None
                block = sum_blocks(
                    kernel, rows[:, a], columns[:, b], masses[a] if two_sided else None, masses[b], excluded
                )
                row_sums[:, part] = block.rows
                if two_sided:
                    column_sums[:, part] = block.columns
                    np.matmul(
                        self._hats[a].swapaxes(1, 2), block.weights @ self._hats[b], out=sums.across[part]
                    )
            row_sums *= share
            sums.energy += float(np.vdot(row_sums[0], masses[left]))
            _add_rows(sums.at_points, left, row_sums[1:])
            if two_sided:
                sums.across *= -share[:, :, None]
                _add_rows(sums.at_points, right, column_sums * share * np.array([-1.0, 1.0])[:, None, None])

    def _add_pairs(
        self, sums: Sums, kernel: Kernel, pairs: PairList, at_corners: Floats, measures: Floats
    ) -> None:
        size, width = self.layout.dim + 1, self.leaf_dofs.shape[1]
        tested = 2 * size if pairs.two_sided else size
        entries = np.array(np.triu_indices(tested))
        is_across = (entries[0] < size) & (entries[1] >= size)
        entries = entries[:, np.argsort(is_across, kind="stable")]
        within = int((~is_across).sum())
        rule = pairs.rule(self.layout, kernel.decay)
        position = np.cumsum(self.two_sided) - 1
        for part in batches(len(pairs.blocks), 4096):
            corners = pairs.corners[part].astype(np.intp)
            measure = measures[corners[:, 0] // size] * measures[corners[:, size] // size]
            if pairs.shared == size:
                measure *= 0.5
            energy, forces, matrix = integrate_pairs(
                kernel, rule, at_corners.take(corners, axis=1), measure, tested, entries
            )
            sums.energy += energy
            _add_at(sums.forces, corners[:, :tested], forces)
            row, column = entries[:, :within]
            _add_at(sums.within, (corners * size)[:, row] + (corners % size)[:, column], matrix[:, :within])
            if pairs.two_sided:
                slots = self._slot_of_corner[corners]
                slots[:, :size] = (slots[:, :size] + width * position[pairs.blocks[part], None]) * width
                row, column = entries[:, within:]
                _add_at(sums.across.reshape(-1), slots[:, row] + slots[:, column], matrix[:, within:])


def _add_at(target: Floats, indices: Indices, values: Floats) -> None:
    """target[indices] += values with repeats, touching only the range of the target that is hit."""
    first = int(indices.min())
    totals = np.bincount((indices - first).ravel(), values.ravel())
    target[first : first + len(totals)] += totals


def _add_rows(target: Floats, rows: Indices, values: Floats) -> None:
    """target[:, rows] += values with repeats."""
    if len(rows):
        indices = rows[:, None] * target.shape[2] + np.arange(target.shape[2])
        for total, part in zip(target, values, strict=True):
            _add_at(total.reshape(-1), indices, part)


def _leaf_bases(layout: Layout) -> tuple[Indices, Indices, Floats]:
    """Each leaf's unknowns, each corner's place among them, and the (leaves, n, k) hats times the masses."""
    forest = layout.forest
    leaves = forest.inner_leaves
    dofs = layout.dof_of_node[layout.leaf_corners[:leaves]]
    leaf = np.broadcast_to(np.arange(leaves)[:, None, None], dofs.shape)
    free = dofs >= 0
    keys, inverse = np.unique(leaf[free] * layout.dofs + dofs[free], return_inverse=True)
    owner = keys // layout.dofs
    place = np.arange(len(keys)) - np.searchsorted(owner, owner)
    leaf_dofs = np.full((leaves, int(place.max()) + 2), -1)
    leaf_dofs[owner, place] = keys % layout.dofs
    slots = np.full(dofs.shape, leaf_dofs.shape[1] - 1)
    slots[free] = place[inverse]
    slot_of_corner = np.empty((layout.cells.inner, layout.dim + 1), dtype=np.intp)
    slot_of_corner[forest.leaf_cells[:leaves]] = slots

    samples = layout.sampling.tocoo()
    count = layout.points.shape[2]
    hats = np.zeros((leaves * count, leaf_dofs.shape[1]))
    columns = place[np.searchsorted(keys, samples.row.astype(np.intp) // count * layout.dofs + samples.col)]
    hats[samples.row, columns] = samples.data * layout.masses(layout.cells.volumes).ravel()[samples.row]
    return leaf_dofs, slot_of_corner.ravel(), hats.reshape(leaves, count, -1)
