"""Blocks of points. Each part of a vector holds eight columns of one row."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit

from fracplateau.kernels.arrays import Floats, Indices
from fracplateau.kernels.compiled.densities import (
    BATCH,
    DU,
    ENERGY,
    OPTIONS,
    PRODUCT,
    R2,
    ROW,
    SECANT,
    WEIGHT,
    Constants,
    constants,
    densities,
    helper,
    inlined,
    scratch,
    total,
)
from fracplateau.kernels.compiled.lanes import lane, part_totals, spread, width_of
from fracplateau.kernels.compiled.memory import (
    at,
    eight,
    folded,
    from_parts,
    load,
    load_parts,
    put,
    put_eight,
    store,
    store_parts,
)
from fracplateau.kernels.pointwise import Kernel
from fracplateau.kernels.work import FAR_AWAY, LANES, Blocks, Leaves

# The vectors that a block keeps for each eight of its columns: their inputs, and their sums.
_X, _Y, _U, _MASS, _FORCE, _WEIGHT, _COLUMN = range(7)
_FAR_AWAY_IN_SINGLES = 1e35
_NO_LEAVES = Leaves(
    np.zeros(0, dtype=np.intp),
    np.zeros((0, 0, 0), dtype=np.uint8),
    np.zeros((0, 0, 0)),
    np.zeros((0, 0, 0), dtype=np.intp),
    np.zeros(0, dtype=np.intp),
)


def sum_blocks(
    kernel: Kernel,
    blocks: Blocks,
    points: Floats,
    masses: Floats,
    potentials: Floats,
    matrix: Floats,
    leaves: Leaves | None = None,
) -> tuple[float, Floats]:
    totals = np.zeros(len(blocks.stored))
    leaves = leaves or _NO_LEAVES
    count = leaves.tests.shape[2]
    vectors = int(blocks.sizes.max(initial=0)) // LANES
    sizes = count * count // LANES, count * int(leaves.widths.max(initial=0)) // LANES
    rows = ROW * max(BATCH, vectors), _COLUMN * vectors
    work = tuple(scratch(kernel.single, size) for size in (*sizes, *rows))
    leaves = leaves._replace(tests=leaves.tests.astype(work[0].dtype, copy=False))
    matrices = tuple(
        matrix if matrix.dtype == dtype else np.zeros(0, dtype)
        for dtype in (np.float64, np.float32, np.uint16)
    )
    return loop(constants(kernel), blocks, points, masses, potentials, matrices, leaves, totals, work), totals


@helper
def _contract(leaves: Leaves, a: int, b: int, share: float, work: tuple, matrix: Floats, start: int) -> None:
    """Subtract the weights' sums against the functions of leaves a and b from their block."""
    weights, half, _, _ = work
    _, size, count = leaves.tests.shape
    cells, lanes = leaves.places.shape[2], width_of(half)
    vectors = count // lanes
    for k in range(leaves.widths[a] * vectors):
        store(half, k, spread(half, 0.0))
    for cell in range(cells):
        for slot in range(size):
            tests, row = (a * size + slot) * count, leaves.places[a, slot, cell] * vectors
            if at(leaves.tests, tests + cell) == 0 and at(leaves.tests, tests + cells + cell) == 0:
                continue
            for j in range(vectors):
                sums, i = load(half, row + j), cell
                while i < count:
                    sums += at(leaves.tests, tests + i) * load(weights, i * vectors + j)
                    i += cells
                store(half, row + j, sums)
    for row in range(leaves.widths[a]):
        base = start + row * leaves.widths[b]
        for slot in range(size):
            for first in range(cells // lanes):
                entries, j = spread(half, 0.0), first
                while j < vectors:
                    entries += load(half, row * vectors + j) * load(
                        leaves.tests, (b * size + slot) * vectors + j
                    )
                    j += cells // lanes
                entries *= share
                for k in range(lanes):
                    place = at(leaves.places, (b * size + slot) * cells + first * lanes + k)
                    put(matrix, base + place, at(matrix, base + place) - lane(entries, k))


@inlined
def _origin(points: Floats, row: int, like: Floats) -> tuple[float, float, float]:
    """In single precision, places count from the block's first point."""
    if width_of(like) == LANES:
        return 0.0, 0.0, 0.0
    return points[0, row], points[1, row], points[2, row]


@helper
def _open(points: Floats, masses: Floats, origin: tuple, first: int, vectors: int, columns: Floats) -> None:
    slots, heights = points.shape[1], (points.shape[0] - 1) * points.shape[1]
    for j in range(vectors):
        k, own = first + j * LANES, j * _COLUMN
        for axis, start in enumerate((0, slots, heights)):
            values = eight(points, start + k) - origin[axis]
            store(columns, own + _X + axis, from_parts(columns, values, values))
        store(columns, own + _MASS, load_parts(columns, masses, k, 0))
        store(columns, own + _FORCE, spread(columns, 0.0))
        store(columns, own + _WEIGHT, spread(columns, 0.0))


@inlined
def _down(like: Floats, values: Floats, row: int, origin: float) -> Any:
    """The value of each part's row."""
    last = row + width_of(like) // LANES - 1
    return from_parts(
        like, spread(values, at(values, row) - origin), spread(values, at(values, last) - origin)
    )


@inlined
def _place(
    points: Floats, origin: tuple, row: int, columns: Floats, vectors: int, batch: Floats, first: int
) -> None:
    """The inputs for the points of one vector against the columns."""
    slots, heights = points.shape[1], (points.shape[0] - 1) * points.shape[1]
    x, y = _down(batch, points, row, origin[0]), _down(batch, points, slots + row, origin[1])
    u = _down(batch, points, heights + row, origin[2])
    for j in range(vectors):
        own, place = j * _COLUMN, first + j * ROW
        other = load(columns, own + _X)
        r2 = (x - other) * (x - other)
        if heights > slots:
            dy = y - load(columns, own + _Y)
            r2 += dy * dy
        else:
            store(batch, place + PRODUCT, x * other)
        store(batch, place + R2, r2)
        store(batch, place + DU, u - load(columns, own + _U))


@inlined
def _leave_out(excluded: Indices, start: int, cells: int, vectors: int, batch: Floats, first: int) -> None:
    """Put the excluded pairs so far apart that the kernel vanishes."""
    far_away = FAR_AWAY if width_of(batch) == LANES else _FAR_AWAY_IN_SINGLES
    for j in range(cells // LANES):
        away = load_parts(batch, excluded, start + j * LANES, cells) * far_away
        while j < vectors:
            store(batch, first + j * ROW + R2, load(batch, first + j * ROW + R2) + away)
            j += cells // LANES


@inlined
def _keep(matrix: Floats, start: int, vectors: int, batch: Floats, first: int) -> None:
    """The sums are then of the weights as stored, so that constants stay in the null space."""
    for j in range(vectors):
        place = first + j * ROW + WEIGHT
        store(batch, place, store_parts(matrix, start + j * LANES, vectors * LANES, load(batch, place)))


@inlined
def _add_up(batch: Floats, first: int, vectors: int, mass: Any, columns: Floats, both: bool) -> tuple:
    """Energy, force and weight, lane by lane. If `both`, the rows' own force and weight go to the columns."""
    energy = force = weight = spread(batch, 0.0)
    for j in range(vectors):
        own, place = j * _COLUMN, first + j * ROW
        own_force = load(batch, place + SECANT) * load(batch, place + DU)
        own_weight, column_masses = load(batch, place + WEIGHT), load(columns, own + _MASS)
        energy += load(batch, place + ENERGY) * column_masses
        force += own_force * column_masses
        weight += own_weight * column_masses
        if both:
            store(columns, own + _FORCE, load(columns, own + _FORCE) - mass * own_force)
            store(columns, own + _WEIGHT, load(columns, own + _WEIGHT) + mass * own_weight)
    return energy, force, weight


@inlined
def _add_to_rows(potentials: Floats, row: int, sums: Any, parts: int) -> None:
    sums = part_totals(sums)
    for part in range(parts):
        put(potentials, row + part, at(potentials, row + part) + lane(sums, part * LANES))


@njit(cache=True, **OPTIONS)
def loop(
    kernel: Constants,
    blocks: Blocks,
    points: Floats,
    masses: Floats,
    potentials: Floats,
    matrices: tuple,
    leaves: Leaves,
    totals: Floats,
    work: tuple,
) -> float:
    matrix, narrow, halved = matrices
    weights, _, batch, columns = work
    near, cells, slots = len(leaves.mask) > 0, leaves.places.shape[2], potentials.shape[1]
    parts, energy = width_of(batch) // LANES, 0.0
    for block in range(len(blocks.stored)):
        rows, first = blocks.starts[block, 0], blocks.starts[block, 1]
        height, width, stored = blocks.sizes[block, 0], blocks.sizes[block, 1], blocks.stored[block]
        mask, vectors = leaves.mask[block] if near else 0, width // LANES
        # A leaf paired with itself meets each pair of its points twice.
        share = 0.5 if rows == first else 1.0
        keep = stored >= 0 and len(matrix) + len(narrow) + len(halved) > 0
        step, sided = max(1, BATCH // vectors) * parts, (2 if stored >= 0 else 1) * slots
        origin = _origin(points, rows, batch)
        _open(points, masses, origin, first, vectors, columns)
        of_block = of_weights = spread(batch, 0.0)
        for top in range(0, height, step):
            count = min(step, height - top) // parts
            for i in range(count):
                row, place = top + i * parts, i * vectors * ROW
                _place(points, origin, rows + row, columns, vectors, batch, place)
                if mask:
                    _leave_out(
                        leaves.excluded, (mask * cells + row % cells) * cells, cells, vectors, batch, place
                    )
            densities(kernel, batch, count * vectors)
            for i in range(count):
                row, place = top + i * parts, i * vectors * ROW
                if keep and near:
                    _keep(weights, row * width, vectors, batch, place)
                elif keep and len(narrow):
                    _keep(narrow, stored + row * width, vectors, batch, place)
                elif keep and len(halved):
                    _keep(halved, stored + row * width, vectors, batch, place)
                elif keep:
                    _keep(matrix, stored + row * width, vectors, batch, place)
                mass = share * _down(batch, masses, rows + row, 0.0)
                sums = _add_up(batch, place, vectors, mass, columns, stored >= 0)
                of_block += mass * sums[0]
                of_weights += mass * sums[2]
                _add_to_rows(potentials, rows + row, share * sums[1], parts)
                _add_to_rows(potentials, sided + rows + row, share * sums[2], parts)
        for j in range(vectors if stored >= 0 else 0):
            for own, k in ((_FORCE, first + j * LANES), (_WEIGHT, 2 * slots + first + j * LANES)):
                put_eight(potentials, k, eight(potentials, k) + folded(load(columns, j * _COLUMN + own)))
        energy += total(of_block)
        totals[block] = total(of_weights) if stored >= 0 else 0.0
        if near and keep:
            _contract(leaves, rows // height, first // width, share, work, matrix, stored)
    return energy
