"""Whether a solution exists: the critical multiple of f, and the set that proves a load too large."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fracplateau.analysis.cheeger import Candidate, Quotient, by_factor
from fracplateau.errors import InputError, NoSolutionError, StoppedError
from fracplateau.kernels.arrays import Floats
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.search import interpolate
from fracplateau.operators.assembly import Assembler
from fracplateau.parallel import Team
from fracplateau.problem import Problem
from fracplateau.results.critical_set import CriticalSet
from fracplateau.results.solution import Solution
from fracplateau.settings import Settings
from fracplateau.solvers.linear import linear_solver, solver_options
from fracplateau.solvers.resources import checked_layout
from fracplateau.solvers.sequencing import mesh_sequence

# Heights of the graph, in units of the domain's size, on the first mesh and on each finer one.
_FIRST_HEIGHTS = (0.5, 1, 2, 2, 4, 4, 8, 8, 16, 16, 16, 16)
_LATER_HEIGHTS = (16, 16, 16, 16, 16, 16)
# Before a solve, the search stops at meshes of this many unknowns.
_QUICK_UNKNOWNS = 1500


def critical(
    problem: Problem,
    settings: Settings | None = None,
    *,
    comm: Any = None,
    report: Callable[[str], None] | None = None,
    stop: Callable[[], bool] | None = None,
) -> CriticalSet:
    """The largest multiple of f that has a solution, bounded from above by a set that attains it. Collective.

    It does not depend on g.

    >>> from fracplateau.meshes import interval
    >>> round(critical(Problem(interval(8), s=0.25, f=1)).factor, 4)
    3.3889
    """
    settings = settings or Settings()
    team = Team(comm)
    say = team.voice(report)
    quotient = team.agreed(lambda: Quotient(problem))
    if not np.isfinite(quotient.lower_bound):
        raise InputError("f is zero, so every multiple of it has a solution: give a prescribed curvature f")
    best = quotient.of_regions()
    say(f"whole cells: at most {best.factor:.6g}")
    # Where the two bounds meet, as they do on a ball, there is nothing left to search for.
    if best.factor > (1 + 2e-4) * quotient.lower_bound:
        with solver_options(settings):
            for unknowns, candidate in _search(quotient, settings, team, mesh_sequence(problem.mesh)):
                best = min(best, candidate, key=by_factor)
                say(f"level sets from {unknowns:,} unknowns: at most {best.factor:.6g}")
                if stop is not None and team.any(stop()):
                    raise StoppedError(f"stopped with a critical multiple of at most {best.factor:.6g}")
    return quotient.certify(best)


def _search(
    quotient: Quotient, settings: Settings, team: Team, meshes: list[Mesh]
) -> Iterator[tuple[int, Candidate]]:
    """Level sets, on the quotient's own mesh, of ever taller graphs under a multiple of f.

    Each graph solves K(u) v = load for the last one, u, and is then scaled to a set height: the inverse power
    method for the quotient, whose minimiser a tall graph approaches as a plateau over the extremal set.
    """
    final = quotient.mesh
    settings = replace(settings, accuracy=min(settings.accuracy, 1)) if settings.accuracy <= 2 else settings
    previous: tuple[Mesh, Floats] | None = None
    for mesh in meshes:
        layout = checked_layout(replace(quotient.problem, mesh=mesh, g=0.0), settings, team)
        load = layout.load[layout.free_nodes]
        if not load.any():
            continue
        assembler = Assembler.of_graph(layout, team, lagged=True)
        u = np.zeros(layout.dofs) if previous is None else _carried(*previous, mesh)[layout.free_nodes]
        with linear_solver(assembler, 1e-4) as linear:
            for step, height in enumerate(_FIRST_HEIGHTS if previous is None else _LATER_HEIGHTS):
                linear.load([(1.0, assembler(u).form)])
                u = linear.solve(load)
                u *= height * mesh.length_scale / np.abs(u).max()
                previous = mesh, layout.nodal(u)[: len(mesh.points)]
                if step % 2:
                    yield layout.dofs, quotient.of_level_sets(_carried(*previous, final), team)


def _carried(source: Mesh, u: Floats, target: Mesh) -> Floats:
    if source is target:
        return u
    values = np.zeros(len(target.points))
    values[target.free_nodes] = interpolate(
        source.points, source.domain_cells, u, target.points[target.free_nodes]
    )
    return values


class ExistenceCheck:
    """Raises NoSolutionError, before or after a solve, on finding a proof that f is too large."""

    def __init__(self, problem: Problem, settings: Settings, team: Team, say: Callable[[str], None]) -> None:
        self.settings, self.team, self.say = settings, team, say
        self._quotient = None
        if settings.check_existence:
            with team.stage("existence"):
                quotient = team.agreed(lambda: Quotient(problem))
            self._quotient = quotient if quotient.lower_bound <= 1 else None

    def before_solving(self) -> None:
        if self._quotient is None:
            return
        quotient = self._quotient
        with self.team.stage("existence"):
            best = quotient.of_regions()
            meshes = mesh_sequence(quotient.mesh)
            meshes = [mesh for mesh in meshes if len(mesh.free_nodes) <= _QUICK_UNKNOWNS] or meshes[:1]
            if best.factor > (1 + 2e-3) * quotient.lower_bound:
                best = min(
                    best,
                    *(found for _, found in _search(quotient, self.settings, self.team, meshes)),
                    key=by_factor,
                )
            self._judge(best)
        self.say(f"the critical multiple of f lies between {quotient.lower_bound:.4g} and {best.factor:.4g}")

    def after_solving(self, solution: Solution) -> None:
        """Just above the critical load a discrete solution can exist where no true one does."""
        if self._quotient is not None and np.isfinite(solution.u).all():
            with self.team.stage("existence"):
                rise = solution.u - np.median(solution.u[solution.mesh.boundary_nodes])
                self._judge(self._quotient.of_level_sets(rise, self.team))

    def _judge(self, candidate: Candidate) -> None:
        assert self._quotient is not None
        if candidate.factor < 1.01 and (proof := self._quotient.certify(candidate)).proves_no_solution:
            direction = "raised" if proof.sign > 0 else "lowered"
            raise NoSolutionError(
                f"there is no solution: f is too large by a factor of at least {1 / proof.factor:.5g}. The energy "
                f"falls without bound as the graph is {direction} over a subset of Ω; no multiple of f above "
                f"{proof.factor:.5g} has a solution",
                proof,
            )
