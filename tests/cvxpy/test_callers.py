"""What expcc reads from CVXPY's stack. If one of these fails, expcc/cvxpy/callers.py must follow CVXPY."""

import cvxpy as cp
import pytest
from cvxpy import settings

from expcc.cvxpy import Expcc
from expcc.cvxpy.solver import SOURCE


@pytest.mark.parametrize("gp", [False, True])
def test_the_users_problem_and_its_reductions_are_found(gp):
    x, most = cp.Variable(pos=True), cp.Parameter(pos=True, value=2.0)
    problem, solver = cp.Problem(cp.Maximize(x), [x <= most]), Expcc()
    for _ in ("compiled", "cached"):
        data, chain, _ = problem.get_problem_data(solver, gp=gp)
        assert data[SOURCE] == (problem, chain.reductions, gp), "get_problem_data has other local names"


def test_the_users_bounds_stay_bounds_and_none_are_derived():
    x = cp.Variable(bounds=[1, 2])
    data, _, _ = cp.Problem(cp.Minimize(cp.exp(x))).get_problem_data(Expcc())
    assert data[settings.DIMS].nonneg == 0, "CVXPY turned the user's bounds into rows"
    bounded = [variable for variable in data[settings.PARAM_PROB].variables if variable.attributes["bounds"]]
    assert len(bounded) == 1, "CVXPY derives bounds for its helpers outside of cvxpy.utilities.bounds"
