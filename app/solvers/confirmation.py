"""Checking a claim of convergence that rests on a solver of the user's choice."""

from __future__ import annotations

import weakref

import numpy as np

from fracplateau.operators.assembly import Assembler, Evaluation
from fracplateau.solvers.linear import default_solver
from fracplateau.solvers.step_measures import size_of, unseen_error


class Confirmation:
    """Under an arbitrary solver, small steps and a small residual prove nothing. A true Newton step does.

    Attributes:
        error: the last such step, against the range of u; infinite if it could not be found.
    """

    def __init__(self, assembler: Assembler) -> None:
        self._discrete = assembler.discrete
        self.error = np.inf
        self._measured: weakref.ref[Evaluation] | None = None
        self._claims, self._due = 0, 1

    def grants(self, state: Evaluation, allowed: float) -> bool:
        """Whether the error is known to be allowed. Ever more claims go unchecked after each false one."""
        self._claims += 1
        if self._claims < self._due:
            return False
        self._due = self._claims + 1 + self._claims // 8
        return self.measure(state) <= allowed

    def measure(self, state: Evaluation) -> float:
        """The error of an iterate. Collective."""
        if self._measured is None or state is not self._measured():
            self._measured, self.error = weakref.ref(state), self._newton_step(state)
        return self.error

    def verdict(self) -> str:
        if np.isinf(self.error):
            return "no Newton step can be found from its last iterate"
        return f"a true Newton step would still change u by {self.error:.1e} of its range"

    def _newton_step(self, state: Evaluation) -> float:
        if not np.isfinite(state.residual_norm):
            return np.inf
        # The iteration's own matrix may be the flow's, or stiffened by old tangents. Its residual is kept,
        # since new skeletons would move that by the far field's tolerance.
        exact = Assembler.of_graph(self._discrete)
        with default_solver(exact.near, 1e-5) as linear:
            linear.load([(1.0, exact(state.unknowns).form)])
            step = linear.attempt(state.residual)
            if linear.failed:
                return np.inf
        given = self._discrete, state.unknowns, -step
        size = size_of(*given)
        return max(size.change, unseen_error(*given, size))
