"""The machine's cores, and the threads of the linear algebra."""

import os
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_limits(count: int) -> dict[str, str]:
    """The environment of a process whose libraries take so many threads."""
    return dict.fromkeys(_THREAD_LIMITS, str(count))


def serial_algebra() -> AbstractContextManager[Any]:
    """Dense algebra on one thread: its last digits then repeat, and no thread spins on another's core."""
    return _libraries().limit(limits=1)


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
