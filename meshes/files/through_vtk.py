"""VTK's formats: with meshio if a file is one plain grid, so that VTK is not needed, and else with VTK."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from fracplateau.meshes.child import run_child
from fracplateau.meshes.files import through_meshio
from fracplateau.meshes.files.contents import Contents, Notify, Region, joined
from fracplateau.meshes.files.markup import parse
from fracplateau.meshes.files.text import alone, as_utf8, read_bytes
from fracplateau.meshes.mesh import MeshError

# These only list other files, by relative names.
_INDEXES = (".pvtu", ".pvtp", ".vtm")


def read(path: Path, data: bytes, extension: str, notify: Notify) -> Contents:
    if extension == ".pvd":
        return _last_step(path, data, notify)
    if extension in _INDEXES:
        _check_pieces(path, data)
        return _by_vtk(path.absolute(), extension)
    if extension != ".vtkhdf" and not re.search(rb'^BINARY|encoding="raw"', data[:1_000_000], re.MULTILINE):
        data = re.sub(rb"\A<\?xml[^>]*>", b"", as_utf8(data).lstrip())
    if extension == ".vtk" and not data.lower().startswith(b"# vtk"):
        raise MeshError("the file is truncated, or not in vtk format: it does not start with '# vtk'")
    if extension not in (".vtk", ".vtkhdf") and b"</VTKFile>" not in data:
        raise MeshError(f"the file is truncated, or not in {extension[1:]} format: it has no </VTKFile>")
    if contents := _by_meshio(data, extension):
        return contents
    with alone("mesh" + extension, data) as copy:
        return _by_vtk(copy, extension)


def _by_meshio(data: bytes, extension: str) -> Contents | None:
    """None unless meshio reads all the file's cells with no complaint. It keeps only one piece."""
    if extension == ".vtu" and b'encoding="raw"' not in data:
        counts = re.findall(rb"<Piece\s[^>]*NumberOfCells\s*=\s*[\"']\s*(\d+)", data)
    else:
        counts = re.findall(rb"^CELL_TYPES\s+(\d+)", data, re.MULTILINE) if extension == ".vtk" else []
    if len(counts) != 1:
        return None
    complaints: list[str] = []
    try:
        contents = through_meshio.read(data, extension[1:], extension, complaints.append)
    except MeshError:
        return None
    polygons = any(block.dim == 2 and block.corners > 4 for block in contents.blocks)
    # Beside any polygon, it drops the cell data of a legacy file.
    dropped = extension == ".vtk" and b"\nCELL_DATA" in data and not contents.cell_data
    return None if complaints or polygons or dropped or contents.cell_count != int(counts[0]) else contents


def _by_vtk(path: Path, extension: str) -> Contents:
    status, result = run_child(Path(__file__).with_name("vtk_worker.py"), (str(path), extension))
    if status == "missing":
        raise MeshError(
            f"VTK is needed to read this file, and does not load ({result}): run `pip install vtk`"
        )
    if status == "refused":
        raise MeshError(result)
    if status != "done":
        raise MeshError(f"the file is truncated, or not in {extension[1:]} format (VTK: {result})")
    return joined([_converted(piece) for piece in result])


def _converted(piece: dict[str, Any]) -> Contents:
    blocks = [through_meshio.vtk_block(kind, nodes) for kind, nodes in piece["blocks"]]
    contents = Contents(piece["points"], blocks, point_data=piece["point_data"], cell_data=piece["cell_data"])
    contents.regions = [Region(name, None, np.arange(contents.cell_count)) for name in piece["names"]]
    return contents


def _check_pieces(path: Path, data: bytes) -> None:
    """VTK leaves out some pieces that it cannot find."""
    for element in parse(data, "VTK").iter():
        name = element.get("Source") or element.get("file")
        if name and not (path.parent / name).is_file():
            raise MeshError(f"its piece {name} is missing")


def _last_step(path: Path, data: bytes, notify: Notify) -> Contents:
    """Of a ParaView collection, the files of the latest time."""
    entries = [(float(e.get("timestep") or 0), e.attrib["file"]) for e in parse(data, "pvd").iter("DataSet")]
    if not entries or any(name.lower().endswith(".pvd") for _, name in entries):
        raise MeshError("the collection lists no data sets, or lists another collection")
    files = [path.parent / name for time, name in entries if time == max(entries)[0]]
    return joined([read(f, read_bytes(f, f"its piece {f.name}"), f.suffix.lower(), notify) for f in files])
