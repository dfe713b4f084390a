"""The record of an iteration on one mesh, and what happens after each of its steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fracplateau.kernels.arrays import Floats
from fracplateau.operators.assembly import Evaluation
from fracplateau.operators.discretisation import Discretisation

# A step reshapes the graph from this share of its range on. No range counts as below this share of Ω's size.
_RESHAPING, _FLAT = 0.1, 0.01


@dataclass(eq=False)
class Progress:
    """Filled in by Newton's method or the flow.

    Attributes:
        unknowns: this rank's part.
        after_step: called with a line of text after each step; returns whether to stop now.
        energies: before the first step and after each.
        failure: why the iteration gave up, if it did.
        in_mean: whether only mean errors matter, so that a few unknowns need not hold Newton's method up.
    """

    unknowns: Floats
    after_step: Callable[[Progress, str], bool]
    energies: list[float] = field(default_factory=list)
    ksp_iterations: list[int] = field(default_factory=list)
    converged: bool = False
    stopped: bool = False
    failure: str = ""
    in_mean: bool = False

    def begin(self, state: Evaluation) -> None:
        self.energies = self.energies or [state.energy]

    def record(self, state: Evaluation, change: float, ksp_iterations: int, remark: str = "") -> None:
        self.unknowns = state.unknowns
        self.energies.append(state.energy)
        self.ksp_iterations.append(ksp_iterations)
        line = (
            f"step {len(self.ksp_iterations):3d}  energy {state.energy: .9e}  "
            f"residual {state.residual_norm:.2e}  "
            f"change {change:.2e}  CG {ksp_iterations:3d}{remark}"
        )
        self.stopped = self.after_step(self, line) and not self.converged


def relative_change(discrete: Discretisation, unknowns: Floats, step: Floats) -> float:
    """The size of a step against the range of u over Ω and of g on ∂Ω; zero if it is only round-off.

    Collective.
    """
    high, low = discrete.extremes(unknowns)
    size = discrete.team.largest(np.array([np.abs(step).max(initial=0.0)]))[0]
    if size <= 200 * np.finfo(float).eps * max(high, -low):
        return 0.0
    return float(size / max(high - low, size))


def reshaping(discrete: Discretisation, unknowns: Floats, step: Floats) -> float:
    """The size of a step against the range of u within Ω alone, if that is large; else zero. Collective.

    Below a tall wall the force saturates. From a flat guess the steps then start at about the size of Ω,
    however far they have to go, and grow with the graph.
    """
    space = discrete.space
    hats = unknowns[discrete.own_functions < space.hats]
    own = hats.max(initial=-np.inf), -hats.min(initial=np.inf), np.abs(step).max(initial=0.0)
    high, below, size = discrete.team.largest(np.array(own))
    share = float(size / max(high + below, size, _FLAT * space.mesh.length_scale))
    return share if share > _RESHAPING else 0.0


def spread_of(discrete: Discretisation, step: Floats) -> float:
    """Three times a step's mean size, over Ω or a wall, against its largest; from 1/300 to 1. Collective."""
    space, team = discrete.space, discrete.team
    mesh, held = space.mesh, discrete.held
    own = np.arange(held.own.start * held.per_leaf, held.own.stop * held.per_leaf)
    own = own[held.filled[own]]
    sizes = np.abs(discrete.entries(step, pinned=False))[held.entries[own]].mean(axis=1)
    volumes = mesh.volumes[mesh.in_domain][held.cells[own]]
    weights = np.array([volumes, np.sqrt(volumes) * space.on_wall[held.nodes[own]].any(axis=1)])
    sums, totals = team.sum(np.array([weights @ sizes, weights.sum(axis=1)]))
    largest = team.largest(np.array([np.abs(step).max(initial=1e-300)]))[0]
    return float(np.clip(3 * (sums / totals).max() / largest, 1 / 300, 1.0))
