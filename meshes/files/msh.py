"""Gmsh's own format: with meshio where that is reliable, so that Gmsh is not needed, and else with Gmsh."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from fracplateau.meshes.files import through_gmsh, through_meshio
from fracplateau.meshes.files.contents import Contents, Notify, coinciding
from fracplateau.meshes.files.msh_entities import entities_of_groups
from fracplateau.meshes.gmsh_process import GmshUnavailable
from fracplateau.meshes.mesh import Indices, MeshError

_VIEWS = ("NodeData", "ElementData", "ElementNodeData")
Sections = list[tuple[str, bytes]]


def read(data: bytes, notify: Notify) -> Contents:
    if re.match(rb"\s*\$NOD\s", data):
        if not re.search(rb"\$ENDELM\s*\Z", data):
            raise MeshError("the file is truncated: it does not end with $ENDELM")
        return through_gmsh.read(data.lstrip(), ".msh", notify)
    sections = _sections(data)
    version, binary = (float(word) for word in sections[0][1].split()[:2])
    if "Polytopes" in dict(sections):
        raise MeshError("the mesh has polygon or polyhedron cells: triangulate it first")
    if not binary:
        sections = [(name, _tidied(body)) for name, body in sections]
        _check_counts(sections, version)
    whole, listed = _written(sections), _announced(dict(sections)["Elements"], version, bool(binary))
    # Gmsh 4 would take format 4.2 for 4.1, whose entities and views are laid out otherwise.
    needs = 5 if version > 4.1 else 0
    try:
        contents = _without_views(sections, version, bool(binary))
    except MeshError:
        return through_gmsh.read(whole, ".msh", notify, listed, needs)
    through_meshio.check_count(contents.cell_count, listed or contents.cell_count)
    if not any(name in _VIEWS for name, _ in sections):
        return contents
    try:
        with_views = through_gmsh.read(whole, ".msh", notify, listed, needs)
    except GmshUnavailable as error:
        _add_ordered_views(contents, sections, version, bool(binary), str(error))
        return contents
    # Gmsh gives a group whole entities, but in format 2 each cell has a group of its own.
    of_dim = np.concatenate([rows for block, rows in contents.numbered() if block.dim == contents.dim])
    rows = coinciding(with_views.centres(), contents.centres()[of_dim]) if with_views.blocks else None
    if rows is None:
        raise MeshError("Gmsh and meshio find different cells in the file: are two given one number?")
    regions = [
        replace(region, rows=rows[np.searchsorted(of_dim, region.rows)]) for region in contents.regions
    ]
    return replace(with_views, regions=regions)


def _sections(data: bytes) -> Sections:
    """Names and bodies, from $MeshFormat on. Both libraries accept some files that are cut short."""
    start = re.search(rb"^[ \t]*\$MeshFormat[ \t\r]*$", data, re.MULTILINE)
    if not start:
        raise MeshError("the file is not a Gmsh mesh: it has no $MeshFormat section")
    heading = re.compile(rb"^[ \t]*\$(?!End)(\w+)[ \t\r]*$", re.MULTILINE)
    sections, position = [], start.start()
    while opening := heading.search(data, position):
        name = opening[1].decode()
        end = data.find(b"$End" + opening[1], opening.end())
        if end < 0:
            raise MeshError(f"the file is truncated: it ends inside its ${name} section")
        sections.append((name, data[opening.end() + 1 : end]))
        position = end
    if data[position + 1 :].count(b"$") and data.rstrip().rpartition(b"\n")[2].startswith(b"$"):
        raise MeshError("the file is truncated: it ends inside the name of a section")
    if "Elements" not in dict(sections):
        raise MeshError(
            f"the file is truncated, or was saved before meshing: no $Elements follow ${sections[-1][0]}"
        )
    return sections


def _tidied(body: bytes) -> bytes:
    return b"".join(line + b"\n" for line in map(bytes.strip, body.split(b"\n")) if line)


def _written(sections: Sections) -> bytes:
    return b"".join(b"$%s\n%s$End%s\n" % (name.encode(), body, name.encode()) for name, body in sections)


def _announced(body: bytes, version: float, binary: bool) -> int:
    """The number of cells at the head of an $Elements section, or 0 if the machine's layout hides it."""
    if binary and version >= 4:
        count = int.from_bytes(body[8:16], "little")
        return count if count < len(body) else 0
    return int(body[: body.find(b"\n")].split()[version >= 4])


def _check_counts(sections: Sections, version: float) -> None:
    """Both libraries read as many lines as a section announces, and skip the rest."""
    for name, body in sections:
        if name not in ("Nodes", "Elements"):
            continue
        header = body[: body.find(b"\n")].split()
        if not header or not all(word.isdigit() for word in header):
            raise MeshError(
                f"the file is damaged: its ${name} section " + ("has no count" if body else "is empty")
            )
        lines = body.count(b"\n") - 1
        announced = int(header[version >= 4])
        if version >= 4:
            lines -= int(header[0])
        # Format 4 may break its lines anywhere, so there only lines too many are a sign of fault.
        if (version < 3 and lines != announced) or (
            version >= 4 and name == "Elements" and lines > announced
        ):
            raise MeshError(
                f"the file is damaged: its ${name} section announces {announced} and lists {lines}"
            )


def _without_views(sections: Sections, version: float, binary: bool) -> Contents:
    """The cells by meshio. It loses groups with a minus sign, a second group or a shared name."""
    names = [name for name, _ in sections]
    single = names.count("Nodes") == names.count("Elements") == 1
    if not (version < 3 or version in (4.1, 4.2)) or not single or "PartitionedEntities" in names:
        raise MeshError("meshio does not read this version, or partitions")
    # Nodes and cells are the same in 4.2 as in 4.1.
    header = ("MeshFormat", re.sub(rb"\A\s*4\.2\b", b"4.1", sections[0][1]))
    kept = [header, *(section for section in sections if section[0] in ("Nodes", "Elements"))]
    contents = through_meshio.read(_written(kept), "gmsh", ".msh", lambda notice: None)
    contents.point_data.clear()
    dim, members = contents.dim, {}
    of_dim = np.repeat([b.dim == dim for b in contents.blocks], [len(b.nodes) for b in contents.blocks])
    if version < 3:
        tags = np.abs(contents.cell_data.pop("gmsh:physical", np.zeros(len(of_dim), dtype=int)).ravel())
        members = {int(tag): np.flatnonzero(of_dim & (tags == tag)) for tag in np.unique(tags[of_dim]) if tag}
    elif "Entities" in names and contents.blocks:
        entities = contents.cell_data["gmsh:geometrical"].ravel()
        for tag, owners in entities_of_groups(dict(sections)["Entities"], dim, sections[0][1]).items():
            members[tag] = np.flatnonzero(of_dim & np.isin(entities, owners))
    named = _written([section for section in sections if section[0] == "PhysicalNames"])
    contents.regions = through_gmsh.physical_groups(named, dim, members)
    return contents


def _add_ordered_views(
    contents: Contents, sections: Sections, version: float, binary: bool, why: str
) -> None:
    """The views that list every node or cell in the file's order, since meshio ignores their numbers."""
    bodies = dict(sections)
    for name, body in sections:
        if name not in _VIEWS:
            continue
        title = body.split(b"\n", 2)[1].decode(errors="replace").strip().strip('"')
        contents.unread[title] = why
        fields = contents.point_data if name == "NodeData" else contents.cell_data
        fields.pop(title, None)
        if binary or version > 4.1 or name == "ElementNodeData":
            continue
        listed = _numbers_of(
            bodies["Nodes" if name == "NodeData" else "Elements"], version, name == "NodeData"
        )
        rows = [line.split() for line in body.splitlines()[-len(listed) :]]
        if np.array_equal([row[0] for row in rows], listed.astype(bytes)) and min(map(len, rows)) > 1:
            fields[title] = np.array(rows, dtype=float)[:, 1:]


def _numbers_of(body: bytes, version: float, are_nodes: bool) -> Indices:
    """The numbers that a $Nodes or $Elements section in text gives its entries."""
    lines = body.splitlines()[1:]
    if version < 3:
        return np.array([int(line.split()[0]) for line in lines])
    numbers, start = [], 0
    while start < len(lines):
        count = int(lines[start].split()[3])
        numbers += [int(line.split()[0]) for line in lines[start + 1 : start + 1 + count]]
        start += 1 + count * (1 + are_nodes)
    return np.array(numbers)
