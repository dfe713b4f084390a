"""Calls of `gmsh_worker`, and what to tell the user when they fail."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from fracplateau.meshes.child import run_child
from fracplateau.meshes.mesh import MeshError

_SYSTEM_PACKAGES = (
    "libglu1-mesa libgl1 libopengl0 libxrender1 libxcursor1 libxfixes3 libxext6 libxft2 libxinerama1 "
    "libfontconfig1 libgomp1"
)


class GmshUnavailable(MeshError):
    """Gmsh is not installed, is too old, or does not load."""


def run_gmsh(job: str, purpose: str, needs: int = 0, **arguments: Any) -> Any:
    """The result of the function `job` of `gmsh_worker`.

    Args:
        purpose: completes "Gmsh is needed to ...".
        needs: the least major version of Gmsh that will do.
    """
    status, result = run_child(Path(__file__).with_name("gmsh_worker.py"), (job, needs, arguments))
    if status == "quit":
        raise MeshError(f"Gmsh could not {purpose}: it quit early; remove any Exit command from the script")
    if status == "missing":
        raise GmshUnavailable(f"Gmsh is needed to {purpose}, and is not installed: run `pip install gmsh`")
    if status == "old":
        raise GmshUnavailable(f"Gmsh {needs} is needed to {purpose}, not {result}: run `pip install -U gmsh`")
    if status == "unloadable":
        raise GmshUnavailable(
            f"Gmsh is needed to {purpose}, and does not load ({result}). On Debian or Ubuntu, run "
            f"`apt-get install {_SYSTEM_PACKAGES}`; without root, `conda install -c conda-forge python-gmsh`"
        )
    if status == "failed":
        raise MeshError(f"Gmsh could not {purpose}: {result}")
    return result
