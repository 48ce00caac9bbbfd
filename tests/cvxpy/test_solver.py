import itertools
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers
from cvxpy.transforms.partial_optimize import partial_optimize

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


@pytest.mark.sampled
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
    problem.solve(solver=Expcc(solver="highs", method="cutting-plane"), gap=1e-3)
    assert problem.solver_stats.extra_stats.solver == "highs"
    with pytest.warns(UserWarning):
        problem.solve(solver=Expcc(method="log-scale", N=2))
    assert (problem.status, x.value) == (cp.USER_LIMIT, 4)
    with pytest.raises(cp.SolverError, match="time limit and found no feasible point"):
        problem.solve(solver=Expcc(time_limit=0), warm_start=False)


STANDARD = [
    getattr(group, name)
    for title, group in vars(solver_test_helpers).items()
    for name in (vars(group) if title.startswith("StandardTest") else ())
    if name.startswith("test_") and name != "test_lp_7"  # which needs SDPA
]


@pytest.mark.sampled
@pytest.mark.parametrize("case", STANDARD, ids=lambda case: case.__name__)
def test_cvxpys_own_cases(case):
    case(Expcc())


def flat(dual):
    return np.concatenate([np.ravel(part) for part in (dual if isinstance(dual, list) else [dual])])


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_duals_of_every_cone_agree_with_clarabels(sense):
    x, z = cp.Variable((3, 2), bounds=[0.1, 9]), cp.Variable((4, 2))
    constraints = [
        cp.sum(x, axis=0) == [4, 6],
        x[0] <= [0.7, 1.1],
        cp.ExpCone(z[0], x[0], x[1] + 1),
        cp.SOC(x[2], cp.vstack([z[1], x[0] / 3])),
        cp.PowCone3D(x[1], x[2], z[2], [0.3, 1 / np.pi]),
        cp.PowConeND(x, z[3], np.array([[0.2, 0.5], [0.3, 0.1], [0.5, 0.4]])),
    ]
    problem = cp.Problem(sense(cp.sum(z) * (1 if sense is cp.Maximize else -1)), constraints)
    value = problem.solve(cp.CLARABEL)
    expected = [flat(c.dual_value) for c in constraints if c.dual_value[0] is not None]  # older CVXPY
    constraints.append(x[0, 0] <= np.inf)
    problem = cp.Problem(problem.objective, constraints)
    assert problem.solve(solver=Expcc()) == pytest.approx(value, rel=1e-7)
    for constraint, dual in zip(constraints, expected, strict=False):
        assert flat(constraint.dual_value) == pytest.approx(dual, abs=5e-4)
    assert constraints[-1].dual_value == 0


def test_an_earlier_solves_duals_do_not_stay():
    x, k = cp.Variable(), cp.Variable(integer=True)
    budget = x <= 2.5
    (problem := cp.Problem(cp.Maximize(cp.log(x)), [budget])).solve(solver=Expcc())
    assert budget.dual_value == pytest.approx(0.4, rel=1e-4)
    assert budget.dual_value in pickle.loads(pickle.dumps(problem.solver_stats)).extra_stats.duals
    cp.Problem(cp.Maximize(cp.log(x)), [budget, x == k, x >= 2.2]).solve(solver=Expcc())
    assert budget.dual_value is None


@pytest.mark.parametrize("weights", [(0.25, 0.75), (0.2, 0.3, 0.5), (1 / np.pi, 0.5, 0.5 - 1 / np.pi)])
def test_integer_power_cones_against_enumeration(weights):
    x, z, w, prices = cp.Variable(len(weights), integer=True), cp.Variable(), cp.Variable(), [2, 3, 5]
    cone = cp.PowConeND(x, z, np.array(weights)) if weights[2:] else cp.PowCone3D(x[0], x[1], z, weights[0])
    other = cp.PowConeND(cp.hstack([x[0], x[1], 1, 1]), w, np.full(4, 0.25))
    problem = cp.Problem(cp.Maximize(z + w), [cone, other, prices[: x.size] @ x <= 23])
    points = np.array([p for p in np.ndindex(*[12] * x.size) if np.dot(prices[: x.size], p) <= 23])
    best = max(np.prod(points ** np.array(weights), axis=1) + (points[:, 0] * points[:, 1]) ** 0.25)
    assert problem.solve(solver=Expcc(gap=1e-6)) == pytest.approx(best, rel=1e-6)


def test_values_are_a_start_and_the_statistics_have_the_users_sign():
    x, steps = cp.Variable((2, 3), integer=True, bounds=[0, 9]), []
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(1 + x)) + 5), [cp.sum(x @ [1, 2, 3]) <= 25, x[0, 2] <= 0])
    x.value = np.array([[1, 2, 0], [3, 0, 1]])
    problem.solve(solver=Expcc(), on_progress=steps.append)
    first = next(step.objective for step in steps if step.objective is not None)
    assert first == pytest.approx(5 + np.log(48))
    result = problem.solver_stats.extra_stats
    assert (result.objective, result.bound) == pytest.approx((problem.value,) * 2, rel=1e-4)
    assert result.bound >= result.objective > first


def test_bounds_hold_beside_a_sign_and_a_parameter():
    limit = cp.Parameter(value=3.0)
    x, y = cp.Variable(nonneg=True, bounds=[2, 5]), cp.Variable(bounds=[limit, 10])
    problem, solver = cp.Problem(cp.Minimize(cp.exp(x) + y)), Expcc()
    for limit.value in (3.0, 4.0):
        assert problem.solve(solver=solver) == pytest.approx(np.exp(2) + limit.value, rel=1e-6)


def test_an_infinite_side_that_cannot_hold():
    x = cp.Variable(2)
    (problem := cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [x <= np.array([1, -np.inf])])).solve(
        solver=Expcc()
    )
    assert problem.status == cp.INFEASIBLE


def test_the_bounds_that_cvxpy_derives_are_not_trusted():
    k = cp.Variable(2, integer=True)
    problem = cp.Problem(cp.Minimize(cp.square(3 * (np.array([1, -2]) @ k + 0.25))), [k >= 0, k <= 3])
    assert problem.solve(solver=Expcc()) == pytest.approx(0.75**2)


def test_a_bound_inside_a_partial_optimisation_is_kept():
    x, inner = cp.Variable(), cp.Variable(bounds=[2, 3])
    distance = partial_optimize(cp.Problem(cp.Minimize(cp.exp(inner - x))), [inner], solver=cp.CLARABEL)
    cp.Problem(cp.Minimize(distance + x)).solve(solver=Expcc())
    assert x.value == pytest.approx(2, rel=1e-3)


def test_a_perspective():
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    x.value, s.value = 1.0, 1.0
    problem = cp.Problem(cp.Minimize(cp.perspective(cp.exp(x), s)), [x == 2, s <= 5])
    assert problem.solve(solver=Expcc()) == pytest.approx(2 * np.e, rel=1e-5)


def test_a_failure_is_cvxpys_error_and_ours():
    x = cp.Variable(integer=True)
    with pytest.raises(cp.SolverError, match="takes no integer") as caught:
        cp.Problem(cp.Minimize(cp.exp(x) - x)).solve(solver=Expcc(solver="clarabel"))
    assert isinstance(caught.value, expcc.SolverError)
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), expcc.SolverError)


def test_the_registered_name_works_and_changes_no_default():
    script = """
import cvxpy as cp, expcc.cvxpy
assert "EXPCC" in cp.installed_solvers()
expcc.cvxpy.register(solver="highs")
n, x = cp.Variable(integer=True), cp.Variable()
problem = cp.Problem(cp.Minimize(cp.exp(n / 4) + 30 * cp.inv_pos(n)))
problem.solve(solver="EXPCC")
assert n.value == 6 and problem.solver_stats.extra_stats.solver == "highs"
assert "EXPCC" in cp.reductions.solvers.defines.MI_SOLVERS  # where skfolio looks
assert cp.Problem(cp.Minimize(cp.exp(x) - x)).get_problem_data(None)[1].solver.name() != "EXPCC"
"""
    subprocess.run([sys.executable, "-c", script], check=True)
