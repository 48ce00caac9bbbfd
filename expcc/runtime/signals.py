"""Signal handlers are borrowed: one is replaced only where it can be put back."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_CANCELLING = ("SIGTERM", "SIGHUP", "SIGBREAK")  # Windows lacks the second, and only it has the third


def _can_borrow(number: int) -> bool:
    """Only in the main thread, and never in place of a handler that was set from C."""
    return threading.current_thread() is threading.main_thread() and signal.getsignal(number) is not None


@contextmanager
def handling(number: int, handler: Callable[..., None]) -> Iterator[bool]:
    """Use this handler for a while, if it can be."""
    if not _can_borrow(number):
        yield False
        return
    previous = signal.signal(number, handler)
    try:
        yield True
    finally:
        signal.signal(number, previous)


def reclaim_ctrl_c() -> None:
    """Set Python's handler again, where a solver has put one in its place that kills the process."""
    if _can_borrow(signal.SIGINT):
        signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))


@contextmanager
def cancelling_like_ctrl_c() -> Iterator[None]:
    """A job that is cancelled or hung up on keeps its best point, and leaves no partial file.

    A signal that is ignored, as under nohup, stays so.
    """
    with ExitStack() as handlers:
        for number in (getattr(signal, name) for name in _CANCELLING if hasattr(signal, name)):
            if signal.getsignal(number) != signal.SIG_IGN:
                handlers.enter_context(handling(number, _like_ctrl_c))
        yield


def _like_ctrl_c(*context: Any) -> None:
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(*context)
