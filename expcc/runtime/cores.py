"""The machine's cores, and the threads of the linear algebra."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib import import_module
from typing import Any

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_turn = threading.Lock()
_solves: list[None] = []  # an element for each solve that has not ended
_callers_counts: dict[str, tuple[Any, int]] = {}  # each limited library and its threads, by its file


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_limits(count: int) -> dict[str, str]:
    """The environment of a process whose libraries take so many threads."""
    return dict.fromkeys(_THREAD_LIMITS, str(count))


@contextmanager
def serial_algebra(loads_scipy: bool = False) -> Iterator[None]:
    """Dense algebra on one thread: its last digits then repeat, and no thread spins on another's core.

    The limit holds for the whole process, so the last solve to end gives the caller's counts back. SciPy has
    a BLAS of its own, which can be limited only once it is loaded.
    """
    if loads_scipy:
        import_module("scipy.linalg")
    with _turn:
        for library in _libraries(len(sys.modules)):
            _callers_counts.setdefault(library.filepath, (library, library.num_threads))
            library.set_num_threads(1)
        _solves.append(None)
    try:
        yield
    finally:
        with _turn:
            _solves.pop()
            while _callers_counts and not _solves:
                library, count = _callers_counts.popitem()[1]
                library.set_num_threads(count)


@lru_cache(maxsize=1)
def _libraries(module_count: int) -> list[Any]:
    """The BLAS libraries that are loaded. They are looked for again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
