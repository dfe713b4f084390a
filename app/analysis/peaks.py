"""Candidates for the extremal set under a load that is concentrated on few cells.

Sets are cut by functions that are linear on the cells, and the tall graphs have coarser cells still. Neither
can single out a narrow peak of f, so the mesh is refined there, and f's own level sets are tried.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fracplateau.analysis.cheeger import Candidate, Quotient, by_factor
from fracplateau.kernels.arrays import Flags, Floats, Indices
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.refine import bisect
from fracplateau.operators.data import critical_load_of_balls

# A cell is bisected while f changes on it by this part of its largest size, but so many times at most.
_CHANGE, _BISECTIONS = 0.1, 14
# Touching cells of that kind resolve their feature once they are so many. All features together get no more
# than the second number.
_ENOUGH_CELLS, _MOST_CELLS = 1500, 6000
# The heights of the level sets, as parts of the peak's. In the plane a few will do, as the best is optimised.
_HEIGHTS = {1: np.linspace(0.01, 0.99, 50), 2: np.array([0.05, 0.2, 0.5, 0.75, 0.92])}


def resolving_load(quotient: Quotient) -> Quotient:
    """The quotient on a mesh that is bisected where f changes fast. Collective."""
    mesh, known = quotient.mesh, 0
    for _ in range(_BISECTIONS):
        tested = np.flatnonzero(mesh.in_domain & (mesh.cells.max(axis=1) >= known))
        rough = tested[quotient.changes_on(mesh.points[mesh.cells[tested]]) > _CHANGE]
        features = _components(mesh.cells[rough], np.ones(len(mesh.points), dtype=bool))[mesh.cells[rough, 0]]
        rough = rough[np.bincount(features)[features] < _ENOUGH_CELLS]
        if not 0 < len(rough) <= _MOST_CELLS:
            break
        marked = np.zeros(len(mesh.cells), dtype=bool)
        marked[rough] = True
        mesh, known = bisect(mesh, marked), len(mesh.points)
    return quotient if mesh is quotient.mesh else quotient.on(mesh)


def best_peak(quotient: Quotient, rival: float) -> Candidate | None:
    """The best connected part of a set {f > t} or {f < -t}, if any may have a factor below `rival`."""
    mesh = quotient.mesh
    volumes = _at_nodes(mesh, quotient.measures)
    loads = _at_nodes(mesh, quotient.measures * quotient.mean_curvature)
    f = np.divide(loads, volumes, out=np.zeros_like(loads), where=volumes > 0)
    active = np.ones(len(mesh.domain_cells), dtype=bool)
    found = []
    for signed in (f, -f):
        for height in _HEIGHTS[mesh.dim] if signed.max() > 0 else ():
            level = signed - height * signed.max()
            above = level > 0
            parts = _components(mesh.domain_cells, above)
            labels, members = np.unique(parts[above], return_inverse=True)
            volume, load = (np.bincount(members, each[above]).astype(float) for each in (volumes, loads))
            least = critical_load_of_balls(quotient.problem, volume) * volume / np.abs(load)
            for k in np.argsort(least)[:3]:
                if least[k] < rival:
                    found.append(quotient.of(active, np.where(parts == labels[k], level, -np.abs(level)), 1))
                    rival = min(rival, 1.1 * found[-1].factor)
    best = min(found, key=by_factor, default=None)
    return best and quotient.of(best.active, best.level)


def _at_nodes(mesh: Mesh, amounts: Floats) -> Floats:
    """The amounts on the cells of Ω, shared equally among their corners."""
    corners = mesh.dim + 1
    return np.bincount(mesh.domain_cells.ravel(), amounts.repeat(corners), len(mesh.points)) / corners


def _components(cells: Indices, kept: Flags) -> Indices:
    """A label for each node, the same for those that the cells' edges join by way of kept nodes."""
    ends = np.stack([cells.ravel(), np.roll(cells, 1, axis=1).ravel()])
    ends = ends[:, kept[ends].all(axis=0)]
    edges = sparse.csr_matrix((np.ones(ends.shape[1]), tuple(ends)), shape=(len(kept),) * 2)
    return connected_components(edges, directed=False)[1]
