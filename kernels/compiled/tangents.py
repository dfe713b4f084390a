"""The `work.Tangents` of a list. They are held for eight pairs at a time; the next eight are `stride` on."""

from __future__ import annotations

from fracplateau.kernels.arrays import Floats
from fracplateau.kernels.compiled.densities import DU, ROW, SECANT, WEIGHT, helper, inlined
from fracplateau.kernels.compiled.lanes import copysign, where_less, width_of
from fracplateau.kernels.compiled.memory import load, load_parts, prefetch, store, store_parts
from fracplateau.kernels.work import LANES, Tangents

# In single precision, a tangent that foretells all but this share of the force is taken to be right.
_ROUNDING = 5e-6


@inlined
def foresee(tangents: Tangents, start: int, stride: int, batch: Floats) -> None:
    """Ask for those of two rows of the batch, so that they arrive while its densities are worked out."""
    if len(tangents.after):
        for part in range(width_of(batch) // LANES):
            for line in range(4 * LANES // width_of(tangents.after)):
                place = start + part * stride + line * width_of(tangents.after)
                prefetch(tangents.before if len(tangents.before) else tangents.after, place)
                prefetch(tangents.after, place)


@helper
def follow(tangents: Tangents, start: int, stride: int, batch: Floats, rows: int) -> None:
    """Move the batch's weights as the old tangents say, and store the new ones."""
    right = 1.0 if width_of(batch) == width_of(tangents.after) == LANES else 1.0 - _ROUNDING
    for row in range(rows):
        place, kept = row * ROW, start + 2 * LANES * row
        du, secant, weight = load(batch, place + DU), load(batch, place + SECANT), load(batch, place + WEIGHT)
        force = secant * du
        if len(tangents.before):
            last = load_parts(batch, tangents.before, kept + LANES, stride)
            foretold = load_parts(batch, tangents.before, kept, stride) + last * du
            share = where_less(0.0, copysign(force, 1.0), tangents.gain * (right - foretold / force), 0.0)
            share = where_less(share, 0.0, 0.0, where_less(share, tangents.most, share, tangents.most))
            weight += share * (secant - weight)
            least = tangents.memory * where_less(last, secant, last, secant)
            weight = store(batch, place + WEIGHT, where_less(weight, least, least, weight))
        if len(tangents.after):
            store_parts(tangents.after, kept, stride, force - weight * du)
            store_parts(tangents.after, kept + LANES, stride, weight)


@helper
def blend(share: float, batch: Floats, rows: int) -> None:
    """Move all the batch's weights by this share of the way to the secant."""
    for place in range(0, rows * ROW, ROW):
        weight = load(batch, place + WEIGHT)
        store(batch, place + WEIGHT, weight + share * (load(batch, place + SECANT) - weight))
