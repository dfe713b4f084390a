"""Sums of a kernel over batches of cell pairs, and over batches of blocks of points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fracplateau.kernels.arrays import BATCH, Flags, Floats, Indices, batches
from fracplateau.kernels.pair_rules import PairRule
from fracplateau.kernels.pointwise import Kernel

# Stands in for r² where a pair is left out: the kernels vanish there without underflowing.
_FAR_AWAY = 1e120


def integrate_pairs(
    kernel: Kernel, rule: PairRule, lifted: Floats, measure: Floats, tested: int, entries: Indices
) -> tuple[float, Floats, Floats]:
    """∬ e, ∬ force·δφ_i and ∬ weight·δφ_i·δφ_j on n pairs of cells, where δφ = φ(x) - φ(y).

    Args:
        lifted: (d + 1, n, 2d + 2) coordinates and values at the corners of each pair.
        measure: (n,) the product of the two volumes.
        tested: how many of the corners, counted from the first, need a force.
        entries: (2, e) the pairs (i, j) of corners that need a matrix entry. Those with i = j are halved.

    Returns:
        The total energy, the (n, tested) forces and the (n, e) matrix entries.
    """
    differences = np.ascontiguousarray(rule.differences.T)
    of_force = rule.weights[:, None] * rule.differences[:, :tested]
    row, column = entries
    of_weight = rule.differences[:, row] * rule.differences[:, column] * np.where(row == column, 0.5, 1.0)
    of_weight *= rule.weights[:, None]
    # Differences of nearby corners are exact, however small the cells.
    lifted = lifted - lifted[:, :, :1]
    count = len(measure)
    energies, forces, matrix = np.empty(count), np.empty((count, tested)), np.empty((count, len(row)))
    for part in batches(count, BATCH // len(rule.weights)):
        r2, du = kernel.scratch(part.stop - part.start, len(rule.weights))[:2]
        _differences(lifted[:, part], [differences] * len(lifted), r2, du)
        energy, force, weight = kernel(r2, du)
        np.matmul(energy, rule.weights, out=energies[part])
        np.matmul(force, of_force, out=forces[part])
        np.matmul(weight, of_weight, out=matrix[part])
    forces *= measure[:, None]
    matrix *= measure[:, None]
    return float(energies @ measure), forces, matrix


class BlockSums(NamedTuple):
    """For b blocks of n × m points.

    Attributes:
        rows: (3, b, n) energy, force and weight summed over the columns, times the columns' masses.
        columns: (2, b, m) force and weight summed over the rows likewise; None if one-sided.
        weights: (b, n, m) the weights themselves, until the kernel's next call.
    """

    rows: Floats
    columns: Floats | None
    weights: Floats


def as_rows(lifted: Floats) -> Floats:
    """(d + 1, b, n) lifted points as [x, 1]. Its product with `as_columns` is x - y, exactly and quickly."""
    factor = np.ones((*lifted.shape, 2))
    factor[..., 0] = lifted
    return factor


def as_columns(lifted: Floats) -> Floats:
    """(d + 1, b, m) lifted points as [1, -y]."""
    factor = np.ones((*lifted.shape[:2], 2, lifted.shape[2]))
    np.negative(lifted, out=factor[:, :, 1])
    return factor


def sum_blocks(
    kernel: Kernel,
    rows: Floats,
    columns: Floats,
    row_masses: Floats | None,
    column_masses: Floats,
    excluded: Flags | None = None,
) -> BlockSums:
    """Evaluate the kernel between all row and column points of each block.

    Args:
        rows, columns: from `as_rows` and `as_columns`.
        row_masses: (b, n), or None where the columns need no sums.
        column_masses: (b, m).
        excluded: (b, c, c) pairs of cells to leave out; point k of a block belongs to cell k mod c.
    """
    count, height, width = rows.shape[1], rows.shape[2], columns.shape[3]
    r2, du = kernel.scratch(count, height, width)[:2]
    _differences(rows, columns, r2, du)
    if excluded is not None:
        cells = excluded.shape[1]
        by_cell = r2.reshape(count, height // cells, cells, width)
        by_cell += np.tile(excluded * _FAR_AWAY, width // cells)[:, None]
    values = kernel(r2, du)
    row_sums = (values @ column_masses[:, :, None])[..., 0]
    column_sums = None if row_masses is None else (row_masses[:, None, :] @ values[1:])[:, :, 0]
    return BlockSums(row_sums, column_sums, values[2])


def _differences(left: Floats, right: Floats | list[Floats], r2: Floats, du: Floats) -> None:
    """Fill r² and du, given that left[k] @ right[k] is the difference in the k-th lifted coordinate."""
    np.matmul(left[0], right[0], out=r2)
    r2 *= r2
    if len(left) == 3:
        np.matmul(left[1], right[1], out=du)
        du *= du
        r2 += du
    np.matmul(left[-1], right[-1], out=du)
