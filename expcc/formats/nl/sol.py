"""The .sol file from which AMPL, Pyomo and JuMP read a solver's answer."""

from typing import IO

import numpy as np

from expcc.errors import printable
from expcc.formats.nl.header import Header
from expcc.model import Vector
from expcc.results import SolveResult

# AMPL's ranges: 0 solved, 200 infeasible, 350 unbounded with no point, 400 a limit was reached, 500 failure.
_PROVEN = {"optimal": 0, "infeasible": 200, "unbounded": 350}
_STOPPED_WITH_POINT, _UNPROVEN, _STOPPED_WITHOUT_POINT, FAILURE = 400, 410, 470, 500


def result_code(result: SolveResult) -> int:
    """A point that is not proven optimal never gets a code below 400: Pyomo reads 100 as optimal too."""
    if result.status in _PROVEN:
        return _PROVEN[result.status]
    if result.x is None:
        return _STOPPED_WITHOUT_POINT if result.stopped_by else FAILURE
    return _STOPPED_WITH_POINT if result.stopped_by else _UNPROVEN


def write_sol(
    header: Header,
    message: list[str],
    code: int,
    point: Vector | None,
    duals: Vector | None,
    stream: IO[bytes],
) -> None:
    """The message, the options of the .nl file, four counts, the duals, the values and the code.

    The message has no colon, which Pyomo would show as \\x3a.
    """
    values, prices = ((np.zeros(0) if part is None else part + 0.0).tolist() for part in (point, duals))
    tolerance, prices = [] if header.tolerance is None else [header.tolerance], prices[: header.constraints]
    counts = header.constraints, len(prices), header.variables, len(values)
    numbers = [
        len(header.options) + 2 * len(tolerance),
        *header.options,
        *counts,
        *tolerance,
        *prices,
        *values,
    ]
    lines = [printable(line).replace(":", ",") for line in message]
    lines += ["", "Options", *map(repr, numbers), f"objno 0 {code}", ""]
    stream.write("\n".join(lines).encode("ascii", "backslashreplace"))
