"""Users' mesh files."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from fracplateau.meshes.checks import check_cells, check_unknowns
from fracplateau.meshes.exterior import complete
from fracplateau.meshes.formats import Notify, load
from fracplateau.meshes.groups import choose_domain, groups_of
from fracplateau.meshes.mesh import Mesh, MeshError
from fracplateau.meshes.numbering import canonical, distinct, glue
from fracplateau.meshes.refine import refine_uniformly
from fracplateau.meshes.simplices import simplices_of


def read(
    path: str | os.PathLike[str], omega: str | None = None, notify: Callable[[str], None] | None = None
) -> Mesh:
    """The complete mesh of a file in any of meshio's formats, or of a Gmsh .geo script.

    Files with the same cells give the same arrays. `remesh(1 / 2**k)` refines the mesh k times.

    Args:
        omega: the name or number of Ω's group, or several with commas between. By default it is the group
            `omega` in any letter case, else the whole mesh if that is one region.
        notify: is told each change made to the file's mesh.
    """
    notify = notify or (lambda notice: None)
    try:
        given = canonical(_given(Path(path), None if omega is None else str(omega), notify))
        check_cells(given)
        check_unknowns(given)
        mesh = canonical(complete(given, notify))
    except MeshError as error:
        raise type(error)(f"{path}: {error}") from error

    def remesh(factor: float) -> Mesh:
        times = round(-math.log2(factor))
        return refine_uniformly(mesh, times) if times > 0 else mesh

    mesh.remesh = remesh
    return mesh


def _given(path: Path, omega: str | None, notify: Notify) -> Mesh:
    """The file's own cells, each once, on nodes that are each there once."""
    contents = load(path, notify)
    # Of a cell's unnamed groups in Gmsh's format 4, meshio keeps only the first.
    if omega and re.search(r"(^|,)\s*\d+\s*(,|$)", omega) and "gmsh:bounding_entities" in contents.cell_sets:
        contents = load(path, notify, prefer_gmsh=True)
    simplices = simplices_of(contents, notify)
    cells = glue(simplices.points, simplices.cells)
    doubled = len(np.unique(simplices.cells)) - len(np.unique(cells))
    if doubled:
        notify(f"glued {doubled} doubled nodes")
    first, position = distinct(cells)
    if len(first) < len(cells):
        notify(f"merged {len(cells) - len(first)} repeated cells, as written for cells in several groups")
    groups = [
        replace(group, members=np.bincount(position, group.members) > 0)
        for group in groups_of(contents, simplices)
    ]
    return Mesh(simplices.points, cells[first], choose_domain(groups, omega, len(first)))
