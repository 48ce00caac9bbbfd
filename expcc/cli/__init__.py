"""The command line: options and printing only. Nothing heavy is imported until a command runs."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

import click

from expcc.batch.exits import FAILED, USAGE, explain
from expcc.cli import screen
from expcc.cli.app import app
from expcc.runtime import clone
from expcc.runtime.heap import keep_freed_memory
from expcc.runtime.signals import cancelling_like_ctrl_c
from expcc.runtime.streams import open_closed_streams

_OBJECTS_PER_COLLECTION = 200_000


def main(arguments: Sequence[str] | None = None) -> int:
    open_closed_streams()
    # Collecting during the imports, and once more at exit, would take a third of a small compile.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    keep_freed_memory()
    clone.is_ours = arguments is None
    try:
        with cancelling_like_ctrl_c():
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
