"""The far field as a linear function of u, which spares the passes of a steep graph most of their work."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from fracplateau.kernels.arrays import Floats
from fracplateau.kernels.pointwise import Kernel
from fracplateau.operators.far_field import FarField, FarSums


class Iterate(NamedTuple):
    """This rank's unknowns, the (own leaves, n) heights of its points, and the kernel of the pass."""

    unknowns: Floats
    heights: Floats
    kernel: Kernel


class FarModel:
    """The far field's expansion about the iterate at which it was last summed. Its methods are collective.

    Attributes:
        reaches: whether the expansion will do for such a change of the unknowns. Without it, none is kept.
    """

    def __init__(self, far: FarField, masses: Floats) -> None:
        """With the masses of this rank's points."""
        self._far, self._masses = far, masses
        self.reaches: Callable[[Floats], bool] | None = None
        self._kept: tuple[Iterate, float, FarSums] | None = None

    def drift_to(self, iterate: Iterate) -> Floats | None:
        """The change of the unknowns; or None if the far field must be summed, whose memory it frees."""
        if self._kept is not None and self.reaches is not None:
            centre, tolerance, _ = self._kept
            drift = iterate.unknowns - centre.unknowns
            if (centre.kernel, tolerance) == (iterate.kernel, self._far.tolerance) and self.reaches(drift):
                return drift
        self._kept = None
        return None

    def keep(self, iterate: Iterate, sums: FarSums, near_bytes: int) -> None:
        """Expand about sums that have their weights, if the near field's blocks will fit beside those."""
        if self.reaches is not None and 2 * self._far.team.comm.allreduce(near_bytes) <= self._far.room:
            self._kept = iterate, self._far.tolerance, sums

    def at(self, iterate: Iterate) -> FarSums:
        """For one that it has a drift to."""
        assert self._kept is not None
        centre, _, sums = self._kept
        rise = iterate.heights - centre.heights
        moments = self._masses * rise
        gain = (sums.matrix.row_sums + sums.weight) * rise
        gain -= sums.matrix.apply(moments.ravel()).reshape(rise.shape)
        energy = sums.energy + float((moments * (sums.force + gain / 2)).sum())
        return sums._replace(energy=energy, force=sums.force + gain)

    def end(self) -> None:
        self.reaches = self._kept = None
