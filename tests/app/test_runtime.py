import json
import sys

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
import numpy, os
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
