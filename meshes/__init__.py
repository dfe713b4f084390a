"""The mesh type, the built-in domains and users' mesh files. No PETSc, no MPI."""

from fracplateau.meshes.mesh import Mesh, MeshError

__all__ = ["Mesh", "MeshError"]
