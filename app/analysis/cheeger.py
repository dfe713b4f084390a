"""The quotient of fractional perimeter and load, over subsets of Ω cut out by level sets of P1 functions."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from fracplateau.analysis.curved_domain import along_curve
from fracplateau.errors import NotConvergedError
from fracplateau.kernels.arrays import Flags, Floats, volumes
from fracplateau.kernels.level_sets import clip
from fracplateau.kernels.perimeter import line_perimeter, plane_perimeter, shell_perimeter
from fracplateau.kernels.pieces import Pieces
from fracplateau.kernels.pointwise import saturation
from fracplateau.kernels.rules import simplex_rule
from fracplateau.meshes.mesh import Mesh, outline
from fracplateau.operators.data import (
    ball_critical_load,
    hats_on_pieces,
    moments,
    resolve_cells,
    variation_of_f,
)
from fracplateau.parallel import MPI, Team
from fracplateau.problem import Problem
from fracplateau.solution.critical_set import CriticalSet
from fracplateau.spaces.geometry import weights_at

_TOLERANCE = 1e-5


class Candidate(NamedTuple):
    """The set on which the nodal function `level` is positive, within the `active` cells of Ω.

    Nodes and cells are those of the `quotient`'s mesh.
    """

    factor: float
    quotient: Quotient
    active: Flags
    level: Floats


class Quotient:
    """2 G∞ P(A) / (c |∫_A f|): the multiple of f beyond which the graph escapes to infinity over A.

    On a radial mesh the sets are unions of shells.

    Attributes:
        mesh: from which the sets are cut: the problem's, or if `curved` one that follows the true ∂Ω.
        lower_bound: of the quotient over all A, since no set has less perimeter than a ball of its volume.
    """

    def __init__(self, problem: Problem, curved: bool = False, team: Team | None = None) -> None:
        """Collective. Without a team, each rank does all the work."""
        self.problem, team = problem, team or Team(MPI.COMM_SELF)
        mesh, self._strayed = (
            team.agreed(lambda: along_curve(problem.mesh)) if curved else (problem.mesh, 0.0)
        )
        self.mesh, self._team = mesh, team
        self._scale = 2 * saturation(mesh.ambient, problem.s) / problem.load_factor
        scale = variation_of_f(problem, mesh, team)
        own = mesh.points[mesh.domain_cells[team.part(len(mesh.domain_cells))]]
        values = team.agreed(lambda: resolve_cells(problem.curvature, own, _TOLERANCE, scale).values)
        self._largest = team.max_norm(values)
        self.lower_bound = self._ball_bound(self._largest)

    def on(self, finer: Mesh) -> Quotient:
        """The same quotient, of sets that are cut from a refinement of its mesh. Collective."""
        quotient = Quotient(replace(self.problem, mesh=finer), team=self._team)
        quotient._strayed = self._strayed
        quotient.lower_bound = min(self.lower_bound, quotient._ball_bound(quotient._largest))
        return quotient

    @cached_property
    def _corners(self) -> Floats:
        return self.mesh.points[self.mesh.domain_cells]

    @cached_property
    def _pieces(self) -> Pieces:
        return resolve_cells(self.problem.curvature, self._corners, _TOLERANCE)

    @cached_property
    def _hats(self) -> Floats:
        return hats_on_pieces(self._pieces, self._corners)

    @cached_property
    def mean_curvature(self) -> Floats:
        """The mean of f on each cell of Ω."""
        return moments(self._pieces, self._corners).sum(axis=1) / self.mesh.volumes[self.mesh.in_domain]

    @cached_property
    def measures(self) -> Floats:
        """Of the cells of Ω; on a radial mesh, those of their shells by the midpoint rule."""
        middle = np.full((1, self.mesh.dim + 1), 1 / (self.mesh.dim + 1))
        return weights_at(self.mesh, self._corners, middle)[:, 0] * self.mesh.volumes[self.mesh.in_domain]

    def changes_on(self, corners: Floats) -> Floats:
        """The range of f on each of these simplices within Ω, as a part of its largest size."""
        pieces = resolve_cells(self.problem.curvature, corners, _TOLERANCE, self._largest)
        extremes = np.full((len(corners), 2), -np.inf)
        np.maximum.at(extremes, pieces.parents, (pieces.values[..., None] * [1, -1]).max(axis=1))
        return extremes.sum(axis=1) / self._largest

    def _ball_bound(self, largest: float) -> float:
        """For an f of at most this size."""
        load = (
            ball_critical_load(replace(self.problem, mesh=self.mesh)) / (1 + self._strayed) ** self.problem.s
        )
        return load / float(largest) if largest else math.inf

    def regions(self) -> list[Flags]:
        """Ω, and where f changes sign, the cells on which it has each."""
        load = self.mean_curvature
        parts = [part for part in (load > 0, load < 0) if part.any() and not part.all()]
        return [np.ones(len(load), dtype=bool), *parts]

    def of_regions(self) -> Candidate:
        return min(
            (self.of(active, np.ones(len(self.mesh.points))) for active in self.regions()), key=by_factor
        )

    def of(self, active: Flags, level: Floats, order: int = 2) -> Candidate:
        load = abs(self.load(active, level))
        factor = self._scale * self._perimeter(active, level, order) / load if load else math.inf
        return Candidate(factor, self, active, level)

    def of_level_sets(self, u: Floats) -> Candidate:
        """The best set {u > t} or {u < -t} for t > 0, where u is taken to reach ∂Ω at its inner values."""
        u, team = _with_inner_trace(self.mesh, u), self._team
        trials = [
            (active, sign * u / (sign * u).max())
            for active in self.regions()
            for sign in (1, -1)
            if (sign * u[self.mesh.domain_cells[active]]).max() > 0.05 * np.abs(u).max()
        ]
        if not trials:
            return self.of_regions()
        heights = np.array([0.01, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99, 0.999])
        factors = np.zeros((len(trials), len(heights)))
        for k in range(team.rank, factors.size, team.size):
            active, height = trials[k // len(heights)]
            factors.flat[k] = self.of(active, height - heights[k % len(heights)], 1).factor
        trial, best = divmod(int(team.sum(factors).argmin()), len(heights))
        active, height = trials[trial]
        found = minimize_scalar(
            lambda t: min(self.of(active, height - t, 1).factor, 1e300),
            bounds=(heights[max(best - 1, 0)], heights[min(best + 1, len(heights) - 1)]),
            method="bounded",
            options={"maxiter": 6},
        )
        return self.of(active, height - (found.x if found.fun < factors[trial, best] else heights[best]))

    def certify(self, candidate: Candidate) -> CriticalSet:
        """Integrate the candidate's quotient again, twice and more finely, for its value and its error."""
        active, level = candidate.active, candidate.level
        finer = resolve_cells(self.problem.curvature, self._corners, _TOLERANCE / 30)
        load = self._load(active, level, finer, hats_on_pieces(finer, self._corners))
        factor = self._scale * self._perimeter(active, level, 3) / abs(load) if load else math.inf
        error = abs(factor - candidate.factor) + (_TOLERANCE + self._strayed) * factor
        # The finer samples may have found a larger |f|.
        lower_bound = min(self.lower_bound, self._ball_bound(np.abs(finer.values).max()))
        if lower_bound > factor + 10 * error:
            raise NotConvergedError(
                f"the bounds on the critical multiple of f contradict each other: at least "
                f"{lower_bound:.6g}, and at most {factor:.6g} ± {error:.1e}. Trust neither on this mesh"
            )
        cells = self.mesh.domain_cells[active]
        clipped = clip(level[cells])
        return CriticalSet(
            factor,
            error,
            lower_bound,
            1 if load > 0 else -1,
            self.problem.s,
            clipped.parts @ self.mesh.points[cells[clipped.part_owners]],
            self.boundary(active, level)[0],
            self.mesh.points[self.mesh.boundary_facets],
            radial=self.mesh.radial,
        )

    def load(self, active: Flags, level: Floats) -> float:
        """∫_A f."""
        return self._load(active, level, self._pieces, self._hats)

    def _load(self, active: Flags, level: Floats, pieces: Pieces, hats: Floats) -> float:
        at_corners = np.einsum("pij,pj->pi", hats, level[self.mesh.domain_cells[pieces.parents]])
        clipped = clip(np.where(active[pieces.parents, None], at_corners, -1.0))
        parts = clipped.parts @ pieces.corners[clipped.part_owners]
        if self.mesh.radial:
            # The pieces' linear values would not do: their misfit is not orthogonal to r^(d-1).
            rule = simplex_rule(1, 8)
            values = self.problem.curvature(rule.points @ parts) * weights_at(self.mesh, parts, rule.points)
            return float(values @ rule.weights @ volumes(parts))
        means = (clipped.parts.mean(axis=1) * pieces.values[clipped.part_owners]).sum(axis=1)
        return float(means @ volumes(parts))

    def boundary(self, active: Flags, level: Floats) -> tuple[Floats, Floats]:
        """The set's facets, and in 1D the outward direction at each."""
        points, cells = self.mesh.points, self.mesh.domain_cells[active]
        clipped = clip(level[cells])
        crossed = cells[clipped.contour_owners]
        contours = clipped.contours @ points[crossed]
        facets, owners = outline(cells)
        if self.mesh.dim == 1:
            kept = level[facets[:, 0]] > 0
            if self.mesh.radial:
                kept &= points[facets[:, 0], 0] > 0
            outward = np.where(facets[:, 0] == cells[owners, 1], 1.0, -1.0)[kept]
            return np.vstack([contours, points[facets[kept]]]), np.append(
                -np.sign(np.diff(level[crossed])), outward
            )
        # A clipped facet starts at its positive end, so turn back those whose first node is not that.
        along = clip(level[facets])
        ends = along.parts @ points[facets[along.part_owners]]
        backward = level[facets[along.part_owners, 0]] <= 0
        ends[backward] = ends[backward, ::-1]
        return np.vstack([contours, ends]), np.empty(0)

    def _perimeter(self, active: Flags, level: Floats, order: int) -> float:
        facets, outward = self.boundary(active, level)
        if self.mesh.radial:
            return shell_perimeter(facets.ravel(), outward, self.mesh.radial, self.problem.s)
        if self.mesh.dim == 1:
            return line_perimeter(facets.ravel(), outward, self.problem.s)
        return plane_perimeter(facets, self.problem.s, order)


def by_factor(candidate: Candidate) -> float:
    return candidate.factor


def _with_inner_trace(mesh: Mesh, u: Floats) -> Floats:
    """u at the free nodes; at each node of ∂Ω the mean of its neighbours nearer to them; zero outside."""
    cells = mesh.domain_cells
    ends = (
        np.concatenate([cells.ravel(), np.roll(cells, 1, axis=1).ravel()]),
        np.concatenate([np.roll(cells, 1, axis=1).ravel(), cells.ravel()]),
    )
    neighbours = sparse.csr_matrix((np.ones(len(ends[0])), ends), shape=(len(u),) * 2)
    known = np.zeros(len(u))
    known[mesh.free_nodes] = 1.0
    values = u * known
    for _ in range(2):
        count = neighbours @ known
        reached = (known == 0) & (count > 0)
        values[reached] = (neighbours @ values)[reached] / count[reached]
        known[reached] = 1.0
    return values
