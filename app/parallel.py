"""The few collective operations that the solver needs beyond PETSc's."""

from __future__ import annotations

import math
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from fracplateau.collective import on_every_rank, world
from fracplateau.errors import InputError
from fracplateau.kernels.arrays import Floats, Indices, add_at
from fracplateau.kernels.ranks import Ranks
from fracplateau.runtime import petsc

PETSc = petsc()

from mpi4py import MPI  # noqa: E402  PETSc starts MPI, after the runtime has prepared for it.

Result = TypeVar("Result")


def divide(costs: Floats | Indices, shares: Floats) -> Indices:
    """The ends, from 0 on, of consecutive ranges of items whose costs are about as the shares."""
    middles, before = np.cumsum(costs) - 0.5 * costs, np.append(0, np.cumsum(shares))
    ends = np.searchsorted(middles, costs.sum() * before / before[-1])
    ends[-1] = len(costs)
    return ends


@cache
def _event(name: str) -> Any:
    return PETSc.Log.Event(name)


class Team(Ranks):
    """The ranks of one communicator, with a record of where their time goes.

    Attributes:
        seconds: this rank's wall time by stage. A stage within another counts for itself alone.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm = world(comm)
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        self.seconds: dict[str, float] = {}
        self._nested = 0.0

    def sum(self, array: np.ndarray) -> np.ndarray:
        """Add a contiguous array up over the ranks, in place."""
        if self.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, array)
        return array

    def max_norm(self, values: np.ndarray) -> float:
        """Over all ranks' values; zero if there are none."""
        return float(self.largest(np.array([np.abs(values).max(initial=0.0)]))[0])

    def largest(self, array: np.ndarray) -> np.ndarray:
        if self.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, array, op=MPI.MAX)
        return array

    def dot(self, first: Floats, second: Floats) -> float:
        """Of two vectors of which each rank holds a part."""
        return float(self.sum(np.array([first @ second]))[0])

    def joined(self, part: np.ndarray) -> np.ndarray:
        return np.concatenate(self.comm.allgather(part)) if self.size > 1 else part

    def traded(self, parts: np.ndarray, sent: Indices, received: Indices) -> np.ndarray:
        """Send each rank so many consecutive entries, and return theirs, of which there are so many."""
        found = np.empty(received.sum(), parts.dtype)
        self.comm.Alltoallv([parts, sent], [found, received])
        return found

    def dealt(self, rows: np.ndarray, ranks: Indices) -> np.ndarray:
        if self.size == 1:
            return rows
        width = math.prod(rows.shape[1:])
        sent, received = width * np.bincount(ranks, minlength=self.size), np.empty(self.size, dtype=np.intp)
        self.comm.Alltoall(sent, received)
        in_order = rows.take(np.argsort(ranks, kind="stable"), axis=0)
        return self.traded(in_order.ravel(), sent, received).reshape(-1, *rows.shape[1:])

    def any(self, flag: bool) -> bool:
        return bool(self.sum(np.array([1.0 if flag else 0.0]))[0])

    def voice(self, report: Callable[[str], None] | None) -> Callable[[str], None]:
        """`report` on rank 0, and silence elsewhere."""
        return report if report is not None and self.rank == 0 else lambda _line: None

    def share(self, costs: Floats | Indices, shares: Floats | None = None) -> slice:
        """This rank's range of items. The ranks' shares of the cost are equal, unless they are given."""
        ends = divide(costs, np.ones(self.size) if shares is None else shares)
        return slice(int(ends[self.rank]), int(ends[self.rank + 1]))

    def agreed(self, action: Callable[[], Result]) -> Result:
        """Run an action without collectives on every rank; if any meets bad input, all raise it."""
        return on_every_rank(action, self.comm)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time a stage, here and as an event of -log_view."""
        event = _event("FP" + name.title().replace("_", ""))
        outer, self._nested = self._nested, 0.0
        start = time.perf_counter()
        event.begin()
        try:
            yield
        finally:
            event.end()
            elapsed = time.perf_counter() - start
            self.seconds[name] = self.seconds.get(name, 0.0) + elapsed - self._nested
            self._nested = outer + elapsed


class Exchange:
    """A PETSc scatter between entries that ranks own and the copies that they or others hold. Collective.

    Attributes:
        ghosts: how many of this rank's copies are of other ranks' entries.
    """

    def __init__(self, team: Team, owned: int, copies: Indices, owners: Indices, sources: Indices) -> None:
        """Entry `copies[k]` stands for entry `sources[k]` of rank `owners[k]`. This rank owns `owned`."""
        self.ghosts = int((owners != team.rank).sum())
        self._forest = None
        if team.size == 1:
            self._copies, self._sources = copies, sources
        else:
            self._forest = PETSc.SF().create(team.comm)
            remote = petsc_indices(np.column_stack([owners, sources])).ravel()
            self._forest.setGraph(owned, petsc_indices(copies), remote)
            # Unlike a matrix, a star forest is destroyed without communication, so at any time.
            weakref.finalize(self, self._forest.destroy)

    def fetch(self, owned: Floats, held: Floats) -> None:
        """Overwrite the copies in `held`. The rows of two-dimensional arrays travel in turn."""
        if self._forest is None:
            held[..., self._copies] = owned[..., self._sources]
        else:
            _by_rows(self._forest.bcastBegin, self._forest.bcastEnd, owned, held, MPI.REPLACE)

    def add_back(self, held: Floats, owned: Floats) -> None:
        """Add the copies in `held` to the entries that they stand for, row by row likewise."""
        if self._forest is None:
            for source, target in _rows(held, owned):
                add_at(target, self._sources, source[self._copies])
        else:
            _by_rows(self._forest.reduceBegin, self._forest.reduceEnd, held, owned, MPI.SUM)


def _rows(first: Floats, second: Floats) -> list[tuple[Floats, Floats]]:
    return [(first, second)] if first.ndim == 1 else list(zip(first, second, strict=True))


def _by_rows(begin: Callable, end: Callable, sources: Floats, targets: Floats, operation: Any) -> None:
    """With all rows under way at once, MPI's shared buffers would take three times the memory."""
    for source, target in _rows(sources, targets):
        for half in (begin, end):
            half(MPI.DOUBLE, source, target, operation)


def destroy(*things: Any) -> None:
    """Collective. A matrix or PC that is written in Python first becomes an empty shell.

    A traceback may keep its solver until Python has exited, and PETSc would crash on freeing it then.
    """
    for thing in things:
        if isinstance(thing, PETSc.Mat | PETSc.PC) and thing and thing.getType() == "python":
            thing.setType("shell")
        thing.destroy()


def petsc_indices(numbers: Indices) -> Indices:
    """The numbers as PETSc's integers, which must be able to hold them."""
    if numbers.size and numbers.max() > np.iinfo(PETSc.IntType).max:
        raise InputError(
            f"the index {numbers.max():,} is too large for this PETSc: "
            "use more ranks, or a build with 64-bit indices"
        )
    return numbers.astype(PETSc.IntType, order="C")
