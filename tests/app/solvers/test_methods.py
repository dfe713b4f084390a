"""Every way of solving reaches the same solution, and every failure says so."""

import numpy as np
import pytest

import fracplateau as fp
from fracplateau import Problem, Settings, meshes, solve
from fracplateau.operators import tangents
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.tangents import TangentMemory
from fracplateau.parallel import PETSc
from fracplateau.solvers import newton, sequencing
from fracplateau.solvers.resources import memory_needed

# Its range is 8, so the default tolerance allows an error of 8e-7.
STICKY = Problem(meshes.interval(200, 2), 0.25, "4*sign(x)", -0.5)


@pytest.fixture(scope="module")
def expected():
    return solve(STICKY, Settings(operator="dense", tolerance=1e-10))


@pytest.mark.parametrize(
    "changes",
    [
        {"line_search": "halving", "sequencing": False},
        {"sequencing": False, "operator": "hierarchical"},
        {"petsc_options": {"snes_linesearch_type": "bt"}},
        {"petsc_options": {"pc_type": "jacobi"}, "operator": "hierarchical"},
        {"petsc_options": {"pc_type": "gamg"}, "operator": "hierarchical"},
        {"petsc_options": {"pc_type": "gamg"}, "operator": "dense"},
        {"petsc_options": {"snes_ksp_ew": True}},
    ],
    ids=str,
)
def test_newton_variants(changes, expected):
    np.testing.assert_allclose(solve(STICKY, Settings(**changes)).u, expected.u, rtol=0, atol=8e-7)
    assert not any(PETSc.Options().hasName(name) for name in changes.get("petsc_options", ()))


@pytest.mark.parametrize(
    "problem",
    [
        Problem(meshes.interval(500, 3), 0.4, "256*sign(x)"),
        Problem(meshes.disk(0.28, 2), 0.25, "4*sign(x)"),
        Problem(meshes.annulus(0.3, 2), 0.1, "where((r > 1.2) & (y > 0.1), 1, 0)", -3),
    ],
    ids=["interval", "sticky disk", "annulus"],
)
def test_hierarchical_agrees_with_dense(problem):
    compressed = solve(problem, Settings(operator="hierarchical"))
    dense = solve(problem, Settings(operator="dense"), initial=compressed)
    allowed = {1: 5e-6, 2: 2e-5}[problem.mesh.dim] * np.abs(dense.u[problem.mesh.free_nodes]).max()
    assert 0 < np.abs(compressed.u - dense.u).max() < allowed


@pytest.mark.parametrize("alpha", [0, 0.3, 0.8])
@pytest.mark.parametrize("tau", [1e-3, 1, 1e6])
def test_flow_lowers_the_energy_for_any_time_step(alpha, tau):
    problem = Problem(meshes.interval(32, 2), 0.25, "4*sign(x)", -1)
    with pytest.raises(fp.NotConvergedError, match="limit on steps") as stopped:
        solve(problem, Settings(method="flow", flow_alpha=alpha, flow_tau=tau, max_steps=8))
    energies = stopped.value.solution.energies
    assert len(energies) == 9 and (np.diff(energies) < 0).all() and not stopped.value.solution.converged


@pytest.mark.parametrize(
    ("mesh", "operator", "alpha"),
    [
        (meshes.interval(100), "hierarchical", 0.4),
        (meshes.interval(32, 2), "dense", 0),
        (meshes.disk(0.4), "auto", 0.5),
    ],
    ids=str,
)
def test_flow_reaches_newtons_solution(mesh, operator, alpha):
    problem = Problem(mesh, 0.25, "tanh(x)", -0.7)
    flowed = solve(problem, Settings(method="flow", operator=operator, flow_alpha=alpha, flow_tau=10))
    np.testing.assert_allclose(flowed.u, solve(problem, Settings(operator=operator)).u, atol=1e-6)


@pytest.mark.parametrize(
    ("problem", "choices"),
    [
        (Problem(meshes.radial(2, 16, 1), 0.45, f=-0.942), {"trace": "free", "flow_tau": 0.1}),
        (Problem(meshes.radial(2, 16, 1), 0.4, f=-0.636), {"trace": "free"}),
        (Problem(meshes.interval(16, 2), 0.3, f=-0.487), {"degree": 2, "flow_tau": 100}),
    ],
    ids=["late jump", "slow jump", "wall function"],
)
def test_flow_does_not_stop_while_a_jump_is_opening(problem, choices):
    exact = solve(problem, Settings(**choices, tolerance=1e-9))
    flowed = solve(problem, Settings(**choices, method="flow", tolerance=1e-3))
    assert np.abs(flowed.jump.values - exact.jump.values).max() < 1e-3 * np.ptp(exact.u)


@pytest.mark.parametrize("choices", [{"method": "flow"}, {"petsc_options": {"ksp_type": "cr"}}], ids=str)
def test_the_memory_check_counts_the_jacobian_that_confirms_the_end(choices):
    limit = 1.001e-9 * memory_needed(STICKY.mesh, Settings(), 1)
    assert solve(STICKY, Settings(memory_limit=limit)).converged
    with pytest.raises(fp.InputError, match="GB of memory"):
        solve(STICKY, Settings(memory_limit=limit, **choices))


@pytest.mark.parametrize("grading", [1, 2, 3])
def test_cg_iterations_do_not_grow(grading):
    for cells in (100, 800):
        problem = Problem(meshes.interval(cells, grading), 0.4, "16*sign(x)")
        kappa, iterations = fp.preconditioned_condition(problem, solve(problem))
        assert kappa < 2 and iterations <= 10


def test_smoother_is_stable_on_a_strongly_graded_mesh():
    assert solve(Problem(meshes.interval(1024, 3), 0.1, "sign(x)")).iterations <= 6


def test_sequencing_carries_a_jump_inside_the_domain():
    solution = solve(Problem(meshes.interval(256, 2, toward=[[(0,)]]), 0.01, f="1.5*sign(x)"))
    assert solution.iterations <= 6 and solution(1e-4) > 0.01


def test_data_that_is_undefined_on_a_coarser_mesh_only():
    lines = []
    solution = solve(Problem(meshes.annulus(0.3, 2), 0.25, f="sqrt(r - 0.247)"), report=lines.append)
    assert solution.converged and lines[0].startswith("mesh 2 of 2")


def skipped_meshes(problem, **arguments):
    lines = []
    solution = solve(problem, report=lines.append, **arguments)
    return solution, [line.split(":")[0] for line in lines if line.endswith("not needed")]


def test_quick_solves_skip_a_mesh_at_no_cost_to_the_result(monkeypatch, tmp_path):
    problem = Problem(meshes.disk(0.04), 0.25, f=-1)
    found, skipped = skipped_meshes(problem)
    assert skipped == ["mesh 2 of 4"]
    with monkeypatch.context() as patch:
        patch.setattr(sequencing, "_QUICK_STEPS", 0)
        expected, skipped = skipped_meshes(problem)
        assert not skipped and found.iterations <= expected.iterations
        lines = []
        with pytest.raises(fp.StoppedError):
            solve(problem, checkpoint=tmp_path, report=lines.append, stop=lambda: "mesh 2" in str(lines))
    # A checkpoint on a mesh that would be skipped is still continued there.
    continued, skipped = skipped_meshes(problem, restart=tmp_path)
    assert not skipped
    for each in (found, continued):
        np.testing.assert_allclose(each.u, expected.u, rtol=0, atol=1e-4 * expected.scale)
        assert each.errors == pytest.approx(expected.errors, rel=0.02)


def test_no_iterate_is_evaluated_twice(monkeypatch):
    seen = []
    evaluate = Assembler._evaluate

    def recording(self, u, with_matrix):
        seen.append(u.tobytes())
        return evaluate(self, u, with_matrix)

    monkeypatch.setattr(Assembler, "_evaluate", recording)
    solution = solve(Problem(meshes.interval(16, 2), 0.25, f=3))
    assert len(seen) == len(set(seen)) > solution.iterations + 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"max_steps": 2}, "limit on steps"),
        ({"petsc_options": {"snes_max_it": 2}}, "limit on steps"),
        ({"petsc_options": {"pc_type": "none", "ksp_max_it": 2}}, "linear solve failed"),
    ],
    ids=str,
)
def test_giving_up_is_not_success(changes, cause):
    with pytest.raises(fp.NotConvergedError, match=cause) as failure:
        solve(STICKY, Settings(sequencing=False, **changes))
    assert not failure.value.solution.converged


@pytest.mark.parametrize(
    ("problem", "changes", "cause"),
    [
        (STICKY, {"memory_limit": 0.01}, "GB of memory"),
        (STICKY, {"petsc_options": {"pc_type": "nonsense"}}, "nonsense"),
        (Problem(meshes.interval(1_000_000), 0.25), {"operator": "dense"}, "-operator hierarchical"),
        (Problem(STICKY.mesh, 0.25, "log(x)"), {}, "not finite at"),
        (Problem(STICKY.mesh, 0.25, "1e200*sign(x)"), {}, "double precision"),
        (Problem(STICKY.mesh, 0.25, f=lambda x, y: x), {}, r"f\(x\) must take"),
        (Problem(meshes.Mesh([0, 1, 2], [[0, 1], [1, 2]], [1, 1]), 0.25), {}, "meshes.complete"),
    ],
    ids=["memory", "option", "dense", "not finite", "huge", "signature", "no exterior"],
)
def test_bad_input(problem, changes, cause):
    with pytest.raises(fp.InputError, match=cause):
        solve(problem, Settings(**changes))


@pytest.mark.parametrize("steps", [2, 12])
def test_restart_continues_to_the_same_answer(steps, tmp_path, expected):
    answers = iter([False] * (steps - 1) + [True] * 3)
    with pytest.raises(fp.StoppedError, match="checkpoint"):
        solve(STICKY, checkpoint=tmp_path, stop=lambda: next(answers))
    np.testing.assert_allclose(solve(STICKY, restart=tmp_path).u, expected.u, rtol=0, atol=8e-7)
    with pytest.raises(fp.InputError, match="another problem: f was -0.5, and is now 1"):
        solve(Problem(STICKY.mesh, 0.25, STICKY.g, 1), restart=tmp_path)
    with pytest.raises(fp.InputError, match="another problem"):
        solve(Problem(meshes.interval(200, 2.1), 0.25, STICKY.g, STICKY.f), restart=tmp_path)


def test_a_stop_at_a_meshs_last_step_spares_the_next_mesh_and_restarts_get_past_it(
    tmp_path, expected, in_single_steps
):
    lines = []
    solve(STICKY, report=lines.append)
    first = [line.startswith("mesh 2") for line in lines].index(True)
    lines.clear()
    with pytest.raises(fp.StoppedError, match=f"after step {first - 1} .* checkpoint"):
        solve(STICKY, checkpoint=tmp_path, report=lines.append, stop=lambda: len(lines) >= first)
    assert len(lines) == first
    found = in_single_steps(60, STICKY, checkpoint=tmp_path, restart=tmp_path)
    np.testing.assert_allclose(found.u, expected.u, rtol=0, atol=8e-7)


def test_petscs_own_monitors(launch):
    flags = "-s 0.25 -domain interval -mesh_n 16 -f -1 -snes_monitor -snes_test_jacobian -log_view"
    done = launch("python", "-m", "fracplateau", "solve", *flags.split())
    assert done.returncode == 0 and "SNES Function norm" in done.stdout and "FPNearField" in done.stdout
    ratios = [
        float(line.split("=")[1].split(",")[0]) for line in done.stdout.splitlines() if "||J||_F =" in line
    ]
    assert ratios and max(ratios) < 1e-5


def test_a_steep_graph_that_starts_with_a_rough_far_field_ends_with_the_fine_one():
    problem = Problem(meshes.disk(0.28, 2), 0.25, "50*sign(x)")
    dense = solve(problem, Settings(operator="dense"))
    steep = solve(problem, Settings(operator="hierarchical"), initial=dense)
    assert np.abs(steep.u - dense.u).max() < 2e-5 * 100
    assert abs(steep.energies[0] / dense.energy - 1) > 10 * abs(steep.energy / dense.energy - 1)


@pytest.mark.parametrize("h", [0.4, 0.3])
def test_a_graph_ten_thousand_times_higher_than_wide(h):
    """On the finer mesh the loose far field of the first steps makes the preconditioner indefinite."""
    solution = solve(Problem(meshes.square(h, 2), 0.05, f="18*x"))
    points = np.array([[0.8, 0.1], [0.5, -0.4]])
    assert solution.u.max() > 1e4
    np.testing.assert_allclose(solution(points), -solution(points * [-1, 1]), atol=1e-4 * solution.u.max())


@pytest.mark.parametrize(
    ("mesh", "f", "degree"),
    [(meshes.radial(2, 16, inner_radius=0.25), -29.31, 1), (meshes.interval(16, 3), -32, 2)],
)
def test_a_graph_on_a_line_that_is_lifted_far_takes_few_steps(mesh, f, degree):
    solution = solve(Problem(mesh, 0.01, f=f), Settings(degree=degree))
    assert solution.scale > 1e3 and solution.iterations < 45


@pytest.mark.parametrize(
    ("height", "grading", "tolerance"), [(206.2, 4, 1e-2), (33, 4, 1e-2), (5.9, 3, 1e-3)]
)
def test_the_first_step_from_a_flat_guess_foretells_no_contraction(height, grading, tolerance):
    problem = Problem(meshes.radial(3, 8, grading), 0.45, f"{height}*exp(-r*r)")
    exact, loose = solve(problem), solve(problem, Settings(tolerance=tolerance))
    assert np.abs(loose.u - exact.u).max() < tolerance * exact.scale


def test_a_rejected_step_brings_care_that_keeps_the_solution(monkeypatch):
    """Rounding decides how many steps are damped here. test_tangents.py has what care does to one step."""
    problem, overshot, doubts = Problem(meshes.square(0.35, 2), 0.05, f="18*x"), TangentMemory.overshot, []
    monkeypatch.setattr(TangentMemory, "overshot", lambda self: (overshot(self), doubts.append(self.doubt)))
    found = solve(problem).u
    monkeypatch.setattr(TangentMemory, "overshot", lambda self: None)
    expected = solve(problem).u
    assert any(doubts) and np.abs(found - expected).max() < 1e-5 * np.ptp(expected)


@pytest.mark.parametrize(
    ("mesh", "g", "changes"),
    [
        (meshes.interval(16), "1e4*sign(x)", {}),
        (meshes.interval(2), "1e4*sign(x) + 3e3*(x > 1.5)", {}),
        (meshes.interval(16), "1e8*sign(x)", {}),
        (meshes.interval(8), "1e4*sign(x)", {"degree": 2}),
        (meshes.interval(16), "1e4*sign(x)", {"petsc_options": {"pc_type": "jacobi"}}),
        (meshes.interval(16), "1e4*sign(x)", {"petsc_options": {"snes_linesearch_type": "cp"}}),
        (meshes.disk(0.4), "1000*sign(x*y)", {}),
    ],
)
def test_the_small_first_steps_below_a_tall_wall_are_not_taken_for_convergence(mesh, g, changes):
    problem = Problem(mesh, 0.25, g)
    found = solve(problem, Settings(tolerance=1e-3, **changes)).u
    expected = solve(problem, Settings(degree=changes.get("degree", 1))).u
    assert np.abs(found - expected).max() < 1e-3 * np.ptp(expected)


def test_the_papers_halving_rule_works_with_a_free_trace():
    problem = Problem(meshes.lshape(0.5), 0.25, "3*x*y")
    by_energy, by_halving = (
        solve(problem, Settings(degree=2, line_search=rule)) for rule in ("energy", "halving")
    )
    assert np.abs(by_halving.u - by_energy.u).max() < 1e-6 * by_energy.scale


def test_costly_tangents_at_the_walls_begin_once_the_steps_fail_to_contract(monkeypatch):
    problem, settings = Problem(meshes.disk(0.5), 0.25, "x/r", -1.5), Settings(degree=2, sequencing=False)
    usual, keep, kept = solve(problem, settings), Assembler.keep_tangents, []

    def watched(self, everywhere, **limit):
        kept.append(keep(self, everywhere, **limit))
        return kept[-1]

    monkeypatch.setattr(newton, "_CHEAP_TANGENTS", 0)
    monkeypatch.setattr(Assembler, "keep_tangents", watched)
    assert np.abs(solve(problem, settings).u - usual.u).max() < 1e-6 * usual.scale
    assert kept[:2] == [False, True]


@pytest.mark.parametrize(
    ("mesh", "s", "g"),
    [
        (meshes.square(0.26, 2), 0.4, "20 * atan2(y, x)"),
        (meshes.square(0.26, 2), 0.36, "8.5 * atan2(y, x)"),
        (meshes.square(0.26, 2), 0.35, "43 * sign(x - 0.035 * y)"),
        (meshes.lshape(0.25, 2), 0.37, "96 * (x > 0.92)"),
    ],
)
def test_a_loose_tolerance_holds_on_a_steep_graph_whose_steps_fall_erratically(mesh, s, g):
    problem = Problem(mesh, s, g)
    rough = solve(problem, Settings(tolerance=1e-3))
    exact = solve(problem, Settings(operator="dense", tolerance=1e-6), initial=rough).u
    closure = np.unique(problem.mesh.domain_cells)
    assert np.abs(rough.u - exact).max() < 1e-3 * np.ptp(exact[closure])


def test_a_step_that_is_held_back_after_an_overshoot_does_not_end_the_iteration():
    problem = Problem(meshes.lshape(0.3469, 2), 0.44, "where(abs(x - 0.14) > abs(y), 113.2, -113.2)")
    found = solve(problem, Settings(degree=2, tolerance=1e-4))
    exact = solve(problem, Settings(degree=2, tolerance=1e-6), initial=found)
    assert np.abs(found.field.coefficients - exact.field.coefficients)[:, :3].max() < 1e-4 * 2 * 113.2


def test_the_rule_for_kinks_spares_steps_and_keeps_the_solution(monkeypatch):
    problems = [
        Problem(meshes.disk(0.25, 2), 0.35, "200*sign(x)"),
        Problem(meshes.square(0.28, 2), 0.3, "40*sin(2*x + y)"),
        Problem(meshes.annulus(0.3, 2), 0.25, "10*sign(y)", -1),
    ]
    found = [solve(each, Settings(operator="dense")) for each in problems]
    monkeypatch.setattr(tangents, "ON_KINKS", {})
    expected = [solve(each, Settings(operator="dense")) for each in problems]
    assert sum(each.iterations for each in found) < 0.9 * sum(each.iterations for each in expected)
    for one, other in zip(found, expected, strict=True):
        assert np.abs(one.u - other.u).max() < 2e-7 * np.ptp(other.u)


def test_a_wild_fit_of_the_jump_does_not_spoil_the_next_guess():
    coarse = solve(Problem(meshes.square(0.5, 2), 0.25, "x"))
    coarse.jump.values[3] = 50
    finer = Problem(meshes.square(0.25, 2), 0.25, "x")
    assert np.abs(sequencing.carry_over(coarse, finer, finer.mesh.free_nodes)).max() < 1.25


@pytest.mark.parametrize(
    ("cells", "grading", "height", "far"), [(1414, 2, 256, "auto"), (1148, 3, 370, "hierarchical")]
)
def test_a_rough_far_field_that_never_settles_on_a_line_is_tightened(cells, grading, height, far):
    """The first case belongs to the full study of stickiness."""
    problem = Problem(meshes.interval(cells, grading), 0.4, f"{height}*sign(x)")
    found, expected = (solve(problem, Settings(accuracy=0, operator=each)) for each in (far, "dense"))
    assert np.abs(found.u - expected.u).max() < 2e-5 * np.ptp(expected.u)
