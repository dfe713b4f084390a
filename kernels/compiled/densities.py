"""The kernels of `pointwise` on a batch of pairs of points that stays in the fastest cache.

Each row of a batch is six vectors: see `ROW`. The work is cut into short loops over it:
the processor overlaps the iterations of those, and stalls on the long chain of steps in a single loop.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import overload
from numpy.polynomial import Chebyshev, Polynomial

from fracplateau.kernels.arrays import Floats, Indices, aligned
from fracplateau.kernels.compiled.lanes import (
    SINGLES,
    any_less,
    copysign,
    lane,
    lanes_of,
    part_totals,
    split,
    spread,
    sqrt,
    where_less,
    whole_power,
)
from fracplateau.kernels.compiled.memory import at, eight, folded, load, put, store
from fracplateau.kernels.pointwise import GraphKernel, Kernel, fits, saturation
from fracplateau.kernels.shells import HIGHEST_OCTAVE, LOWEST_OCTAVE
from fracplateau.kernels.work import LANES

# No reference counts, since nothing here allocates; and no tests for division by zero.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
inlined = njit(forceinline=True, no_cpython_wrapper=True, **OPTIONS)
helper = njit(no_cpython_wrapper=True, **OPTIONS)

# Below this r²/(r² + du²), which is a slope of 2, the expansion about a vertical wall takes over.
_STEEP = 0.2
# Where each thing starts among the constants.
_EXPONENT, _SATURATION, _LAGGED, _TAIL_FACTOR = range(4)
_LOG, _EXP, _DENOMINATOR, _ENERGY, _FORCE, _TAIL, _END = range(4, 88, 12)
QUICK, FINE, SOBOLEV, SPHERES = 0, 1, 2, 4
# The terms of the logarithm, the exponential, the rational functions and the tail, for each tolerance.
_SINGLE, _QUICK, _FINE = (3, 6, 5, 6), (5, 8, 7, 9), (8, 12, 11, 12)
_TOLERANCES = {_SINGLE: 1e-7, _QUICK: 1e-10, _FINE: 1e-13}
# Where r², du and the product of two radii go in, and where energy, force / du and weight come out.
R2, DU, PRODUCT, ENERGY, SECANT, WEIGHT, ROW = range(7)
_STARTS = tuple(range(0, ROW * LANES, LANES))
# The rows that a batch should have.
BATCH = 48


class Constants(NamedTuple):
    """A kernel as arrays. `mode` is QUICK, FINE or SOBOLEV, with SPHERES added for a radial one."""

    mode: int
    dim: int
    values: Floats
    singles: np.ndarray
    chords: Floats
    weights: Floats
    sizes: Indices
    spare: Floats


@lru_cache(maxsize=16)
def constants(kernel: Kernel) -> Constants:
    mode = SOBOLEV
    if isinstance(kernel, GraphKernel):
        mode = QUICK if kernel.tolerance >= 1e-10 and kernel.dim == 2 else FINE
    chords, weights, sizes = kernel.shells or (np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0, dtype=np.intp))
    return Constants(
        mode + SPHERES * (kernel.shells is not None),
        kernel.dim,
        _values(kernel, _QUICK if mode == QUICK else _FINE),
        (_values(kernel, _SINGLE) if kernel.single else np.zeros(0)).astype(np.float32),
        chords,
        weights,
        sizes,
        aligned(BATCH * ROW * LANES),
    )


def _values(kernel: Kernel, terms: tuple[int, int, int, int]) -> Floats:
    values = np.zeros(_END)
    values[_EXPONENT] = -(kernel.dim + kernel.decay) / 2
    if isinstance(kernel, GraphKernel):
        p = -values[_EXPONENT]
        values[_SATURATION] = saturation(kernel.dim, (kernel.decay - 1) / 2)
        values[_LAGGED], values[_TAIL_FACTOR] = kernel.lagged, 1 / (2 * p - 2)
        (rational,), tail = fits(p, _TOLERANCES[terms], (_STEEP,))
        if rational.shape[1] > terms[2] or len(tail) > terms[3]:
            raise ArithmeticError("the kernel's fits are longer than the compiled loops")
        for start, coefficients in zip(
            (_DENOMINATOR, _ENERGY, _FORCE, _TAIL), (*rational, tail), strict=True
        ):
            values[start : start + len(coefficients)] = coefficients
    values[_LOG : _LOG + terms[0]] = _series(_log_over_root, 0, (3 - 2 * math.sqrt(2)) ** 2, terms[0])
    values[_EXP : _EXP + terms[1]] = _series(np.exp2, -0.5, 0.5, terms[1])
    return values


def scratch(single: bool, vectors: int) -> Any:
    """Room for so many vectors, in single precision or in double."""
    return aligned(vectors * LANES).view(np.float32 if single else float)


def _log_over_root(t: Floats) -> Floats:
    return 2 / math.log(2) * np.arctanh(t**0.5) / t**0.5


@cache
def _series(function: Callable[[Floats], Floats], low: float, high: float, terms: int) -> Floats:
    found = Chebyshev.interpolate(function, terms - 1, domain=[low, high]).convert(kind=Polynomial).coef
    return np.pad(found, (0, terms - len(found)))


@inlined
def total(value: Any) -> float:
    return lane(part_totals(folded(value)), 0)


@inlined
def _polynomial(c: Floats, start: int, terms: int, x: Any, x2: Any) -> Any:
    """Even and odd terms apart, which halves the chain of dependent steps."""
    high, low = spread(c, at(c, start + terms - 1)), spread(c, at(c, start + terms - 2))
    for k in range(terms - 3, -1, -2):
        high = high * x2 + at(c, start + k)
    for k in range(terms - 4, -1, -2):
        low = low * x2 + at(c, start + k)
    return high + low * x if terms % 2 else low + high * x


@inlined
def _logarithm(c: Floats, octave: Any, z: Any, terms: tuple) -> Any:
    """To base 2, of m·2^octave, where z = (m - 1) / (m + 1)."""
    t = z * z
    return octave + z * _polynomial(c, _LOG, terms[0], t, t * t)


@inlined
def _exponentials(c: Floats, batch: Floats, rows: int, place: int, terms: tuple) -> None:
    """Raise 2 to one vector of each row."""
    for k in range(place, place + rows * ROW, ROW):
        power, rest = whole_power(load(batch, k))
        store(batch, k, _polynomial(c, _EXP, terms[1], rest, rest * rest) * power)


@inlined
def _powers(c: Floats, batch: Floats, rows: int, place: int, exponent: float, terms: tuple) -> None:
    """Set one vector of each row to this power of r², from its exponent's bits and two short polynomials."""
    for k in range(0, rows * ROW, ROW):
        m, octave = split(load(batch, k + R2))
        store(batch, k + place, exponent * _logarithm(c, octave, (m - 1.0) / (m + 1.0), terms))
    _exponentials(c, batch, rows, place, terms)


@inlined
def _graph(c: Floats, batch: Floats, rows: int, terms: tuple) -> None:
    least = spread(c, 1.0)
    for k in range(0, rows * ROW, ROW):
        r2, du = load(batch, k + R2), load(batch, k + DU)
        whole = r2 + du * du
        m, octave = split(whole)
        # Divisions set the pace, so two quotients share one.
        inverse = 1.0 / (whole * (m + 1.0))
        q, z = store(batch, k + SECANT, r2 * (m + 1.0) * inverse), (m - 1.0) * whole * inverse
        least = where_less(q, least, q, least)
        store(batch, k + WEIGHT, at(c, _EXPONENT) * _logarithm(c, octave, z, terms))
    _exponentials(c, batch, rows, WEIGHT, terms)
    steep = any_less(least, _STEEP)
    if steep:
        _powers(c, batch, rows, ENERGY, at(c, _EXPONENT) + 0.5, terms)
    for k in range(0, rows * ROW, ROW):
        q, du, weight = load(batch, k + SECANT), load(batch, k + DU), load(batch, k + WEIGHT)
        q2, du2 = q * q, du * du
        energy = secant = q
        if not steep or any_less(0.999 * _STEEP, q):
            scale = weight / _polynomial(c, _DENOMINATOR, terms[2], q, q2)
            energy = scale * (du2 * _polynomial(c, _ENERGY, terms[2], q, q2))
            secant = scale * _polynomial(c, _FORCE, terms[2], q, q2)
        if steep and any_less(q, _STEEP):
            r2, wall = load(batch, k + R2), load(batch, k + ENERGY)
            other = wall * (at(c, _SATURATION) / copysign(du, 1.0))
            other -= weight * _polynomial(c, _TAIL, terms[3], q, q2)
            rest = ((r2 + du2) * weight - wall * sqrt(r2)) * at(c, _TAIL_FACTOR)
            energy = where_less(q, _STEEP, du2 * other + rest, energy)
            secant = where_less(q, _STEEP, other, secant)
        store(batch, k + ENERGY, energy)
        store(batch, k + SECANT, secant)
    for k in range(0, rows * ROW if at(c, _LAGGED) else 0, ROW):
        store(batch, k + WEIGHT, load(batch, k + SECANT))


@helper
def _in_singles(c: Floats, batch: Floats, rows: int) -> None:
    _graph(c, batch, rows, _SINGLE)


@helper
def _between_points(c: Floats, mode: int, batch: Floats, rows: int) -> None:
    if mode == QUICK:
        _graph(c, batch, rows, _QUICK)
    elif mode == FINE:
        _graph(c, batch, rows, _FINE)
    else:
        _powers(c, batch, rows, SECANT, at(c, _EXPONENT), _FINE)
        for k in range(0, rows * ROW, ROW):
            weight = store(batch, k + WEIGHT, load(batch, k + SECANT))
            store(batch, k + ENERGY, 0.5 * load(batch, k + DU) * load(batch, k + DU) * weight)


@helper
def _between_spheres(kernel: Constants, batch: Floats, rows: int) -> None:
    """The angles of a row's eight pairs make a batch of their own."""
    spare, most = kernel.spare, kernel.chords.shape[1]
    r2, du, product, energy_at, secant_at, weight_at = _STARTS
    for k in range(0, rows * ROW, ROW):
        z = load(batch, k + R2) / load(batch, k + PRODUCT)
        store(batch, k + WEIGHT, split(z * math.sqrt(0.5))[1])
        first, used = k * LANES, 0
        for i in range(first, first + LANES):
            octave = min(int(at(batch, i + weight_at)), HIGHEST_OCTAVE) - LOWEST_OCTAVE
            gap2, rise, gain, zoom = at(batch, i + r2), at(batch, i + du), 1.0, 1.0
            if octave < 0:
                zoom, octave = 2.0**LOWEST_OCTAVE * at(batch, i + product) / gap2, 0
                gap2, rise = zoom * gap2, math.sqrt(zoom) * rise
                gain = zoom ** ((1 - kernel.dim) / 2 - at(kernel.values, _EXPONENT))
            # Until the means are known, the outputs hold the energy's factor and the number of rows.
            put(batch, i + energy_at, 1 / zoom)
            # The lanes beyond the end of a list repeat its last pair.
            repeated = i > first
            for place in (r2, du, product):
                repeated = repeated and at(batch, i + place) == at(batch, i - 1 + place)
            size = 0 if repeated else kernel.sizes[octave]
            put(batch, i + weight_at, size // LANES)
            for j in range(octave * most, octave * most + size, LANES):
                store(spare, used * ROW + R2, gap2 + at(batch, i + product) * eight(kernel.chords, j))
                store(spare, used * ROW + DU, spread(spare, rise))
                store(spare, used * ROW + PRODUCT, gain * eight(kernel.weights, j))
                used += 1
        _between_points(kernel.values, kernel.mode - SPHERES, spare, used)
        used = 0
        for i in range(first, first + LANES):
            if not at(batch, i + weight_at):
                for output in (energy_at, secant_at, weight_at):
                    put(batch, i + output, at(batch, i - 1 + output))
                continue
            energy = secant = weight = spread(spare, 0.0)
            for _ in range(int(at(batch, i + weight_at))):
                share = load(spare, used * ROW + PRODUCT)
                energy += share * load(spare, used * ROW + ENERGY)
                secant += share * load(spare, used * ROW + SECANT)
                weight += share * load(spare, used * ROW + WEIGHT)
                used += 1
            put(batch, i + energy_at, at(batch, i + energy_at) * total(energy))
            put(batch, i + secant_at, total(secant))
            put(batch, i + weight_at, total(weight))


def densities(kernel: Constants, batch: Floats, rows: int) -> None:
    """Fill in the outputs of so many rows, and leave their inputs."""
    if kernel.mode >= SPHERES:
        _between_spheres(kernel, batch, rows)
    else:
        _between_points(kernel.values, kernel.mode, batch, rows)


@overload(densities, jit_options={"forceinline": True, **OPTIONS}, strict=False)
def _by_precision(kernel: Any, batch: Any, rows: Any) -> Any:
    if lanes_of(batch) == SINGLES:
        return lambda kernel, batch, rows: _in_singles(kernel.singles, batch, rows)
    return densities
