"""For studies in the accurate space: meshes that zoom in on points, and error bars from two meshes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracplateau import Mesh, Problem, Solution, meshes
from fracplateau.meshes.mesh import longest_edges
from fracplateau.meshes.refine import bisect
from fracplateau.spaces.fitting import fitted
from fracplateau.studies.harness import Run
from fracplateau.studies.tables import Row


class Pair(NamedTuple):
    """Solutions of degree 2 on a mesh, and on that mesh with every cell halved."""

    coarse: Solution
    fine: Solution

    def read(
        self, name: str, quantity: Callable[[Solution], float], error: str = "error"
    ) -> dict[str, float]:
        """The finer value, and its change from the coarser: a bound on its error if halving halves that."""
        coarse, fine = (float(quantity(solution)) for solution in self)
        return {name: fine, error: abs(fine - coarse)}

    def jump(self, point: ArrayLike) -> dict[str, float]:
        """At a point of ∂Ω where g = 0."""
        return self.read("jump", lambda solution: trace(solution, point))


def solve_twice(run: Run, problem: Problem, halvings: int = 0, **changes: Any) -> Pair:
    """With degree 2, whatever the run's settings choose. The load must be below the critical one.

    Args:
        halvings: of the problem's mesh, to make the coarser of the two.
    """
    changes = {"degree": 2, "trace": None, "check_existence": False} | changes
    # The solver would split some edges of the coarser mesh alone, and the finer would not be finer there.
    problem = fitted(problem, 2)
    solutions = [run.solve(problem, **changes)]
    for times in range(1, halvings + 2):
        finer = replace(problem, mesh=meshes.refine_uniformly(problem.mesh, times))
        solutions.append(run.solve(finer, initial=solutions[-1], **changes))
    return Pair(*solutions[-2:])


def trace(solution: Solution, point: ArrayLike) -> float:
    """The limit of u at a point of a wall, from the side of the cell that holds the point."""
    points = np.reshape(np.asarray(point, dtype=float), (1, -1))
    return float(solution.as_field().nearest_values(points, np.ones(1, dtype=bool))[0])


def slope_between(rows: Sequence[Row], x: str, y: str, error: str = "error") -> dict[str, float | None]:
    """The slope of log |y| against log x over the last two rows, and how far their errors can move it.

    Both are None if there is one row, or if an error bar reaches zero.
    """
    last = rows[-2:]
    if len(last) < 2 or any(row[error] >= abs(row[y]) for row in last):
        return {"slope": None, "slope_error": None}
    across = math.log(last[1][x] / last[0][x])
    spread = -sum(math.log1p(-row[error] / abs(row[y])) for row in last)
    return {"slope": math.log(abs(last[1][y] / last[0][y])) / across, "slope_error": spread / abs(across)}


def zoomed(mesh: Mesh, points: ArrayLike, smallest: float) -> Mesh:
    """Bisect the cells at the nodes nearest to some points until none has an edge longer than `smallest`.

    Cells then grow in proportion to their distance, so each factor of two in size costs the same few cells.
    """
    wanted = np.reshape(points, (-1, 1, mesh.dim))
    nodes = np.linalg.norm(mesh.points - wanted, axis=2).argmin(axis=1)
    while True:
        corners = mesh.points[mesh.cells]
        longest = longest_edges(corners)
        marked = np.isin(mesh.cells, nodes).any(axis=1) & (longest > 1.0001 * smallest)
        if not marked.any():
            return mesh
        mesh = bisect(mesh, marked)
