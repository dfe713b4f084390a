import json
import re
import sys
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fracplateau as fp
from fracplateau.runtime import THREAD_VARIABLES

NO_CHOICE = dict.fromkeys(THREAD_VARIABLES, "")


def test_library_use_leaves_the_host_program_alone(launch):
    program = """
import json, os, signal
caught = []
signal.signal(signal.SIGTERM, lambda *_: caught.append(True))
from fracplateau.runtime import petsc, slepc
slepc()
os.kill(os.getpid(), signal.SIGTERM)
options = petsc().Options()
print(json.dumps([options.hasName("pc_type"), options.getString("ksp_type"), caught]))
"""
    unset = {"PETSC_DIR": "", "SLEPC_DIR": ""} if "/usr/lib/petscdir" in "".join(sys.path) else {}
    done = launch(sys.executable, "-c", program, "-pc_type", "none", PETSC_OPTIONS="-ksp_type cr", **unset)
    assert json.loads(done.stdout) == [False, "cr", [True]], done.stderr


def test_ranks_get_one_blas_thread_unless_the_user_chose(launch):
    program = """
import os
del os.environ["OMP_NUM_THREADS"]  # LLVM's OpenMP aborts on an empty value
import numpy
from threadpoolctl import threadpool_info
from fracplateau.runtime import limit_threads
threads = lambda: max((library["num_threads"] for library in threadpool_info()), default=1)
before = threads()
os.environ["OMP_NUM_THREADS"] = "2"
limit_threads()
assert threads() == before
del os.environ["OMP_NUM_THREADS"]
limit_threads()
import scipy.linalg
assert threads() == 1
"""
    done = launch(sys.executable, "-c", program, **NO_CHOICE)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("chosen", "expected"), [("", 1), ("2", 2)])
def test_library_calls_use_one_blas_thread_and_give_the_others_back(chosen, expected, monkeypatch):
    for variable in THREAD_VARIABLES:
        monkeypatch.setenv(variable, chosen)
    seen = set()

    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def f(x):
        seen.update(threads())
        return 1 + 0 * x

    problem = fp.Problem(fp.meshes.interval(8), 0.25, f=f)
    solution = fp.solve(problem)
    calls = {
        fp.solve: (),
        fp.critical: (),
        fp.condition: (solution,),
        fp.preconditioned_condition: (solution,),
    }
    with threadpool_limits(2, "blas"):
        for call, more in calls.items():
            seen.clear()
            call(problem, *more)
            assert seen == {expected} and threads() == {2}
        with pytest.raises(fp.StoppedError):
            fp.solve(problem, stop=lambda: True)
        assert threads() == {2}


def debian_folder(root, library, build):
    version, _, scalar = build.partition(" ")
    return (
        root
        / f"{library}dir/{library}{version}/x86_64-linux-gnu-{scalar or 'real'}/lib/python3/dist-packages"
    )


@pytest.mark.parametrize(
    ("petscs", "slepcs", "on_path", "chosen"),
    [
        (["3.18", "64-3.18", "3.22 complex"], ["3.18", "64-3.18"], {}, "3.18"),
        (["3.9", "3.18", "3.22"], ["3.9", "3.18"], {}, "3.18"),
        (["3.18", "64-3.18"], ["64-3.18"], {}, "64-3.18"),
        (["3.18", "64-3.18"], ["3.18", "64-3.18"], {"petsc": "64-3.18", "slepc": "3.18"}, "64-3.18"),
        (["64-3.18"], ["3.18"], {}, None),
    ],
)
def test_debians_petsc_gets_its_own_slepc(launch, tmp_path, petscs, slepcs, on_path, chosen):
    for library, builds in (("petsc", petscs), ("slepc", slepcs)):
        for build in builds:
            package = debian_folder(tmp_path, library, build) / f"{library}4py"
            package.mkdir(parents=True)
            (package / "__init__.py").write_text(f"print({build!r})")
    program = f"""
import pathlib, sys
from fracplateau import runtime
runtime.DEBIAN_ROOT = pathlib.Path({str(tmp_path.resolve())!r})
sys.meta_path[:] = [finder for finder in sys.meta_path if "_frozen" in finder.__module__]
sys.path[:] = {[str(debian_folder(tmp_path, *each)) for each in on_path.items()]}
runtime._import("petsc"), runtime._import("slepc")
"""
    done = launch(sys.executable, "-c", program)
    if chosen:
        assert done.stdout.split() == [chosen, chosen], done.stderr
    else:
        assert re.search("InputError: the SLEPc that fits this PETSc is .*slepc64-3.18", done.stderr)


@pytest.mark.parametrize("scalar", ["complex128", "float32"])
def test_only_real_double_precision_is_accepted(launch, scalar):
    program = f"""
import sys, numpy
from fracplateau import runtime
from fracplateau.cli.main import main
runtime.start().ScalarType = numpy.{scalar}
sys.exit(main(["solve"]))
"""
    done = launch(sys.executable, "-c", program)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1
    assert f"computes in {scalar}" in done.stderr


@pytest.mark.parametrize(("scalar", "status"), [("float64", 0), ("complex128", 1), ("float32", 1)])
def test_run_passes_over_other_builds(launch, tmp_path, scalar, status):
    for package in ("petsc4py", "slepc4py"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").write_text("__version__ = '3.18.5'")
        (tmp_path / package / "lib.py").write_text(
            f"ImportPETSc = ImportSLEPc = lambda: type('Build', (), dict(ScalarType={scalar!r}))"
        )
    script = (Path(__file__).parents[2] / "run").read_text()
    check = re.search(r"^has_petsc\(\) \{.*?^\}", script, re.MULTILINE | re.DOTALL)[0]
    assert launch("bash", "-c", f'{check}; has_petsc "$0"', sys.executable).returncode == status


def test_error_from_within_newtons_method_ends_a_script_as_usual(launch):
    script = (
        "import fracplateau as fp; "
        "fp.solve(fp.Problem(fp.meshes.disk(0.2), 0.25, f=-1), stop=lambda: {}['mine'])"
    )
    done = launch(sys.executable, "-c", script)
    assert done.returncode == 1 and done.stderr.endswith("KeyError: 'mine'\n")
