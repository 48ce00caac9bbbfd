"""A process of its own for work that may crash, or that cannot be stopped from inside.

All that the parent says goes down one pipe, on every system: a call, a post, or None for Ctrl-C. However
the parent ends, that pipe closes, and the worker then ends too.
"""

import _thread
import contextlib
import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any, TypeVar

from expcc.errors import ExpccError, SolverError
from expcc.runtime import clone

T = TypeVar("T")
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "sys.path.append(sys.argv[1]); from expcc.runtime.worker import serve; serve()"
)
_ANSWER = b"expcc answers\n"  # sets an answer apart from what Python's start-up hooks may have printed
_POST = b"expcc posts\n"  # the same for what a call has to tell before it ends
_GRACE_SECONDS = 5  # for an orphan to tidy up
_REPEAT_SECONDS = 0.2  # between two presses of Ctrl-C in an orphan

_inbox: SimpleQueue[bytes] = SimpleQueue()  # in a worker: what the parent has posted
_answers: list[IO[bytes]] = []  # in a worker: the pipe to the parent


class WorkerDied(SolverError):
    pass


class Worker:
    """Unlike multiprocessing, this neither forks solvers' threads nor runs the caller's script again.

    What it prints goes to `log`, or else to our standard error. What it posts goes to `on_post`.
    """

    def __init__(
        self,
        environment: Mapping[str, str] | None = None,
        log: IO[bytes] | int | None = None,
        on_post: Callable[[Any], None] = lambda message: None,
    ) -> None:
        self._sending, self._on_post = threading.Lock(), on_post
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[2])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env={**os.environ, **(environment or {})},
            # Ctrl-C reaches it only through `interrupt`: on POSIX, and on Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """The function's result, computed in the worker. Our own errors are raised here."""
        process = self.process
        assert process.stdout
        try:
            self._send(pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL))
            while (line := process.stdout.readline()) and not line.endswith(_ANSWER):
                if line.endswith(_POST):
                    self._on_post(pickle.load(process.stdout))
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
        """Ctrl-C, for a function that has set a handler. At any other time it is ignored."""
        with contextlib.suppress(OSError, ValueError):  # it has ended already
            self._send(None)

    def post(self, message: Any) -> None:
        """Leave a message for the worker to `receive`."""
        with contextlib.suppress(OSError, ValueError):
            self._send([pickle.dumps(message, pickle.HIGHEST_PROTOCOL)])

    def close(self) -> None:
        self.process.kill()
        with contextlib.suppress(OSError), self.process:
            pass

    def _send(self, message: bytes | list[bytes] | None) -> None:
        assert self.process.stdin
        with self._sending:
            pickle.dump(message, self.process.stdin, pickle.HIGHEST_PROTOCOL)
            self.process.stdin.flush()


def post(message: Any) -> None:
    """In a worker's call: tell the parent."""
    _write(_POST, message)


def receive() -> Any:
    """In a worker's call: the parent's next message, or `Empty` is raised.

    It is unpickled only here. That imports modules, and two threads that do so at once can deadlock.
    """
    return pickle.loads(_inbox.get_nowait())


def _write(mark: bytes, message: Any) -> None:
    (answers,) = _answers
    answers.write(mark)
    pickle.dump(message, answers, pickle.HIGHEST_PROTOCOL)
    answers.flush()


def serve() -> None:
    """Answer the parent's calls until its pipe closes. This is the worker's main program."""
    nowhere = os.open(os.devnull, os.O_RDWR)  # first, so that it stands in for a closed standard error
    messages, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(nowhere, 0)  # solvers must not touch either pipe
    os.dup2(2, 1)
    _answers.append(answers)
    clone.is_ours = True
    calls: SimpleQueue[bytes | None] = SimpleQueue()
    threading.Thread(
        target=_listen, name=clone.BYSTANDER, args=(messages, calls, nowhere), daemon=True
    ).start()
    with contextlib.suppress(BrokenPipeError), answers:
        while call := calls.get():
            function, arguments = pickle.loads(call)
            del call
            try:
                result = function(*arguments)
            except ExpccError as error:
                result = error
            _write(_ANSWER, result)


def _listen(messages: IO[bytes], calls: SimpleQueue[bytes | None], nowhere: int) -> None:
    with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
        while True:
            if isinstance(message := pickle.load(messages), list):
                _inbox.put(message[0])
            elif message:
                calls.put(message)
            else:
                _press_ctrl_c()
            del message
    calls.put(None)
    # This timer runs in C, so it ends the process even if a solver holds the interpreter's lock by then.
    faulthandler.dump_traceback_later(_GRACE_SECONDS, file=nowhere, exit=True)
    while True:  # the call may not have set its handler yet
        _press_ctrl_c()
        time.sleep(_REPEAT_SECONDS)


def _press_ctrl_c() -> None:
    if hasattr(signal, "pthread_kill"):  # a real signal also ends a wait for input
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        _thread.interrupt_main()
