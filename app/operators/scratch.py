"""One large buffer that serves pass after pass."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np

from fracplateau.machine import make_room


class Scratch:
    """Freed, such a block is soon cut into by small arrays, and the next one then takes fresh memory."""

    def __init__(self) -> None:
        self._bytes = np.empty(0, np.uint8)
        self._holder: weakref.ref[Any] | None = None
        self._used = 0

    @property
    def reusable(self) -> int:
        """The bytes that have been handed out, and that no holder uses."""
        return 0 if self._is_lent() else self._used

    def _is_lent(self) -> bool:
        return self._holder is not None and self._holder() is not None

    def reserve(self, size: int) -> None:
        """Have this many bytes that no holder uses, and a few more for a pass that needs more."""
        if size > len(self._bytes) or self._is_lent():
            self._bytes = np.empty(0, np.uint8)  # Frees the old ones first.
            make_room(size)
            self._bytes, self._holder, self._used = np.empty(size + size // 16, np.uint8), None, 0

    def take(self, count: int, dtype: Any) -> Any:
        """An array of arbitrary entries, which the next one overwrites unless it is lent."""
        size = count * np.dtype(dtype).itemsize
        if not size:
            return np.empty(0, dtype)
        self.reserve(size)
        self._used = max(self._used, size)
        return self._bytes[:size].view(dtype)

    def lend(self, holder: object) -> None:
        """The last array is left alone for as long as this object lives."""
        self._holder = weakref.ref(holder)
