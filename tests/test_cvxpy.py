import itertools

import cvxpy as cp
import numpy as np
import pytest

import expcc
from expcc.cvxpy import Expcc, write

OBJECTIVES = {
    "log": lambda x, u: cp.Maximize(cp.sum(cp.log(1 + x + u)) - 0.4 * cp.sum(x) + 7),
    "exp": lambda x, u: cp.Minimize(cp.sum(cp.exp(u - x)) + cp.norm(x + u - 0.3) - 3),
    "entr": lambda x, u: cp.Maximize(cp.sum(cp.entr(0.2 * x + 0.3 * u)) + x[0]),
    "kl_div": lambda x, u: cp.Minimize(cp.sum(cp.kl_div(x + u, np.array([2.6, 0.1]))) + 1),
    "logistic": lambda x, u: cp.Minimize(cp.sum(cp.logistic(2 - 3 * x)) + cp.sum_squares(x - u)),
}


def problem_for(name, x):
    u = cp.Variable(2, nonneg=True)
    return cp.Problem(OBJECTIVES[name](x, u), [cp.sum(u) == 1, x >= 0, x <= 2])


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize(("kind", "values"), [("boolean", (0, 1)), ("integer", (0, 1, 2))])
def test_against_enumeration(name, kind, values):
    problem = problem_for(name, x := cp.Variable(2, **{kind: True}))
    fixed = [
        problem_for(name, cp.Constant(np.array(p))).solve(cp.CLARABEL)
        for p in itertools.product(values, repeat=2)
    ]
    best = (max if isinstance(problem.objective, cp.Maximize) else min)(fixed)
    assert problem.solve(solver=Expcc()) == pytest.approx(best, rel=1e-4)
    assert problem.solution.opt_val == pytest.approx(best, rel=1e-4)
    assert problem.status == cp.OPTIMAL
    assert set(x.value) <= set(values)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_against_clarabel_and_through_a_file(tmp_path, name):
    problem = problem_for(name, cp.Variable(2))
    expected = problem.solve(cp.CLARABEL)
    write(problem, tmp_path / "m.cbf")
    assert problem.solve(solver=Expcc()) == pytest.approx(expected, rel=1e-6)
    assert expcc.solve(tmp_path / "m.cbf").objective == pytest.approx(expected, rel=1e-6)


def test_a_geometric_program():
    w, d, h = (cp.Variable(pos=True) for _ in range(3))
    problem = cp.Problem(cp.Maximize(w * d * h), [w * d + 2 * w * h + 2 * d * h <= 12])
    assert problem.solve(solver=Expcc(), gp=True) == pytest.approx(4, rel=1e-6)


def test_integer_matrices_bounds_and_parameters():
    x, price = cp.Variable((2, 3), integer=True, bounds=[1, 9]), cp.Parameter((2, 3), nonneg=True)
    problem, solver = cp.Problem(cp.Maximize(cp.sum(cp.log(x) - cp.multiply(price, x)))), Expcc(gap=1e-7)
    for best in (np.array([[1, 2, 3], [4, 5, 6]]), np.array([[20, 2, 8], [1, 1, 7]])):
        price.value = 1 / best
        problem.solve(solver=solver)
        assert x.value.tolist() == np.minimum(best, 9).tolist()


def test_statuses_and_options():
    x = cp.Variable(integer=True)
    for constraints, status in (
        ([cp.exp(x) <= 2.5, x >= 1], cp.INFEASIBLE),
        ([cp.exp(x) <= 5], cp.UNBOUNDED),
    ):
        (problem := cp.Problem(cp.Minimize(x), constraints)).solve(solver=Expcc())
        assert problem.status == status
    problem = cp.Problem(cp.Maximize(cp.log(x) - x / 4))
    problem.solve(solver=Expcc(solver="highs"), gap=1e-3)
    assert problem.solver_stats.extra_stats.solver == "highs"
    with pytest.warns(UserWarning):
        problem.solve(solver=Expcc(method="log-scale", N=2))
    assert (problem.status, x.value) == (cp.USER_LIMIT, 4)
    with pytest.raises(cp.SolverError):
        problem.solve(solver=Expcc(time_limit=0))
