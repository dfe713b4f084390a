"""A file's contents as meshio holds them, through meshio or, where that falls short, through Gmsh."""

from __future__ import annotations

import codecs
import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fracplateau.meshes.gmsh_process import GmshUnavailable, run_gmsh
from fracplateau.meshes.mesh import MeshError

if TYPE_CHECKING:
    import meshio

Notify = Callable[[str], None]

# XML declares its own encoding, and these formats refer to files beside them.
_READ_IN_PLACE = ("vtu", "xdmf", "dolfin-xml")
# meshio's readers of these wait for ever at the end of a truncated file. True for those that read bytes.
_ENDLESS = {"ansys": True, "off": False, "ply": True, "tecplot": False, "nastran": False, "mdpa": True}
# These formats neither count their cells nor mark their end.
_UNCOUNTED = ("obj", "abaqus", "mdpa", "permas")


def load(path: Path, notify: Notify, prefer_gmsh: bool = False) -> meshio.Mesh:
    """Read a file. With `prefer_gmsh`, meshio is the second choice for a Gmsh file, not the first."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise MeshError(f"the file cannot be read: {error.strerror}") from error
    kind = _format_of(path)
    plain = data if kind in _READ_IN_PLACE else _as_utf8(data)
    if not plain.strip():
        raise MeshError("the file is empty")
    if path.suffix.lower() == ".msh":
        kind = "ansys" if plain.lstrip().startswith(b"(") else "gmsh"
    if kind == "gmsh":
        plain = _whole_sections(plain)
    # Gmsh writes these two formats with headers that meshio does not accept.
    if kind == "nastran" and b"BEGIN BULK" not in plain:
        plain = b"BEGIN BULK\n" + plain
    if kind == "off":
        plain = re.sub(rb"\AOFF +(?=\d)", b"OFF\n", plain)
    _check_ending(plain, kind)
    # Gmsh takes CRLF as it is, and in place a script finds all that it includes.
    as_it_is = plain == (data.replace(b"\r\n", b"\n") if kind == "geo" else data)
    with _on_disk(path, None if as_it_is else plain) as source:
        if kind == "geo":
            return _through_gmsh(source, notify, is_script=True)
        if kind != "gmsh":
            contents = _through_meshio(source, kind, notify)
            if kind in _UNCOUNTED:
                _check_unused(contents, plain.endswith(b"\n"), notify)
            return contents
        if prefer_gmsh:
            with contextlib.suppress(MeshError):
                return _through_gmsh(source, notify)
        try:
            return _through_meshio(source, kind, notify)
        except MeshError as refusal:
            try:
                return _through_gmsh(source, notify)
            except GmshUnavailable as error:
                raise GmshUnavailable(f"{refusal}. If it is sound, {error}") from error


def _format_of(path: Path) -> str:
    import meshio  # Imported late: it is slow, and built-in domains do not need it.

    known = {".geo": ["geo"], ".geo_unrolled": ["geo"], **meshio.extension_to_filetypes}
    del known[".svg"]
    if path.suffix.lower() in (".node", ".ele"):
        raise MeshError(
            "TetGen files hold 3D meshes, and Triangle's are not read: convert it to .vtu or .msh"
        )
    for extension, formats in known.items():
        if path.name.lower().endswith(extension):
            return formats[0]
    raise MeshError(f"the file's extension names no mesh format. Known: {' '.join(sorted(known))}")


def _as_utf8(data: bytes) -> bytes:
    """Text as the readers expect it, however an editor saved it. Binary data is left alone."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    elif b"\0" in data:
        return data
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            # Only names and comments hold such bytes, so a wrong guess cannot change the geometry.
            text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").encode()


def _whole_sections(data: bytes) -> bytes:
    """A Gmsh file from its first section to its last. Both readers accept some that are cut short."""
    marks = list(re.finditer(rb"^[ \t]*(\$[A-Za-z]+)[ \t\r]*$", data, re.MULTILINE))
    names = [mark[1].decode() for mark in marks]
    # Gmsh would run anything else as a script.
    if "$MeshFormat" not in names:
        raise MeshError("the file is not a Gmsh mesh of format 2 or 4: it has no $MeshFormat section")
    last = next(name for name in reversed(names) if not name.startswith("$End"))
    if names[-1] != "$End" + last[1:]:
        raise MeshError(f"the file is truncated: it ends inside its {last} section")
    if "$Elements" not in names:
        raise MeshError(f"the file is truncated, or was saved before meshing: no $Elements follow {last}")
    return data[marks[names.index("$MeshFormat")].start(1) : marks[-1].end(1)] + b"\n"


def _check_ending(data: bytes, kind: str) -> None:
    """Refuse the truncated files that meshio would read in part (STL) or never finish matching (WKT)."""
    if kind == "wkt" and data.count(b"(") != data.count(b")"):
        raise MeshError("the file is truncated: its parentheses are not closed")
    if kind == "stl" and b"\0" not in data and b"endsolid" not in data.lower():
        raise MeshError("the file is truncated: it has no endsolid line")


def _check_unused(contents: meshio.Mesh, ends_a_line: bool, notify: Notify) -> None:
    """Nodes without cells are the only trace that lost cells leave in some formats."""
    nodes = [np.empty(0), *(np.ravel(block.data) for block in contents.cells)]
    unused = len(contents.points) - len(np.unique(np.concatenate(nodes)))
    if unused > 0 and not ends_a_line:
        raise MeshError(f"the file is truncated: it ends inside a line, and {unused} nodes are in no cell")
    if unused > 0:
        notify(f"ignored {unused} nodes that are in no cell: check that the file is whole")


@contextlib.contextmanager
def _on_disk(path: Path, replacement: bytes | None) -> Iterator[Path]:
    if replacement is None:
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="fracplateau-") as folder:
        copy = Path(folder, path.name)
        copy.write_bytes(replacement)
        # Scripts and input decks include their neighbours by relative names.
        if path.suffix.lower() in (".geo", ".inp"):
            for neighbour in path.absolute().parent.iterdir():
                if neighbour.name != path.name:
                    Path(folder, neighbour.name).symlink_to(neighbour)
        yield copy


class _FiniteFile(io.FileIO):
    """Raises an error when it is read again and again at its end."""

    empty_reads = 0

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self.empty_reads = 0 if count else self.empty_reads + 1
        if self.empty_reads > 100:
            raise EOFError("it ends too early")
        return count


def _through_meshio(path: Path, kind: str, notify: Notify) -> meshio.Mesh:
    import meshio

    chatter = io.StringIO()
    try:
        with contextlib.ExitStack() as stack:
            stack.enter_context(contextlib.redirect_stdout(chatter))
            stack.enter_context(contextlib.redirect_stderr(chatter))
            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore")
            source: Any = path
            if kind in _ENDLESS:
                source = stack.enter_context(io.BufferedReader(_FiniteFile(path)))
                source = source if _ENDLESS[kind] else io.TextIOWrapper(source, encoding="utf-8")
            contents = meshio.read(source, kind)
    except ImportError as error:
        raise MeshError(f"reading the {kind} format needs `pip install {error.name}`") from error
    except (Exception, SystemExit) as error:
        cause = chatter.getvalue().partition("\n")[0] if isinstance(error, SystemExit) else str(error)
        raise MeshError(
            f"the file is truncated, damaged or not in {kind} format" + (f" ({cause[:200]})" if cause else "")
        ) from error
    said = " ".join(chatter.getvalue().split())
    if "cannot handle" in said:
        raise MeshError(f"some cells are of a kind that cannot be read ({said})")
    if said:
        notify(f"meshio: {said}")
    return contents


def _through_gmsh(path: Path, notify: Notify, is_script: bool = False) -> meshio.Mesh:
    import meshio

    purpose = "mesh this script" if is_script else "read this file"
    found = run_gmsh("load", purpose, path=str(path.absolute()), is_script=is_script)
    for warning in found["warnings"][:5]:
        notify(f"Gmsh: {warning}")
    blocks = found["blocks"]
    unknown = [kind for kind, _, _ in blocks if kind not in meshio.gmsh.gmsh_to_meshio_type]
    if unknown:
        raise MeshError(f"cells of Gmsh's element type {unknown[0]} cannot be read")
    names = {tag: name or str(tag) for tag, name in found["groups"].items()}
    starts = np.cumsum([len(cells) for _, cells, _ in blocks])[:-1]
    return meshio.Mesh(
        found["points"],
        [(meshio.gmsh.gmsh_to_meshio_type[kind], cells) for kind, cells, _ in blocks],
        point_data=found["point_data"],
        cell_data={name: np.split(values, starts) for name, values in found["cell_data"].items()},
        field_data={name: np.array([tag, found["dim"]]) for tag, name in names.items()},
        cell_sets={
            name: [np.arange(len(cells) if tag in member_of else 0) for _, cells, member_of in blocks]
            for tag, name in names.items()
        },
    )
