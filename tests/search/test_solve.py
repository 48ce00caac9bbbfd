import math

import numpy as np
import pytest

import expcc
from expcc.families import paper as families
from tests.helpers import CASE_OPTIMA, CASES, SAMPLES, assert_never_wrong, assert_right, one_cone

every_case = pytest.mark.parametrize("name", CASE_OPTIMA)
ALGORITHMS = [
    *(("auto", solver) for solver in ("auto", "gurobi", "scip", "highs")),
    *(("cutting-plane", solver) for solver in ("gurobi", "scip", "highs")),
    *(("branch-and-cut", solver) for solver in ("gurobi", "scip")),
]


@pytest.mark.sampled
@every_case
@pytest.mark.parametrize(("method", "solver"), ALGORITHMS)
def test_the_algorithms_get_every_case_right(name, method, solver):
    model = expcc.read(CASES / name)
    assert_right(expcc.solve(model, method=method, solver=solver), CASE_OPTIMA[name], model.maximize)


@pytest.mark.sampled
@every_case
@pytest.mark.parametrize("solver", ["gurobi", "scip"])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "native"},
        {"method": "tower-shift", "N": 2},
        {"method": "tower", "N": 20},
        {"method": "log", "N": 1},
        {"method": "tangent", "N": 3},
        {"side": "inner"},
    ],
    ids=str,
)
def test_one_solve_is_never_wrong(name, solver, options):
    model = expcc.read(CASES / name)
    assert_never_wrong(
        expcc.solve(model, solver=solver, time_limit=2, **options), CASE_OPTIMA[name], model.maximize
    )


@pytest.mark.parametrize(
    ("sample", "optimum"),
    [
        ("packing", math.exp(-1.4) + math.exp(-1.5)),
        ("entropy_covering", 4 * math.log(2)),
        ("geometric", math.log(4)),
        ("on_off", 2 + math.exp(3)),
        ("logistic", np.logaddexp(0, -np.outer(np.linspace(0, 2, 20001), [2, -1, 0.5])).mean(axis=1).min()),
    ],
)
def test_samples(open_solvers_only, sample, optimum):
    assert_right(expcc.solve(SAMPLES / f"{sample}.cbf"), optimum, sample == "geometric")


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
def test_native_rows_solve_exp_and_entropy(solver):
    assert_right(
        expcc.solve(SAMPLES / "packing.cbf", method="native", solver=solver), math.exp(-1.4) + math.exp(-1.5)
    )
    covering = families.knapsack("covering", "binary", n=8, p=2, m=3)
    result, optimum = (
        expcc.solve(covering, method="native", solver=solver),
        expcc.solve(covering, gap=1e-7).objective,
    )
    assert_never_wrong(result, optimum)
    assert (result.approximate_status, result.objective) == ("optimal", pytest.approx(optimum))


def test_only_an_outer_approximation_gives_a_bound():
    outer, other = (expcc.solve(SAMPLES / "packing.cbf", method=method, N=2) for method in ("tower", "log"))
    assert outer.bound == pytest.approx(outer.approximate_objective, rel=1e-4)
    assert outer.bound < 0.9 * outer.objective
    assert (outer.status, other.status) == ("feasible", "feasible")
    assert other.bound < outer.bound  # all that it has is the bound from the variables' ranges


def test_an_empty_inner_model_proves_nothing():
    model = one_cone([0, 1, 3], [21, 1, 3])
    assert expcc.solve(model, method="log", N=1, side="inner").status == "unknown"
    assert expcc.solve(model).status == "optimal"


@pytest.mark.parametrize("method", ["auto", "cutting-plane", "branch-and-cut", "native", "tower"])
@pytest.mark.parametrize("integers", [[], [2]])
def test_infeasible_by_the_cone_alone(method, integers):
    assert (
        expcc.solve(one_cone([0, 1, 1], [2.5, 1, 9], integers=integers), method=method).status == "infeasible"
    )


def test_a_ray_without_an_integer_point_is_not_unbounded():
    model = expcc.build(
        [0, 0, -1], [[2, -2, 0]], [-1], [("L=", 1)], integers=[0, 1], lower=[0, 0, 0], upper=[9, 9, np.inf]
    )
    assert expcc.solve(model).status == "infeasible"


@pytest.mark.sampled
@pytest.mark.parametrize("options", [{}, {"method": "cutting-plane"}, {"method": "log", "N": 2}], ids=str)
def test_a_ray_along_a_curved_cone(options):
    """max t with t <= (k + v + 1) log((k + u + 1)/(k + v + 1)), which grows as u/e."""
    A = [[1, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 1]]
    model = expcc.build(
        [0, 0, 0, 1],
        A,
        [1, 1, 0],
        [("EXP", 3)],
        integers=[0],
        lower=0,
        upper=[2, *[np.inf] * 3],
        maximize=True,
    )
    assert expcc.solve(model, solver="scip", **options).status == "unbounded"


@pytest.mark.sampled
@pytest.mark.parametrize("integers", [[], [0]])
@pytest.mark.parametrize("solver", ["gurobi", "scip", "highs"])
def test_the_logarithm_has_no_maximum(solver, integers):
    """It is unbounded along no ray, and flat tangents look like a bound to a solver."""
    result = expcc.solve(
        one_cone([1, 1, -np.inf], [np.inf, 1, np.inf], integers=integers), solver=solver, time_limit=2
    )
    assert result.status in ("feasible", "unknown")
    assert result.bound is None


@pytest.mark.sampled
@pytest.mark.parametrize("solver", ["gurobi", "scip", "highs"])
@pytest.mark.parametrize("integers", [[], [2]])
@pytest.mark.parametrize("z", [-18, -16, 16, 25])
def test_tiny_and_huge_optima(z, integers, solver):
    model = one_cone([-np.inf, 1, z], [np.inf, 1, z + 5], (1, 0, 0), False, integers=integers)
    assert_right(expcc.solve(model, solver=solver), math.exp(z), tolerance=1e-5)


def test_a_general_integer_on_the_face():
    """The face is inside the range of one integer."""
    A = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, -1, -1, 0], [0, 1, 0, -1]]
    model = expcc.build(
        [0, 0, 1, 0],
        A,
        [0, 0, 0, 0.5, 1],
        [("EXP", 3), ("L+", 1), ("L=", 1)],
        integers=[1, 3],
        constant=1,
        maximize=True,
    )
    assert_right(expcc.solve(model), 1.0, maximize=True)


def test_the_time_limit_keeps_the_best_point_and_bound(open_solvers_only):
    result = expcc.solve(families.knapsack("packing", "binary", p=30), time_limit=3)
    assert (result.status, result.stopped_by) == ("feasible", "time limit")
    assert result.bound < result.objective
    assert result.history[-1].objective == result.objective


def test_no_time_at_all():
    result = expcc.solve(SAMPLES / "packing.cbf", time_limit=0)
    assert (result.status, result.stopped_by, result.x) == ("unknown", "time limit", None)


def test_a_continuous_model_falls_back_when_clarabel_fails():
    result = expcc.solve(SAMPLES / "geometric.cbf", solver_options={"max_iter": 1})
    assert result.solver != "clarabel"
    assert_right(result, math.log(4), maximize=True)
