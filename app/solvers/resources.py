"""Refusing a problem that will not fit in memory, before the work starts."""

from __future__ import annotations

import math
from dataclasses import replace

from fracplateau.errors import InputError
from fracplateau.machine import node_memory
from fracplateau.meshes.mesh import Mesh, MeshError
from fracplateau.operators.discretisation import Discretisation, is_lean
from fracplateau.parallel import MPI, Team
from fracplateau.problem import Problem
from fracplateau.settings import Settings
from fracplateau.solvers import choices
from fracplateau.spaces.fitting import fitted

# Bytes at the peak, from the benchmark's runs. Each rank holds the mesh and the trees; the rest is divided.
_INTERPRETER = 200e6
_EACH_RANK_PER_CELL = 700
# For the pinned, free and quadratic spaces: a cell of Ω, by dimension; and in the plane, a facet of ∂Ω.
_PER_CELL = {1: (7_000, 7_000, 15_000), 2: (13_000, 40_000, 75_000)}
_PER_FACET = (30_000, 550_000, 1_400_000)
# With a free trace, a facet's share grows by these factors with the accuracy.
_BY_ACCURACY = (0.5, 0.7, 1.0, 1.0, 2.0)
# What is left of a cell's share in a lean run, where the far field is much of it: in the pinned space.
_LEAN = 0.8
# At most this much of a cell's share is the far field's weights, unless the graph is steep.
_FAR_SHARE = 0.35
_DENSE_PER_ENTRY = {1: 70, 2: 120}
# A run whose end is confirmed by a Newton step holds a second Jacobian.
_CONFIRMED = 1.7


def memory_needed(mesh: Mesh, settings: Settings, ranks: int) -> float:
    """Bytes for all ranks together, roughly, for a graph that is not steep."""
    divided = _of_cells(mesh, settings)
    if mesh.dim == 2:
        growth = _BY_ACCURACY[settings.accuracy] if settings.free else 1.0
        divided += _PER_FACET[settings.free + settings.degree - 1] * growth * len(mesh.boundary_facets)
    if settings.operator == "dense":
        divided += _DENSE_PER_ENTRY[mesh.dim] * (settings.degree**mesh.dim * float(len(mesh.free_nodes))) ** 2
    if _is_confirmed(settings):
        divided *= _CONFIRMED
    return divided + ranks * (_INTERPRETER + _EACH_RANK_PER_CELL * len(mesh.cells))


def _is_confirmed(settings: Settings) -> bool:
    return settings.method == "flow" or choices.changed(choices.LINEAR, choices.NONLINEAR)


def _of_cells(mesh: Mesh, settings: Settings) -> float:
    share = 2.0 if settings.accuracy > 2 else _LEAN if is_lean(mesh, settings) and not settings.free else 1.0
    return share * len(mesh.domain_cells) * _PER_CELL[mesh.dim][settings.free + settings.degree - 1]


def fits_in_memory(mesh: Mesh, settings: Settings, ranks: int) -> bool:
    """Whether one node would do, or the given limit. Local."""
    limit = node_memory() if settings.memory_limit is None else 1e9 * settings.memory_limit
    return memory_needed(mesh, settings, ranks) <= limit


def discretise(
    problem: Problem, settings: Settings, team: Team, fit: bool = True, fronts: bool = False
) -> Discretisation:
    """The discrete problem, or on all ranks an InputError for its size or its data.

    Unless `fit` is off, a space with a free trace may refine the mesh a little: see `spaces.fitting`.
    For `fronts`, see `kernels.accuracy.for_fronts`.
    """
    if not (settings.free or len(problem.mesh.free_nodes)):
        raise InputError("the mesh has no node inside Ω, so there is nothing to solve for: refine it")
    spare, ceiling = _check_memory(problem.mesh, settings, team)
    with team.stage("setup"):
        if settings.free and fit:
            problem = team.agreed(lambda: fitted(problem, settings.degree))
        return Discretisation(problem, settings, team, spare, ceiling, fronts)


def discretise_on(mesh: Mesh, problem: Problem, settings: Settings, team: Team) -> Discretisation | None:
    """The same on a mesh of the problem's sequence; None for a coarser mesh that cannot take it.

    A coarser polygon strays from a curved ∂Ω, to where the data may be undefined.
    """
    try:
        return discretise(replace(problem, mesh=mesh), settings, team)
    except (InputError, MeshError):
        if mesh is problem.mesh:
            raise
        return None


def _check_memory(mesh: Mesh, settings: Settings, team: Team) -> tuple[float, float]:
    """The bytes left for the far field, and the ceiling; or InputError on all ranks if a node has too few.

    A limit of the user's sets no ceiling: it is for the solve, and the process may hold much else.
    """
    needed = memory_needed(mesh, settings, team.size)
    if settings.memory_limit is not None:
        available = settings.memory_limit * 1e9
    else:
        node = team.comm.Split_type(MPI.COMM_TYPE_SHARED)
        available = team.size * team.comm.allreduce(node_memory() / node.size, op=MPI.MIN)
        node.Free()
    if needed > available:
        advice = "-operator hierarchical" if settings.operator == "dense" else "more nodes"
        unknowns = len(mesh.free_nodes) * settings.degree**mesh.dim
        raise InputError(
            f"{unknowns:,} unknowns need about {needed / 1e9:.3g} GB of memory, and there are "
            f"{available / 1e9:.3g} GB: use a coarser mesh or {advice}, or raise -memory_limit"
        )
    spare = available - needed + (1 + _is_confirmed(settings)) * _FAR_SHARE * _of_cells(mesh, settings)
    return spare, available if settings.memory_limit is None else math.inf
