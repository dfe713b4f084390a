"""The choice of a reader for a file."""

from __future__ import annotations

import re
from pathlib import Path

from fracplateau.meshes.files import (
    abaqus,
    dolfin,
    exodus,
    matlab,
    med,
    medit,
    msh,
    tables,
    through_gmsh,
    through_meshio,
    through_vtk,
    xdmf,
)
from fracplateau.meshes.files.contents import CONVERT, Contents, Notify
from fracplateau.meshes.files.text import as_utf8, read_bytes
from fracplateau.meshes.mesh import MeshError

_FORMATS = {
    "gmsh": ".msh .msh1 .msh2 .msh22 .msh3 .msh4 .msh40 .msh41",
    "geo": ".geo .geo_unrolled",
    "through gmsh": " ".join(through_gmsh.SIGNATURES),
    "vtk": ".vtk .vtu .vtp .vts .vtr .vti .pvtu .pvtp .vtm .pvd .vtkhdf",
    "xdmf": ".xdmf .xmf",
    "dolfin": ".xml",
    "exodus": ".e .exo .ex2 .exii .g .gen",
    "mat": ".mat",
    "m": ".m",
    "medit": ".mesh",
    "triangle": ".node .ele",
    "abaqus": ".inp",
}
_BY_EXTENSION = {extension: kind for kind, extensions in _FORMATS.items() for extension in extensions.split()}
# Gmsh writes these for other programs. Of Diffpack's it reads back only some of the cells.
_EXPORTS = {
    ".key": "an LS-DYNA deck",
    ".rad": "a Radioss deck",
    ".ir3": "an Iridium mesh",
    ".mail": "a CEA triangulation",
    ".diff": "a Diffpack grid",
    ".p3d": "a Plot3D grid",
    ".neu": "a Gambit neutral file",
    ".x3d": "an X3D scene",
    ".wrl": "a VRML scene",
    ".pos": "a Gmsh view",
}
_GEOMETRY = (".step", ".stp", ".iges", ".igs", ".brep", ".xao")


def load(path: Path, notify: Notify) -> Contents:
    """All that a file holds. A file that no reader can vouch for raises `MeshError`."""
    data = read_bytes(path)
    extension = Path(path.name.lower().removesuffix(".gz")).suffix
    kind = _format_of(extension)
    if not as_utf8(data[:4096]).strip() and not as_utf8(data).strip():
        raise MeshError("the file is empty")
    try:
        contents = _read(path, data, kind, extension, notify)
    except MeshError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OSError, OverflowError) as error:
        # The ways in which NumPy, SciPy and h5py meet a file that is not laid out as its format says.
        raise MeshError(
            f"the file is truncated, or not in {kind} format ({type(error).__name__}: {str(error)[:200]})"
        ) from error
    contents.check_fields()
    return contents


def _format_of(extension: str) -> str:
    if extension in _BY_EXTENSION:
        return _BY_EXTENSION[extension]
    if extension in _EXPORTS:
        raise MeshError(f"the file is {_EXPORTS[extension]}, which is not read. {CONVERT}")
    if extension in _GEOMETRY:
        raise MeshError('the file is a CAD model. Give a .geo script that loads it: Merge "FILE";')
    if extension == ".poly":
        raise MeshError("a .poly file is Triangle's input. Run `triangle -pqA`, and give the .ele file")
    known = through_meshio.extensions() | _BY_EXTENSION
    if extension not in known:
        raise MeshError(f"the file's extension names no mesh format. Known: {' '.join(sorted(known))}")
    return known[extension]


def _read(path: Path, data: bytes, kind: str, extension: str, notify: Notify) -> Contents:
    match kind:
        case "vtk":
            return through_vtk.read(path, data, extension, notify)
        case "xdmf":
            return xdmf.read(path, data)
        case "dolfin":
            return dolfin.read(path, data, notify)
        case "exodus":
            return exodus.read(data)
        case "mat":
            return matlab.read(data, notify)
        case "med":
            return med.read(data, notify)
        case "geo":
            return through_gmsh.run_script(path, data, notify)
    plain = as_utf8(data)
    match kind:
        case "gmsh" if plain.lstrip().startswith(b"("):
            return through_meshio.read(plain, "ansys", extension, notify)
        case "gmsh" if re.match(rb"\s*\d+([ \t]+\d+){2}[ \t]*\n", plain) and b"\n$" not in plain:
            return tables.read_freefem(plain.decode(errors="replace"))
        case "gmsh":
            return msh.read(plain, notify)
        case "through gmsh":
            return through_gmsh.read(plain, extension, notify)
        case "m":
            return tables.read_gmsh_script(plain.decode(errors="replace"))
        case "medit" if extension == ".mesh" and plain.lstrip().startswith(b"MFEM"):
            return tables.read_mfem(plain.decode(errors="replace"))
        case "medit" if extension == ".mesh":
            return medit.read(path, plain.decode(errors="replace"))
        case "triangle":
            return tables.read_triangle(path)
        case "abaqus":
            return abaqus.read(path, plain.decode(errors="replace"), notify)
    return through_meshio.read(plain, kind, extension, notify)
