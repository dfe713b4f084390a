"""The processor time that this rank spends in MPI's libraries, whether PETSc calls them or mpi4py does."""

from __future__ import annotations

import ctypes
import os
import re
from pathlib import Path

import numpy as np

# Open MPI with its components, MPICH and its kin, and the layers below them.
_OF_MPI = re.compile(r"/(libmpi|libopen-(pal|rte)|libmca_|mca_|libpmix|libuc[mpst]\.|libfabric)[^/]*$")
# With this scale, profil(3) has one counter for each page of code.
_PAGE, _SCALE = 4096, 32
_MOST_PAGES = 2**24


class TimeInMpi:
    """Counts with profil(3), which looks at the program counter once in each clock tick of processor time.

    The copies that MPI leaves to the C library are not counted. Nor is anything without Linux and glibc.

    Attributes:
        seconds: once the block has ended.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._pages = _pages_of_mpi()
        self._profil = getattr(ctypes.CDLL(None), "profil", None)
        span = np.ptp(self._pages) + 1 if len(self._pages) else 0
        self._counts = np.zeros(span if self._profil and span <= _MOST_PAGES else 0, dtype=np.uint16)

    def __enter__(self) -> TimeInMpi:
        self._count_into(self._counts.ctypes.data)
        return self

    def __exit__(self, *_error: object) -> None:
        self._count_into(None)
        if len(self._counts):
            self.seconds = int(self._counts[self._pages - self._pages[0]].sum()) / os.sysconf("SC_CLK_TCK")

    def _count_into(self, address: int | None) -> None:
        if self._profil and len(self._counts):
            self._profil.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t, ctypes.c_uint
            if self._profil(address, self._counts.nbytes, int(self._pages[0]) * _PAGE, _SCALE):
                raise OSError("profil(3) could not set its timer")


def _pages_of_mpi() -> np.ndarray:
    """The numbers of the pages that hold MPI's code, ascending."""
    maps = Path("/proc/self/maps")
    found = [np.zeros(0, dtype=np.int64)]
    for line in maps.read_text().splitlines() if maps.exists() else ():
        addresses, rights = line.split()[:2]
        if "x" in rights and _OF_MPI.search(line):
            found.append(np.arange(*(int(end, 16) // _PAGE for end in addresses.split("-"))))
    return np.concatenate(found)
