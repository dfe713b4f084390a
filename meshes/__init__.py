"""The mesh type, the built-in domains and users' mesh files. No PETSc, no MPI."""

from fracplateau.meshes.domains import annulus, disk, interval, lshape, rectangle, square
from fracplateau.meshes.mesh import Mesh, MeshError
from fracplateau.meshes.refine import grade, refine_uniformly

__all__ = [
    "Mesh",
    "MeshError",
    "annulus",
    "disk",
    "grade",
    "interval",
    "lshape",
    "rectangle",
    "refine_uniformly",
    "square",
]
