"""A compiler and solver front end for mixed-integer exponential conic programs.

The names in `__all__` and the modules `expcc.cvxpy` and `expcc.pyomo` are public. Everything else is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from expcc._version import __version__
from expcc.errors import (
    ExpccError,
    InputError,
    LimitError,
    MissingExtraError,
    OutputError,
    SolverError,
    UsageError,
)

if TYPE_CHECKING:
    from expcc.api import check, compile, read, solve, write
    from expcc.model import Model
    from expcc.model.conic import build
    from expcc.results import CheckResult, CompileResult, Progress, SolveResult

__all__ = [
    "CheckResult", "CompileResult", "ExpccError", "InputError", "LimitError", "MissingExtraError", "Model",
    "OutputError", "Progress", "SolveResult", "SolverError", "UsageError", "__version__", "build", "check",
    "compile", "read", "solve", "write",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    """Import on first use, so that `expcc --help` loads neither numpy nor a solver."""
    if name not in __all__:
        raise AttributeError(f"module 'expcc' has no attribute {name!r}")
    return getattr(importlib.import_module("expcc.model.conic" if name == "build" else "expcc.api"), name)


def __dir__() -> list[str]:
    return __all__
