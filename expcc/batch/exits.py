"""Exit codes, and the code and message for each way to fail."""

import os

from expcc.errors import ExpccError, UsageError

DONE, FAILED, USAGE, NO_POINT = 0, 1, 2, 3


def explain(error: BaseException) -> tuple[int, str]:
    """The exit code and the message for the user."""
    if isinstance(error, ExpccError):
        return USAGE if isinstance(error, UsageError) else FAILED, str(error)
    if isinstance(error, KeyboardInterrupt):
        return FAILED, "interrupted"
    if isinstance(error, MemoryError):
        return FAILED, "out of memory"
    if isinstance(error, OSError):
        return FAILED, f"{error.filename or 'input or output'}: {error.strerror or error}"
    if os.environ.get("EXPCC_TRACEBACK"):
        raise error
    hint = "set EXPCC_TRACEBACK=1 for a traceback to report"
    return FAILED, f"internal error, {type(error).__name__}: {error} ({hint})"
