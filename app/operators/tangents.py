"""The memory that keeps Newton's steps from overshooting: `kernels.work.Tangents` for each list of pairs."""

from __future__ import annotations

import numpy as np

from fracplateau.kernels.arrays import Flags, Indices
from fracplateau.kernels.work import LANES, Tangents, padded

_NONE = np.zeros(0)
# On a steep graph in the plane the energy is a sum of many kinks. A pair that has just turned over holds the
# step back too much at the secant, and one that is about to gets too little weight. These are the middle of
# a broad optimum over random steep problems; on a line, and at walls alone, they gain nothing.
ON_KINKS = {"gain": 1.6, "most": 0.55, "memory": 0.1}
# After an overshoot, weights move this share of the way to the secant. It fades with each step, to an end.
_DOUBT, _FADING, _FORGOTTEN = 0.02, 0.7, 1e-4
# It would slow the last steps, so it ends after one below this. Only once: they may not be the last.
_CAREFREE = 1e-3
# Pairs with no room for tangents share one blend: each step keeps so much of it, and an overshoot raises it.
_KEPT, _RAISED = 0.25, 10.0


class TangentMemory:
    """Starts with none.

    Attributes:
        lists: those of each list of pairs.
        everywhere: whether they are for a steep graph, and not for the walls alone.
        cautious: whether they have just begun there, which makes a step far shorter than the error.
        doubt: the share by which they are weakened after an overshoot.
        blend: that of `Tangents`, for the lists that `do_without`.
    """

    def __init__(self, count: int) -> None:
        self.lists = [Tangents(_NONE, _NONE)] * count
        self.everywhere, self._was_cut_short, self.doubt, self.blend = False, False, 0.0, 0.0
        self.cautious = False
        self._without: Indices | None = None

    def begin(self, pairs: Indices, points: Indices, narrow: Flags, everywhere: bool, planar: bool) -> None:
        """For lists of so many pairs of cells, with rules of so many points; in single precision if `narrow`.

        If `everywhere`, they start from no force at all, which makes the first step a cautious one.
        """
        self.lists, self.everywhere, self.cautious = [], everywhere, everywhere
        sizes = 2 * padded(pairs, 2 * LANES) * points
        rule = ON_KINKS if everywhere and planar else {}
        for size, dtype in zip(sizes, (np.float32 if each else float for each in narrow), strict=True):
            # Unlike np.zeros, this makes them resident now, where the memory check sees them.
            before, after = np.full(size * everywhere, 0.0, dtype), np.full(size, np.nan, dtype)
            self.lists.append(Tangents(before, after, **rule))

    def do_without(self, numbers: Indices) -> None:
        """These lists need tangents, and have no room. All ranks call it, with or without such lists."""
        self._without = numbers
        self._set_blend(1.0)

    @property
    def short(self) -> bool:
        """Whether some lists `do_without`, on any rank."""
        return self._without is not None

    def step_from_last(self, contraction: float = 1.0, change: float = 1.0) -> None:
        """Later passes compare with the tangents of the last one.

        Care after an overshoot fades at least by the steps' `contraction`, or they would converge linearly.
        `change` is the last step against the range of u.
        """
        self.lists, self.cautious = [_advanced(each) for each in self.lists], False
        if self.doubt and change < _CAREFREE and not self._was_cut_short:
            self._was_cut_short, self.doubt = True, 0.0
        self._weaken(min(_FADING, contraction) * self.doubt)
        self._set_blend(_KEPT * self.blend)

    def overshot(self) -> None:
        """Make the next steps on a steep graph more careful.

        The pairs that a rejected step turned over leave no trace in the tangents, and would turn over again.
        """
        if self.everywhere:
            self._weaken(_DOUBT)
            self._set_blend(max(_RAISED * self.blend, _DOUBT))

    def _set_blend(self, share: float) -> None:
        if self._without is not None:
            self.blend = min(share, ON_KINKS["most"]) if share > _FORGOTTEN else 0.0
            for number in self._without:
                self.lists[number] = Tangents(_NONE, _NONE, blend=self.blend)

    def _weaken(self, doubt: float) -> None:
        self.doubt = doubt if doubt > _FORGOTTEN else 0.0
        if self.doubt:
            for each in self.lists:
                np.multiply(each.before, 1 - doubt, out=each.before)


def _advanced(tangents: Tangents) -> Tangents:
    """A NaN at the start of `after` says that no pass has filled it."""
    before, after = tangents.before, tangents.after
    if after.size and not np.isnan(after[0]):
        before, after = after, before if before.size else np.empty_like(after)
    after[:1] = np.nan
    return tangents._replace(before=before, after=after)
