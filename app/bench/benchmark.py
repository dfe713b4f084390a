"""The benchmark: a series of disks on the ranks of this run, and the project's targets."""

from __future__ import annotations

import platform
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fracplateau import meshes
from fracplateau.bench.children import Row, check_release
from fracplateau.bench.ranks import measure_ranks, model
from fracplateau.bench.targets import PARTS, RANK_COUNTS, Targets, disk_case, disk_size, verdict
from fracplateau.bench.timing import time_assembly, time_solve
from fracplateau.collective import on_every_rank, on_first_rank
from fracplateau.errors import InputError
from fracplateau.files.atomic import Location, ensure_writable, write_json
from fracplateau.kernels import backends
from fracplateau.parallel import MPI, PETSc, Team
from fracplateau.problem import Problem
from fracplateau.settings import Settings
from fracplateau.studies.tables import format_table

_SIZES = {"quick": (1000, 4000), "full": (1000, 4000, 16000, 65000)}
_DENSE_UP_TO = {"quick": 1500, "full": 5000}
# Disks up to this size are timed on one rank too.
_ALONE_UP_TO = 20_000


def run(
    folder: Location,
    suite: str = "quick",
    sizes: Sequence[int] | None = None,
    settings: Settings | None = None,
    model_ranks: Sequence[int] = (),
    report: Callable[[str], None] | None = None,
    parts: Sequence[str] | None = None,
    release: Path | None = None,
) -> Row:
    """Time every case, print the tables and write bench.json after each part. Collective.

    If a run fails, the other parts go on, and InputError is raised at the end.

    Args:
        model_ranks: adds a model of the largest disk on so many ranks, from measurements on up to 64.
        parts: "series" and those of `targets.PARTS`. The quick suite has the first, and the full one all.
        release: a clone of the release that the targets are set against.
    """
    settings, team = settings or Settings(), Team()
    say = team.voice(report)
    sizes = sorted(sizes or _SIZES[suite])
    parts = parts or ("series", *PARTS * (suite == "full"))
    if unknown := set(parts) - {"series", *PARTS}:
        raise InputError(f"the benchmark has no part {min(unknown)!r}; it has series, {', '.join(PARTS)}")
    if release is not None:
        on_first_rank(lambda: check_release(release))
    targets = Targets(release, say)
    machine = {"processor": platform.machine(), "numpy": np.__version__, "petsc": PETSc.Sys.getVersion()}
    machine["backend"] = backends.load().NAME if settings.backend == "auto" else settings.backend
    results: Row = {
        "machine": machine,
        "cases": [],
        "runs": targets.runs,
        "targets": [],
        "ranks": [],
        "model": [],
        "failures": [],
    }

    @contextmanager
    def saved(part: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            results["failures"].append(f"{part}: {error}")
            say(results["failures"][-1])
        on_first_rank(lambda: write_json(Path(ensure_writable(folder)) / "bench.json", results))

    for part in parts:
        with saved(f"part {part}"):
            if part == "series":
                results["cases"] = _series(sizes, suite, settings, team, say)
                results["targets"] += _verdicts(results["cases"])
            else:
                results["targets"] += _alone(team, lambda: list(getattr(targets, part)()))  # noqa: B023
                results["ranks"] = team.comm.bcast(targets.by_ranks)
    # If the part that measures the ranks has failed, it would only fail again.
    if model_ranks and (results["ranks"] or "ranks" not in parts):
        counts = RANK_COUNTS if suite == "full" else (1, 2, 4)
        with saved("the model"):
            if not results["ranks"]:
                results["ranks"] = _alone(team, lambda: measure_ranks(disk_case(sizes[-1]), counts))
            results["model"] = model(results["ranks"], model_ranks)
    _print(results, say)
    if results["failures"]:
        raise InputError("; ".join(results["failures"]))
    return results


def _series(
    sizes: Sequence[int], suite: str, settings: Settings, team: Team, say: Callable[[str], None]
) -> list[Row]:
    rows, solved = [], []

    def measure(size: int, problem: Problem, comm: Any) -> Row:
        solution, row = time_solve(problem, settings, comm)
        say(f"{_label(f'disk {size}', comm.size)}: {row['solve_s']:.1f} s")
        row |= time_assembly(problem, replace(settings, operator="hierarchical"), solution, comm)
        if comm.size == team.size and solution.dofs <= _DENSE_UP_TO[suite]:
            solved.append((row, problem, solution))
        return row

    for size in sizes:
        problem = Problem(meshes.disk(disk_size(size)), 0.25, f=-1)
        if team.size > 1 and size <= _ALONE_UP_TO:
            rows.append((size, _alone(team, lambda: measure(size, problem, MPI.COMM_SELF))))  # noqa: B023
        rows.append((size, measure(size, problem, team.comm)))
    # The dense operator comes last, since the allocator would keep its memory and inflate later peaks.
    for row, problem, solution in solved:
        row["dense_s"] = time_assembly(problem, replace(settings, operator="dense"), solution, team.comm)[
            "assembly_s"
        ]
    return [{"case": f"disk {size}", **row} for size, row in rows]


def _label(case: str, ranks: int) -> str:
    return f"{case} on {ranks} rank{'s' * (ranks > 1)}"


def _alone(team: Team, action: Callable[[], Any]) -> Any:
    """Rank 0's result, while the others sleep: a spinning rank would slow a core that it shares."""

    def act_or_sleep() -> Any:
        try:
            return action() if team.rank == 0 else None
        finally:
            done = team.comm.Ibarrier()
            while not done.Test():
                time.sleep(0.05)

    return team.comm.bcast(on_every_rank(act_or_sleep, team.comm))


def _verdicts(rows: list[Row]) -> Iterator[Row]:
    disks = [row for row in rows if row["unknowns"] > 3000]
    for small in disks:
        for large in disks:
            if large["ranks"] == small["ranks"] and 3.5 < large["unknowns"] / small["unknowns"] < 4.5:
                for quantity in ("assembly_s", "solve_s", "peak_GB"):
                    what = f"growth of {quantity} from {_label(small['case'], small['ranks'])}"
                    yield verdict(what, large[quantity] / small[quantity], 5.0)
    yield verdict("CG iterations a step", max(max(row["cg_most"], row["cg_to_1e-8"]) for row in rows), 20)
    yield verdict("Newton steps on the final mesh", max(row["newton_steps"] for row in rows), 6)


def _print(results: Row, say: Callable[[str], None]) -> None:
    cases, hidden = results["cases"], ("stages", "failure", "processors_s", "mean_mpi_s", "added_GB")
    tables = {
        "Cases": [{name: value for name, value in row.items() if name != "stages"} for row in cases],
        "Seconds by stage": [{"case": row["case"], "ranks": row["ranks"], **row["stages"]} for row in cases],
        "Runs": [
            {name: value for name, value in row.items() if name not in hidden} for row in results["runs"]
        ],
        "Targets": results["targets"],
        "The busiest rank": results["ranks"],
        "Modelled, not measured: the busiest rank": results["model"],
    }
    for title, rows in tables.items():
        if rows:
            rounded = [
                {k: float(f"{v:.3g}") if isinstance(v, float) else v for k, v in row.items()} for row in rows
            ]
            say(f"\n{title}\n{format_table(rounded)}")
