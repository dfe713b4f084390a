"""Reading with Gmsh: scripts, and the meshes that only it can read."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from fracplateau.meshes.files.contents import CONVERT, Block, Contents, Notify, Region
from fracplateau.meshes.files.text import alone, as_utf8
from fracplateau.meshes.files.through_meshio import check_count
from fracplateau.meshes.gmsh_process import run_gmsh
from fracplateau.meshes.mesh import Indices, MeshError

# Gmsh chooses its reader of these by the extension. What a whole file matches:
SIGNATURES = {
    ".unv": rb"\A\s*-1\s(?s:.*)\s-1\s*\Z",
    ".cgns": rb"\A(\x89HDF|.{4}ADF)",
    ".ply2": rb"\A\s*\d+\s+\d+\s",
}


def read(data: bytes, extension: str, notify: Notify, listed: int = 0, needs: int = 0) -> Contents:
    """A mesh. Gmsh runs what it does not recognise as a script, so a .msh must start with its header.

    Args:
        listed: the file's own count of its cells, of all dimensions.
        needs: the least major version of Gmsh that reads the file.
    """
    if not re.search(SIGNATURES.get(extension, b""), data):
        raise MeshError(
            f"the file is truncated, or not in {extension[1:]} format as Gmsh knows it. {CONVERT}"
        )
    with alone("mesh" + extension, data) as copy:
        found = run_gmsh("load", "read this file", needs, path=str(copy), is_script=False)
    if extension == ".unv":
        listed = _unv_count(data)
    elif extension == ".ply2":
        listed = int(data.split(maxsplit=2)[1])
    if found["count"] < listed:
        check_count(found["count"], listed)
    return _converted(found, notify)


def run_script(path: Path, data: bytes, notify: Notify) -> Contents:
    """The mesh of a .geo script."""
    plain, path = as_utf8(data), path.absolute()
    # Gmsh takes CRLF as it is, and in place a script finds all that it includes.
    if plain == path.read_bytes().replace(b"\r\n", b"\n"):
        return _converted(run_gmsh("load", "mesh this script", path=str(path), is_script=True), notify)
    with alone(path.name, plain) as copy:
        for neighbour in path.parent.iterdir():
            if neighbour.name != path.name:
                copy.with_name(neighbour.name).symlink_to(neighbour)
        return _converted(run_gmsh("load", "mesh this script", path=str(copy), is_script=True), notify)


def physical_groups(data: bytes, dim: int, members: dict[int, Indices]) -> list[Region]:
    """The groups with these cells, and all that the $PhysicalNames in `data` declare for `dim`."""
    section = data.partition(b"$PhysicalNames")[2].partition(b"$EndPhysicalNames")[0].decode(errors="replace")
    lines = re.findall(r'^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', section, re.MULTILINE)
    # Numbers and names repeat across dimensions: surface 1 and curve 1 are different groups.
    names = {int(tag): name for of_dim, tag, name in lines if int(of_dim) == dim}
    return [
        Region(names.get(tag) or None, tag, members.get(tag, np.empty(0, dtype=np.intp)), dim)
        for tag in sorted({*names, *members})
    ]


def _unv_count(data: bytes) -> int:
    """The lines, surfaces and solids in the data sets 2412. Gmsh skips the kinds that it does not know."""
    count = 0
    for body in re.findall(rb"^\s*-1\s*\n\s*2412\s*\n(.*?)^\s*-1\s*$", data, re.MULTILINE | re.DOTALL):
        words, start = body.split(), 0
        while start < len(words):
            # A record ends with its number of nodes. Beams, the kinds up to 32, have three more entries.
            kind, nodes = int(words[start + 1]), int(words[start + 5])
            count += kind < 120
            start += 6 + 3 * (kind <= 32) + nodes
    return count


def _converted(found: dict[str, Any], notify: Notify) -> Contents:
    for warning in found["warnings"][:5]:
        notify(f"Gmsh: {warning}")
    contents = Contents(
        found["points"],
        [Block(block["kind"], block["cells"], block["order"]) for block in found["blocks"]],
        point_data=found["NodeData"],
        cell_data=found["ElementData"],
        corner_data=found["ElementNodeData"],
        arcs=found["arcs"],
    )
    entities = np.zeros(contents.cell_count, dtype=np.intp)
    parts: dict[int, list[Indices]] = {}
    for block, (_, rows) in zip(found["blocks"], contents.numbered(), strict=True):
        entities[rows] = block["entity"]
        for tag in block["groups"]:
            parts.setdefault(tag, []).append(rows)
    contents.cell_data["gmsh:geometrical"] = entities
    members = {tag: np.concatenate(rows) for tag, rows in parts.items()}
    contents.regions = physical_groups(found["names"], found["dim"], members)
    return contents
