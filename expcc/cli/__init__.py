"""The command line: options and printing only. Nothing heavy is imported until a command runs."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from typing import Any

import click

from expcc.batch.exits import FAILED, USAGE, explain
from expcc.cli import screen
from expcc.cli.app import app

_OBJECTS_PER_COLLECTION = 200_000


def main(arguments: Sequence[str] | None = None) -> int:
    # Collecting during the imports, and once more at exit, would take a third of a small compile.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    previous = signal.signal(signal.SIGTERM, _like_ctrl_c)
    try:
        code = app.main(arguments, prog_name="expcc", standalone_mode=False)
        sys.stdout.flush()
        return code or 0
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "expcc"
        screen.error(error.format_message())
        screen.tell(f"Try '{command} --help'.")
        return USAGE
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains at exit
        return FAILED
    except (Exception, KeyboardInterrupt) as error:
        code, message = explain(KeyboardInterrupt() if isinstance(error, click.Abort) else error)
        screen.error(message)
        return code
    finally:
        signal.signal(signal.SIGTERM, previous)


def _like_ctrl_c(*context: Any) -> None:
    """A job that is cancelled keeps its best point, and leaves no partial file."""
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(*context)
