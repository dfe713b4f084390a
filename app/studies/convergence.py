"""Observed orders, extrapolated values and error estimates for any problem."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

import fracplateau
from fracplateau.analysis.estimates import estimate as estimate_from
from fracplateau.analysis.extrapolation import extrapolate
from fracplateau.errors import InputError, NotConvergedError
from fracplateau.files.atomic import Location
from fracplateau.meshes.mesh import Floats, Mesh, MeshError
from fracplateau.meshes.refine import refine_uniformly
from fracplateau.meshes.search import nearest_on_facets
from fracplateau.problem import Problem
from fracplateau.settings import HIGHEST_ACCURACY, Settings
from fracplateau.solution.evaluation import as_points
from fracplateau.solution.solution import Solution
from fracplateau.studies.harness import Run
from fracplateau.studies.tables import Row, column

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By dimension: no mesh of the sequence is made coarser than the first, nor refined past the second.
_FEWEST_UNKNOWNS = {1: 15, 2: 60}
_MOST_UNKNOWNS = {1: 70_000, 2: 150_000}


def run(
    problem: Problem,
    folder: Location,
    settings: Settings | None = None,
    probes: ArrayLike | None = None,
    levels: int | None = None,
    target_error: float | None = None,
    report: Callable[[str], None] | None = None,
    stop: Callable[[], bool] | None = None,
) -> dict[str, list[Row]]:
    """Solve on meshes whose size halves, and once with finer quadrature. Collective.

    The problem's own mesh is the finest, if it can be made coarser often enough.

    Args:
        probes: the default is the node deepest inside Ω.
        levels: how many meshes, at least three.
        target_error: go on refining until every estimate is below this: relative to |energy| for the energy,
            and to the range of u over the free nodes and the inner trace for probes and jumps.
            With degree 2 it is `Settings.target_error` instead, and the solver chooses the meshes.

    Returns:
        The tables `levels`, `convergence` and `estimates`.

    Raises:
        NotConvergedError: the target cannot be met; the tables are written first.
    """
    study = Run(folder, False, settings or Settings(), report, stop)
    target_error = study.settings.target_error if target_error is None else target_error
    if study.settings.target_error is not None or (target_error is not None and study.settings.degree == 2):
        if levels is not None:
            raise InputError(
                "levels does not apply with degree 2 and a target error, which chooses its own meshes"
            )
        study.settings = replace(study.settings, target_error=target_error)
        _adapt(study, problem, _points(probes, problem.mesh))
        return study.tables
    levels = (4 if problem.mesh.dim == 1 else 3) if levels is None else levels
    if levels < 3:
        raise InputError(f"an observed order takes at least 3 levels, not {levels}")
    meshes, solutions = _first_levels(study, problem, levels)
    points = _points(probes, meshes[0])
    while True:
        solutions += [study.solve(replace(problem, mesh=mesh)) for mesh in meshes[len(solutions) :]]
        rows = _estimates(study, replace(problem, mesh=meshes[-1]), solutions, points)
        _publish(study, solutions, points, rows)
        worst = max(rows, key=lambda row: row["relative_error"])
        if target_error is None or worst["relative_error"] <= target_error:
            return study.tables
        status = f"the error estimate of {worst['quantity']} is {worst['relative_error']:.2g}"
        before = study.settings
        obstacle = _improve(study, meshes, worst, target_error)
        if obstacle:
            raise NotConvergedError(f"the target {target_error:g} cannot be met: {status}, and {obstacle}")
        study.say(f"{status}, above the target {target_error:g}: refining")
        if study.settings != before:
            solutions = []


def _adapt(study: Run, problem: Problem, points: Floats) -> None:
    """Solve to the settings' target. There is one level, and so no order."""

    def publish(solution: Solution) -> None:
        values, jump, scale = _quantities(solution, points), solution.jump, solution.scale or 1.0
        errors = {
            name: solution.errors.get("probes", math.nan) * scale for name in values if name != "energy"
        }
        errors |= {
            "jump_min": jump.errors[jump.values.argmin()],
            "jump_max": jump.errors[jump.values.argmax()],
        }
        rows: list[Row] = [
            {
                "quantity": name,
                "finest": values[name],
                "error": float(error),
                "relative_error": float(error / scale),
            }
            for name, error in errors.items()
        ]
        study.table("levels", "Values on the last mesh", [{"unknowns": solution.dofs, **values}])
        study.table("convergence", "Their errors", rows)
        _publish_estimates(study, solution)
        solution.save(study.folder, points, {"convergence": rows})

    try:
        publish(study.solve(problem, probes=points))
    except NotConvergedError as error:
        if error.solution is not None and error.solution.errors:
            publish(error.solution)
        raise


def _first_levels(study: Run, problem: Problem, levels: int) -> tuple[list[Mesh], list[Solution]]:
    """The meshes, coarsest first, and the solutions on them up to the problem's own."""
    mesh = problem.mesh
    meshes, solutions = [mesh], [study.solve(problem)]
    while mesh.remesh is not None and len(meshes) < levels:
        try:
            coarser = mesh.remesh(2.0 ** len(meshes))
            if not _FEWEST_UNKNOWNS[mesh.dim] <= len(coarser.free_nodes) <= len(meshes[0].free_nodes) / 1.7:
                break
            solutions.insert(0, study.solve(replace(problem, mesh=coarser)))
        except (InputError, MeshError) as error:
            # A coarser polygon strays from a curved ∂Ω, to where the data may be undefined.
            study.say(f"passing over a coarser mesh: {error}")
            break
        meshes.insert(0, coarser)
    while len(meshes) < levels:
        meshes.append(_finer(meshes[-1]))
    return meshes, solutions


def _finer(mesh: Mesh) -> Mesh:
    finer = mesh if mesh.remesh is None else mesh.remesh(0.5)
    return finer if len(finer.free_nodes) > 1.7 * len(mesh.free_nodes) else refine_uniformly(mesh)


def _points(probes: ArrayLike | None, mesh: Mesh) -> Floats:
    return (_deepest_node(mesh) if probes is None else as_points(probes, mesh.dim)).reshape(-1, mesh.dim)


def _deepest_node(mesh: Mesh) -> Floats:
    inside = (
        mesh.points[mesh.free_nodes] if len(mesh.free_nodes) else mesh.points[mesh.domain_cells].mean(axis=1)
    )
    return inside[nearest_on_facets(mesh.points[mesh.boundary_facets], inside)[0].argmax()]


def _quantities(solution: Solution, points: Floats) -> dict[str, float]:
    names = [f"u({' '.join(f'{coordinate:g}' for coordinate in point)})" for point in points]
    return {
        "energy": solution.energy,
        **dict(zip(names, np.ravel(solution(points)).tolist(), strict=True)),
        "jump_min": float(solution.jump.values.min()),
        "jump_max": float(solution.jump.values.max()),
    }


def _estimates(study: Run, finest: Problem, solutions: list[Solution], points: Floats) -> list[Row]:
    solution, accuracy = solutions[-1], study.settings.accuracy
    # The highest accuracy has none above it, and is compared with the one below, which overstates its error.
    other = study.measure(
        f"quadrature-{zlib.crc32(points.tobytes()):x}",
        finest,
        lambda settings: _quantities(
            fracplateau.solve(finest, settings, initial=solution, stop=study.stop), points
        ),
        accuracy=accuracy + 1 if accuracy < HIGHEST_ACCURACY else accuracy - 1,
        check_existence=False,
    )
    if not solution.errors:
        # The solve itself had no coarser mesh to go by.
        estimate_from(solution, solutions[-2], np.empty((0, solution.mesh.dim)), study.settings.tolerance)
    jump, height = solution.jump, solution.scale
    # A jump of exactly zero on every mesh shows no change, and has only its own error bar to go by.
    own_errors = {
        "jump_min": jump.errors[jump.values.argmin()],
        "jump_max": jump.errors[jump.values.argmax()],
    }
    series = [_quantities(each, points) for each in solutions]
    rows = []
    for name, value in series[-1].items():
        estimate = extrapolate([values[name] for values in series])
        scale = (max(abs(value), height**2 * 1e-9) if name == "energy" else height) or 1.0
        of_mesh = max(estimate.error, float(own_errors.get(name, 0.0)))
        of_quadrature = 1.5 * abs(other[name] - value)
        error = of_mesh + of_quadrature + (name != "energy") * study.settings.tolerance * height
        rows.append(
            {
                "quantity": name,
                "finest": value,
                "order": estimate.order,
                "extrapolated": estimate.extrapolated,
                "mesh_error": of_mesh,
                "quadrature_error": of_quadrature,
                "error": error,
                "relative_error": error / scale,
            }
        )
    return list(rows)


def _improve(study: Run, meshes: list[Mesh], worst: Row, target: float) -> str:
    """Raise the accuracy or add a mesh, whichever limits the worst estimate; or say why that will not do."""
    settings = study.settings
    if target <= settings.tolerance:
        return f"the solver's own tolerance is {settings.tolerance:g}: lower -tolerance"
    if worst["quadrature_error"] > worst["mesh_error"]:
        if settings.accuracy == HIGHEST_ACCURACY:
            return "it comes from quadrature, which is at its highest accuracy"
        study.settings = replace(settings, accuracy=settings.accuracy + 1)
        return ""
    mesh = meshes[-1]
    unknowns = len(mesh.free_nodes)
    growth = unknowns / len(meshes[-2].free_nodes)
    # Even at order 2, the best there is, this many halvings remain.
    halvings = max(1.0, math.log2(worst["relative_error"] / target) / 2)
    if unknowns * growth**halvings > _MOST_UNKNOWNS[mesh.dim]:
        return (
            f"even at order 2 it would take {unknowns * growth**halvings:.2g} unknowns, beyond this study's "
            f"limit of {_MOST_UNKNOWNS[mesh.dim]:,}; more grading helps where the graph sticks"
        )
    try:
        meshes.append(_finer(mesh))
    except MeshError as error:
        return str(error)
    return ""


def _publish(study: Run, solutions: list[Solution], points: Floats, rows: list[Row]) -> None:
    by_level = [{"unknowns": solution.dofs, **_quantities(solution, points)} for solution in solutions]
    study.table("levels", "Values on each mesh", by_level)
    study.table("convergence", "Extrapolation to h = 0", rows)
    _publish_estimates(study, solutions[-1])
    study.figure("convergence", lambda: _figure(by_level, rows))
    solutions[-1].save(study.folder, points, {"convergence": rows})


def _publish_estimates(study: Run, solution: Solution) -> None:
    rows = [
        {"quantity": name, "error": error * solution.scale, "relative_error": error}
        for name, error in solution.errors.items()
    ]
    study.table("estimates", "The finest solution's own estimates, as from solve", rows)
    for warning in solution.warnings:
        study.say(f"warning: {warning}")


def _figure(by_level: list[dict[str, float]], rows: list[Row]) -> Figure:
    from fracplateau.pictures.figures import add_legend, panels

    figure, (axes,) = panels(size=(5.6, 4.0))
    unknowns = column(by_level, "unknowns")
    for row in rows:
        distance = np.abs(column(by_level, row["quantity"]) - row["extrapolated"])
        (line,) = axes.plot(unknowns, np.where(distance > 0, distance, np.nan), "o-", label=row["quantity"])
        axes.plot(unknowns[-1], row["error"] or 1e-16, "_", color=line.get_color(), markersize=18)
    axes.set(xscale="log", yscale="log", xlabel="unknowns", ylabel="distance from the extrapolated value")
    axes.set_title("Bars: the error estimate on the finest mesh", fontsize="medium")
    add_legend(axes)
    return figure
