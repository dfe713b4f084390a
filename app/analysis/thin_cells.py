"""A warning of cells that are too thin for the rules in the plane. The estimates can miss that error."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Floats, Indices
from fracplateau.kernels.ranks import Ranks
from fracplateau.meshes.checks import place
from fracplateau.meshes.mesh import Mesh, longest_edges, signed_volumes

# A cell's longest edge over its least height.
_THINNEST = 30


def warnings_of(mesh: Mesh, team: Ranks) -> list[str]:
    """One if Ω has such cells, or none. Collective."""
    if mesh.dim == 1:
        return []

    def aspects_of(cells: Indices) -> Floats:
        corners = mesh.points[cells]
        return longest_edges(corners) ** 2 / (2 * np.abs(signed_volumes(corners)))

    aspects = team.mapped(aspects_of, mesh.domain_cells)
    if aspects.max() <= _THINNEST:
        return []
    middle = mesh.points[mesh.domain_cells[aspects.argmax()]].mean(axis=0)
    return [
        f"cells of the domain are up to {aspects.max():,.0f} times as long as they are wide, as at "
        f"{place(middle)}. Quadrature is poor beyond {_THINNEST}, and the error estimate may not show it: "
        "use a mesh with rounder cells"
    ]
