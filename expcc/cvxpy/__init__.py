"""expcc for CVXPY: `problem.solve(solver=Expcc())`, and `write` and `load` for any other solver."""

from expcc.errors import require

require("cvxpy", "cvxpy")

from expcc.cvxpy.files import load, write  # noqa: E402
from expcc.cvxpy.solver import Expcc, register  # noqa: E402

__all__ = ["Expcc", "load", "register", "write"]
