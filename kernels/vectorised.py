"""The NumPy back end: the sums of `work.Backend` over cache-sized batches, with matrix products."""

from __future__ import annotations

from typing import Any

import numpy as np

from fracplateau.kernels.arrays import BATCH, Floats, Indices, add_at, as_columns, as_rows, batches, runs
from fracplateau.kernels.pair_tables import PairTable
from fracplateau.kernels.pointwise import Kernel
from fracplateau.kernels.skeletons import find_skeletons
from fracplateau.kernels.work import FAR_AWAY, Blocks, CellArrays, Leaves, Pairs, Tangents, Transfer

__all__ = [
    "HAS_SINGLES",
    "NAME",
    "add_at",
    "apply_blocks",
    "carry",
    "find_skeletons",
    "pack",
    "sum_blocks",
    "sum_pairs",
    "take_scaled",
]

NAME = "numpy"
HAS_SINGLES = False
# Entries in one group of stored blocks, which stays in cache between its two products.
_GROUP = 100_000


def sum_pairs(
    kernel: Kernel,
    table: PairTable,
    pairs: Pairs,
    cells: CellArrays,
    forces: Floats,
    matrix: Floats,
    tangents: Tangents,
) -> float:
    side = table.side if pairs.two_sided else table.side[table.side == 0]
    row, column = np.triu_indices(len(side) * bool(len(matrix)))
    order = np.argsort(side[row] != side[column], kind="stable")
    row, column = row[order], column[order]
    within = int((side[row] == side[column]).sum())
    tests = table.differences[:, : len(side)]
    of_force = table.weights[:, None] * tests
    of_weight = of_force[:, row] * tests[:, column] * np.where(row == column, 0.5, 1.0)
    size, count = cells.lifted.shape[2], len(table.weights)
    before, after = (each[: 2 * len(pairs.cells) * count].reshape(2, -1, count) for each in tangents[:2])
    energy = 0.0
    for part in batches(len(pairs.cells), 2048):
        two, turns = pairs.cells[part].astype(np.intp), pairs.turns[part]
        owners = two[:, table.side]
        slots = table.slots[turns[:, table.side], np.arange(len(table.side))]
        first = owners * cells.lifted[0].size + slots
        lifted = cells.lifted.take(first + size * np.arange(cells.lifted.shape[1])[:, None, None])
        # Differences of nearby corners are exact, however small the cells.
        lifted -= lifted[:, :, :1] * table.is_hat
        varying = cells.lifted[:, 0] if kernel.shells else cells.densities
        sides = [varying[two[:, [k]], table.turned[turns[:, k]]] for k in (0, 1) if varying.shape[1]]
        sums = _integrate(
            kernel,
            table,
            lifted,
            sides,
            [table.weights[:, None], of_force, of_weight],
            tangents._replace(before=before[:, part], after=after[:, part]),
        )
        measure = cells.measures[two].prod(axis=1, keepdims=True)
        energy += float(np.vdot(sums[0], measure))
        places = cells.places.take(owners * size + slots)[:, : len(side)]
        force_at, block_at, width = np.moveaxis(cells.leaves[two], 2, 0)
        add_at(forces, force_at[:, side] + places, sums[1] * measure)
        sums[2] *= measure
        own = block_at[:, side] + places * width[:, side]
        add_at(matrix, own[:, row[:within]] + places[:, column[:within]], sums[2][:, :within])
        other = pairs.blocks[part, None] + places * width[:, 1:]
        _add_scattered(matrix, other[:, row[within:]] + places[:, column[within:]], sums[2][:, within:])
    return energy


def _add_scattered(target: Floats, indices: Indices, values: Floats) -> None:
    """As `add_at`, where the indices may lie far apart."""
    if indices.size and np.ptp(indices) > 30 * indices.size:
        np.add.at(target, indices.ravel(), values.ravel())
    else:
        add_at(target, indices, values)


def _integrate(
    kernel: Kernel,
    table: PairTable,
    lifted: Floats,
    sides: list[Floats],
    tests: list[Floats],
    tangents: Tangents,
) -> list[Floats]:
    """Energy, force and weight on (d + 1, n, functions) pairs, each summed against its (q, k) tests."""
    differences = np.ascontiguousarray(table.differences.T)
    count, points = lifted.shape[1], len(table.weights)
    sums = [np.empty((count, test.shape[1])) for test in tests]
    for part in batches(count, BATCH // points):
        r2, du = kernel.scratch(part.stop - part.start, points)[:2]
        _differences(lifted[:, part], [differences] * len(lifted), r2, du)
        if table.stretch.max() > 1:
            r2 *= table.stretch
        product: Any = (sides[0][part] @ table.first.T) * (sides[1][part] @ table.second.T) if sides else None
        if kernel.shells and product is not None:
            du = du.copy()
            values = kernel.between_spheres(r2, du, product)
            product **= kernel.dim - 1
        else:
            values = kernel(r2, du)
        _follow_tangents(values, du, tangents, part)
        if product is not None:
            values *= product
        for value, test, total in zip(values, tests, sums, strict=True):
            np.matmul(value, test, out=total[part])
    return sums


def _follow_tangents(values: Floats, du: Floats, tangents: Tangents, part: slice) -> None:
    _, force, weight = values
    before, after = tangents.before[:, part], tangents.after[:, part]
    if before.size or tangents.blend:
        moving = force != 0
        secant = np.divide(force, du, out=weight.copy(), where=moving)
    if tangents.blend:
        weight += tangents.blend * (secant - weight)
    elif before.size:
        share = 1 - np.divide(before[0] + before[1] * du, force, out=np.ones_like(du), where=moving)
        weight += np.clip(tangents.gain * share, 0.0, tangents.most) * (secant - weight)
        np.maximum(weight, tangents.memory * np.minimum(before[1], secant), out=weight)
    if after.size:
        after[0], after[1] = force - weight * du, weight


def sum_blocks(
    kernel: Kernel,
    blocks: Blocks,
    points: Floats,
    masses: Floats,
    potentials: Floats,
    matrix: Floats,
    leaves: Leaves | None = None,
) -> tuple[float, Floats]:
    energy, totals = 0.0, np.zeros(len(blocks.stored))
    tests = _by_function(leaves) if leaves and len(matrix) else None
    for group, rows, columns in _groups(blocks, 20 * _GROUP):
        stored, height, width = blocks.stored[group], rows.shape[1], columns.shape[1]
        two_sided = bool(stored[0] >= 0)
        left, right = as_rows(points[:, rows]), as_columns(points[:, columns])
        row_masses, column_masses = masses[rows], masses[columns]
        row_sums, column_sums = np.empty((3, *rows.shape)), np.empty((2, *columns.shape))
        # A leaf paired with itself meets each pair of its points twice.
        share = np.where(rows[:, :1] == columns[:, :1], 0.5, 1.0)
        for part in batches(len(rows), BATCH // (height * width)):
            mask = leaves.mask[group][part] if leaves else np.zeros(0)
            excluded = leaves.excluded[mask] if leaves and mask.any() else None
            values = _evaluate(kernel, left[:, part], right[:, part], excluded)
            if two_sided and len(matrix) and leaves is None:
                # The sums are of the weights as stored, so that constants stay in the null space.
                kept = matrix[stored[part.start] :][: values[2].size].reshape(values[2].shape)
                kept[:] = _halved(values[2]) if kept.dtype == np.uint16 else values[2]
                values[2] = _as_doubles(kept)
            row_sums[:, part] = (values @ column_masses[part, :, None])[..., 0]
            if two_sided:
                column_sums[:, part] = (row_masses[part, None, :] @ values[1:])[:, :, 0]
            if two_sided and leaves and tests is not None:
                a, b = rows[part, 0] // height, columns[part, 0] // width
                entries = tests[a].swapaxes(1, 2) @ (values[2] @ tests[b]) * share[part, None]
                for start, block, k, m in zip(stored[part], entries, *leaves.widths[[a, b]], strict=True):
                    matrix[start : start + k * m] -= block[:k, :m].ravel()
        row_sums *= share
        energy += float(np.vdot(row_sums[0], row_masses))
        add_at(potentials[0], rows, row_sums[1])
        add_at(potentials[1 + two_sided], rows, row_sums[2])
        if two_sided:
            add_at(potentials[0], columns, -share * column_sums[0])
            add_at(potentials[2], columns, share * column_sums[1])
            totals[group] = (row_sums[2] * row_masses).sum(axis=1)
    return energy, totals


def apply_blocks(blocks: Blocks, weights: Floats, masses: Floats, potentials: Floats) -> None:
    slots: list[Indices] = [np.zeros(0, dtype=np.intp)]
    sums = [np.zeros(0)]
    for group, rows, columns in _groups(blocks, _GROUP):
        if blocks.stored[group.start] >= 0:
            stored = weights[blocks.stored[group.start] :][: rows.size * columns.shape[1]]
            stored = _as_doubles(stored.reshape(*rows.shape, -1))
            slots += [rows.ravel(), columns.ravel()]
            sums += [(stored @ masses[columns][:, :, None]).ravel(), (masses[rows][:, None] @ stored).ravel()]
    add_at(potentials, np.concatenate(slots), np.concatenate(sums))


def pack(matrices: Floats, shapes: Indices, dtype: type) -> Floats:
    """With their padding, so that one product serves them all."""
    return matrices.astype(dtype, copy=False)


def carry(transfer: Transfer, values: Floats, upward: bool) -> None:
    skeleton, kept, dropped, _, matrices = transfer
    matrices = matrices.astype(float, copy=False)
    if upward:
        values[skeleton] = values[kept] + (matrices @ values[dropped][:, :, None])[:, :, 0]
    else:
        above = values[skeleton]
        values[kept] += above
        values[dropped] += (above[:, None] @ matrices)[:, 0]


def _halved(values: Floats) -> Indices:
    return (values.astype(np.float32).view(np.uint32) + 0x8000) >> 16


def _as_doubles(stored: np.ndarray) -> Floats:
    if stored.dtype == np.uint16:
        stored = (stored.astype(np.uint32) << 16).view(np.float32)
    return stored.astype(float, copy=False)


def _groups(blocks: Blocks, entries: int) -> list[tuple[slice, Indices, Indices]]:
    """Consecutive blocks of one kind, with their (b, n) row and (b, m) column slots."""
    found = []
    for run in runs(np.column_stack([blocks.sizes, blocks.stored >= 0])):
        height, width = blocks.sizes[run.start].tolist()
        for part in batches(run.stop - run.start, entries // (height * width)):
            group = slice(run.start + part.start, run.start + part.stop)
            rows, columns = blocks.starts[group].T[:, :, None]
            found.append((group, rows + np.arange(height), columns + np.arange(width)))
    return found


def _by_function(leaves: Leaves) -> Floats:
    """(leaves, n, k) each leaf's functions at all its points, times the masses."""
    count, _, points = leaves.tests.shape
    width = int(leaves.widths.max(initial=0))
    places = np.tile(leaves.places, points // leaves.places.shape[2])
    at = (np.arange(count)[:, None, None] * points + np.arange(points)) * width + places
    dense = np.zeros((count, points, width))
    add_at(dense.reshape(-1), at, leaves.tests)
    return dense


def _evaluate(kernel: Kernel, rows: Floats, columns: Floats, excluded: Indices | None) -> Floats:
    """(3, b, n, m) values between points from `as_rows` and `as_columns`."""
    count, height, width = rows.shape[1], rows.shape[2], columns.shape[3]
    r2, du = kernel.scratch(count, height, width)[:2]
    _differences(rows, columns, r2, du)
    if excluded is not None:
        cells = excluded.shape[1]
        by_cell = r2.reshape(count, height // cells, cells, width)
        by_cell += np.tile(excluded * FAR_AWAY, width // cells)[:, None]
    if kernel.shells:
        return kernel.between_spheres(r2, du, rows[0, :, :, :1] * -columns[0, :, 1:])
    return kernel(r2, du)


def _differences(left: Floats, right: Floats | list[Floats], r2: Floats, du: Floats) -> None:
    """Fill r² and du, given that left[k] @ right[k] is the difference in the k-th lifted coordinate."""
    np.matmul(left[0], right[0], out=r2)
    r2 *= r2
    if len(left) == 3:
        np.matmul(left[1], right[1], out=du)
        du *= du
        r2 += du
    np.matmul(left[-1], right[-1], out=du)


def take_scaled(values: Floats, indices: Indices, scale: float, out: Floats) -> None:
    for part in batches(len(out), BATCH):
        np.multiply(values.take(indices[part]), scale, out=out[part])
