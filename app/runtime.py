"""Starting MPI, PETSc and SLEPc, once, in the same way for the command line and for library use."""

from __future__ import annotations

import importlib
import importlib.util
import os
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def start(arguments: Sequence[str] = ()) -> Any:
    """Initialise PETSc with `arguments` and PETSC_OPTIONS, unless it runs already; return its module.

    `sys.argv` belongs to the host program and is never read.
    """
    # MPI comes first so that it is finalised last: PETSc's -log_view communicates at exit.
    from mpi4py import MPI

    # PETSc's handler would abort on the SIGTERM with which a scheduler asks for a checkpoint.
    _import("petsc").init(["fracplateau", "-no_signal_handler", *arguments])
    if MPI.COMM_WORLD.size > 1:
        limit_threads()
    return importlib.import_module("petsc4py.PETSc")


@cache
def petsc() -> Any:
    """The module `petsc4py.PETSc`, initialised."""
    return start()


@cache
def slepc() -> Any:
    """The module `slepc4py.SLEPc`, initialised."""
    petsc()
    _import("slepc")
    return importlib.import_module("slepc4py.SLEPc")


def limit_threads() -> None:
    """Use one BLAS thread, unless the user has chosen a number. The products here are too small for more."""
    if any(os.environ.get(variable) for variable in THREAD_VARIABLES):
        return
    from threadpoolctl import threadpool_limits

    # The variables reach libraries loaded later, such as SciPy's own OpenBLAS.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    threadpool_limits(limits=1)


def _import(library: str) -> Any:
    """Import petsc4py or slepc4py. Debian keeps them off the path unless PETSC_DIR or SLEPC_DIR is set."""
    package = f"{library}4py"
    if package not in sys.modules and importlib.util.find_spec(package) is None:
        pattern = f"{library}*/*-real/lib/python3/dist-packages/{package}"
        found = sorted(Path(f"/usr/lib/{library}dir").glob(pattern))
        if not found:
            raise ImportError(f"{package} is not installed: see docs/install.md, or use ./run", name=package)
        sys.path.append(str(found[-1].parent))
    return importlib.import_module(package)
