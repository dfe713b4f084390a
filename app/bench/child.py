"""One solve in a process of its own. It takes a JSON description, and prints its measurements as JSON.

It is run by its path and needs only the released API, so that it can time an earlier release too.
"""

from __future__ import annotations

import json
import resource
import sys
import time
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np


def main(case: dict[str, Any]) -> None:
    from mpi4py import MPI

    import fracplateau as fp
    from fracplateau import runtime

    runtime.petsc()
    runtime.limit_threads()
    comm = MPI.COMM_WORLD
    settings = fp.Settings(**case.get("settings", {}))
    # Loading the libraries and the compiled kernels is not part of a solve.
    warm = {name: value for name, value in case.get("settings", {}).items() if name == "backend"}
    fp.solve(fp.Problem(fp.meshes.disk(0.5), 0.25, f=-1), fp.Settings(**warm))
    idle = _usage()
    mesh = getattr(fp.meshes, case["domain"])(**case["mesh"])
    problem = fp.Problem(mesh, case.get("s", 0.25), case.get("g", 0.0), case.get("f", 0.0))
    lines: list[str] = []
    in_mpi: Any = nullcontext()
    if case.get("traffic"):
        from fracplateau.bench.mpi_time import TimeInMpi

        in_mpi = TimeInMpi()
    comm.Barrier()
    before, start, failure = _usage(), time.perf_counter(), ""

    def stop() -> bool:
        late = time.perf_counter() - start > case.get("limit", np.inf)
        return late or (case.get("one_round", False) and any(line.startswith("round") for line in lines))

    try:
        with in_mpi:
            probes = {"probes": case["probes"]} if "probes" in case else {}
            solution = fp.solve(problem, settings, report=lines.append, stop=stop, **probes)
    except (fp.NotConvergedError, fp.StoppedError) as error:
        solution, failure = getattr(error, "solution", None), str(error)  # type: ignore[assignment]
        if case.get("one_round") and solution is not None:
            failure = ""
    seconds, used = time.perf_counter() - start, _usage()
    mpi_s = getattr(in_mpi, "seconds", 0.0)
    found: dict[str, Any] = {
        "seconds": seconds,
        "failure": failure,
        "processors_s": comm.allgather(used[0] - before[0] - mpi_s),
        "mean_mpi_s": comm.allreduce(mpi_s) / comm.size,
        "added_GB": comm.allreduce(used[1] - idle[1], op=MPI.MAX),
        "peak_GB": comm.allreduce(used[1]),
    }
    if solution is not None:
        found |= {"unknowns": solution.dofs, "steps": solution.iterations, "stages": solution.seconds}
        found |= {"cg": max(solution.ksp_iterations, default=0), "estimate": getattr(solution, "error", None)}
        found["sample"] = solution.u[mesh.free_nodes[:: 1 + solution.dofs // 500]].tolist()
        if "reference" in case:
            from fracplateau.bench.errors import true_errors

            found |= true_errors(solution, case["reference"])
        if case.get("traffic"):
            from fracplateau.bench.timing import traffic

            found |= traffic(problem, settings, solution, comm)
    if comm.rank == 0:
        print("\n" + json.dumps(found))


def _usage() -> tuple[float, float]:
    """Seconds of user time, and the peak memory in GB."""
    usage = resource.getrusage(resource.RUSAGE_SELF)
    # On Linux, getrusage's peak starts from the parent's.
    with suppress(OSError, IndexError):
        return usage.ru_utime, 1.024e-6 * int(
            Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
        )
    return usage.ru_utime, usage.ru_maxrss * (1e-9 if sys.platform == "darwin" else 1.024e-6)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
