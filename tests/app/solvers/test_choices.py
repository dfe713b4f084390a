"""Any choice among PETSc's solvers gives the right answer, NotConvergedError or InputError."""

from functools import cache

import numpy as np
import pytest

import fracplateau as fp
from fracplateau import Problem, Settings, meshes
from fracplateau.parallel import PETSc
from fracplateau.runtime import slepc
from fracplateau.solvers import choices
from fracplateau.solvers.choices import petsc_options
from fracplateau.solvers.confirmation import Confirmation

# Just large enough for a far field and two levels. The range of u is below 0.5.
PROBLEM = Problem(meshes.interval(70), 0.25, "0.2*tanh(x)", -0.2)
# Eigensolvers take hundreds of linear solves, so their sweep has a smaller one.
SMALL = Problem(meshes.interval(10), PROBLEM.s, PROBLEM.g, PROBLEM.f)
METHODS = {
    "newton": {"max_steps": 8},
    "degree 2": {"max_steps": 12, "degree": 2},
    "flow": {"max_steps": 30, "method": "flow", "flow_tau": 1e3},
}
LINE_SEARCHES = ["basic", "none", "bt", "l2", "secant", "cp", "nleqerr", "shell", "ncglinear", "bisection"]
RIGHT, GAVE_UP, REFUSED = "right", "gave up", "refused"


def types_of(kind):
    return sorted({value for name, value in vars(kind.Type).items() if name.isupper()})


def settings(flags="", method="newton", **changes):
    words = flags.split()
    options = dict(zip(words[::2], words[1::2], strict=True))
    fixed = {"operator": "hierarchical", "accuracy": 0, "sequencing": False, "check_existence": False}
    return Settings(**(fixed | METHODS[method] | changes), petsc_options=options)


@cache
def solution(method="newton", problem=PROBLEM, accuracy=0):
    return fp.solve(problem, settings("", method, tolerance=1e-9, accuracy=accuracy))


@cache
def spectrum(problem):
    return fp.condition(problem, solution(problem=problem), settings())


def outcome(check):
    try:
        check()
    except (fp.NotConvergedError, fp.InputError) as error:
        assert len(str(error).splitlines()) == 1
        return REFUSED if isinstance(error, fp.InputError) else GAVE_UP
    return RIGHT


def solving(flags, method="newton", allowed=1e-7, **changes):
    expected = solution(method, PROBLEM, changes.get("accuracy", 0)).u

    def check():
        found = fp.solve(PROBLEM, settings(flags, method, **changes)).u
        np.testing.assert_allclose(found, expected, rtol=0, atol=allowed * np.ptp(expected))

    return outcome(check)


def conditioning(flags, problem=PROBLEM):
    expected = vars(spectrum(problem))

    def check():
        found = fp.condition(problem, solution(problem=problem), settings(flags))
        assert vars(found) == pytest.approx(expected, rel=2e-5)

    return outcome(check)


@pytest.mark.parametrize("kind", types_of(PETSc.SNES))
def test_every_snes(kind):
    found = solving(f"-snes_type {kind} -snes_max_funcs 30")
    assert found == RIGHT or kind != "newtonls"


@pytest.mark.parametrize("kind", LINE_SEARCHES)
def test_every_line_search(kind):
    found = solving(f"-snes_linesearch_type {kind}")
    assert found == RIGHT or kind not in ("bt", "cp")


@pytest.mark.parametrize("kind", types_of(PETSc.KSP))
def test_every_ksp(kind):
    found = solving(f"-ksp_type {kind} -ksp_max_it 20")
    assert found == RIGHT or kind not in ("cg", "gmres", "bcgs", "minres")


@pytest.mark.parametrize("kind", types_of(PETSc.PC))
def test_every_pc(kind):
    found = solving(f"-pc_type {kind} -ksp_max_it 40")
    assert found == RIGHT or kind not in ("jacobi", "lu", "gamg", "mg")


@pytest.mark.parametrize("kind", types_of(slepc().EPS))
def test_every_eps(kind):
    found = conditioning(f"-eps_type {kind} -eps_max_it 100", SMALL)
    assert found == RIGHT or kind not in ("krylovschur", "lapack", "lobpcg")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("-ksp_atol 10", GAVE_UP),
        ("-ksp_max_it 0", GAVE_UP),
        ("-ksp_rtol 0.99", RIGHT),
        ("-ksp_type preonly", RIGHT),
        ("-ksp_converged_reason true", RIGHT),
        ("-snes_lag_jacobian -2", RIGHT),
        ("-snes_mf_operator 1", RIGHT),
        ("-snes_convergence_test skip", RIGHT),
        ("-snes_type newtontr", RIGHT),
        ("-snes_type ngmres -npc_snes_type newtonls", RIGHT),
        ("-snes_type ksponly", GAVE_UP),
        ("-snes_fd 1", REFUSED),
        ("-pc_mg_levels 1", RIGHT),
        ("-pc_mg_levels 9 -pc_mg_galerkin both", RIGHT),
        ("-pc_mg_levels 0", REFUSED),
        ("-mg_coarse_pc_type mg -mg_coarse_pc_mg_levels 2", REFUSED),
    ],
)
def test_newton(flags, expected):
    """At accuracy 0 another path picks other skeletons, which alone can move u by 1e-7."""
    assert solving(flags, max_steps=40, accuracy=1) == expected


def test_a_ksp_that_measures_no_residual():
    assert solving("-ksp_norm_type none -ksp_max_it 5") != REFUSED


@pytest.mark.parametrize("flags", ["-snes_atol 10", "-snes_rtol 0.9", "-snes_stol 10"])
def test_stopping_early_leaves_a_small_error(flags):
    assert solving(flags, allowed=1e-3) == RIGHT
    assert fp.solve(PROBLEM, settings(flags)).iterations < solution().iterations


@pytest.mark.parametrize("method", ["flow", "degree 2"])
@pytest.mark.parametrize(("flags", "expected"), [("-ksp_atol 10", GAVE_UP), ("-pc_mg_levels 2", RIGHT)])
def test_other_methods(method, flags, expected):
    assert solving(flags, method) == expected


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("-ksp_type preonly -pc_type lu", RIGHT),
        ("-ksp_atol 10", RIGHT),
        ("-eps_conv_abs 1 -eps_ncv 2 -eps_max_it 1", GAVE_UP),
    ],
)
def test_condition(flags, expected):
    assert conditioning(flags) == expected


@pytest.mark.parametrize("flags", ["-ksp_atol 10", "-ksp_type preonly -pc_type lu", "-ksp_type bcgs"])
def test_no_estimate_without_a_converged_lanczos_process(flags):
    assert outcome(lambda: fp.preconditioned_condition(PROBLEM, solution(), settings(flags))) != RIGHT


def test_critical_does_not_depend_on_the_linear_solver():
    problem = Problem(meshes.interval(24), 0.25, f="exp(-9*x^2)")
    found = fp.critical(problem, settings("-ksp_atol 1e9")).factor
    assert found == pytest.approx(fp.critical(problem, settings()).factor, rel=1e-6)


def test_the_command_line_survives_the_name_of_every_type(launch):
    """Each name is tried on a solver of its own, before the work."""
    kinds = {"snes": PETSc.SNES, "ksp": PETSc.KSP, "pc": PETSc.PC, "eps": slepc().EPS}
    script = f"""
from fracplateau.cli.main import main
for name, types in { {name: types_of(kind) for name, kind in kinds.items()} }.items():
    for kind in types:
        assert main(["solve", f"-{{name}}_type", kind, "-s", "7"]) == 2
        from fracplateau.parallel import PETSc
        PETSc.Options().delValue(f"{{name}}_type")
"""
    done = launch("python", "-c", script)
    assert done.returncode == 0 and "-snes_type aspin cannot be used" in done.stderr, done.stderr


def test_watching_the_default_solver_costs_no_check(monkeypatch):
    monkeypatch.setattr(Confirmation, "measure", lambda *_: pytest.fail("an extra solve"))
    assert solving("-snes_monitor true -ksp_converged_reason true -snes_max_it 20") == RIGHT


def test_options_in_effect_are_those_that_were_read():
    with petsc_options({"g": "x - 1", "ksp_type": "cr", "pc_sor_omega": 1.5}):
        fp.solve(PROBLEM, settings())
        assert choices.options_in_effect() == {"ksp_type": "cr"}


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("-pc_type ilu", REFUSED),
        ("-pc_type bjacobi", RIGHT),
        ("-pc_mg_levels 1", RIGHT),
        ("-ksp_atol 10", GAVE_UP),
        ("-snes_type newtontr", RIGHT),
        ("-snes_mf_operator 1", RIGHT),
    ],
)
def test_all_ranks_agree(flags, expected):
    assert solving(flags, max_steps=40, accuracy=1) == expected


@pytest.mark.mpi(min_size=2)
def test_condition_on_several_ranks():
    assert conditioning("-ksp_type preonly -pc_type jacobi", SMALL) == RIGHT


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_an_error_of_a_callback_is_unwrapped(depth):
    error = mine = KeyboardInterrupt()
    for _ in range(depth):
        error, error.__cause__ = PETSc.Error(101), error
    with pytest.raises(KeyboardInterrupt) as raised, choices.unwrapped():
        raise error
    assert raised.value is mine


@pytest.mark.parametrize(
    ("error", "cause", "expected"),
    [
        (PETSc.Error(55), KeyError(), PETSc.Error),
        (SystemError(), PETSc.Error(86), PETSc.Error),
        (SystemError(), KeyError(), SystemError),
    ],
)
def test_other_errors_come_out_as_what_they_are(error, cause, expected):
    with pytest.raises(expected), choices.unwrapped():
        raise error from cause
