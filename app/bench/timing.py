"""Measuring one case: time by stage, pairs a second, memory, iterations and the balance of the ranks."""

from __future__ import annotations

import resource
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fracplateau.analysis.conditioning import preconditioned_condition
from fracplateau.driver.solve import solve
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.matrices import SystemMatrix
from fracplateau.parallel import MPI, PETSc, Team
from fracplateau.problem import Problem
from fracplateau.settings import Settings
from fracplateau.solution.solution import Solution
from fracplateau.solvers.linear import linear_solver, solver_options
from fracplateau.solvers.resources import discretise
from fracplateau.solvers.sequencing import first_guess


def time_solve(problem: Problem, settings: Settings, comm: Any) -> tuple[Solution, dict[str, Any]]:
    """A whole solve from scratch. Memory is the sum of the ranks' peaks."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # Linux then measures the peak anew.
    comm.Barrier()
    solution = solve(problem, settings, comm=comm)
    return solution, {
        "unknowns": solution.dofs,
        "ranks": comm.size,
        "solve_s": solution.seconds["total"],
        "peak_GB": comm.allreduce(_peak_bytes()) / 1e9,
        "newton_steps": solution.iterations,
        "cg_most": max(solution.ksp_iterations, default=0),
        "cg_to_1e-8": preconditioned_condition(problem, solution, settings, comm=comm)[1],
        "stages": solution.seconds,
    }


def time_assembly(
    problem: Problem, settings: Settings, solution: Solution, comm: Any, single: bool = False
) -> dict[str, Any]:
    """Energy, residual and the Jacobian as a PETSc matrix at the solution; and the set-up before them."""
    team = Team(comm)
    comm.Barrier()
    start = time.perf_counter()
    assembler = Assembler.of_graph(discretise(problem, settings, team))
    system = SystemMatrix(assembler.near)
    unknowns = first_guess(solution, assembler.discrete)
    if single:
        assembler.try_singles()
    comm.Barrier()
    ready = time.perf_counter()
    system.load([(1.0, assembler(unknowns).form)])
    seconds = time.perf_counter() - ready
    system.destroy()
    busy = comm.allgather(team.seconds["near_field"] + team.seconds.get("far_field", 0.0))
    pairs = comm.allreduce(assembler.evaluations)
    return {
        "setup_s": ready - start,
        "assembly_s": seconds,
        "pairs_M": pairs / 1e6,
        "pairs_M_per_s": pairs / 1e6 / seconds,
        "imbalance": max(busy) / float(np.mean(busy)),
    }


def traffic(problem: Problem, settings: Settings, solution: Solution, comm: Any) -> dict[str, float]:
    """What the busiest rank sends for one product, and for one CG iteration, by PETSc's own log."""
    PETSc.Log.begin()
    product, cycle = PETSc.Log.Event("FPProduct"), PETSc.Log.Event("FPCycle")
    assembler = Assembler.of_graph(discretise(problem, settings, Team(comm)))
    unknowns = first_guess(solution, assembler.discrete)
    with solver_options(settings), linear_solver(assembler, 1e-6) as linear:
        linear.load([(1.0, assembler(unknowns).form)])
        linear.solve(unknowns)
        x, y = linear.system.near.createVecs()
        with product:
            linear.system.operator.mult(x, y)
        with cycle:
            linear.solve(unknowns)
        count = linear.ksp.getIterationNumber()
        x.destroy()
        y.destroy()
    # The log counts each message at both of its ends.
    of_product, of_cycle = product.getPerfInfo(), cycle.getPerfInfo()
    found = {
        "product_kB": of_product["messageLength"] / 2e3,
        "cycle_kB": of_cycle["messageLength"] / 2e3 / count,
        "cycle_messages": of_cycle["numMessages"] / 2 / count,
        "cycle_reductions": of_cycle["numReductions"] / count,
    }
    mean = {"mean_product_kB": comm.allreduce(found["product_kB"]) / comm.size}
    return mean | {name: comm.allreduce(value, op=MPI.MAX) for name, value in found.items()}


def _peak_bytes() -> float:
    with suppress(OSError, IndexError):
        return 1024.0 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1.0 if sys.platform == "darwin" else 1024.0)
