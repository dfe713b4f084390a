"""Requests to stop: signals and the time limit."""

from __future__ import annotations

import math
import signal
import time
from types import FrameType

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class Stop:
    """Called by the solver at its safe points; true once this rank has been asked to stop."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self.time_limit = math.inf
        self.received: signal.Signals | None = None

    def __call__(self) -> bool:
        return self.reason is not None

    @property
    def reason(self) -> str | None:
        if self.received is not None:
            return self.received.name
        return "the time limit" if time.monotonic() - self.started >= self.time_limit else None

    def listen(self) -> None:
        for number in SIGNALS:
            signal.signal(number, self._note)

    def stop_listening(self) -> None:
        """For commands that have no safe points: a signal ends them at once, as does one noted earlier."""
        for number in SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        if self.received is not None:
            signal.raise_signal(self.received)

    def _note(self, number: int, _: FrameType | None) -> None:
        self.received = signal.Signals(number)
        if number == signal.SIGINT:
            # A second Ctrl-C does not wait. Schedulers and launchers repeat the other two on their own.
            signal.signal(number, signal.SIG_DFL)
