"""Noticing a launcher from another MPI, which starts N copies of rank 0 that all write the same files."""

from __future__ import annotations

from collections.abc import Mapping

# The variables in which launchers give the number of ranks and this one's. mpiexec comes before srun,
# because it may run inside a job step.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "Open MPI's mpiexec"),
    ("PMI_SIZE", "PMI_RANK", "a PMI launcher (MPICH's or Intel's mpiexec, or srun)"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK", "MVAPICH's launcher"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "srun"),
)


def mismatch(environment: Mapping[str, str], size: int, library: str) -> tuple[str, bool] | None:
    """If the launcher and MPI disagree: a message, and whether this is the launcher's first copy."""
    for size_variable, rank_variable, launcher in _LAUNCHERS:
        started = environment.get(size_variable, "")
        if not started.isdigit():
            continue
        # A shell opened by `srun --pty` inherits the step's size, but runs one copy of a command.
        if size > 1 or int(started) <= 1 or (launcher == "srun" and "SLURM_PTY_PORT" in environment):
            return None
        message = (
            f"{launcher} started {started} copies ({size_variable}={started}), but each is alone in its "
            f"MPI, which is {library}. Use that MPI's own mpiexec, or the --mpi option of srun that it "
            "supports"
        )
        return message, environment.get(rank_variable, "0") == "0"
    return None
