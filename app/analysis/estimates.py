"""Error estimates from the difference between two solutions of one problem."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from fracplateau.analysis.ramps import allow_for_ramps
from fracplateau.analysis.wall_cells import least_errors, unseen_errors
from fracplateau.kernels.arrays import Floats, Indices, volumes
from fracplateau.kernels.elements import layer_exponent
from fracplateau.kernels.maps import apply
from fracplateau.kernels.ranks import ALONE, Ranks
from fracplateau.kernels.rules import simplex_rule
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.search import locate_nearby, nearest_on_facets
from fracplateau.solution.solution import Solution
from fracplateau.spaces.geometry import weights_at

_SAFETY = 1.3
# What other rules change on a coarser mesh counts so often, since a finer one may feel them more.
_FROM_COARSER = 1.5
# A mean over Ω needs no more cells than this.
_MOST_CELLS = 6000


class Difference(NamedTuple):
    """Between two solutions, in units of u.

    Attributes:
        u: its mean size over Ω.
        jump: the largest of its mean sizes over the curves of ∂Ω.
        probes: its largest size in a cell that holds a probe.
        at_nodes: its largest size on the facets at each node of the first solution's `jump`.
    """

    u: float
    jump: float
    probes: float
    at_nodes: Floats


def differences_in_cells(
    solution: Solution, other: Solution, cells: Indices, order: int, team: Ranks = ALONE
) -> tuple[Floats, Floats]:
    """(cells, q) differences and weights at the points of a rule on some of the first solution's cells."""
    field, mesh = solution.as_field(cells.astype(np.intp)), solution.mesh
    rule = simplex_rule(mesh.dim, order)
    points = apply(field.maps, rule.points)
    theirs = _values_of(other, points.reshape(-1, mesh.dim), team)
    weights = rule.weights * weights_at(mesh, field.maps, rule.points)
    values = field.at(np.arange(len(cells)), rule.points) - theirs.reshape(points.shape[:2])
    return values, weights * volumes(mesh.points[mesh.domain_cells[cells]])[:, None]


def _values_of(solution: Solution, points: Floats, team: Ranks) -> Floats:
    """As `Field.nearest_values`. Each rank takes a strip of the points, and searches only the cells there."""
    mesh = solution.mesh

    def of_pinned(some: Floats) -> Floats:
        rows, weights = locate_nearby(mesh.points, mesh.domain_cells, some)
        return solution.as_field(rows).in_cells(np.arange(len(rows)), weights)

    order, values = np.argsort(points[:, 0], kind="stable"), np.empty(len(points))
    values[order] = team.mapped(
        of_pinned if solution.field is None else solution.field.nearest_values, points[order]
    )
    return values


def differences_on_boundary(solution: Solution, other: Solution) -> tuple[Floats, Floats, Indices]:
    """On the first one's facets: (k, 3) differences of the jump at ends and middle, lengths, and curves."""
    mesh = solution.mesh
    ends = mesh.points[mesh.boundary_facets[:, [0, -1]]]
    # Not quite at the ends, where the other mesh's nearest facet could be one round a corner.
    t = np.array([0.001, 0.5, 0.999])
    points = (ends[:, :1] + t[:, None] * (ends[:, 1:] - ends[:, :1])).reshape(-1, mesh.dim)
    by_trace = _degree(solution) == _degree(other) == 2
    values = _along_boundary(solution, np.arange(len(ends)).repeat(3), np.tile(t, len(ends)), by_trace)
    _, facets, positions = nearest_on_facets(other.mesh.points[other.mesh.boundary_facets], points)
    values -= _along_boundary(other, facets, positions, by_trace)
    return values.reshape(-1, 3), *_lengths_and_curves(solution)


def _lengths_and_curves(solution: Solution) -> tuple[Floats, Indices]:
    """Of the facets of ∂Ω."""
    mesh = solution.mesh
    ends = mesh.points[mesh.boundary_facets]
    curve = np.zeros(len(mesh.points), dtype=np.intp)
    curve[solution.jump.nodes] = solution.jump.component
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) if mesh.dim == 2 else np.ones(len(ends))
    return lengths, curve[mesh.boundary_facets[:, 0]]


def largest_at_nodes(solution: Solution, on_facets: Floats) -> Floats:
    """The largest of some sizes on the facets at each node of the solution's `jump`."""
    largest = np.zeros(len(solution.mesh.points))
    np.maximum.at(largest, solution.mesh.boundary_facets, on_facets[:, None])
    return largest[solution.jump.nodes]


def worst_mean(values: Floats, weights: Floats, curves: Indices) -> float:
    """The largest of the weighted means over the curves of ∂Ω."""
    return float((np.bincount(curves, values * weights) / np.bincount(curves, weights)).max())


def _along_boundary(solution: Solution, facets: Indices, t: Floats, by_trace: bool) -> Floats:
    """The inner trace, or the jump interpolated between nodes."""
    mesh = solution.mesh
    first, last = mesh.boundary_facets[facets][:, [0, -1]].T
    if not by_trace:
        jump = solution.inner_trace() - solution.u
        return (1 - t) * jump[first] + t * jump[last]
    cells = mesh.boundary_cells[facets]
    nodes = mesh.domain_cells[cells]
    weights = (1 - t[:, None]) * (nodes == first[:, None]) + t[:, None] * (nodes == last[:, None])
    return solution.as_field().in_cells(cells, weights)


def difference(
    solution: Solution, other: Solution, probes: Floats, added: Floats | float = 0.0, team: Ranks = ALONE
) -> Difference:
    """With `added` on top of it on each facet of ∂Ω."""
    mesh = solution.mesh
    count = len(mesh.domain_cells)
    cells = np.unique(np.random.default_rng(0).permutation(count)[:_MOST_CELLS])
    values, weights = differences_in_cells(solution, other, cells, _degree(solution) + 1, team)
    along, lengths, curves = differences_on_boundary(solution, other)
    along = np.abs(along) + np.reshape(added, (-1, 1))
    on_facets = np.maximum(along @ [1 / 6, 2 / 3, 1 / 6], along @ [0.5, 0.0, 0.5])
    at_probes = 0.0
    if len(probes):
        # At one point alone the difference may vanish by chance.
        cells, where = solution.as_field().locate(np.abs(probes) if mesh.radial else probes)
        inside = where.min(axis=1) > -1e-3
        around = differences_in_cells(solution, other, cells[inside], 3)[0]
        at_probes = float(
            np.abs(np.append(around, solution(probes[inside]) - other(probes[inside]))).max(initial=0)
        )
    return Difference(
        float((np.abs(values) * weights).sum() / weights.sum()),
        worst_mean(on_facets, lengths, curves),
        at_probes,
        largest_at_nodes(solution, along.max(axis=1)),
    )


def estimate(
    solution: Solution,
    coarser: Solution,
    probes: Floats,
    floor: float,
    halved: bool = False,
    team: Ranks = ALONE,
) -> None:
    """Fill in a solution's errors, as what is left of a difference that falls at the slowest likely order.

    Args:
        floor: a relative error that the difference does not show.
        halved: whether the mesh is the coarser one with every cell halved.
    """
    quadratic = _degree(solution) == 2
    found = difference(solution, coarser, probes, unseen_errors(solution, halved) if quadratic else 0.0, team)
    sizes = [_cell_sizes(each.mesh, team) for each in (coarser, solution)]
    inside, at_wall = np.maximum(np.divide(*sizes), 1.2)
    exponent = layer_exponent(solution.s)
    of_u = _SAFETY / (min(inside, at_wall) ** (1.5 if quadratic else 1.0) - 1)
    of_jump = _SAFETY / (min(at_wall, 2 * inside) ** (0.8 if quadratic else exponent) - 1)
    scale, jump = solution.scale, solution.jump
    jump.errors = np.fmax(jump.errors, of_jump * found.at_nodes + floor * scale)
    of_curves = of_jump * found.jump
    if solution.field is None:
        of_curves = float((np.bincount(jump.component, jump.errors) / np.bincount(jump.component)).max())
    errors = {"u": of_u * found.u, "jump": of_curves} | (
        {"probes": of_u * found.probes} if len(probes) else {}
    )
    solution.errors = {name: error / (scale or 1.0) + floor for name, error in errors.items()}
    _allow_for_walls(solution)
    if solution.field is None:
        allow_for_ramps(solution, probes, team)


def _allow_for_walls(solution: Solution) -> None:
    jump, least = solution.jump, least_errors(solution)
    jump.errors = np.maximum(jump.errors, largest_at_nodes(solution, least.jump))
    lengths, curves = _lengths_and_curves(solution)
    of_u, of_jump = (worst_mean(each, lengths, curves) / (solution.scale or 1.0) for each in least)
    solution.errors = {
        name: max(error, of_jump if name == "jump" else of_u) for name, error in solution.errors.items()
    }


def allow_for_change(solution: Solution, other: Solution, change: Difference) -> None:
    """Add a difference that was found on the mesh of `other` to the solution's errors."""
    theirs, own = (each.mesh.points[each.jump.nodes] for each in (other, solution))
    solution.jump.errors = (
        solution.jump.errors + _FROM_COARSER * change.at_nodes[cKDTree(theirs).query(own)[1]]
    )
    factor = _FROM_COARSER / (solution.scale or 1.0)
    solution.errors = {
        name: error + factor * getattr(change, name) for name, error in solution.errors.items()
    }


def _degree(solution: Solution) -> int:
    return 1 if solution.field is None else solution.field.element.degree


def _cell_sizes(mesh: Mesh, team: Ranks) -> Floats:
    """Typical of Ω's cells by volume, and of those on ∂Ω."""
    sizes = team.mapped(lambda cells: volumes(mesh.points.take(cells, axis=0)), mesh.domain_cells)
    logs = np.log(sizes) / mesh.dim
    return np.exp([np.average(logs, weights=sizes), logs[mesh.boundary_cells].mean()])


def allow_for_unresolved(solution: Solution, misfits: Floats) -> None:
    """Warn, and widen the errors, where the cells outside ∂Ω miss g by `misfits` at `boundary_nodes`.

    By the comparison principle u is off by no more than g is, and by less far from the place.
    """
    jump = solution.jump
    missed = misfits[np.searchsorted(solution.mesh.boundary_nodes, jump.nodes)]
    if not missed.any():
        return
    place = ", ".join(f"{coordinate:.4g}" for coordinate in solution.mesh.points[jump.nodes[missed.argmax()]])
    remedy = (
        "refine the mesh there" if solution.field is not None else "use -degree 2, or refine the mesh there"
    )
    solution.warnings.append(
        f"g changes by {missed.max():.3g} within cells on the boundary that cannot resolve it, "
        f"as at ({place}): {remedy}"
    )
    jump.errors = np.where(missed > 0, np.fmax(jump.errors, missed), jump.errors)
    gaps = (
        np.maximum(np.diff(jump.arc_length, prepend=0.0), 0.0)
        if solution.mesh.dim == 2
        else np.ones(len(missed))
    )
    widen(solution, worst_mean(missed, gaps, jump.component))


def widen(solution: Solution, by: float) -> None:
    """Add this much, in units of u, to each of its relative `errors`."""
    solution.errors = {name: error + by / (solution.scale or 1.0) for name, error in solution.errors.items()}
