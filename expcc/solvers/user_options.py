"""The user's own options for a solver: their types, their units, and the error for a bad one.

The user states cutoffs and absolute gaps in the units of their own objective. The solver minimises that
objective divided by `Settings.objective_unit`, so such options are divided likewise.
"""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from expcc import tolerances
from expcc.errors import UsageError, printable

_TRUTH = {"true": True, "1": True, "on": True, "false": False, "0": False, "off": False}


@dataclass(frozen=True)
class ObjectiveOptions:
    """The names of one solver's options that are in the objective's units."""

    levels: Collection[str] = ()  # values of the objective: cutoffs and targets
    gaps: Collection[str] = ()  # distances between two such values

    def converted(self, name: str, value: Any, default: Any, unit: float) -> Any:
        """The value to give the solver, in the type of the option's default. An infinite level is unset."""
        value = _like(default, value)
        if name in self.levels:
            return value / unit if abs(value) < tolerances.SOLVER_INFINITY else default
        return value / abs(unit) if name in self.gaps else value


def _like(default: object, value: Any) -> Any:
    if isinstance(default, bool):
        return _TRUTH[str(value).lower()]
    if isinstance(default, int | float):
        number = float(value)
        if math.isnan(number) or (isinstance(default, int) and not number.is_integer()):
            raise ValueError(f"{value} is no {type(default).__name__}")
        return type(default)(value if isinstance(value, int) else number)
    return str(value) if isinstance(default, str) else value


@contextmanager
def blaming(solver: str, name: str, value: object) -> Iterator[None]:
    """Whatever goes wrong in setting an option is the option's fault. Some solvers raise a bare Exception."""
    try:
        yield
    except Exception as error:
        raise UsageError(
            f"{solver} does not accept --solver-option {printable(name)}={printable(value)}"
        ) from error
