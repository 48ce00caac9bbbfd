"""Primal heuristics: quick ways from the relaxation's point to a first integer one.

Each is a file with `applies(work, relaxed)` and `run(work, relaxed)`, and offers what it finds to `work`.
"""

from expcc.model import Vector
from expcc.preparation.subproblems import Subproblems
from expcc.runtime.registry import applicable

HEURISTICS = ("switches", "rounding")


def find_first_point(work: Subproblems, relaxed: Vector) -> None:
    """Run the heuristics that apply, in turn, until there is a point."""
    for run in applicable(__name__, HEURISTICS, work, relaxed):
        run(work, relaxed)
        if work.incumbent.point is not None or work.is_over:
            return
