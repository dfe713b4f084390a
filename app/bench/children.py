"""Running `child` on any number of ranks, with this release or an earlier one."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from fracplateau.errors import InputError

Row = dict[str, Any]
# The parts "speed", "steep" and "ranks" compare the medians of so many runs, taken in turn.
REPEATS = 5
# A child that inherits these tries to join its parent's job.
_OF_THE_JOB = ("OMPI_", "PMIX_", "PMI_", "ORTE_", "PRTE_", "HYDRA_", "OPAL_")
_KEPT = (
    "OMPI_ALLOW_",
    "OMPI_MCA_rmaps_base_over",
    "OMPI_MCA_mpi_yield",
    "OMPI_MCA_hwloc_base",
    "PRTE_MCA_rmaps",
)


def check_release(clone: Path) -> None:
    if not all((clone / folder / "__init__.py").is_file() for folder in ("app", "kernels", "meshes")):
        raise InputError(
            f"{clone} is not a clone of fracplateau: make one with `git worktree add DIR COMMIT`"
        )


def measure(case: Row, ranks: int = 1, release: Path | None = None, copies: int = 1) -> Row:
    """What `child` reports. Of several copies that run side by side, the slowest."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_KEPT) or not name.startswith(_OF_THE_JOB)
    }
    with tempfile.TemporaryDirectory() as folder:
        script = shutil.copy(Path(__file__).with_name("child.py"), folder)
        if release is not None:
            # Beside the script, the release hides the installed package.
            shutil.copytree(release / "app", Path(folder, "fracplateau"))
            for part in ("kernels", "meshes"):
                shutil.copytree(release / part, Path(folder, "fracplateau", part))
        command = [
            *(["mpiexec", "-n", str(ranks)] * (ranks > 1)),
            sys.executable,
            str(script),
            json.dumps(case),
        ]
        pipes: dict[str, Any] = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
        }
        children = [subprocess.Popen(command, env=environment, text=True, **pipes) for _ in range(copies)]
        outputs = [child.communicate() for child in children]
    for child, (_, errors) in zip(children, outputs, strict=True):
        if child.returncode:
            cause = errors.strip()[-600:] or f"status {child.returncode}"
            raise InputError(f"a benchmark run on {ranks} rank(s) failed: {cause}")
    return max((json.loads(output.splitlines()[-1]) for output, _ in outputs), key=lambda row: row["seconds"])
