"""A process of its own for work that may crash, or that cannot be stopped from inside."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from expcc.errors import ExpccError, SolverError

T = TypeVar("T")
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "sys.path.append(sys.argv[1]); from expcc.runtime.worker import serve; serve()"
)


class WorkerDied(SolverError):
    pass


class Worker:
    """Unlike multiprocessing, this neither forks solvers' threads nor runs the caller's script again."""

    def __init__(self, environment: Mapping[str, str] | None = None) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[2])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **(environment or {})},
            start_new_session=True,  # Ctrl-C reaches it only through `interrupt`
        )

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        process = self.process
        assert process.stdin and process.stdout
        try:
            pickle.dump((function, arguments), process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            result = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            process.kill()
            code = process.wait()
            cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
            raise WorkerDied(
                f"the worker process died ({cause}): a solver crashed, or memory ran out"
            ) from error
        if isinstance(result, ExpccError):
            raise result
        return result

    def interrupt(self) -> None:
        self.process.send_signal(signal.SIGINT)

    def close(self) -> None:
        self.process.kill()
        with contextlib.suppress(OSError), self.process:
            pass


def serve() -> None:
    with contextlib.suppress(EOFError, BrokenPipeError), os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # a solver's log must not mix with the answers
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                result = function(*arguments)
            except ExpccError as error:
                result = error
            pickle.dump(result, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
