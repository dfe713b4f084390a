"""Products with stored matrices, whose time goes to reading them: far blocks, and sparse strips."""

from __future__ import annotations

from numba import njit

from fracplateau.kernels.arrays import Floats, Indices
from fracplateau.kernels.compiled.densities import OPTIONS, total
from fracplateau.kernels.compiled.lanes import spread
from fracplateau.kernels.compiled.memory import AHEAD, at, eight, prefetch, put, put_eight
from fracplateau.kernels.work import LANES, Blocks, Strips


@njit(cache=True, **OPTIONS)
def apply_blocks(blocks: Blocks, weights: Floats, masses: Floats, potentials: Floats) -> None:
    """Four rows at a time share their passes over the columns' masses and potentials."""
    for block in range(len(blocks.stored)):
        rows, columns, width = blocks.starts[block, 0], blocks.starts[block, 1], blocks.sizes[block, 1]
        for i in range(0, blocks.sizes[block, 0] if blocks.stored[block] >= 0 else 0, 4):
            row, start = rows + i, blocks.stored[block] + i * width
            s0 = s1 = s2 = s3 = spread(masses, 0.0)
            m0, m1, m2, m3 = at(masses, row), at(masses, row + 1), at(masses, row + 2), at(masses, row + 3)
            for j in range(0, width, LANES):
                prefetch(weights, start + 4 * j + AHEAD)
                prefetch(weights, start + 4 * j + AHEAD + 2 * LANES)
                w0, w1 = eight(weights, start + j), eight(weights, start + width + j)
                w2, w3 = eight(weights, start + 2 * width + j), eight(weights, start + 3 * width + j)
                mass, sums = eight(masses, columns + j), eight(potentials, columns + j)
                s0, s1, s2, s3 = s0 + w0 * mass, s1 + w1 * mass, s2 + w2 * mass, s3 + w3 * mass
                put_eight(potentials, columns + j, sums + m0 * w0 + m1 * w1 + m2 * w2 + m3 * w3)
            for k, sums in enumerate((s0, s1, s2, s3)):
                put(potentials, row + k, at(potentials, row + k) + total(sums))


@njit(cache=True, **OPTIONS)
def fill_strips(strips: Strips, ends: Indices, entries: Floats, scale: float, values: Floats) -> None:
    for strip in range(len(strips.starts) - 1):
        for bit in range(LANES):
            row = strip * LANES + bit
            entry = at(ends, row) - 1
            for k in range(at(strips.starts, strip + 1) - 1, at(strips.starts, strip) - 1, -1):
                present = at(strips.masks, k) >> bit & 1
                value = scale * at(entries, max(entry, 0))
                put(values, k * LANES + bit, value if present else 0.0)
                entry -= present
            if strips.mirrored and at(ends, row) - 1 > entry:
                # A strip's first columns are its own rows.
                diagonal = (at(strips.starts, strip) + bit) * LANES + bit
                put(values, diagonal, 0.5 * at(values, diagonal))


@njit(cache=True, **OPTIONS)
def apply_strips(strips: Strips, values: Floats, x: Floats, y: Floats) -> None:
    for strip in range(len(strips.starts) - 1):
        rows = strip * LANES
        sums = spread(y, 0.0)
        own = eight(x, rows) if strips.mirrored else sums
        for k in range(at(strips.starts, strip), at(strips.starts, strip + 1)):
            prefetch(values, k * LANES + AHEAD)
            column, entries = at(strips.columns, k), eight(values, k * LANES)
            sums += entries * at(x, column)
            if strips.mirrored:
                put(y, column, at(y, column) + total(entries * own))
        put_eight(y, rows, eight(y, rows) + sums)
