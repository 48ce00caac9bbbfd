"""Random mixtures of everything that is reformulated, against Clarabel on each integer point in turn."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import expcc
import expcc.cvxpy
from benchmarks.rescaling import rescaled
from tests.helpers import assert_right

ATOMS = (
    lambda a: cp.exp(a),
    lambda a: -cp.log(a + 2),
    lambda a: -cp.log(a),
    lambda a: -cp.entr(a),
    lambda a: -cp.entr(a + 1),
    lambda a: cp.logistic(a),
    lambda a: cp.square(a),
    lambda a: cp.sum_squares(cp.hstack([a, a - 1])),
)
POINTS = [
    np.array([*np.eye(3)[option], *rest])
    for option in range(3)
    for rest in itertools.product((0, 1), (0, 1), (-1, 0, 1, 2))
]


def random_problem(seed, whole):
    """`whole` is a choice of three, two switches and a small integer."""
    random, x = np.random.default_rng(seed), cp.Variable(4)
    choice, on, n = whole[:3], whole[3:5], whole[5]
    off_at = random.choice([0.0, 0.0, 0.5], 2)
    rows = [x >= -3, x <= 4, x[:2] - off_at <= 4 * on, x[:2] - off_at >= -random.choice([0, 3]) * on]
    if random.random() < 0.5:
        gap = x[2] - random.uniform(-1, 1, 3) * x[0] - random.uniform(-1, 1, 3)
        rows += [sign * gap <= random.choice([2, 30]) * (1 - choice) for sign in (1, -1)]
    arguments = (
        lambda: random.uniform(0, 2, 3) @ choice + random.choice([0, 1]) * on[0],
        lambda: random.choice([-1, 0.5, 0.7]) * (n + random.integers(-1, 3, 2) @ on),
        lambda: random.choice([-1, 1]) * random.uniform(0.3, 1.2, 5) @ whole[:5],
        lambda: random.choice([-1, 1]) * x[random.integers(2)],
        lambda: x[2] + random.uniform(-1, 1) * n,
    )
    cost = random.normal(size=4) @ x + random.normal(size=6) @ whole + 30
    for _ in range(random.integers(2, 5)):
        atom, argument = ATOMS[random.integers(len(ATOMS))], arguments[random.integers(len(arguments))]()
        for place in random.integers(4, size=random.integers(1, 3)):
            if place < 2:
                cost += random.uniform(0.2, 2) * atom(argument)
            else:
                rows.append(
                    atom(argument) <= x[3] + 1.3 + (place == 3) * random.choice([1, 40]) * (1 - on[0])
                )
    return cp.Problem(cp.Maximize(-cost) if seed % 2 else cp.Minimize(cost), rows)


def constant_terms(expression):
    """Outside its domain a function's value is nan or infinite."""
    if not expression.variables():
        return [expression]
    return [term for argument in expression.args for term in constant_terms(argument)]


def as_model(problem, folder):
    expcc.cvxpy.write(problem, folder / "model.cbf")
    return expcc.read(folder / "model.cbf")


@pytest.mark.sampled
@pytest.mark.parametrize("seed", [*range(10), 64])
def test_the_default_solve_finds_the_best_of_all_integer_points(seed, tmp_path):
    whole, values = cp.Variable(6, integer=True), []
    for point in POINTS:
        with np.errstate(all="ignore"):
            inner = random_problem(seed, cp.Constant(point))
            parts = inner.objective.expr, *(row.expr for row in inner.constraints)
            if all(np.isfinite(term.value).all() for part in parts for term in constant_terms(part)):
                values += [inner.value] if np.isfinite(inner.solve(solver=cp.CLARABEL)) else []
    problem = random_problem(seed, whole)
    limits = [whole >= [0, 0, 0, 0, 0, -1], whole <= [1, 1, 1, 1, 1, 2], cp.sum(whole[:3]) == 1]
    model = as_model(cp.Problem(problem.objective, problem.constraints + limits), tmp_path)
    model, factor, _ = rescaled(model, 1e4 ** (seed % 3), seed)
    best = factor * (max if seed % 2 else min)(values) if values else "infeasible"
    assert_right(
        expcc.solve(model, solver=("scip", "highs")[seed % 5 == 4], time_limit=20), best, model.maximize
    )
