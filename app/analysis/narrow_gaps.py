"""A warning of a gap in Ω that is much narrower than the cells along it, in the plane.

With a free trace the rules across it are poor, and a pinned u converges slowly. Two meshes show only a part.
"""

from __future__ import annotations

import numpy as np

from fracplateau.meshes.checks import place
from fracplateau.meshes.mesh import Mesh
from fracplateau.meshes.search import nearest_on_facets
from fracplateau.solution.jump import inward_normals

# An edge of ∂Ω over the gap before it; and the share of ∂Ω that may be longer, as at the tip of a notch.
_LONGEST, _SHARE = 4, 0.02


def warnings_of(mesh: Mesh) -> list[str]:
    """One if Ω has such a gap, or none."""
    if mesh.dim == 1:
        return []
    ends = mesh.points[mesh.boundary_facets]
    middles, lengths = ends.mean(axis=1), np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    # From the middle of the narrowest gap that is allowed, the other side of a narrower one is the nearer.
    halves = lengths / (2 * _LONGEST)
    narrow = nearest_on_facets(ends, middles - halves[:, None] * inward_normals(mesh))[0] < 0.999 * halves
    if lengths[narrow].sum() <= _SHARE * lengths.sum():
        return []
    return [
        f"a gap in the domain is over {_LONGEST} times narrower than the edges along it, as at "
        f"{place(middles[narrow][0])}. The error may be several times its estimate: refine the mesh there, "
        "or use -target_error"
    ]
