"""The jump for g = 0 as s → 0 and s → 1/2, against the dimension, and against the curvature of ∂Ω.

The paper conjectures, in section 7.6.3, that stickiness follows the nonlocal curvature of ∂Ω.
"""

from __future__ import annotations

import math

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import quad

from fracplateau import Mesh, Problem, meshes
from fracplateau.meshes.curves import with_curve
from fracplateau.pictures.figures import add_legend, panels
from fracplateau.studies import boundary_curvature
from fracplateau.studies.accurate import solve_twice, zoomed
from fracplateau.studies.harness import Run
from fracplateau.studies.tables import Row, column

S = 0.25
ORDERS = (
    (0.001, 0.01, 0.1, 0.25, 0.4, 0.45, 0.48),
    (0.001, 0.01, 0.05, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.48),
)
DIMENSIONS = ((1, 2, 3, 5, 10), tuple(range(1, 11)))
INNER_RADII = ((0.1, 0.25, 1, 4), (0.05, 0.1, 0.25, 0.5, 1, 2, 4, 16))
WIDTH, HOLE = 0.75, 0.25
# Large enough that the classical graph leaves the annulus's inner circle, and below the critical 4/3.
LOAD = 1.25
AXES = (1.5, 0.75)


def classical_jump(load: float) -> float:
    """At r = HOLE, where the graph is vertical, for div(∇u / √(1 + |∇u|²)) = 2·load and u(1) = 0."""

    def slope(t: float) -> float:
        """du/dt, for r = HOLE + t², which takes away the singularity."""
        r = HOLE + t**2
        sine = load * r - (HOLE + load * HOLE**2) / r
        return 2 * t * sine / math.sqrt(1 - sine**2)

    return min(0.0, -quad(slope, 0, math.sqrt(1 - HOLE))[0])


def annulus(inner: float) -> Mesh:
    """With much smaller cells at the walls, Newton's method is slow for s near 1/2, and can stall."""
    mesh = meshes.radial(2, 4, inner_radius=inner, radius=inner + WIDTH)
    return zoomed(mesh, [inner, inner + WIDTH], 1e-3)


def ellipse(h: float) -> Mesh:
    disk = meshes.disk(h, grading=2)
    stretched = Mesh(disk.points * AXES, disk.cells, disk.in_domain)
    return with_curve(stretched, lambda points: points / np.linalg.norm(points / AXES, axis=1, keepdims=True))


def by_order(run: Run) -> list[Row]:
    rows: list[Row] = []
    for s in run.choose(*ORDERS):
        pair = solve_twice(run, Problem(annulus(HOLE), s, f=-LOAD))
        rows += [{"circle": name, "s": s} | pair.jump(r) for name, r in (("inner", HOLE), ("outer", 1))]
    return [*rows, {"circle": "inner, classical", "s": 0.5, "jump": classical_jump(LOAD)}]


def by_dimension(run: Run) -> list[Row]:
    rows: list[Row] = []
    for dim in run.choose(*DIMENSIONS):
        mesh, ends = (meshes.interval(8), [-1, 1]) if dim == 1 else (meshes.radial(dim, 4), [1])
        rows.append({"d": dim} | solve_twice(run, Problem(zoomed(mesh, ends, 1e-4), S, f=-1)).jump(1))
    return rows


def on_annuli(run: Run) -> list[Row]:
    rows: list[Row] = []
    for inner in run.choose(*INNER_RADII):
        pair = solve_twice(run, Problem(annulus(inner), S, f=-1), halvings=run.choose(0, 1))
        curvatures = boundary_curvature.of_annulus(S, inner, inner + WIDTH)
        rows += [
            {"domain": "annuli", "x": r, "y": 0, "curvature": sign / r, "nonlocal_curvature": value}
            | pair.jump(r)
            for r, sign, value in zip((inner, inner + WIDTH), (-1, 1), curvatures, strict=True)
        ]
    return rows


def on_square(run: Run) -> list[Row]:
    pair = solve_twice(run, Problem(meshes.square(run.choose(0.5, 0.25), grading=2), S, f=-1))
    return [
        {
            "domain": "square",
            "x": 1,
            "y": y,
            "curvature": 0,
            "nonlocal_curvature": boundary_curvature.of_square(S, y),
        }
        | pair.jump((1, y))
        for y in (0, 0.25, 0.5, 0.75)
    ]


def on_ellipse(run: Run) -> list[Row]:
    pair = solve_twice(run, Problem(ellipse(run.choose(0.5, 0.25)), S, f=-1))
    rows: list[Row] = []
    a, b = AXES
    for angle in np.linspace(np.pi / 2, 0, 5):
        x, y = round(a * math.cos(angle), 12), b * math.sin(angle)
        curvature = a * b / math.hypot(a * y / b, b * x / a) ** 3
        rows.append(
            {"domain": "ellipse", "x": x, "y": y, "curvature": curvature}
            | {"nonlocal_curvature": boundary_curvature.of_ellipse(S, AXES, angle)}
            | pair.jump((x, y))
        )
    return rows


def study(run: Run) -> None:
    orders, dimensions = by_order(run), by_dimension(run)
    places = [*on_annuli(run), *on_square(run), *on_ellipse(run)]
    run.table("limits", f"The annulus's jumps against s, for f = {-LOAD}", orders)
    run.table(
        "limits_dimension", f"The unit ball's jump against the dimension, for s = {S} and f = -1", dimensions
    )
    run.table(
        "limits_curvature", f"The jump against the curvature of the boundary, for s = {S} and f = -1", places
    )
    run.figure("limits", lambda: draw(orders, dimensions, places))


def draw(orders: list[Row], dimensions: list[Row], places: list[Row]) -> Figure:
    figure, (by_s, by_d, local, nonlocal_) = panels(2, 2)
    for axes, rows, x, key, names in (
        (by_s, orders, "s", "circle", ("inner", "outer", "inner, classical")),
        (local, places, "curvature", "domain", ("annuli", "square", "ellipse")),
        (nonlocal_, places, "nonlocal_curvature", "domain", ("annuli", "square", "ellipse")),
    ):
        for name, marker in zip(names, "os^", strict=True):
            along, jump, error = (column(rows, each, **{key: name}) for each in (x, "jump", "error"))
            axes.errorbar(along, -jump, np.nan_to_num(error), fmt=marker, markersize=4, capsize=3, label=name)
        axes.set(ylabel="$-$jump")
        add_legend(axes)
    by_s.set(xlabel="$s$", title=f"annulus, $f = {-LOAD}$")
    by_d.errorbar(column(dimensions, "d"), -column(dimensions, "jump"), column(dimensions, "error"), fmt="o-")
    by_d.set(xlabel="dimension", ylabel="$-$jump", title=f"unit ball, $s = {S}$, $f = -1$")
    local.set(xlabel=r"curvature of $\partial\Omega$", title=f"$s = {S}$, $f = -1$")
    nonlocal_.set(xlabel=r"nonlocal curvature of $\partial\Omega$", title=f"$s = {S}$, $f = -1$")
    return figure
