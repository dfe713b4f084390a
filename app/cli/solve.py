"""`fracplateau solve`."""

from __future__ import annotations

from functools import partial

import numpy as np

import fracplateau
from fracplateau.cli import inputs, ranks
from fracplateau.cli.failures import recording_failure
from fracplateau.cli.options import Options
from fracplateau.cli.stopping import Stop
from fracplateau.collective import on_every_rank, on_first_rank, same_arrays_on_all_ranks, same_on_all_ranks
from fracplateau.files.atomic import ensure_writable
from fracplateau.meshes.mesh import Floats
from fracplateau.pictures.patches import with_gaps
from fracplateau.problem import Problem
from fracplateau.settings import Settings
from fracplateau.solution.solution import Solution

_MOST_CURVES = 6
# An error that is so many times the median says little about the rest of its curve.
_PEAK = 5.0


def run(options: Options, stop: Stop) -> None:
    solve_and_save(options, stop)
    ranks.say(f"results in {options.folder}")


def prepare(options: Options) -> tuple[Problem, Settings, Floats]:
    """The problem, settings and probes, with the output folder made once they have all passed."""
    settings = on_every_rank(lambda: inputs.make_settings(options))
    problem = on_every_rank(lambda: inputs.make_problem(options))
    same_on_all_ranks(problem.mesh)
    _same_fields(options, problem)
    probes = inputs.make_probes(options, problem.mesh.dim)
    on_first_rank(lambda: ensure_writable(options.folder))
    return problem, settings, probes


def _same_fields(options: Options, problem: Problem) -> None:
    """Two copies of a mesh file may differ in their fields alone."""
    mesh = problem.mesh
    for flag, datum, cells in (
        ("g_field", problem.exterior_datum, mesh.cells[~mesh.in_domain]),
        ("f_field", problem.curvature, mesh.domain_cells),
    ):
        if flag in options.values and ranks.WORLD.size > 1:
            values = on_every_rank(partial(datum, mesh.points[cells].mean(axis=1)))
            same_arrays_on_all_ranks(f"values of -{flag}", [values], f"mean {values.mean():.6g}")


def solve_and_save(options: Options, stop: Stop) -> tuple[Problem, Settings, Solution]:
    problem, settings, probes = prepare(options)
    with recording_failure(options, probes):
        solution = fracplateau.solve(
            problem,
            settings,
            checkpoint=options.folder,
            restart=options.values.get("restart"),
            report=ranks.say,
            stop=stop,
            probes=probes,
        )
    solution.options.update(inputs.recorded_flags(options))
    # Before saving, so that the log has the answer even if the disk is full.
    ranks.say(_summary(solution, probes))
    for warning in solution.warnings:
        ranks.warn(f"warning: {warning}")
    solution.save(options.folder, probes)
    return problem, settings, solution


def _summary(solution: Solution, probes: Floats) -> str:
    jump = solution.jump.values
    rows = [
        ("energy", f"{solution.energy:.10g}"),
        ("boundary jump", f"{jump.min():.6g} to {jump.max():.6g}"),
        *(
            (f"u({', '.join(f'{coordinate:g}' for coordinate in point)})", f"{value:.8g}")
            for point, value in zip(probes, with_gaps(solution)(probes), strict=True)
        ),
        *_errors(solution),
    ]
    heading = f"converged: {solution.dofs} unknowns, {solution.iterations} steps on the final mesh"
    return "\n".join([heading, *(f"  {name:<15} {value}" for name, value in rows)])


def _place(solution: Solution, entry: int) -> str:
    """Of an entry of its jump."""
    point = solution.mesh.points[solution.jump.nodes[entry]]
    return ", ".join(f"{round(coordinate, 12) + 0.0:.4g}" for coordinate in point)


def _errors(solution: Solution) -> list[tuple[str, str]]:
    """The jump on each curve with its error, and the estimates."""
    jump, rows = solution.jump, []
    curves = np.unique(jump.component)
    for curve in curves if len(curves) <= _MOST_CURVES else [None]:
        own = np.flatnonzero((jump.component == curve) | (curve is None))
        low, high, error = jump.values[own].min(), jump.values[own].max(), np.fmax.reduce(jump.errors[own])
        usual = float(np.median(np.nan_to_num(jump.errors[own])))
        has_peak = error > _PEAK * usual > 0
        is_level = high - low <= (usual if has_peak else error) or low == high
        values = f"{(low + high) / 2:.6g}" if is_level else f"{low:.6g} to {high:.6g}"
        start = _place(solution, own[0])
        where = (
            ""
            if curve is None
            else f" at {start}"
            if solution.mesh.dim == 1
            else f" on the curve through ({start})"
        )
        rows.append(("jump", values + ("" if np.isnan(error) else f" +- {error:.2g}") + where))
        if has_peak:
            worst = _place(solution, own[np.nanargmax(jump.errors[own])])
            rows.append(("", f"that error is at ({worst}); the median is {usual:.2g}"))
    if solution.error is None:
        return [
            *rows,
            ("error", "not estimated, since no coarser mesh was solved; -target_error gives an estimate"),
        ]
    rows.append(
        (
            "error",
            f"{solution.error:.1e} of the scale {solution.scale:.4g}, estimated ({solution.listed_errors})",
        )
    )
    if solution.error > 0.01 and "target_error" not in solution.options:
        rows.append(("", "that is above 1 %: -target_error 1e-3 chooses the space and the mesh for you"))
    return rows
