"""Starting MPI, PETSc and SLEPc, once, in the same way for the command line and for library use."""

from __future__ import annotations

import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from fracplateau.errors import InputError

# Debian keeps each build in a folder of its own below here, as in petscdir/petsc64-3.18/ARCH-real.
DEBIAN_ROOT = Path("/usr/lib")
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
    module = importlib.import_module("petsc4py.PETSc")
    if (scalar := np.dtype(module.ScalarType)) != np.float64:
        raise InputError(
            f"the PETSc of {Path(module.__file__ or '').parent} computes in {scalar}; use a real, "
            "double-precision build. See docs/install.md"
        )
    return module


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
    if _threads_are_chosen():
        return
    # The variables reach libraries loaded later, such as SciPy's own OpenBLAS.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    threadpool_limits(limits=1)


@contextmanager
def few_threads() -> Iterator[None]:
    """`limit_threads` for a while. Threads that wait for a busy core can make a solve four times slower."""
    if _threads_are_chosen():
        yield
        return
    with threadpool_limits(limits=1, user_api="blas"):
        yield


def _threads_are_chosen() -> bool:
    return any(os.environ.get(variable) for variable in THREAD_VARIABLES)


def _import(library: str) -> Any:
    """Import petsc4py or slepc4py. Debian keeps them off the path unless PETSC_DIR or SLEPC_DIR is set."""
    package = f"{library}4py"
    found = _folder_of(package)
    if library == "petsc":
        if found is None:
            sys.path.append(str(_best_debian_petsc()))
    elif wanted := _debian_slepc_for(_folder_of("petsc4py")):
        # Debian chooses its default PETSc and its default SLEPc apart, so they need not fit.
        if found is None or (found != wanted and found.is_relative_to(DEBIAN_ROOT / "slepcdir")):
            if package in sys.modules or not (wanted / package).is_dir():
                raise InputError(f"the SLEPc that fits this PETSc is {wanted}: install it, and set SLEPC_DIR")
            sys.path.insert(0, str(wanted))
    elif found is None:
        raise _missing(package)
    return importlib.import_module(package)


def _missing(package: str) -> ImportError:
    return ImportError(f"{package} is not installed: see docs/install.md, or use ./run", name=package)


def _folder_of(package: str) -> Path | None:
    spec = importlib.util.find_spec(package)
    return Path(spec.origin).resolve().parents[1] if spec and spec.origin else None


def _debian_slepc_for(petsc_folder: Path | None) -> Path | None:
    """Where the SLEPc of the same version, scalars and indices belongs; None unless PETSc is Debian's."""
    if petsc_folder is None or not petsc_folder.is_relative_to(DEBIAN_ROOT / "petscdir"):
        return None
    return DEBIAN_ROOT / str(petsc_folder.relative_to(DEBIAN_ROOT)).replace("petsc", "slepc")


def _best_debian_petsc() -> Path:
    """Of the real builds: one that has its SLEPc, then one with 32-bit indices, then the newest."""

    def merit(folder: Path) -> tuple[bool, bool, list[int]]:
        build, slepc_folder = folder.parents[3].name, _debian_slepc_for(folder)
        paired = slepc_folder is not None and (slepc_folder / "slepc4py").is_dir()
        return paired, not build.startswith("petsc64"), [int(part) for part in re.findall(r"\d+", build)]

    packages = list(DEBIAN_ROOT.glob("petscdir/petsc*/*-real/lib/python3/dist-packages/petsc4py"))
    if not packages:
        raise _missing("petsc4py")
    return max((package.parent for package in packages), key=merit)
