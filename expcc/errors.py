"""The one family of exceptions, and the helpers that keep their messages safe to print."""

import importlib
from collections.abc import Iterable
from types import ModuleType


class ExpccError(Exception):
    """Anything that expcc refuses or fails to do. The message is written for the user."""


class InputError(ExpccError):
    """A file or array is unreadable, malformed, or uses a cone that expcc does not support."""


class UsageError(ExpccError):
    """The options do not fit together."""


class LimitError(ExpccError):
    """The accuracy cannot be met, or a size is past a limit."""


class OutputError(ExpccError):
    """A file could not be written. Any older file of that name is untouched."""


class SolverError(ExpccError):
    """A solver is unlicensed, cannot take the model, or failed."""


class MissingExtraError(ExpccError, ImportError):
    """An optional dependency is not installed."""


def printable(text: object) -> str:
    """Escape line breaks, terminal controls and undecodable bytes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def bad_line(name: str, line: int, cause: str, text: str | None = None) -> InputError:
    """The error for one line of a file: `name:line: cause, found 'text'`."""
    found = "" if text is None else f", found '{printable(text[:60])}{'...' if len(text) > 60 else ''}'"
    return InputError(f"{printable(name)}:{line}: {cause}{found}")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'{module} is not installed; in the expcc checkout, run: pip install ".[{extra}]" '
            f"(the extra expcc[{extra}])"
        ) from error


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def either(choices: Iterable[str]) -> str:
    """The choices as "a, b or c"."""
    return " or ".join(", ".join(choices).rsplit(", ", 1))
