"""The flags that are not ours: handing them to PETSc, and catching those it would ignore in silence."""

from __future__ import annotations

import ctypes
import re
from functools import cache
from pathlib import Path

from fracplateau import runtime
from fracplateau.cli import values
from fracplateau.cli.flags import FLAGS
from fracplateau.cli.options import Entry, Options, suggestion
from fracplateau.errors import InputError

_CLASSES = "snes|ksp|pc|mat|vec|eps|st|bv|ds"
# Inner solvers put a prefix before a flag, as in -mg_levels_ksp_type.
_INNER = re.compile(rf"(?=_((?:{_CLASSES})_\w+))")
_NUMERIC = re.compile(r"(^|_)(snes|ksp|eps)_([ars]?tol|divtol|max_it|max_funcs|nev|ncv)$")
_TYPE = re.compile(r"(?:^|_)(snes|ksp|pc|eps)_type$")
_READ_AT_EXIT = ("log_", "options_", "malloc", "memory_view", "citations", "objects_dump", "mpi_linear")


def install(options: Options) -> None:
    """Start PETSc, with every flag in its options database."""
    words = [word for name, entry in options.foreign.items() for word in (f"-{name}", entry.text or "")]
    database = runtime.start(words).Options()
    runtime.limit_threads()
    for name, entry in (options.foreign | options.entries).items():
        if name not in ("help", "version"):
            database.setValue(name, entry.text)
    for name in options.entries:
        database.hasName(name)  # marks it as used, for -options_left


def check(options: Options) -> None:
    """Refuse a flag that this PETSc does not have, and the commonest bad values."""
    for name, entry in options.foreign.items():
        if not _exists(name):
            hint = suggestion(name, FLAGS.keys() | _known_names(), "-") or "; --help lists the flags"
            if name in ("n", "np"):
                hint = "; the number of ranks comes first, as in ./run -n 2 solve or mpiexec -n 2 fracplateau"
            raise InputError(f"{entry.place}unknown flag -{name}{hint}")
        try:
            _check_value(entry)
        except ValueError as error:
            raise InputError(f"{entry.place}-{name} {entry.text or ''}: {error}") from None


def unused(options: Options) -> list[str]:
    """The flags that PETSc has not looked at so far."""
    return [name for name in options.foreign if not name.startswith(_READ_AT_EXIT) and not _was_used(name)]


def _was_used(name: str) -> bool:
    petsc = runtime.petsc()
    if hasattr(petsc.Options, "used"):
        return bool(petsc.Options().used(name))
    # Old releases of petsc4py do not wrap this function.
    used = ctypes.c_int(0)
    ctypes.CDLL(petsc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def _exists(name: str) -> bool:
    known = _known_names()
    if not known:
        return bool(re.search(rf"(^|_)({_CLASSES})_", name)) or name.startswith((*_READ_AT_EXIT, "info"))
    spellings = {name, *_INNER.findall(name)}
    return not known.isdisjoint(spellings | {re.sub(r"\d+$", "", spelling) for spelling in spellings})


@cache
def _known_names() -> frozenset[str]:
    """The flags that occur in the loaded PETSc and SLEPc libraries; none where they cannot be found.

    PETSc keeps no list of its flags, and they change with its version and configuration.
    """
    runtime.slepc()
    try:
        libraries = set(re.findall(r"/.*/lib(?:petsc|slepc)[^/\n]*", Path("/proc/self/maps").read_text()))
        names = {
            name.decode().lower()
            for library in libraries
            for name in re.findall(rb"-([a-z]+_\w+)(?:%\w+)?\0", Path(library).read_bytes())
        }
    except OSError:
        return frozenset()
    return frozenset(names | {"info", "citations", "history"}) if "ksp_rtol" in names else frozenset()


def _check_value(entry: Entry) -> None:
    text = entry.text or ""
    if _NUMERIC.search(entry.name) and not re.search("default|decide|determine|unlimited", text.lower()):
        values.number(text)
    if match := _TYPE.search(entry.name):
        petsc = runtime.petsc()
        kind = getattr(runtime.slepc() if match[1] == "eps" else petsc, match[1].upper())
        solver = kind().create(comm=petsc.COMM_SELF)
        try:
            solver.setType(text)
        except petsc.Error:
            types = {value for value in vars(kind.Type).values() if isinstance(value, str)} - {text}
            raise ValueError(f"this PETSc has no such type{suggestion(text, types)}") from None
        finally:
            solver.destroy()
