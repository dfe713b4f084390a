"""Lists of pairs of cells, one pair a lane."""

from __future__ import annotations

from functools import cache

import numpy as np
from numba import njit

from fracplateau.kernels.arrays import Floats
from fracplateau.kernels.compiled.densities import (
    BATCH,
    DU,
    ENERGY,
    OPTIONS,
    PRODUCT,
    R2,
    ROW,
    SECANT,
    SPHERES,
    WEIGHT,
    Constants,
    constants,
    densities,
    helper,
    inlined,
    scratch,
    total,
)
from fracplateau.kernels.compiled.lanes import spread, width_of
from fracplateau.kernels.compiled.memory import (
    at,
    eight,
    folded,
    load,
    put,
    put_eight,
    store,
)
from fracplateau.kernels.compiled.tangents import blend, follow, foresee
from fracplateau.kernels.pair_tables import PairTable
from fracplateau.kernels.pointwise import Kernel
from fracplateau.kernels.work import LANES, CellArrays, Pairs, Tangents

# So many groups of lanes share the tests of so many points. Six sums fill the registers.
_GROUPS, _POINTS, _TILE = 32, BATCH, 6
# Rows of a group's inputs: three fields of up to 18 functions, two sides of up to 6, and the measure.
_FIELD, _SIDES, _MEASURE, _INPUTS = 18, 54, 66, 67
# Rows of its sums: forces, then matrix entries.
_FORCES, _SUMS = 18, 18 + 174
# The tests at a point are laid out alike, with room for a vector more.
_TESTS = _SUMS + LANES
_OF_POINTS = "weights", "stretch", "differences", "first", "second"


def sum_pairs(
    kernel: Kernel,
    table: PairTable,
    pairs: Pairs,
    cells: CellArrays,
    forces: Floats,
    matrix: Floats,
    tangents: Tangents,
) -> float:
    tested = len(table.side) if pairs.two_sided else int((table.side == 0).sum())
    work = _work(kernel.single)
    table = table._replace(
        **{name: getattr(table, name).astype(work[0].dtype, copy=False) for name in _OF_POINTS}
    )
    # One loop serves both types, which would otherwise double the time to compile it.
    by_type = tuple(
        tangents if tangents.after.dtype == dtype else Tangents(np.zeros(0, dtype), np.zeros(0, dtype))
        for dtype in (np.float64, np.float32)
    )
    return loop(constants(kernel), table, pairs, cells, tested, forces, matrix, by_type, work)


@cache
def _work(single: bool) -> tuple:
    sizes = _GROUPS * _INPUTS, _GROUPS * _SUMS, _POINTS * _TESTS // LANES, _POINTS * ROW
    return *(scratch(single, size) for size in sizes), np.zeros(_FIELD, dtype=np.intp)


@helper
def _gather(
    table: PairTable, pairs: Pairs, cells: CellArrays, radial: bool, first: int, inputs: Floats
) -> None:
    """The inputs of the groups that start at this pair. Lanes beyond the list repeat its last pair."""
    last, lifted, columns = len(pairs.cells) - 1, cells.lifted, len(table.side)
    lanes = width_of(inputs)
    _, fields, size = lifted.shape
    heights, polynomials, own = (fields - 1) * size, table.first.shape[1], len(table.side) - table.side.sum()
    for k in range(min(_GROUPS * lanes, (last - first) // lanes * lanes + lanes)):
        pair, base = min(first + k, last), k // lanes * _INPUTS * lanes + k % lanes
        a, b = at(pairs.cells, 2 * pair), at(pairs.cells, 2 * pair + 1)
        # Differences of nearby corners are exact, however small the cells.
        origin = a * fields * size + at(table.slots, at(pairs.turns, 2 * pair) * columns)
        x, y, u = at(lifted, origin), at(lifted, origin + size), at(lifted, origin + heights)
        for side, cell, start, end in ((0, a, 0, own), (1, b, own, columns)):
            turn = at(pairs.turns, 2 * pair + side)
            for column in range(start, end):
                source, place = (
                    cell * fields * size + at(table.slots, turn * columns + column),
                    base + column * lanes,
                )
                is_hat = at(table.is_hat, column)
                put(inputs, place, at(lifted, source) - is_hat * x)
                put(
                    inputs,
                    place + _FIELD * lanes,
                    at(lifted, source + size) - is_hat * y if fields == 3 else 0.0,
                )
                put(inputs, place + 2 * _FIELD * lanes, at(lifted, source + heights) - is_hat * u)
            for column in range(polynomials if radial or cells.densities.shape[1] else 0):
                slot = table.turned[turn, column]
                value = lifted[cell, 0, slot] if radial else cells.densities[cell, slot]
                put(inputs, base + (_SIDES + 6 * side + column) * lanes, value)
        measure = at(cells.measures, a) * at(cells.measures, b)
        put(inputs, base + _MEASURE * lanes, measure if first + k <= last else 0.0)


@helper
def _fill_tests(table: PairTable, start: int, count: int, tested: int, entries: bool, tests: Floats) -> None:
    """Each vector of products overwrites the excess of the one before."""
    columns = table.differences.shape[1]
    for q in range(count):
        for i in range(tested):
            put(tests, q * _TESTS + i, at(table.differences, (start + q) * columns + i))
    for row in range(0, count * _TESTS if entries else 0, _TESTS):
        place = row + _FORCES
        for i in range(tested):
            value = at(tests, row + i)
            for j in range(i, tested, LANES):
                put_eight(tests, place + j - i, value * eight(tests, row + j))
            put(tests, place, 0.5 * (value * value))
            place += tested - i


@helper
def _accumulate(
    tests: Floats, count: int, row: int, values: Floats, which: int, sums: Floats, base: int
) -> None:
    """Six rows of the sums, over the points."""
    s0 = s1 = s2 = s3 = s4 = s5 = spread(sums, 0.0)
    for q in range(count):
        value, k = load(values, q * ROW + which), q * _TESTS + row
        s0, s1, s2 = s0 + value * at(tests, k), s1 + value * at(tests, k + 1), s2 + value * at(tests, k + 2)
        s3, s4 = s3 + value * at(tests, k + 3), s4 + value * at(tests, k + 4)
        s5 += value * at(tests, k + 5)
    for k, value in enumerate((s0, s1, s2, s3, s4, s5)):
        place = base + row + k
        store(sums, place, load(sums, place) + value)


@helper
def _scatter(
    table: PairTable, pairs: Pairs, cells: CellArrays, tested: int, first: int, sums: Floats, out: tuple
) -> None:
    (forces, matrix, places), lanes = out, width_of(sums)
    columns, size, own = len(table.side), cells.places.shape[1], len(table.side) - table.side.sum()
    for k in range(min(_GROUPS * lanes, len(pairs.cells) - first)):
        pair, base = first + k, k // lanes * _SUMS * lanes + k % lanes
        a, b = at(pairs.cells, 2 * pair), at(pairs.cells, 2 * pair + 1)
        sides = (0, a, 0, own), (1, b, own, tested)
        for side, cell, start, end in sides:
            slots, leaf = at(pairs.turns, 2 * pair + side) * columns, at(cells.leaves, 3 * cell)
            for i in range(start, end):
                place = at(cells.places, cell * size + at(table.slots, slots + i))
                put(places, i, place)
                put(forces, leaf + place, at(forces, leaf + place) + at(sums, base + i * lanes))
        if not len(matrix):
            continue
        entry, between, other_width = (
            base + _FORCES * lanes,
            at(pairs.blocks, pair),
            at(cells.leaves, 3 * b + 2),
        )
        for _, cell, start, end in sides:
            block, width = at(cells.leaves, 3 * cell + 1), at(cells.leaves, 3 * cell + 2)
            for i in range(start, end):
                within, across = block + at(places, i) * width, between + at(places, i) * other_width
                for j in range(i, tested):
                    place = (within if j < end else across) + at(places, j)
                    put(matrix, place, at(matrix, place) + at(sums, entry))
                    entry += lanes


@inlined
def _place(
    table: PairTable, start: int, points: tuple, varying: bool, inputs: Floats, base: int, out: Floats
) -> None:
    """r², du and the product of the two sides' weights at two points, which share their loads."""
    columns, polynomials, (p, q) = table.differences.shape[1], table.first.shape[1], points
    dx_p = dy_p = du_p = dx_q = dy_q = du_q = spread(out, 0.0)
    for column in range(columns):
        k, place = start * columns + column, base + column
        of_p, of_q = at(table.differences, k + p * columns), at(table.differences, k + q * columns)
        x, y, u = load(inputs, place), load(inputs, place + _FIELD), load(inputs, place + 2 * _FIELD)
        dx_p, dy_p, du_p = dx_p + of_p * x, dy_p + of_p * y, du_p + of_p * u
        dx_q, dy_q, du_q = dx_q + of_q * x, dy_q + of_q * y, du_q + of_q * u
    store(out, p * ROW + R2, (dx_p * dx_p + dy_p * dy_p) * at(table.stretch, start + p))
    store(out, q * ROW + R2, (dx_q * dx_q + dy_q * dy_q) * at(table.stretch, start + q))
    store(out, p * ROW + DU, du_p)
    store(out, q * ROW + DU, du_q)
    first_p = second_p = first_q = second_q = spread(out, 0.0 if varying else 1.0)
    for column in range(polynomials if varying else 0):
        i, j = (start + p) * polynomials + column, (start + q) * polynomials + column
        first, second = load(inputs, base + _SIDES + column), load(inputs, base + _SIDES + 6 + column)
        first_p, second_p = first_p + at(table.first, i) * first, second_p + at(table.second, i) * second
        first_q, second_q = first_q + at(table.first, j) * first, second_q + at(table.second, j) * second
    store(out, p * ROW + PRODUCT, first_p * second_p)
    store(out, q * ROW + PRODUCT, first_q * second_q)


@njit(cache=True, **OPTIONS)
def loop(
    kernel: Constants,
    table: PairTable,
    pairs: Pairs,
    cells: CellArrays,
    tested: int,
    forces: Floats,
    matrix: Floats,
    tangents: tuple,
    work: tuple,
) -> float:
    inputs, sums, tests, values, places = work
    wide, narrow = tangents
    radial, points = kernel.mode >= SPHERES, len(table.weights)
    varying, stride = radial or cells.densities.shape[1] > 0, 2 * LANES * points
    entries = tested * (tested + 1) // 2 if len(matrix) else 0
    lanes, energy = width_of(values), spread(forces, 0.0)
    for first in range(0, len(pairs.cells), _GROUPS * lanes):
        groups = min(_GROUPS, (len(pairs.cells) - first + lanes - 1) // lanes)
        _gather(table, pairs, cells, radial, first, inputs)
        for group in range(groups):
            for row in range(_FORCES + entries):
                store(sums, group * _SUMS + row, spread(sums, 0.0))
        for start in range(0, points, _POINTS):
            count = min(_POINTS, points - start)
            if first == 0 or points > _POINTS:
                _fill_tests(table, start, count, tested, entries > 0, tests)
            for group in range(groups):
                base = group * _INPUTS
                kept = 2 * ((first + group * lanes) * points + start * LANES)
                for q in range(0, count, 2):
                    foresee(wide, kept + 2 * LANES * q, stride, values)
                    foresee(narrow, kept + 2 * LANES * q, stride, values)
                    _place(table, start, (q, min(q + 1, count - 1)), varying, inputs, base, values)
                densities(kernel, values, count)
                if len(wide.before) + len(wide.after):
                    follow(wide, kept, stride, values, count)
                elif len(narrow.before) + len(narrow.after):
                    follow(narrow, kept, stride, values, count)
                elif wide.blend:
                    blend(wide.blend, values, count)
                measure, of_group = load(inputs, base + _MEASURE), spread(values, 0.0)
                for q in range(count):
                    place = q * ROW
                    scale = measure * at(table.weights, start + q)
                    for _ in range(kernel.dim - 1 if radial else 1):
                        scale *= load(values, place + PRODUCT)
                    of_group += scale * load(values, place + ENERGY)
                    force = load(values, place + SECANT) * load(values, place + DU)
                    store(values, place + SECANT, scale * force)
                    store(values, place + WEIGHT, scale * load(values, place + WEIGHT))
                energy += folded(of_group)
                for row in range(0, _FORCES + entries, _TILE):
                    if row < tested or row >= _FORCES:
                        which = WEIGHT if row >= _FORCES else SECANT
                        _accumulate(tests, count, row, values, which, sums, group * _SUMS)
        _scatter(table, pairs, cells, tested, first, sums, (forces, matrix, places))
    return total(energy)
