"""The reasons to stop early: the time limit, Ctrl-C, and a solver's own limit."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from expcc.runtime.signals import handling

StopCause = Literal["time limit", "solver limit", "interrupt"]
RESERVE_SHARE = 0.2  # of the time: the most by which a solver is stopped early, to verify its point
_OVERRUN_SHARE, _OVERRUN_SECONDS = 0.04, 0.2  # of the limit, and more; the rest is for start-up and writing
_LONGEST_TIMER = 1e8  # seconds
_LEAST_SECONDS = 1.0  # a first solve takes up to so long to import its solvers


class Overdue(BaseException):
    """Like Ctrl-C, it passes through `except Exception`."""


def _raise_overdue(*context: object) -> None:
    raise Overdue


class Clock:
    def __init__(self, seconds: float | None = None, parent: "Clock | None" = None) -> None:
        self.started = time.monotonic()
        self.deadline = self.started + (math.inf if seconds is None else seconds)
        self.parent, self._interrupted, self._is_catching = parent, False, False
        self.met_solver_limit = False  # one among the user's solver options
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

    @property
    def overdue_at(self) -> float:
        """The elapsed time at which work that has not stopped by itself is cut short."""
        return max((1 + _OVERRUN_SHARE) * (self.deadline - self.started) + _OVERRUN_SECONDS, _LEAST_SECONDS)

    @property
    def cause(self) -> StopCause | None:
        """Why a search that is not settled has stopped, if not of its own accord."""
        if self.interrupted:
            return "interrupt"
        return "time limit" if self.is_nearly_up else "solver limit" if self.met_solver_limit else None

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
    def cutting_short(self) -> Iterator[None]:
        """Raise `Overdue` in code that never looks at the clock. That needs a timer that is not in use."""
        seconds = max(self.remaining, _LEAST_SECONDS - self.elapsed, 1e-3)
        if (
            seconds > _LONGEST_TIMER
            or not hasattr(signal, "setitimer")
            or signal.getitimer(signal.ITIMER_REAL)[0]
        ):
            yield
            return
        with handling(signal.SIGALRM, _raise_overdue) as is_handled:
            try:
                signal.setitimer(signal.ITIMER_REAL, is_handled * seconds)
                yield
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)

    @contextmanager
    def deferring_interrupts(self) -> Iterator[None]:
        """Catch Ctrl-C, and raise it afterwards, unless an enclosing solve wants to report what it has."""
        with self.catching_interrupts():
            yield
        if self.interrupted and not self._is_catching:
            raise KeyboardInterrupt
