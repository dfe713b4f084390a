"""Any choice of test files can be run together."""

from pathlib import Path

CHECK = """
import runpy, sys

for path in sys.argv[1:]:
    runpy.run_path(path)
    assert "mpi4py.MPI" not in sys.modules and "petsc4py.PETSc" not in sys.modules, path
"""


def test_no_conftest_starts_mpi(launch):
    """Pytest loads them before it starts its workers, whose mpiexec would inherit MPI's variables."""
    done = launch("python", "-c", CHECK, *Path(__file__).parent.rglob("conftest.py"))
    assert done.returncode == 0, done.stderr
