"""Runs Gmsh in a process of its own.

Loaded into ours, Gmsh would start its own PETSc, reset signal handlers, end a session the caller has open,
and take the solver down with it on a damaged file or a script that says `Exit`.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from fracplateau.meshes.mesh import MeshError

_SYSTEM_PACKAGES = (
    "libglu1-mesa libgl1 libopengl0 libxrender1 libxcursor1 libxfixes3 libxext6 libxft2 libxinerama1 "
    "libfontconfig1 libgomp1"
)
# A Gmsh built with PETSc or MPI must not take our options, nor join our job as one more rank.
_WITHHELD = ("PETSC_OPTIONS", "OMPI_", "PMI_", "PMIX_")


class GmshUnavailable(MeshError):
    """Gmsh is not installed, or does not load."""


def run_gmsh(job: str, purpose: str, **arguments: Any) -> Any:
    """The result of the function `job` of `gmsh_worker`. `purpose` completes "Gmsh is needed to ..."."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_WITHHELD)}
    environment["PYTHONPATH"] = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    with tempfile.TemporaryDirectory(prefix="fracplateau-") as folder:
        request, reply = Path(folder, "request"), Path(folder, "reply")
        request.write_bytes(pickle.dumps((job, arguments)))
        process = subprocess.run(
            [sys.executable, Path(__file__).with_name("gmsh_worker.py"), request, reply],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if not reply.exists():
            said = process.stderr.decode(errors="replace").strip().splitlines()[-1:]
            cause = "".join(said) or (
                f"it ended with status {process.returncode}"
                if process.returncode
                else "it quit early; remove any Exit command from the script"
            )
            raise MeshError(f"Gmsh could not {purpose}: {cause}")
        status, result = pickle.loads(reply.read_bytes())
    if status == "missing":
        raise GmshUnavailable(f"Gmsh is needed to {purpose}, and is not installed: run `pip install gmsh`")
    if status == "unloadable":
        raise GmshUnavailable(
            f"Gmsh is needed to {purpose}, and does not load ({result}). On Debian or Ubuntu, run "
            f"`apt-get install {_SYSTEM_PACKAGES}`; without root, `conda install -c conda-forge python-gmsh`"
        )
    if status == "failed":
        raise MeshError(f"Gmsh could not {purpose}: {result}")
    return result
