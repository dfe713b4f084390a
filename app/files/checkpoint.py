"""The state of an unfinished solve. It holds whole vectors, so any number of ranks can continue it."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fracplateau.files import hdf5
from fracplateau.files.atomic import Location, write_files
from fracplateau.meshes.mesh import Floats, Mesh

CHECKPOINT_FILE = "checkpoint.h5"
FORMAT_VERSION = 4
_MESH = ("points", "cells", "in_domain")


class SavedSolve(NamedTuple):
    """One solve's last iterate and its history, as in `Checkpoint`.

    Attributes:
        tolerance, in_mean: to which it has converged, if it has; and whether only its mean error counted.
    """

    u: Floats
    energies: list[float]
    ksp_iterations: list[int]
    tolerance: float = math.inf
    in_mean: bool = False

    def meets(self, tolerance: float, in_mean: bool) -> bool:
        return self.tolerance <= tolerance and (in_mean or not self.in_mean)


class Round(NamedTuple):
    """How far a solve to a target error has come.

    Attributes:
        accuracy, mesh: the round's, of its two meshes the coarser.
        solves: those that it has begun, by their levels.
        fronts: whether their quadrature is made for a steep graph.
    """

    number: int
    accuracy: int
    mesh: Mesh
    solves: dict[int, SavedSolve]
    fronts: bool = False


class Earlier(NamedTuple):
    """A finished solution, as `storage.as_bytes`, and the probes that were asked for."""

    solution: bytes
    probes: Floats


@dataclass(eq=False)
class Checkpoint:
    """An iterate, and the history that led to it.

    Attributes:
        fingerprint: identifies the problem, so that a restart can refuse another one's checkpoint.
        level: which mesh of the sequence the iterate is on, or which solve of the round.
        u: the iterate: values at the nodes in the paper's space, and coefficients in the others.
        energies, ksp_iterations: the history on that mesh.
        options: the problem and the settings as text, keyed by flag name.
        space: "pinned", "free" or "quadratic".
        earlier: the best result of the rounds so far; or on the final mesh of a sequence, the one before.
    """

    fingerprint: str
    level: int
    u: Floats
    energies: list[float]
    ksp_iterations: list[int]
    options: dict[str, str]
    space: str = "pinned"
    round: Round | None = None
    earlier: Earlier | None = None

    @property
    def solve(self) -> SavedSolve:
        return SavedSolve(self.u, self.energies, self.ksp_iterations)


def write_checkpoint(folder: Location, checkpoint: Checkpoint) -> None:
    """Replace checkpoint.h5 in `folder` atomically, or raise OSError and keep the old one. Local."""
    datasets = _iterate_of(checkpoint.solve)
    attributes = {
        "fingerprint": checkpoint.fingerprint,
        "level": checkpoint.level,
        "options": json.dumps(checkpoint.options),
    }
    version = 1
    if checkpoint.space != "pinned":
        version, attributes["space"] = 2, checkpoint.space
    if checkpoint.round is not None:
        version = 3
        attributes |= {"round": checkpoint.round.number, "accuracy": checkpoint.round.accuracy}
        if checkpoint.round.fronts:
            version, attributes["fronts"] = 4, 1
        datasets |= {f"mesh/{name}": getattr(checkpoint.round.mesh, name) for name in _MESH}
        for level, solve in checkpoint.round.solves.items():
            ending = {"tolerance": [solve.tolerance], "in_mean": [int(solve.in_mean)]}
            datasets |= {
                f"solves/{level}/{name}": each for name, each in (_iterate_of(solve) | ending).items()
            }
    if checkpoint.earlier is not None:
        solution, probes = checkpoint.earlier
        datasets |= {"earlier/solution": np.frombuffer(solution, np.uint8), "earlier/probes": probes}
    image = hdf5.encode(version, datasets, attributes)
    Path(folder).mkdir(parents=True, exist_ok=True)
    write_files({Path(folder) / CHECKPOINT_FILE: image})


def read_checkpoint(folder: Location) -> Checkpoint:
    """Read checkpoint.h5 in `folder`, or the file of that path; InputError says why not. Local."""
    path = Path(folder) if Path(folder).is_file() else Path(folder) / CHECKPOINT_FILE
    with hdf5.reading(path, "checkpoint", FORMAT_VERSION) as file:
        level, current, state = int(file.attrs["level"]), _read_solve(file), None
        if "round" in file.attrs:
            mesh = Mesh(*(file["mesh"][name][()] for name in _MESH))
            # Version 2 has only the solve that was under way.
            groups = file["solves"] if file.attrs["format_version"] > 2 else {level: file}
            solves = {int(name): _read_solve(group) for name, group in groups.items()}
            fronts = bool(file.attrs.get("fronts", 0))
            state = Round(int(file.attrs["round"]), int(file.attrs["accuracy"]), mesh, solves, fronts)
        kept = file.get("earlier")
        return Checkpoint(
            fingerprint=str(file.attrs["fingerprint"]),
            level=level,
            u=current.u,
            energies=current.energies,
            ksp_iterations=current.ksp_iterations,
            options=json.loads(file.attrs["options"]),
            space=str(file.attrs.get("space", "pinned")),
            round=state,
            earlier=Earlier(kept["solution"][()].tobytes(), kept["probes"][()]) if kept else None,
        )


def _iterate_of(solve: SavedSolve) -> dict[str, Any]:
    return {"u": np.asarray(solve.u, dtype=float), **hdf5.history(solve.energies, solve.ksp_iterations)}


def _read_solve(group: Any) -> SavedSolve:
    energies, counts = (group["history"][name][()].tolist() for name in ("energies", "ksp_iterations"))
    solve = SavedSolve(group["u"][()], energies, counts)
    if "tolerance" in group:
        return solve._replace(tolerance=float(group["tolerance"][0]), in_mean=bool(group["in_mean"][0]))
    return solve
