"""Every call of Gmsh's API. `gmsh_process` runs this file as a script, so it imports nothing of ours."""

from __future__ import annotations

import pickle
import sys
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
    """The nodes, the cells of highest dimension, their groups and their fields, of a .msh or .geo file."""
    gmsh.logger.start()
    gmsh.open(path)
    model = gmsh.model
    if is_script:
        if model.getEntities(3):
            raise ValueError("it describes a 3D volume, and the domain must be 1D or 2D")
        gmsh.option.setNumber("General.NumThreads", 1)
        model.mesh.generate(2)
    node_tags, coordinates, _ = model.mesh.getNodes()
    dim = max((d for d in range(4) if len(model.mesh.getElementTypes(d))), default=0)
    groups = {tag: model.getPhysicalName(dim, tag) for _, tag in model.getPhysicalGroups(dim)}
    # As when Gmsh saves: where a script defines groups, the rest is construction geometry.
    keep_all = not is_script or not groups or gmsh.option.getNumber("Mesh.SaveAll")
    blocks, cell_tags = [], [np.empty(0, dtype=np.uint64)]
    for _, entity in model.getEntities(dim):
        member_of = [int(tag) for tag in model.getPhysicalGroupsForEntity(dim, entity)]
        if keep_all or member_of:
            for kind, tags, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
                blocks.append((int(kind), _positions(node_tags, nodes).reshape(len(tags), -1), member_of))
                cell_tags.append(tags)
    return {
        "points": np.reshape(coordinates, (-1, 3)),
        "dim": dim,
        "blocks": blocks,
        "groups": groups,
        "point_data": _views(gmsh, "NodeData", node_tags),
        "cell_data": _views(gmsh, "ElementData", np.concatenate(cell_tags)),
        "warnings": [line for line in gmsh.logger.get() if line.startswith("Warning")],
    }


def _views(gmsh: Any, kind: str, tags: np.ndarray) -> dict[str, np.ndarray]:
    """The last step of each view of one kind, with NaN where it gives no value."""
    fields = {}
    for view in gmsh.view.getTags():
        last = int(gmsh.view.option.getNumber(view, "NbTimeStep")) - 1
        try:
            found, where, data, _, components = gmsh.view.getHomogeneousModelData(view, last)
        except Exception:  # Gmsh's only way to say that a view is not attached to the mesh.
            continue
        if found == kind and len(tags):
            known = np.isin(where, tags)
            values = np.full((len(tags), components), np.nan)
            values[_positions(tags, where[known])] = data.reshape(-1, components)[known]
            fields[gmsh.view.option.getString(view, "Name")] = values
    return fields


def _positions(tags: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    order = np.argsort(tags)
    return order[np.searchsorted(tags[order], wanted)]


def _answer(job: str, arguments: dict[str, Any]) -> tuple[str, Any]:
    try:
        import gmsh

        gmsh.initialize(readConfigFiles=False)
    except ImportError as error:
        return "missing", str(error)
    except Exception as error:
        return "unloadable", str(error)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)
    try:
        return "done", globals()[job](gmsh, **arguments)
    except Exception as error:
        return "failed", str(error)


if __name__ == "__main__":
    request, reply = map(Path, sys.argv[1:])
    reply.write_bytes(pickle.dumps(_answer(*pickle.loads(request.read_bytes()))))
