"""Primal heuristics: quick ways from the relaxation's point to a first integer one.

Each is a file with `applies(work, relaxed)` and `run(work, relaxed)`, and offers what it finds to `work`. A
persistent one has `steps(work, relaxed)` instead, which pauses after each solve, so that it can take turns.
"""

from collections.abc import Iterator

from expcc.model import Vector
from expcc.preparation.subproblems import Subproblems
from expcc.runtime.registry import applicable, registered

HEURISTICS = ("switches", "rounding")
PERSISTENT_HEURISTICS = ("fixing", "pump")


def find_first_point(work: Subproblems, relaxed: Vector) -> None:
    """Run the heuristics that apply, in turn, until there is a point."""
    for run in applicable(__name__, HEURISTICS, work, relaxed):
        run(work, relaxed)
        if work.incumbent.point is not None or work.is_over:
            return


def persistent_steps(work: Subproblems, relaxed: Vector) -> Iterator[None]:
    for file in PERSISTENT_HEURISTICS:
        yield from registered(__name__, f"{file}:steps")(work, relaxed)
