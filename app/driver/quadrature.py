"""The error of quadrature in a plain solve, which the difference between its two meshes does not show.

It is measured by solving again on the coarser mesh with finer rules, where it can exceed that difference.
"""

from __future__ import annotations

from dataclasses import replace

from fracplateau.analysis.estimates import allow_for_change, difference
from fracplateau.analysis.steepness import is_steep
from fracplateau.driver.steps import Steps
from fracplateau.errors import InputError, NotConvergedError, StoppedError
from fracplateau.kernels.arrays import Floats
from fracplateau.problem import Problem
from fracplateau.settings import HIGHEST_ACCURACY, Settings
from fracplateau.solution.solution import Solution
from fracplateau.solvers.resources import discretise

# The least accuracy to compare with, by dimension. In the plane the lower ones have much the same errors.
_TRUSTED = {1: 2, 2: 3}
# Newton's tolerance, as a share of the estimate for u, and at most.
_SHARE, _LOOSEST = 0.1, 1e-3


def allow_for_quadrature(
    steps: Steps, problem: Problem, settings: Settings, solution: Solution, coarser: Solution, probes: Floats
) -> None:
    """Widen the estimates of `solution`, or warn that it cannot be done. Collective."""
    team, accuracy = steps.team, max(settings.accuracy + 1, _TRUSTED[problem.mesh.dim])
    if steps.crossed and problem.mesh.dim == settings.degree == 2:
        # The rules' error at a crossing lifts the whole graph, and falls no faster than that of the jump.
        solution.errors = {
            name: max(error, solution.errors["jump"]) for name, error in solution.errors.items()
        }
    if accuracy > HIGHEST_ACCURACY:
        return
    tolerance = max(settings.tolerance, min(_SHARE * solution.errors["u"], _LOOSEST))
    finer = replace(settings, method="newton", accuracy=accuracy, tolerance=tolerance)
    try:
        if not team.agreed(lambda: _matters(problem, settings, solution, steps.crossed)):
            return
        checked = _solved_again(steps, problem, finer, coarser, problem.mesh.dim == 2 and not len(probes))
    except (InputError, NotConvergedError, StoppedError) as error:
        solution.warnings.append(
            "the estimated error leaves out quadrature, and may be far too small, since the check with "
            f"-accuracy {accuracy} on a coarser mesh did not end ({error})"
        )
        return
    before = solution.error
    with team.stage("estimate"):
        allow_for_change(solution, coarser, difference(coarser, checked, probes, team=team))
    steps.say(
        f"a check with -accuracy {accuracy} takes the estimate from {before:.1e} to {solution.error:.1e}"
    )


def _matters(problem: Problem, settings: Settings, solution: Solution, crossed: bool) -> bool:
    if problem.mesh.dim == 1:
        return settings.degree == 2 or settings.accuracy < _TRUSTED[1]
    return settings.degree == 2 and (crossed or is_steep(solution, problem))


def _solved_again(
    steps: Steps, problem: Problem, settings: Settings, coarser: Solution, in_mean: bool
) -> Solution:
    # The checkpoint stays that of the final mesh.
    aside = Steps(problem, settings, steps.team, steps.say, None, steps.stop)
    discrete = discretise(replace(problem, mesh=coarser.mesh), settings, steps.team, fit=False)
    checked = aside.solve(discrete, settings, coarser, quiet=True, in_mean=in_mean)
    if not checked.converged:
        raise NotConvergedError(aside.failure, checked)
    return checked
