"""What PETSc's options database says about the solvers. Importing this does not start PETSc."""

from __future__ import annotations

import ctypes
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

from fracplateau import runtime
from fracplateau.errors import InputError, NotConvergedError

# This program's values of PETSc's options, which the user's override.
DEFAULTS = {
    # Each unknown is tied to hundreds of others, so GAMG must drop weak entries to find small aggregates.
    "pc_gamg_threshold": "0.03",
    # The largest eigenvalue belongs to a few cells at ∂Ω, and PETSc's estimate can fall short by more than
    # its usual tenth. The smoother would then amplify that mode, and CG break down.
    "mg_levels_ksp_chebyshev_esteig": "0,0.1,0,1.5",
}
# Of the solvers that check the user's, so that none of the user's options reaches them.
PRIVATE = "fracplateau_check_"

# PETSc's error codes. The one for an exception in a Python callback has changed.
OUT_OF_MEMORY, FROM_PYTHON, _NOT_CONVERGED = 55, (-1, 101), (82, 91)

LINEAR, NONLINEAR, EIGEN = "ksp|pc|mg|mat", "snes|npc", "eps|st|bv|ds|rg"
_ALL = f"{LINEAR}|{NONLINEAR}|{EIGEN}|vec"
# These watch a solver, or limit its outer steps. They cannot make it claim a wrong answer.
_HARMLESS = re.compile(
    r"(^|_)(monitor|view|converged_reason|converged_rate)(_|$)"
    r"|^snes_(max_it|max_funcs|test_jacobian)$|^eps_(max_it|ncv|mpd|nev|tol)$"
)
# PETSc does not check that these have what they need, and crashes. They are named under any prefix.
_CRASHING = {
    ("snes_type", "snes_composite_sneses"): ("aspin", "needs a DM with subdomains"),
    ("ksp_type",): ("fetidp", "needs a matrix of type MATIS"),
    ("eps_type",): ("ciss", "finds only all the eigenvalues in a region"),
    ("pc_type", "pc_composite_pcs"): ("redistribute", "is for matrices with rows that are only a diagonal"),
}


def given(classes: str = _ALL) -> list[str]:
    """The user's options for these classes of PETSc objects, under any prefix. None is marked as read."""
    names = re.findall(r"(?:^| )-([a-z]\w*)", _database_text().lower())
    return [
        name
        for name in dict.fromkeys(names)
        if re.search(rf"(^|_)({classes})_", name) and not name.startswith(PRIVATE) and not _is_default(name)
    ]


def changed(*classes: str) -> bool:
    """Whether the user has changed a solver of these classes, so that its claims need checking."""
    return not all(_HARMLESS.search(name) for name in given("|".join(classes)))


def refuse_crashes() -> None:
    """Raise InputError for a choice that would end the process."""
    database = runtime.petsc().Options()
    for name in given():
        for endings, (kind, why) in _CRASHING.items():
            if name.endswith(endings) and kind in _unread_value(name).split(","):
                raise InputError(f"-{name} {kind} cannot be used here: it {why}")
        is_server = name.endswith("pc_type") and _unread_value(name) == "mpi"
        if is_server and runtime.petsc().Sys.getVersion() >= (3, 19):  # 3.18 falls back on a plain solver.
            raise InputError(f"-{name} mpi cannot be used here: it is for PETSc's linear solver server")
        if name.endswith("_pc_mg_levels"):
            raise InputError(f"-{name} cannot be used here: only the outer preconditioner has coarser meshes")
        if name == "pc_mg_levels" and database.getString("pc_type", "mg") not in ("mg", "gamg"):
            raise InputError("-pc_mg_levels goes only with -pc_type mg or gamg")


def options_in_effect() -> dict[str, str]:
    """The user's solver options that PETSc has read so far, from any source. A switch has the value ""."""
    database = runtime.petsc().Options()
    return {name: database.getString(name, "") for name in given() if was_used(name)}


def was_used(name: str) -> bool:
    petsc = runtime.petsc()
    if hasattr(petsc.Options, "used"):
        return bool(petsc.Options().used(name))
    # Old releases of petsc4py do not wrap this function.
    used = ctypes.c_int(0)
    _library().PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def reason_for(error: Any) -> str:
    """The message of a PETSc error on one line, without its traceback."""
    lines = (line.split("] ", 1)[-1].strip() for line in str(error).splitlines()[1:])
    reason = "; ".join(line for line in lines if line and not re.search(r"\(\) (at|line) ", line))
    return reason or f"error {error.ierr}"


def refusal_of(error: Any, flags: list[str]) -> Exception:
    """A PETSc error that these flags can have caused, as one of ours."""
    kind = NotConvergedError if error.ierr in _NOT_CONVERGED else InputError
    return kind(f"PETSc cannot work with its flags ({', '.join(flags)}): {reason_for(error)}")


@contextmanager
def unwrapped() -> Iterator[None]:
    """Let an exception out as it was raised.

    New releases of petsc4py wrap one from a callback in their own, and slepc4py 3.25 those in a SystemError.
    """
    petsc_error = runtime.petsc().Error
    try:
        yield
    except (petsc_error, SystemError) as error:
        cause: Any = error.__cause__ if isinstance(error, SystemError) else error
        if not isinstance(cause, petsc_error):
            raise
        while isinstance(cause, petsc_error) and cause.ierr in FROM_PYTHON and cause.__cause__ is not None:
            cause = cause.__cause__
        if cause is error:
            raise
        raise cause from cause.__cause__


def _is_default(name: str) -> bool:
    return name in DEFAULTS and _unread_value(name) == DEFAULTS[name]


def _unread_value(name: str) -> str:
    """The first word of an option's value, which stays unread for the warning about flags without effect."""
    found = re.search(rf"(?:^| )-{name} (\S*)", _database_text().lower())
    return found[1] if found else ""


def _database_text() -> str:
    """petsc4py's `Options.getAll` parses this text too, but fails on a value such as "x - 1"."""
    library, text = _library(), ctypes.c_char_p()
    if code := library.PetscOptionsGetAll(None, ctypes.byref(text)):
        raise runtime.petsc().Error(code)
    found = (text.value or b"").decode(errors="replace")
    # PetscFree is a macro that calls through this pointer.
    signature = ctypes.CFUNCTYPE(
        ctypes.c_int, ctypes.c_char_p, ctypes.c_int, ctypes.c_char_p, ctypes.c_char_p
    )
    signature(ctypes.c_void_p.in_dll(library, "PetscTrFree").value or 0)(text, 0, b"given", b"choices.py")
    return found


@cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL(runtime.petsc().__file__)


@contextmanager
def petsc_options(options: Mapping[str, object], override: bool = True) -> Iterator[None]:
    """Put options in PETSc's database for a while. Unless `override`, those already there win."""
    database = runtime.petsc().Options()
    before = {name: database.getString(name) if database.hasName(name) else None for name in options}
    changed = [name for name in options if override or before[name] is None]
    for name in changed:
        database.setValue(name, options[name])
    try:
        yield
    finally:
        for name in changed:
            # PETSc would report an option that was never read as a mistake of the user's.
            database.hasName(name)
            if before[name] is None:
                database.delValue(name)
            else:
                database.setValue(name, before[name])
