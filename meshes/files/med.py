"""MED files: with meshio, so that Gmsh is not needed, and else with Gmsh."""

from __future__ import annotations

import io
from typing import Any

from fracplateau.meshes.files import through_gmsh, through_meshio
from fracplateau.meshes.files.contents import Contents, Notify
from fracplateau.meshes.gmsh_process import GmshUnavailable
from fracplateau.meshes.mesh import MeshError

# An array's attribute ILC is MED's `med_switch_mode`. This value puts an entity's components side by side.
_FULL_INTERLACE = 0


def read(data: bytes, notify: Notify) -> Contents:
    plain = _by_component(data)
    try:
        return through_meshio.read(plain, "med", ".med", notify)
    except MeshError as refusal:
        try:
            return through_gmsh.read(data, ".med", notify)
        except GmshUnavailable:
            raise refusal from None


def _by_component(data: bytes) -> bytes:
    """The file with every array stored one component after another, as meshio assumes and MED 6 need not."""
    import h5py  # Imported late: built-in domains do not need it.

    def reorder(path: str, array: Any) -> None:
        steps = path.split("/")
        if steps[-1] not in ("COO", "NOD", "CO") or array.attrs.get("ILC") != _FULL_INTERLACE:
            return
        width = file["CHA"][steps[1]].attrs["NCO"] if steps[0] == "CHA" else array.size // array.attrs["NBR"]
        array[...] = array[...].reshape(-1, width).T.ravel()

    copy = io.BytesIO(data)
    with h5py.File(copy, "r+") as file:
        file.visititems(reorder)
    return copy.getvalue()
