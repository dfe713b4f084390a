"""How exact the far field has to be for Newton's next step. On a steep graph it is most of a pass."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from fracplateau.kernels.arrays import Floats
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.discretisation import Discretisation
from fracplateau.solvers.step_measures import spread_of

# A rough one starts at this tolerance, and stays near a share of the steps until it is close to its own.
_ROUGHEST, _SHARE_OF_STEP, _CLOSE = 1e-2, 0.3, 30
# Where only mean errors count, its own may be looser, by as much as Newton's tolerance is above this.
_IN_MEAN = 5e-6
# The drift is the way from where it was summed. Its linear model misplaces u by up to about this much of
# drift² over the size of Ω; or, where only small cells move, by this share of the drift.
_CURVATURE, _LOCAL_ERROR = 0.1, 0.03
# No entry may drift by more than this share of the range of u, or so many sizes of Ω.
_FARTHEST, _SIZES = 0.05, 2.0
# On a line, rougher skeletons than this may never settle on a steep graph, and each change of theirs moves u.
_QUIET_ON_A_LINE = 1e-8


def quiet_tolerance(discrete: Discretisation) -> float:
    """The far field's, at which its noise is not to blame if Newton's method fails."""
    own = discrete.accuracy.far
    return min(own, _QUIET_ON_A_LINE) if discrete.space.mesh.dim == 1 else own


def may_keep_all_points(discrete: Discretisation) -> bool:
    """Whether Ω can do without skeletons, on a line. At slopes of hundreds even the finest do not settle."""
    # Each unordered pair has a weight in double precision, and a line search holds two far fields.
    fits = 8 * discrete.inner_points**2 < discrete.spare_memory
    return discrete.space.mesh.dim == 1 and discrete.has_far_field and fits


class FarSchedule:
    """For one run of Newton's method.

    Attributes:
        models: whether passes may take the far field from its linear model.
    """

    def __init__(self, assembler: Assembler, tolerance: float, in_mean: bool) -> None:
        self._assembler, self._discrete = assembler, assembler.discrete
        self._far, self._model = assembler.far, assembler.far_model
        self._tolerance, self._in_mean = tolerance, in_mean
        self._finest = self._discrete.accuracy.far
        self.models = False

    def begin_roughly(self) -> None:
        if self._far is not None:
            self._far.tolerance = max(self._far.tolerance, _ROUGHEST)
            self._finest *= np.clip(self._tolerance / _IN_MEAN, 1, 10) if self._in_mean else 1

    def noise(self, guarded: bool) -> float:
        """Of the last energy, relatively, against one for which the far field is summed anew."""
        # A step that is damped for noise alone would set the guard, and that costs several steps.
        return max(1e-11, (1e-2 if guarded else 0.2) * (self._far.tolerance if self._far else 0.0))

    def advance(self, unknowns: Floats, largest: float, counted: float) -> bool:
        """Prepare the pass after a step from here, and say whether the step may be the last. Collective.

        Args:
            largest, counted: its largest entry, and the size that Newton's method counts, over u's range.
        """
        far, finest = self._far, self._finest
        if far is None or self._model is None:
            return True
        exact, wanted = far.tolerance <= finest, _SHARE_OF_STEP * largest
        if not exact and (wanted < _CLOSE * finest or counted < 5 * self._tolerance):
            far.tolerance = finest
        # A new tolerance ends the model, so it falls by large factors.
        elif not exact and wanted < _SHARE_OF_STEP * far.tolerance:
            far.tolerance = wanted
        if not self.models:
            return exact
        span, drift = self._discrete.extremes(unknowns).span, self._assembler(unknowns).drift
        size, allowed = self._discrete.space.mesh.length_scale, self._tolerance * span
        # A local error is also harmless if it is far below the far field's own.
        harmless = min(math.sqrt(allowed * size / _CURVATURE), max(allowed / _LOCAL_ERROR, finest * span))
        farthest, step = min(_FARTHEST * span, _SIZES * size), counted * span
        reach = harmless if step < harmless else step / _LOCAL_ERROR
        self._model.reaches = partial(self._is_within, reach, farthest)
        return exact and (drift is None or self._is_within(harmless, farthest, drift))

    def _is_within(self, reach: float, farthest: float, drift: Floats) -> bool:
        largest = self._discrete.team.max_norm(drift)
        spread = spread_of(self._discrete, drift) if self._in_mean else 1.0
        return largest <= farthest and spread * largest <= reach

    def end(self) -> None:
        """Free the model's memory."""
        if self._model is not None:
            self._model.end()
