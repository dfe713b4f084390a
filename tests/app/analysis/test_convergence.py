import json

import pytest

import fracplateau as fp
from fracplateau import Problem, Settings, meshes
from fracplateau.analysis.extrapolation import extrapolate
from fracplateau.references import reference_case
from fracplateau.studies import convergence


@pytest.mark.parametrize("order", [0.5, 1, 2, 3])
def test_power_law(order):
    values = [5 - 2 ** (-order * level) for level in range(4)]
    estimate = extrapolate(values)
    assert estimate.order == pytest.approx(order)
    assert max(abs(values[-1] - 5), abs(estimate.extrapolated - 5)) <= estimate.error


def test_no_order_without_a_trend():
    assert extrapolate([1.0, 1.2, 1.1]) == (None, 1.1, pytest.approx(0.25))
    assert extrapolate([2.0, 2.0, 2.0]) == (None, 2.0, 0.0)


@pytest.mark.parametrize(
    ("s", "g", "f", "jump"), [(0.1, "16*sign(x)", 0, 5.2485 - 16), (0.25, 0, -1, -0.0674)]
)
def test_estimate_covers_the_true_error(s, g, f, jump, tmp_path):
    tables = convergence.run(Problem(meshes.interval(128, 2), s, g, f), tmp_path, probes=[0.5])
    assert [row["unknowns"] for row in tables["levels"]] == [15, 31, 63, 127]
    fine = fp.solve(Problem(meshes.interval(1024, 2), s, g, f))
    truth = {"energy": fine.energy, "u(0.5)": fine(0.5), "jump_min": jump}
    for row in tables["convergence"][:3]:
        error = max(abs(row[key] - truth[row["quantity"]]) for key in ("finest", "extrapolated"))
        assert error <= 2 * row["error"] and row["relative_error"] < 0.02
    assert json.loads((tmp_path / "summary.json").read_text())["convergence"][0]["quantity"] == "energy"


def test_target_is_met_by_refining_or_explained(tmp_path):
    problem = Problem(meshes.interval(64, 2), 0.25, f=-1)
    tables = convergence.run(problem, tmp_path, levels=3, target_error=3e-3)
    assert tables["levels"][-1]["unknowns"] > 63
    assert max(row["relative_error"] for row in tables["convergence"]) <= 3e-3
    with pytest.raises(fp.NotConvergedError, match="cannot be met.*beyond this study's limit"):
        convergence.run(problem, tmp_path, Settings(tolerance=1e-11), levels=3, target_error=1e-10)


def test_a_coarser_mesh_on_which_g_is_undefined_is_passed_over(tmp_path):
    """This one stops short of the ends, as a coarser polygon does of a circle."""
    mesh = meshes.interval(32, 2)
    mesh.remesh = lambda factor: meshes.interval(
        round(32 / factor), 2, (-0.9, 0.9) if factor > 1 else (-1, 1)
    )
    lines = []
    tables = convergence.run(
        Problem(mesh, 0.25, g="exp(-sqrt(r - 0.99))"), tmp_path, levels=3, report=lines.append
    )
    assert [row["unknowns"] for row in tables["levels"]] == [31, 63, 127]
    assert any(line.startswith("passing over a coarser mesh") for line in lines)
    with pytest.raises(fp.InputError, match="not finite"):
        convergence.run(Problem(mesh, 0.25, g="sqrt(r - 1.5)"), tmp_path)


@pytest.mark.parametrize(
    ("mesh", "settings", "asked"),
    [
        (meshes.interval(16, 2), Settings(trace="free"), {"levels": 3}),
        (meshes.radial(3, 8, 2), Settings(degree=2), {"levels": 3}),
        (meshes.interval(8), Settings(degree=2), {"target_error": 1e-3}),
    ],
)
def test_estimates_cover_the_true_error_with_a_free_trace(mesh, settings, asked, tmp_path):
    limit = reference_case(
        "limits", domain="disk" if mesh.radial else "interval", dimension=mesh.ambient, f="-1"
    )
    tables = convergence.run(Problem(mesh, 0.25, f=-1), tmp_path, settings, probes=[0.5], **asked)
    rows = {row["quantity"]: row for row in tables["convergence"]}
    for name, truth in (("u(0.5)", limit["u"]["0.5"]), ("jump_min", limit["jump"]["1"])):
        assert abs(rows[name]["finest"] - truth) <= rows[name]["error"] < 0.02
    assert max(row["relative_error"] for row in tables["estimates"]) <= asked.get("target_error", 0.05)
    assert fp.load(tmp_path).field is not None


def test_levels_are_refused_where_the_solver_chooses_the_meshes(tmp_path):
    with pytest.raises(fp.InputError, match="chooses its own meshes"):
        convergence.run(
            Problem(meshes.interval(8), 0.25), tmp_path, Settings(degree=2), levels=3, target_error=0.1
        )


def test_the_finest_solutions_warnings_are_printed(tmp_path):
    lines = []
    convergence.run(Problem(meshes.interval(64), 0.25, f="x > 0.3"), tmp_path, levels=3, report=lines.append)
    assert sum(line.startswith("warning: f jumps or peaks") for line in lines) == 1
