"""Checkpoints of a solve: writing one after each step, and finding where to continue."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fracplateau.collective import on_first_rank
from fracplateau.errors import InputError
from fracplateau.files.atomic import Location, ensure_writable
from fracplateau.files.checkpoint import (
    CHECKPOINT_FILE,
    Checkpoint,
    Earlier,
    Round,
    SavedSolve,
    read_checkpoint,
    write_checkpoint,
)
from fracplateau.files.storage import as_bytes, read_solution
from fracplateau.kernels.arrays import Floats
from fracplateau.parallel import Team
from fracplateau.problem import Problem
from fracplateau.settings import Settings
from fracplateau.solution.solution import Solution

_BY_GMSH = ". A mesh that Gmsh helped to make can differ between versions of Gmsh"


def fingerprint(problem: Problem) -> str:
    """A digest of the mesh, of s, and of f and g as sampled on it; values are rounded to about six digits."""
    mesh = problem.mesh
    off_centre = np.array([0.5437, 0.3119, 0.1444][: mesh.dim + 1])
    samples = off_centre / off_centre.sum() @ mesh.points[mesh.cells]
    outside = samples[~mesh.in_domain]
    spokes = mesh.points[np.abs(mesh.points - mesh.centre).argmax(axis=0)] - mesh.centre
    distant = mesh.centre + 1.1 ** np.arange(1, 100)[:, None, None] * np.vstack([spokes, -spokes])
    digest = hashlib.sha256(f"{float(problem.s)!r} {problem.exterior}{mesh.radial or ''}".encode())
    digest.update(mesh.cells.astype("<i8").tobytes() + mesh.in_domain.tobytes())
    data = (
        problem.curvature(samples[mesh.in_domain]),
        problem.exterior_datum(outside),
        problem.exterior_datum(distant),
    )
    for values in (mesh.points - mesh.centre, mesh.centre / mesh.length_scale + 1, *data):
        largest = float(np.abs(values).max(initial=0.0)) or 1.0
        digest.update(f"{largest:.6e}".encode() + np.rint(values / largest * 999_983).astype("<i8").tobytes())
    return digest.hexdigest()


class Checkpoints:
    """Those of one solve. A checkpoint's level counts meshes back from the final one, which is level 0.

    Attributes:
        round: that of a solve to a target error.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        team: Team,
        say: Callable[[str], None],
        folder: Location | None,
    ) -> None:
        self.problem, self.team, self.say, self.folder = problem, team, say, folder
        self.options = problem.describe() | settings.describe()
        self._to_target = settings.target_error is not None
        self._space = "quadratic" if settings.degree == 2 or self._to_target else settings.trace or "pinned"
        self.round: Round | None = None
        self._earlier: Earlier | None = None
        self._fingerprint = "" if folder is None else team.agreed(lambda: fingerprint(problem))
        self.written = False
        if folder is not None:
            on_first_rank(lambda: ensure_writable(folder), team.comm)

    def write(self, level: int, solve: SavedSolve) -> None:
        """A failure is reported and survived: the solve is worth more than its checkpoint."""
        if self.folder is None or self.team.rank > 0:
            return
        if self.round is not None:
            self.round = self.round._replace(solves=self.round.solves | {level: solve})
        try:
            record = solve.u, solve.energies, solve.ksp_iterations, self.options, self._space, self.round
            write_checkpoint(self.folder, Checkpoint(self._fingerprint, level, *record, self._earlier))
            self.written = True
        except OSError as error:
            self.written = False
            self.say(f"warning: no checkpoint could be written to {self.folder}: {error}")

    def keep(self, solution: Solution, probes: Floats) -> None:
        """Add a finished solution to the later checkpoints."""
        if self.folder is not None and self.team.rank == 0:
            self._earlier = Earlier(as_bytes(solution), probes)

    def end_round(self, best: Solution, probes: Floats, level: int) -> None:
        """Add the best result to the checkpoint of the round's last solve, which has this level."""
        self.keep(best, probes)
        if self.round is not None and level in self.round.solves:
            self.write(level, self.round.solves[level])

    def kept_in(self, stored: Checkpoint, probes: Floats | None = None) -> Solution | None:
        """What an earlier job has kept, unless it had other `probes`. Collective."""
        kept = stored.earlier
        if kept is None or not (probes is None or np.array_equal(kept.probes, probes)):
            return None
        found = self.team.agreed(lambda: read_solution(Path(CHECKPOINT_FILE), kept.solution))
        found.exterior_datum, self._earlier = self.problem.exterior_datum, kept
        return found

    def read(self, folder: Location, levels: int) -> Checkpoint:
        stored = on_first_rank(lambda: read_checkpoint(folder), self.team.comm)
        if stored.fingerprint != (self._fingerprint or self.team.agreed(lambda: fingerprint(self.problem))):
            given = self.problem.describe()
            differences = [
                f"{name} was {stored.options[name]}, and is now {value}"
                for name, value in given.items()
                if stored.options.get(name, value) != value
            ]
            hint = _BY_GMSH if self.problem.mesh.dim == 2 else ""
            cause = "; ".join(differences) or f"its mesh or its data differ{hint}"
            raise InputError(f"the checkpoint in {folder} belongs to another problem: {cause}")
        if (stored.round is not None) != self._to_target:
            how = "with" if stored.round else "without"
            raise InputError(f"the checkpoint in {folder} was written {how} -target_error: keep it so")
        if stored.space != self._space:
            raise InputError(
                f"the checkpoint in {folder} is in the {stored.space} space, and this run in the "
                f"{self._space} one: keep -degree and -trace as they were"
            )
        if stored.level >= levels:
            raise InputError(
                f"the checkpoint in {folder} was written on a coarser mesh that this run does not use: "
                "keep -method and -sequencing as they were"
            )
        return stored
