"""Round every integer to its nearest value, and solve for the continuous variables."""

import numpy as np

from expcc.analysis.shape import integer_rows
from expcc.model import Vector
from expcc.model.verify import row_violations
from expcc.preparation.subproblems import Subproblems


def applies(work: Subproblems, relaxed: Vector) -> bool:
    """Whether the rounded values keep the rows of integers alone, which no continuous variable can mend."""
    return not row_violations(integer_rows(work.model), np.round(relaxed), np.zeros(len(relaxed))).any()


def run(work: Subproblems, relaxed: Vector) -> None:
    work.solve_subproblem(relaxed)
