"""Making an error collective, so that no rank is left waiting for one that has failed.

Importing this starts neither MPI nor PETSc.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from fracplateau.errors import InputError
from fracplateau.meshes.mesh import Mesh, MeshError

Result = TypeVar("Result")


def world(comm: Any = None) -> Any:
    """`comm` as an mpi4py communicator; by default, all ranks."""
    if comm is None:
        from mpi4py import MPI

        return MPI.COMM_WORLD
    return comm.tompi4py() if hasattr(comm, "tompi4py") else comm


def on_every_rank(action: Callable[[], Result], comm: Any = None) -> Result:
    """Run an action that does not communicate. Whatever it raises on any rank is raised on all. Collective.

    An OSError becomes an InputError.
    """
    comm = world(comm)
    failure: Exception | None = None
    try:
        result = action()
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        failure = InputError(f"cannot read or write a file: {place}{error.strerror or error}")
        failure.__cause__ = error
    except Exception as error:
        failure = error
    # Only a known type and the text travel: an arbitrary exception may not survive pickling.
    kind = next((each for each in (InputError, MeshError, MemoryError) if isinstance(failure, each)), None)
    failed = np.zeros(1, dtype=np.intc)
    if comm.size > 1:
        comm.Allreduce(np.array([failure is not None], dtype=np.intc), failed)
    reports = comm.allgather(failure and (kind, str(failure))) if failed[0] else []
    if failure is not None:
        raise failure
    for rank, report in enumerate(reports):
        if report:
            raise report[0](report[1]) if report[0] else RuntimeError(f"rank {rank} failed: {report[1]}")
    return result


def on_first_rank(action: Callable[[], Result], comm: Any = None) -> Result:
    """Run an action on rank 0 alone, and give every rank its result or its error. Collective."""
    comm = world(comm)
    result: Any = on_every_rank(lambda: action() if comm.rank == 0 else None, comm)
    return comm.bcast(result) if comm.size > 1 else result


def same_on_all_ranks(mesh: Mesh, comm: Any = None) -> None:
    """Raise InputError on all ranks unless they hold the same mesh, to the last bit. Collective."""
    size = f"{len(mesh.points)} points, {len(mesh.domain_cells)} cells in the domain"
    same_arrays_on_all_ranks("meshes", (mesh.points, mesh.cells, mesh.in_domain), size, comm)


def same_arrays_on_all_ranks(what: str, arrays: Iterable[np.ndarray], sketch: str, comm: Any = None) -> None:
    """Likewise for any arrays. The message calls them `what`, and quotes two ranks' `sketch`. Collective."""
    comm = world(comm)
    if comm.size == 1:
        return
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array).data)
    held = comm.allgather((digest.digest(), sketch))
    for rank, (other, its_sketch) in enumerate(held):
        if other != held[0][0]:
            raise InputError(
                f"ranks 0 and {rank} hold different {what} ({held[0][1]}; {its_sketch}). Every rank must "
                "read the same file, or make the same mesh: look for a stale copy on one of the nodes"
            )
