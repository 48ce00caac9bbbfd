"""Run a function in a process of its own, which can be killed when its time is up."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from expcc.errors import ExpccError

T = TypeVar("T")
_POLL_SECONDS = 0.05
_CHILD = "import sys; sys.path.insert(0, sys.argv[1]); from expcc.solvers.isolated import serve; serve()"


def call_isolated(
    function: Callable[..., T], arguments: tuple[Any, ...], seconds: float, should_stop: Callable[[], bool]
) -> T | None:
    """The function's result; None if it ran out of time or memory, or was stopped."""
    deadline = time.monotonic() + seconds
    with tempfile.TemporaryFile() as question, tempfile.TemporaryFile() as answer:
        pickle.dump((function, arguments), question, pickle.HIGHEST_PROTOCOL)
        question.seek(0)
        command = [sys.executable, "-P", "-c", _CHILD, str(Path(__file__).parents[2])]
        with subprocess.Popen(command, stdin=question, stdout=answer) as child:
            try:
                while child.poll() is None and time.monotonic() < deadline and not should_stop():
                    time.sleep(_POLL_SECONDS)
            finally:
                child.kill()
        if child.returncode:
            return None
        answer.seek(0)
        result = pickle.load(answer)
    if isinstance(result, Exception):
        raise result
    return result


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # a solver's log must not mix with the answer
        function, arguments = pickle.load(sys.stdin.buffer)
        try:
            result = function(*arguments)
        except ExpccError as error:
            result = error
        pickle.dump(result, answer, pickle.HIGHEST_PROTOCOL)
