"""Every call of Gmsh's API. `gmsh_process` runs this file as a script, so it imports nothing of ours."""

from __future__ import annotations

import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np


def triangulate(
    gmsh: Any,
    points: np.ndarray,
    rim: np.ndarray,
    embedded: np.ndarray,
    sources: list[tuple[float, np.ndarray]],
    growth: float,
    largest: float,
) -> tuple[np.ndarray, np.ndarray]:
    """New nodes, and triangles that number them after `points`. See `triangulation.triangulate`."""
    for option, value in {
        "Geometry.AutoCoherence": 0,
        "Geometry.Tolerance": 1e-15,
        "Mesh.Algorithm": 6,
        "Mesh.MeshSizeExtendFromBoundary": 0,
        "Mesh.MeshSizeFromPoints": 0,
        "Mesh.MeshSizeMax": largest,
        "Mesh.LcIntegrationPrecision": 1e-2,
        "Mesh.Smoothing": 3,
    }.items():
        gmsh.option.setNumber(option, value)
    geo, mesh = gmsh.model.geo, gmsh.model.mesh
    for tag, (x, y) in enumerate(points.tolist(), 1):
        geo.addPoint(x, y, 0.0, tag=tag)
    lines = [geo.addLine(start, end) for start, end in (np.vstack([rim, embedded]) + 1).tolist()]
    surface = geo.addPlaneSurface([geo.addCurveLoop(lines[: len(rim)])])
    geo.synchronize()
    for line in lines:
        mesh.setTransfiniteCurve(line, 2)
    if len(embedded):
        mesh.embed(1, lines[len(rim) :], 2, surface)

    reach, cones = 2 * float(np.ptp(points, axis=0).max()), []
    for size, nodes in sources:
        distance, cone = mesh.field.add("Distance"), mesh.field.add("Threshold")
        mesh.field.setNumbers(distance, "PointsList", (nodes + 1).tolist())
        ramp = {"DistMin": 0, "SizeMin": size, "DistMax": reach, "SizeMax": size + growth * reach}
        for option, value in {"InField": distance, **ramp}.items():
            mesh.field.setNumber(cone, option, value)
        cones.append(cone)
    smallest = mesh.field.add("Min")
    mesh.field.setNumbers(smallest, "FieldsList", cones)
    mesh.field.setAsBackgroundMesh(smallest)
    mesh.generate(2)

    given = [mesh.getNodes(0, tag)[0][0] for tag in range(1, len(points) + 1)]
    added, coordinates, _ = mesh.getNodes(2, surface)
    tags = np.concatenate([np.array(given, dtype=np.uint64), added])
    return coordinates.reshape(-1, 3)[:, :2], _positions(tags, mesh.getElementsByType(2)[1]).reshape(-1, 3)


def load(gmsh: Any, path: str, is_script: bool) -> dict[str, Any]:
    """The nodes, the cells of highest dimension, their groups and their fields, of a mesh or a script.

    Gmsh runs `path`.opt and `path`.vis, so a mesh must be alone in its folder. A script needs its neighbours.
    """
    gmsh.logger.start()
    model = gmsh.model
    with tempfile.TemporaryDirectory(prefix="fracplateau-") as folder:
        if is_script:
            _run_script(gmsh, path, Path(folder))
        else:
            gmsh.open(path)
        found = _contents(gmsh, is_script)
        found["count"] = sum(map(len, model.mesh.getElements()[1]))
        found["warnings"] = [line for line in gmsh.logger.get() if line.startswith("Warning")]
        found["arcs"] = _true_edges(gmsh) if is_script and found["dim"] == 2 else None
        # Only a saved file tells the names of groups that have no cells.
        model.mesh.clear()
        for option, value in {"Binary": 0, "MshFileVersion": 2.2, "PartitionSplitMeshFiles": 0}.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.write(str(Path(folder, "names.msh")))
        found["names"] = Path(folder, "names.msh").read_bytes()
    return found


def _run_script(gmsh: Any, path: str, folder: Path) -> None:
    """Mesh what the script has not meshed itself. Unlike opening it, parsing it runs no .opt file."""
    model = gmsh.model
    model.setFileName(path)
    gmsh.parser.parse(path)
    # Gmsh finishes the model at the end of a script that it merges.
    (folder / "end.geo").write_text("\n")
    gmsh.merge(str(folder / "end.geo"))
    if model.getEntities(3):
        raise ValueError("it describes a 3D volume, and the domain must be 1D or 2D")
    gmsh.option.setNumber("General.NumThreads", 1)
    dim = 2 if model.getEntities(2) else 1
    meshed = [len(model.mesh.getElementTypes(dim, tag)) > 0 for _, tag in model.getEntities(dim)]
    if any(meshed):
        gmsh.option.setNumber("Mesh.MeshOnlyEmpty", 1)
    if not all(meshed):
        model.mesh.generate(2)


def _contents(gmsh: Any, is_script: bool) -> dict[str, Any]:
    model = gmsh.model
    node_tags, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(node_tags)
    node_tags, points = node_tags[order], np.reshape(coordinates, (-1, 3))[order]
    dim = max((d for d in range(4) if len(model.mesh.getElementTypes(d))), default=0)
    # As when Gmsh saves: where a script defines groups, the rest is construction geometry.
    keep_all = not is_script or not model.getPhysicalGroups(dim) or gmsh.option.getNumber("Mesh.SaveAll")
    blocks, cell_tags, partitions = [], [np.empty(0, dtype=np.uint64)], set()
    for _, entity in model.getEntities(dim):
        # A minus sign only reverses the entity.
        groups = [abs(int(tag)) for tag in model.getPhysicalGroupsForEntity(dim, entity)]
        if not (keep_all or groups):
            continue
        for kind, tags, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            name, _, degree, *_ = model.mesh.getElementProperties(kind)
            if name.startswith("Polygon"):
                raise ValueError("it has polygon cells: triangulate it first")
            cells = np.searchsorted(node_tags, nodes).reshape(len(tags), -1)
            blocks.append({"kind": name, "order": degree, "cells": cells, "entity": entity, "groups": groups})
            cell_tags.append(tags)
            partitions.update(model.getPartitions(dim, entity).tolist())
    if not is_script and 0 < len(partitions) < model.getNumberOfPartitions():
        raise ValueError(
            f"it holds {len(partitions)} of {model.getNumberOfPartitions()} partitions. "
            "Save the mesh as one file, with Mesh.PartitionSplitMeshFiles = 0"
        )
    return {
        "points": points,
        "dim": dim,
        "blocks": blocks,
        **_views(gmsh, node_tags, np.concatenate(cell_tags)),
    }


def _true_edges(gmsh: Any) -> np.ndarray | None:
    """(k, 5, 2) nodes along each edge on the model's curves. None if the script only loads a mesh."""
    model = gmsh.model
    curves = [tag for _, tag in model.getEntities(1) if model.getType(1, tag) != "Discrete curve"]
    if not curves:
        return None
    model.mesh.clear(model.getEntities(2))
    gmsh.option.setNumber("Mesh.SecondOrderLinear", 0)
    model.mesh.setOrder(4)
    tags, coordinates, _ = model.mesh.getNodes()
    kind = model.mesh.getElementType("Line", 4)
    nodes = np.concatenate([model.mesh.getElementsByType(kind, tag)[1] for tag in curves]).reshape(-1, 5)
    return coordinates.reshape(-1, 3)[_positions(tags, nodes[:, [0, 2, 3, 4, 1]]), :2]


def _views(gmsh: Any, node_tags: np.ndarray, cell_tags: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
    """The last step of each view, by its kind and name, with NaN where it gives no value."""
    fields: dict[str, dict[str, np.ndarray]] = {"NodeData": {}, "ElementData": {}, "ElementNodeData": {}}
    for view in gmsh.view.getTags():
        last = int(gmsh.view.option.getNumber(view, "NbTimeStep")) - 1
        try:
            kind, where, data, _, components = gmsh.view.getHomogeneousModelData(view, last)
        except Exception:  # Gmsh's only way to say that a view is not attached to the mesh.
            continue
        tags = node_tags if kind == "NodeData" else cell_tags
        if kind not in fields or not len(tags) or not len(where):
            continue
        # Gmsh pads the rows of cells with fewer nodes. Corners come first.
        data = data.reshape(len(where), -1, components)[:, :4]
        known = np.isin(where, tags)
        values = np.full((len(tags), *data.shape[1:]), np.nan)
        values[_positions(tags, where[known])] = data[known]
        name = gmsh.view.option.getString(view, "Name")
        fields[kind][name] = values if kind == "ElementNodeData" else values[:, 0]
    return fields


def _positions(tags: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    order = np.argsort(tags)
    return order[np.searchsorted(tags[order], wanted)]


def _answer(job: str, needs: int, arguments: dict[str, Any]) -> tuple[str, Any]:
    try:
        import gmsh

        gmsh.initialize(readConfigFiles=False)
    except ImportError as error:
        return "missing", str(error)
    except Exception as error:
        return "unloadable", str(error)
    if int(gmsh.GMSH_API_VERSION_MAJOR) < needs:
        return "old", gmsh.__version__
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)
    try:
        return "done", globals()[job](gmsh, **arguments)
    except Exception as error:
        return "failed", str(error)


if __name__ == "__main__":
    request, reply = map(Path, sys.argv[1:])
    reply.write_bytes(pickle.dumps(_answer(*pickle.loads(request.read_bytes()))))
