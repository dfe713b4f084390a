"""How large one step is, against the range of u over Ω and of g on ∂Ω. All of these are collective."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fracplateau.kernels.arrays import Floats
from fracplateau.operators.discretisation import Discretisation
from fracplateau.solvers.closed_jumps import growth_of_jumps

# A step reshapes the graph from this share of its range on. No range counts as below this share of Ω's size.
_RESHAPING, _FLAT = 0.1, 0.01
# Nor as below this share of its distance from g. Far up, noise in the forces shifts the whole graph.
_ADRIFT = 1e-6


class Size(NamedTuple):
    """Of a step. One that is only round-off has none.

    Attributes:
        change: its largest entry.
        reshaping: the same against the range of u within Ω alone, if that is large; else zero. Below a tall
            wall the force saturates. From a flat guess the steps then start at about the size of Ω, however
            far they have to go, and grow with the graph.
    """

    change: float
    reshaping: float


def size_of(discrete: Discretisation, unknowns: Floats, step: Floats) -> Size:
    extremes = discrete.extremes(unknowns)
    size = discrete.team.max_norm(step)
    if size <= 200 * np.finfo(float).eps * max(extremes.high, -extremes.low):
        return Size(0.0, 0.0)
    least = max(_FLAT * discrete.space.mesh.length_scale, _ADRIFT * extremes.apart)
    share = size / max(extremes.within, size, least)
    return Size(size / max(extremes.span, size), share if share > _RESHAPING else 0.0)


def unseen_error(discrete: Discretisation, unknowns: Floats, step: Floats, size: Size) -> float:
    """What may be left after Newton's step from `unknowns` to `unknowns + step`, however small that is."""
    return max(size.reshaping, growth_of_jumps(discrete, unknowns, step)) if size.change else 0.0


def spread_of(discrete: Discretisation, step: Floats) -> float:
    """Three times a step's mean size, over Ω or a wall, against its largest; from 1/300 to 1."""
    space, team = discrete.space, discrete.team
    mesh, held = space.mesh, discrete.held
    own = np.arange(held.own.start * held.per_leaf, held.own.stop * held.per_leaf)
    own = own[held.filled[own]]
    sizes = np.abs(discrete.entries(step, pinned=False))[held.entries[own]].mean(axis=1)
    volumes = mesh.volumes[mesh.in_domain][held.cells[own]]
    weights = np.array([volumes, np.sqrt(volumes) * space.on_wall[held.nodes[own]].any(axis=1)])
    sums, totals = team.sum(np.array([weights @ sizes, weights.sum(axis=1)]))
    largest = max(team.max_norm(step), 1e-300)
    return float(np.clip(3 * (sums / totals).max() / largest, 1 / 300, 1.0))
