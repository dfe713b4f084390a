"""The flags that are not ours: handing them to PETSc, and catching those it would ignore in silence."""

from __future__ import annotations

import os
import re
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from fracplateau import runtime
from fracplateau.cli import values
from fracplateau.cli.flags import FLAGS
from fracplateau.cli.options import Options, suggestion
from fracplateau.cli.viewers import check_viewer, takes_viewer
from fracplateau.cli.words import Entry
from fracplateau.errors import InputError
from fracplateau.solvers.choices import (
    FROM_PYTHON,
    OUT_OF_MEMORY,
    PRIVATE,
    refusal_of,
    refuse_crashes,
    unwrapped,
    was_used,
)

_CLASSES = "snes|ksp|pc|mat|vec|eps|st|bv|ds"
# Inner solvers put a prefix before a flag, as in -mg_levels_ksp_type.
_INNER = re.compile(rf"(?=_((?:{_CLASSES})_\w+))")
_NUMERIC = re.compile(r"(^|_)(snes|ksp|eps)_([ars]?tol|divtol|max_it|max_funcs|nev|ncv)$")
_TYPE = re.compile(r"(?:^|_)(snes|ksp|pc|eps)_type$")
_SWITCHES_READ_AT_EXIT = ("options_left", "options_view")
_READ_AT_EXIT = ("log_", "options_", "malloc", "memory_view", "citations", "objects_dump", "mpi_linear")


def install(options: Options) -> None:
    """Start PETSc, with every flag in its options database."""
    words = [word for name, entry in options.foreign.items() for word in (f"-{name}", entry.text or "")]
    database = _start(["-skip_petscrc", *words]).Options()  # those files have been read
    runtime.limit_threads()
    for name, entry in (options.foreign | options.entries).items():
        if name not in ("help", "version"):
            database.setValue(name, entry.text)
    for name in options.entries:
        database.hasName(name)  # marks it as used, for -options_left


def _start(words: list[str]) -> Any:
    """A PETSc that is only starting takes no error handler, so its report is caught on the way out."""
    kept = os.dup(2)
    with tempfile.TemporaryFile() as caught:
        os.dup2(caught.fileno(), 2)
        try:
            petsc, failure = runtime.start(words), None
        except RuntimeError as error:
            failure = error
        finally:
            os.dup2(kept, 2)
            os.close(kept)
        caught.seek(0)
        report = caught.read().decode(errors="replace")
    if failure is None:
        sys.stderr.write(report)
        return petsc
    reason = "; ".join(re.findall(r"PETSC ERROR: (?!-)(.+)", report)[:2]) or str(failure)
    raise InputError(f"PETSc does not start with the flags {' '.join(filter(None, words[1:]))}: {reason}")


def check(options: Options) -> None:
    """Refuse a flag that this PETSc does not have, and the commonest bad values."""
    refuse_crashes()  # some types do not even survive the trial of their name below
    for name, entry in options.foreign.items():
        if not _exists(name):
            if entry.ambient:
                continue  # it may be another program's, and gets the warning for flags without effect
            hint = suggestion(name, FLAGS.keys() | _known_names(), "-") or "; --help lists the flags"
            if name in ("n", "np"):
                hint = "; the number of ranks comes first, as in ./run -n 2 solve or mpiexec -n 2 fracplateau"
            raise InputError(f"{entry.place}unknown flag -{name}{hint}")
        try:
            _check_value(entry)
        except ValueError as error:
            runtime.petsc().Options().delValue(name)  # or PETSc may stumble over it on exit
            raise InputError(f"{entry.place}{entry}: {error}") from None


def unused(options: Options) -> list[str]:
    """The flags that PETSc has not looked at so far."""
    return [name for name in options.foreign if not name.startswith(_READ_AT_EXIT) and not was_used(name)]


def refusal(error: Exception, options: Options) -> Exception | None:
    """An error of PETSc's as bad input, if PETSc has been given flags that can have caused it."""
    petsc = sys.modules.get("petsc4py.PETSc")
    if petsc is None or not isinstance(error, petsc.Error) or error.ierr in FROM_PYTHON:
        return None
    if error.ierr == OUT_OF_MEMORY:
        return InputError("PETSc is out of memory; use a coarser mesh, or more nodes")
    suspects = [entry for name, entry in options.foreign.items() if was_used(name)]
    if not suspects:
        return None
    return refusal_of(error, [f"{entry.place}{entry}" for entry in suspects])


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
    if text and entry.name in _SWITCHES_READ_AT_EXIT:
        values.boolean(text)
    if text and takes_viewer(entry.name):
        check_viewer(text)
    if match := _TYPE.search(entry.name):
        petsc = runtime.petsc()
        kind = getattr(runtime.slepc() if match[1] == "eps" else petsc, match[1].upper())
        solver = kind().create(comm=petsc.COMM_SELF)
        try:
            with unwrapped():
                solver.setType(text)
            if text == "pipelcg":  # cannot be destroyed before it has taken its defaults
                solver.setOptionsPrefix(PRIVATE)
                solver.setFromOptions()
        except petsc.Error:
            types = {value for value in vars(kind.Type).values() if isinstance(value, str)} - {text}
            raise ValueError(f"this PETSc has no such type{suggestion(text, types)}") from None
        finally:
            solver.destroy()
