"""What all tests share: safety under mpiexec, and a way to start programs."""

import faulthandler
import importlib.util
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

# Taken before MPI starts: a child that inherits MPI's own variables tries to join the parent's job.
ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    **os.environ,
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
}
DEADLOCK_SECONDS = 600


class RankGuard:
    """Ends all ranks when a test fails or hangs on one, since the others would wait for it for ever."""

    def __init__(self, comm):
        self.comm = comm
        # Duplicated while pytest is not capturing, so that it reaches the terminal later.
        self.stderr = os.dup(2)

    def pytest_runtest_logstart(self):
        faulthandler.dump_traceback_later(DEADLOCK_SECONDS, exit=True, file=self.stderr)

    def pytest_runtest_logfinish(self):
        faulthandler.cancel_dump_traceback_later()

    def pytest_runtest_logreport(self, report):
        if report.failed:
            heading = f"FAILED on rank {self.comm.rank} of {self.comm.size}: {report.nodeid}"
            os.write(self.stderr, f"\n{report.longreprtext}\n{report.capstdout}\n{heading}\n".encode())
            time.sleep(0.5)  # for the launcher to pass that on
            self.comm.Abort(1)

    pytest_collectreport = pytest_runtest_logreport


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if not (config.getoption("--with-mpi", False) or config.getoption("--only-mpi", False)):
        return
    from mpi4py import MPI

    from fracplateau.cli.launcher import mismatch

    # Otherwise the MPI tests would pass, each on a single rank.
    if found := mismatch(os.environ, MPI.COMM_WORLD.size, MPI.get_vendor()[0]):
        raise pytest.UsageError(found[0])
    if MPI.COMM_WORLD.size > 1:
        config.pluginmanager.register(RankGuard(MPI.COMM_WORLD))


@pytest.fixture(scope="session")
def environment():
    """The variables for a child process, with this interpreter's programs first on PATH."""
    return dict(ENVIRONMENT)


@pytest.fixture
def launch(tmp_path):
    """Run a command in the test's own folder, under mpiexec if `ranks` is given, and capture its output."""

    def run(*command, ranks=None, cwd=tmp_path, **variables):
        launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
        return subprocess.run(
            [*launcher, *map(str, command)],
            cwd=cwd,
            env=ENVIRONMENT | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=DEADLOCK_SECONDS,
        )

    return run


@pytest.fixture(scope="session")
def needs_gmsh():
    if (
        not importlib.util.find_spec("gmsh")
        or subprocess.run([sys.executable, "-c", "import gmsh"]).returncode
    ):
        pytest.skip("Gmsh does not load")
