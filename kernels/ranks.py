"""What array code needs of the ranks to divide its work among them, without importing MPI."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np


class Ranks:
    """One rank alone; a subclass has more. Results must not depend on their number."""

    rank, size = 0, 1

    def joined(self, part: np.ndarray) -> np.ndarray:
        """The ranks' parts, one after another."""
        return part

    def sum(self, array: np.ndarray) -> np.ndarray:
        """The sum of each entry over the ranks, in place."""
        return array

    def dealt(self, rows: np.ndarray, _ranks: np.ndarray) -> np.ndarray:
        """Send each row to its rank, and return those that come, in the order of their senders."""
        return rows

    def largest(self, array: np.ndarray) -> np.ndarray:
        """The largest of each entry over the ranks, in place."""
        return array

    def part(self, count: int) -> slice:
        """This rank's range of items that cost alike."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def mapped(self, function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
        """A function that treats each row by itself, of all the rows. No rank calls it with too few."""
        return self.joined(function(rows[self.part(len(rows))])) if len(rows) >= self.size else function(rows)


ALONE = Ranks()
