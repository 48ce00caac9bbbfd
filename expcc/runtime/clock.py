"""The time limit and Ctrl-C: the two reasons to stop early."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from expcc.runtime.signals import handling

RESERVE_SHARE = 0.2  # of the time: the most by which a solver is stopped early, to verify its point


class Clock:
    def __init__(self, seconds: float | None = None, parent: "Clock | None" = None) -> None:
        self.started = time.monotonic()
        self.deadline = self.started + (math.inf if seconds is None else seconds)
        self.parent, self._interrupted, self._is_catching = parent, False, False
        if parent:
            self.deadline = min(self.deadline, parent.deadline)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    @property
    def interrupted(self) -> bool:
        return self._interrupted or (self.parent is not None and self.parent.interrupted)

    @property
    def expired(self) -> bool:
        return self.interrupted or time.monotonic() >= self.deadline

    @property
    def is_nearly_up(self) -> bool:
        """Whether no more than the reserve is left."""
        return self.remaining <= RESERVE_SHARE * (self.deadline - self.started) < math.inf

    def interrupt(self, *context: object) -> None:
        self._interrupted = True

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Turn Ctrl-C into `interrupted`, which solvers poll; an exception cannot pass through them."""
        was_catching, self._is_catching = self._is_catching, True
        try:
            with handling(signal.SIGINT, self.interrupt):
                yield
        finally:
            self._is_catching = was_catching

    @contextmanager
    def deferring_interrupts(self) -> Iterator[None]:
        """Catch Ctrl-C, and raise it afterwards, unless an enclosing solve wants to report what it has."""
        with self.catching_interrupts():
            yield
        if self.interrupted and not self._is_catching:
            raise KeyboardInterrupt
