"""The values that a free trace takes at the nodes on walls, without a search of the cells for each."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Floats
from fracplateau.kernels.ranks import Ranks
from fracplateau.operators.partition import Numbering
from fracplateau.spaces.space import Space


class WallNodes:
    """Such a node has an unknown for each side of the wall that is in Ω, and g too if it is on ∂Ω."""

    def __init__(self, space: Space, numbering: Numbering, rows: slice, nodal: Floats, team: Ranks) -> None:
        """For a rank that has these `rows`, and g at the nodes. Local."""
        mesh, self._team = space.mesh, team
        on_wall = space.on_wall[mesh.domain_cells]
        at_corners = numbering.inverse()[space.functions[:, : mesh.dim + 1][on_wall]]
        unknowns, first = np.unique(at_corners, return_index=True)
        self._own = unknowns[(rows.start <= unknowns) & (unknowns < rows.stop)] - rows.start
        self._datum = nodal[mesh.boundary_nodes]
        nodes = np.append(mesh.domain_cells[on_wall][first], mesh.boundary_nodes)
        self._order = np.argsort(nodes)
        self._firsts = np.flatnonzero(np.diff(nodes[self._order], prepend=-1))

    def jumps(self, unknowns: Floats) -> Floats:
        """Their sizes, in the order of the nodes, from this rank's part of the unknowns. Collective."""
        values = np.append(self._team.joined(unknowns[self._own]), self._datum)[self._order]
        return np.maximum.reduceat(values, self._firsts) - np.minimum.reduceat(values, self._firsts)
