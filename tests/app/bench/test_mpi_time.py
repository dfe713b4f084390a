"""Processor time is put down to MPI when it is spent there, and only then."""

import platform
import resource
import time

import numpy as np
import pytest

from fracplateau.bench.mpi_time import TimeInMpi
from fracplateau.parallel import MPI

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it counts with glibc's profil")


def share_in_mpi(work):
    start = time.thread_time()
    with TimeInMpi() as in_mpi:
        # Asking for that time lets a busy kernel switch processes between its ticks, so it is asked rarely.
        while time.thread_time() < start + 2:
            for _ in range(300):
                work()
    return in_mpi.seconds / (time.thread_time() - start)


def test_the_same_sum_counts_in_mpi_and_not_in_numpy():
    terms, sums = np.ones((2, 1_000_000))
    assert share_in_mpi(lambda: np.add(terms, sums, out=sums)) == 0
    assert 0.7 < share_in_mpi(lambda: MPI.SUM.Reduce_local(terms, sums)) < 1.1


@pytest.mark.mpi(min_size=2)
def test_a_rank_that_only_waits_is_in_mpi_and_its_time_in_the_kernel_does_not_count():
    comm = MPI.COMM_WORLD
    start = resource.getrusage(resource.RUSAGE_SELF).ru_utime
    with TimeInMpi() as in_mpi:
        if comm.rank == 0:
            time.sleep(2)
        comm.Barrier()
    used = resource.getrusage(resource.RUSAGE_SELF).ru_utime - start
    # The kernel's division of the time into its own and the user's is sampled too.
    assert 0.5 * used - 0.05 <= in_mpi.seconds <= 1.5 * used + 0.05
