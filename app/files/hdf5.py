"""HDF5 files built and read in memory.

The HDF5 library never touches the disk, so it takes no locks, which fail on cluster file systems and while
a viewer holds the file, and a full disk is a plain OSError in place of a half-closed file.
"""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fracplateau.errors import InputError


def encode(version: int, datasets: Mapping[str, Any], attributes: Mapping[str, Any]) -> bytes:
    """The bytes of a file with these datasets and root attributes, and a `format_version`."""
    import h5py

    image = io.BytesIO()
    # This layout has checksummed metadata, and every HDF5 since 1.8, so every ParaView, reads it.
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update({"format_version": version, **attributes})
        for name, values in datasets.items():
            # The subdivided cells for viewers would make up most of a file.
            packed = version > 1 and name.startswith("view/")
            filters = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if packed else {}
            file.create_dataset(name, data=values, fletcher32=np.size(values) > 0, **filters)
    return image.getvalue()


def history(energies: list[float], ksp_iterations: list[int]) -> dict[str, np.ndarray]:
    """The datasets that record an iteration, alike in solutions and checkpoints."""
    return {
        "history/energies": np.asarray(energies, dtype=float),
        "history/ksp_iterations": np.asarray(ksp_iterations, dtype=np.int64),
    }


@contextmanager
def reading(path: Path, what: str, newest: int, contents: bytes | None = None) -> Iterator[Any]:
    """Yield the open file. Whatever shows, here or in the block, that it is no `what` is an InputError.

    If its `contents` are given, `path` only names it.
    """
    import h5py

    try:
        image = io.BytesIO(path.read_bytes() if contents is None else contents)
    except FileNotFoundError as error:
        raise InputError(f"no {what} found: {path} does not exist") from error
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror or error}") from error
    try:
        with h5py.File(image, "r") as file:
            version = int(file.attrs["format_version"])
            if version > newest:
                raise InputError(
                    f"{path} has format version {version}, and this fracplateau reads up to version "
                    f"{newest}: upgrade fracplateau"
                )
            yield file
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not a fracplateau {what}: {error}") from error
