"""The user time that this rank spends in MPI, whether PETSc calls it or mpi4py does."""

from __future__ import annotations

import ctypes
import mmap
import re
import signal
from pathlib import Path

import numpy as np

# Open MPI with its components, MPICH and its kin, and the layers below them.
_OF_MPI = re.compile(r"/(libmpi|libopen-(pal|rte)|libmca_|mca_|libpmix|libuc[mpst]\.|libfabric)[^/]*$")
# With this scale, profil(3) has one counter for so many bytes of code.
_SCALE, _STRETCH = 512, 256
_MOST_STRETCHES = 2**28
# Seconds between two looks. No kernel's clock tick is longer.
_PERIOD = 0.01
# More than the size of a struct sigaction.
_ACTION = 512


class TimeInMpi:
    """Counts with profil(3), which looks at the program counter. Without Linux and glibc it counts nothing.

    A rank is in MPI while it runs MPI's libraries, or sched_yield, in which they wait. The copies that MPI
    leaves to the C library are not counted.

    Attributes:
        seconds: once the block has ended.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._libc = ctypes.CDLL(None)
        waiting = ctypes.cast(self._libc.sched_yield, ctypes.c_void_p).value or 0
        code = np.array([*_code_of_mpi(), (waiting, waiting + 15)]) // _STRETCH
        self._first = int(code.min())
        self._code = code - self._first
        span = int(self._code.max()) + 1
        self._works = hasattr(self._libc, "profil") and span <= _MOST_STRETCHES
        # Mapped memory takes room only where it is written, and a rank's memory is measured too.
        self._counts = np.frombuffer(mmap.mmap(-1, 2 * span if self._works else 2), dtype=np.uint16)
        self._before = ctypes.create_string_buffer(_ACTION)

    def __enter__(self) -> TimeInMpi:
        if self._works:
            self._count_into(self._counts.ctypes.data)
            # Its own timer runs in the kernel too, and would put that time down to sched_yield.
            signal.setitimer(signal.ITIMER_PROF, 0)
            handler = ctypes.create_string_buffer(_ACTION)
            self._libc.sigaction(signal.SIGPROF, None, handler)
            self._libc.sigaction(signal.SIGVTALRM, handler, self._before)
            signal.setitimer(signal.ITIMER_VIRTUAL, _PERIOD, _PERIOD)
        return self

    def __exit__(self, *_error: object) -> None:
        if self._works:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            self._libc.sigaction(signal.SIGVTALRM, self._before, None)
            self._count_into(None)
            self.seconds = _PERIOD * sum(int(self._counts[low : high + 1].sum()) for low, high in self._code)

    def _count_into(self, address: int | None) -> None:
        profil = self._libc.profil
        profil.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t, ctypes.c_uint
        if profil(address, self._counts.nbytes, self._first * _STRETCH, _SCALE):
            raise OSError("profil(3) could not set its timer")


def _code_of_mpi() -> list[tuple[int, int]]:
    """The first and the last address of each part."""
    maps, found = Path("/proc/self/maps"), []
    for line in maps.read_text().splitlines() if maps.exists() else ():
        addresses, rights = line.split()[:2]
        if "x" in rights and _OF_MPI.search(line):
            start, end = (int(each, 16) for each in addresses.split("-"))
            found.append((start, end - 1))
    return found
