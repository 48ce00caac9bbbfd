"""The process's standard streams, which solvers write to from C."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from typing import TextIO


def open_closed_streams() -> None:
    """Lead each closed standard stream to the null device, or the next file to be opened takes its place."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w", errors="backslashreplace"))  # noqa: SIM115


@contextmanager
def solver_log(shown: bool) -> Iterator[None]:
    """Solvers print from C, to both streams. Send that to standard error, or nowhere."""
    open_closed_streams()
    sys.stdout.flush()
    with own_stream(1) as out, own_stream(2) as err, open(os.devnull, "wb") as nowhere:
        for descriptor in (1, 2):
            os.dup2((err if shown else nowhere).fileno(), descriptor)
        try:
            with redirect_stderr(err if sys.stderr is sys.__stderr__ else sys.stderr):
                yield
        finally:
            sys.stdout.flush()
            with suppress(OSError, TypeError):  # no C library by that name on Windows
                ctypes.CDLL(None).fflush(None)
            os.dup2(out.fileno(), 1)
            os.dup2(err.fileno(), 2)


def own_stream(descriptor: int) -> TextIO:
    """A stream that keeps going where this descriptor goes now."""
    return open(os.dup(descriptor), "w", encoding=sys.stderr.encoding, errors="backslashreplace")
