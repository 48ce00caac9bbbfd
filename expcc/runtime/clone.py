"""A copy of this process, which goes on from the middle of a call with all that a solver has built up.

It only talks to its parent, and never returns to the caller: see `Clone.end`.
"""

import ctypes
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NoReturn

BYSTANDER = "expcc bystander"  # the name of a thread that only waits, on a pipe that no copy uses
_PARENT_DEATH_SIGNAL = 1  # prctl's code

# Whether expcc is the program. In another one, a library may keep threads that a copy would wait for in vain.
is_ours = False


def can_clone() -> bool:
    """Only Linux forks safely, and only while no other thread could hold a lock that the copy needs."""
    return sys.platform == "linux" and sum(thread.name != BYSTANDER for thread in threading.enumerate()) == 1


def end_with_parent() -> None:
    """On Linux, have this process killed when the thread that started it ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PARENT_DEATH_SIGNAL, signal.SIGKILL)


class Clone:
    """Making one returns twice: in the copy, with `is_copy`, and in its parent."""

    def __init__(self, keeps_streams: bool = False) -> None:
        from multiprocessing.connection import Pipe

        reader, writer = Pipe(duplex=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of our own threads, which wait on pipes
            self.pid = os.fork()
        self.is_copy, self.has_ended = self.pid == 0, False
        self.pipe, unused = (writer, reader) if self.is_copy else (reader, writer)
        unused.close()
        if self.is_copy:
            gc.freeze()  # the parent's garbage may own files
            end_with_parent()
            try:
                for stream in () if keeps_streams else (1, 2):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            except OSError:
                self.end()

    def post(self, message: Any) -> None:
        """In the copy: tell the parent, or end if that has."""
        try:
            self.pipe.send(message)
        except OSError:
            self.end()

    def end(self) -> NoReturn:
        """In the copy: leave, with none of the clean-up that is the parent's to do."""
        os._exit(0)

    def messages(self) -> Iterator[Any]:
        """In the parent: what has been posted since the last call."""
        try:
            while self.pipe.poll():
                yield self.pipe.recv()
        except (EOFError, OSError):
            self.close()

    def close(self) -> None:
        if not self.has_ended:
            self.has_ended = True
            self.pipe.close()
            with suppress(ProcessLookupError, ChildProcessError):  # a host may reap children by itself
                os.kill(self.pid, signal.SIGKILL)
                os.waitpid(self.pid, 0)


def wait_for_any(clones: Iterable[Clone], seconds: float) -> None:
    """Until one has posted or ended, or the time is up."""
    from multiprocessing.connection import wait

    wait([clone.pipe for clone in clones], seconds)
