"""Whether a solution exists: the critical multiple of f, and the set that proves a load too large."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fracplateau.analysis.cheeger import Candidate, Quotient, by_factor
from fracplateau.analysis.free_boundary import smooth
from fracplateau.analysis.peaks import best_peak, resolving_load
from fracplateau.errors import InputError, NoSolutionError, StoppedError
from fracplateau.kernels.arrays import Floats
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.search import interpolate
from fracplateau.operators.assembly import Assembler
from fracplateau.parallel import Team
from fracplateau.problem import Problem
from fracplateau.runtime import few_threads
from fracplateau.settings import Settings
from fracplateau.solution.critical_set import CriticalSet
from fracplateau.solution.solution import Solution
from fracplateau.solvers.linear import linear_solver, solver_options
from fracplateau.solvers.resources import discretise_on
from fracplateau.solvers.sequencing import mesh_sequence

# Heights of the graph, in units of the domain's size, on each mesh.
_HEIGHTS = (1, 2, 4, 8, 8, 16, 16, 16)
# In the plane the graphs only find the rough shape, for which meshes up to this many unknowns will do.
_ROUGH_UNKNOWNS = {1: 2000, 2: 700}
# A level set of f is optimised if its factor is at most so many times the best.
_WORTH_OPTIMISING = 1.2


@few_threads()
def critical(
    problem: Problem,
    settings: Settings | None = None,
    *,
    comm: Any = None,
    report: Callable[[str], None] | None = None,
    stop: Callable[[], bool] | None = None,
) -> CriticalSet:
    """An upper bound of the largest multiple of f that has a solution, and a set to prove it. Collective.

    The search can miss a better set, so a multiple is sure to have a solution only below the result's
    `lower_bound`. Neither bound depends on g. With degree 2 they are for the curved domain, not its polygon.

    >>> from fracplateau.meshes import interval
    >>> round(critical(Problem(interval(8), s=0.25, f=1)).factor, 4)
    3.3889
    """
    settings = settings or Settings()
    team = Team(comm)
    say = team.voice(report)
    quotient = Quotient(problem, _is_curved(problem, settings), team)
    if not np.isfinite(quotient.lower_bound):
        raise InputError("f is zero, so every multiple of it has a solution: give a prescribed curvature f")
    with solver_options(settings):
        for how, best in _improving(quotient, settings, team):
            say(f"{how}: at most {best.factor:.6g}")
            if stop is not None and team.any(stop()):
                raise StoppedError(f"stopped with a critical multiple of at most {best.factor:.6g}")
    return best.quotient.certify(best)


def _is_curved(problem: Problem, settings: Settings) -> bool:
    """Whether the solver's Ω is the curved one."""
    return problem.mesh.bend is not None and (settings.degree == 2 or settings.target_error is not None)


def _improving(quotient: Quotient, settings: Settings, team: Team) -> Iterator[tuple[str, Candidate]]:
    """The best set so far after each stage of the search, with the stage's name."""
    starts = [quotient.of_regions()]
    yield "whole cells", starts[0]
    # Where the two bounds meet, as they do on a ball, there is nothing left to search for.
    if starts[0].factor <= (1 + 2e-4) * quotient.lower_bound:
        return
    starts.append(min(_level_sets(quotient, settings, team), key=by_factor, default=starts[0]))
    yield "level sets of tall graphs", min(starts, key=by_factor)
    if np.ptp(quotient.mean_curvature) > 1e-9 * np.abs(quotient.mean_curvature).max():
        rival = _WORTH_OPTIMISING * min(starts, key=by_factor).factor
        peak = best_peak(resolving_load(quotient), rival)
        if peak is not None and peak.factor < rival:
            starts.append(peak)
        yield "level sets of f", min(starts, key=by_factor)
    yield "with the free boundary optimised", min(starts + _smoothed(starts, team), key=by_factor)


def _smoothed(starts: list[Candidate], team: Team) -> list[Candidate]:
    """Each candidate with its free boundary optimised, by one rank and for all."""
    own = {k: smooth(starts[k]) for k in range(team.rank, len(starts), team.size)}
    parts = team.comm.allgather({k: (found.factor, found.level) for k, found in own.items()})
    results = sorted((k, *found) for part in parts for k, found in part.items())
    return [starts[k]._replace(factor=factor, level=level) for k, factor, level in results]


def _level_sets(quotient: Quotient, settings: Settings, team: Team) -> Iterator[Candidate]:
    """Level sets, on the quotient's own mesh, of ever taller graphs under a multiple of f.

    Each graph solves K(u) v = load for the last one, u, and is then scaled to a set height: the inverse power
    method for the quotient, whose minimiser a tall graph approaches as a plateau over the extremal set.
    """
    final = quotient.mesh
    meshes = mesh_sequence(quotient.problem.mesh)
    meshes = [mesh for mesh in meshes if len(mesh.free_nodes) <= _ROUGH_UNKNOWNS[mesh.dim]] or meshes[:1]
    settings = replace(settings, accuracy=0, degree=1, trace=None, target_error=None)
    previous: tuple[Mesh, Floats] | None = None
    for mesh in meshes:
        discrete = discretise_on(mesh, replace(quotient.problem, g=0.0), settings, team)
        if discrete is None:
            continue
        load = discrete.summed(discrete.load)
        largest = team.max_norm(load)
        if not largest:
            continue
        # Only its shape matters, and a tiny load would vanish in CG's norms.
        load = load / largest
        assembler = Assembler.of_graph(discrete, lagged=True)
        u = 0 * load if previous is None else _carried(*previous, mesh)[discrete.own_functions]
        with linear_solver(assembler, 1e-4) as linear:
            for height in _HEIGHTS if previous is None else _HEIGHTS[-4:]:
                linear.load([(1.0, assembler(u).form)])
                taller = linear.solve(load)
                # A factorisation can fail in high dimensions. The last graph then has to do.
                if team.any(not np.isfinite(taller).all()):
                    break
                u = taller * (height * mesh.length_scale / team.max_norm(taller))
        previous = mesh, discrete.coefficients(u)
        yield quotient.of_level_sets(_carried(*previous, final))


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
                quotient = Quotient(problem, _is_curved(problem, settings), team)
            self._quotient = quotient if quotient.lower_bound <= 1 else None

    def before_solving(self) -> None:
        if self._quotient is None:
            return
        quotient = self._quotient
        with self.team.stage("existence"):
            for _, best in _improving(quotient, self.settings, self.team):
                # A load far too large needs no better proof.
                if best.factor < 0.5:
                    break
            self._judge(best)
        lowest = best.quotient.lower_bound
        self.say(f"the critical multiple of f lies between {lowest:.4g} and {best.factor:.4g}")

    def after_solving(self, solution: Solution) -> None:
        """Just above the critical load a discrete solution can exist where no true one does."""
        if self._quotient is not None and np.isfinite(solution.u).all():
            with self.team.stage("existence"):
                mesh = self._quotient.mesh
                u = solution.u
                if solution.field is not None:
                    u = np.zeros(len(mesh.points))
                    u[mesh.free_nodes] = solution.field.nearest_values(mesh.points[mesh.free_nodes])
                rise = u - np.median(solution.u[solution.mesh.boundary_nodes])
                self._judge(self._quotient.of_level_sets(rise))

    def _judge(self, candidate: Candidate) -> None:
        if candidate.factor < 1.01 and (proof := candidate.quotient.certify(candidate)).proves_no_solution:
            direction = "raised" if proof.sign > 0 else "lowered"
            raise NoSolutionError(
                f"there is no solution: f is too large by a factor of at least {1 / proof.factor:.5g}. The "
                f"energy falls without bound as the graph is {direction} over a subset of Ω; no multiple "
                f"of f above {proof.factor:.5g} has a solution",
                proof,
            )
