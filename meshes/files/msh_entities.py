"""The physical groups in the $Entities section of Gmsh's formats 4.1 and 4.2. meshio lacks the latter."""

from __future__ import annotations

import io
from itertools import islice

import numpy as np

from fracplateau.meshes.mesh import MeshError


def entities_of_groups(body: bytes, dim: int, header: bytes) -> dict[int, list[int]]:
    """The entities of this dimension in each group. `header` is the body of $MeshFormat."""
    version, mode, size = header.split()[:3]
    is_binary, size_t = bool(int(mode)), f"u{int(size)}"
    stream, words = io.BytesIO(body), iter(body.split())

    def take(kind: str, count: int) -> list[int]:
        if is_binary:
            found = np.frombuffer(stream.read(count * np.dtype(kind).itemsize), kind)
        else:
            found = np.array(list(islice(words, count)), dtype=float).astype(kind)
        if len(found) != count:
            raise ValueError("it ends too early")
        return list(found.tolist())

    def listed(width: int = 1) -> list[int]:
        return take("i4", width * take(size_t, 1)[0])

    groups: dict[int, list[int]] = {}
    try:
        for own_dim, count in enumerate(take(size_t, 4)):
            for _ in range(count):
                (entity,) = take("i4", 1)
                take("f8", 6 if own_dim else 3)  # Its place.
                for tag in listed():
                    if own_dim == dim:
                        # A minus sign only reverses the entity.
                        groups.setdefault(abs(tag), []).append(entity)
                if own_dim:
                    listed()  # Its boundary.
                if own_dim and float(version) > 4.1:
                    listed(2)  # The dimension and tag of each entity embedded in it.
        if stream.read().strip() if is_binary else next(words, None):
            raise ValueError("it has more than it announces")
    except (ValueError, OverflowError) as error:
        raise MeshError(f"the file's $Entities section cannot be read: {error}") from error
    return groups
