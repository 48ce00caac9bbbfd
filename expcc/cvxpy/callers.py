"""Two facts that CVXPY has no public way to tell a solver, and that are read from its calls on the stack.

tests/cvxpy/test_callers.py fails if a release of CVXPY makes those calls in another way.
"""

import inspect
from typing import Any, NamedTuple

import cvxpy

from expcc.errors import UsageError


class Source(NamedTuple):
    """The user's problem, and CVXPY's reductions from it to the conic data."""

    problem: Any
    reductions: list[Any]
    gp: bool

    @staticmethod
    def of_caller() -> "Source":
        """The source of the data that CVXPY is making."""
        frame = inspect.currentframe()
        while frame := frame and frame.f_back:
            if frame.f_code is cvxpy.Problem.get_problem_data.__code__:
                names = frame.f_locals
                return Source(names["self"], names["solving_chain"].reductions, bool(names["gp"]))
        raise UsageError("Expcc works through problem.solve and problem.get_problem_data only")


class UsersBoundsOnly:
    """A flag that is true for the user's bounds, and false for those that CVXPY derives for its helpers.

    Derived bounds can be false, and where they cross, CVXPY raises a ValueError. With a plain False, it would
    turn the user's bounds into rows. It reads one flag for both, so only the caller tells them apart.
    """

    def __bool__(self) -> bool:
        frame = inspect.currentframe()
        assert frame and frame.f_back
        return frame.f_back.f_globals["__name__"] != "cvxpy.utilities.bounds"
