"""The status and the optimum must not depend on the units that a model's author chose."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import expcc
from benchmarks.rescaling import CHANGES
from expcc.cvxpy import write
from tests.fields import FAMILIES, grid
from tests.helpers import (
    CASE_OPTIMA,
    CASES,
    PUBLISHED_TOLERANCE,
    SAMPLES,
    UNIT_OPTIMA,
    UNITS,
    assert_never_wrong,
    assert_right,
    corpus_file,
    in_other_units,
    times,
)

SOLVERS = ("scip", "highs", "gurobi")
SMALL = [*(CASES / name for name in CASE_OPTIMA), *sorted(SAMPLES.glob("*.cbf"))]


def through_a_file(problem, folder):
    write(problem, folder / "model.cbf")
    return expcc.read(folder / "model.cbf")


@pytest.mark.sampled
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", UNIT_OPTIMA)
def test_models_in_dollars_watts_and_probabilities(name, solver):
    model = expcc.read(UNITS / name)
    assert_right(expcc.solve(model, solver=solver), UNIT_OPTIMA[name], model.maximize)


@pytest.mark.sampled
@pytest.mark.parametrize("name", UNIT_OPTIMA)
def test_a_solvers_own_rows_are_never_wrong_on_them(name):
    model = expcc.read(UNITS / name)
    result = expcc.solve(model, method="native", solver="gurobi", time_limit=1)
    assert_never_wrong(result, UNIT_OPTIMA[name], model.maximize)


@pytest.mark.sampled
@pytest.mark.parametrize(("seed", "path"), list(enumerate(SMALL)), ids=[path.stem for path in SMALL])
def test_each_change_of_units_keeps_the_answer(tmp_path, seed, path):
    model = expcc.read(path)
    optimum = CASE_OPTIMA.get(path.name) or expcc.solve(model, gap=1e-7).objective
    has_rotated = model.soc.rotated.any()
    applies = {"rotated": has_rotated, "plain": has_rotated, "power": len(model.power)}
    alone = [(change,) for change in CHANGES if applies.get(change, True)]
    for changes in [*alone[seed % 2 :: 2], CHANGES]:
        changed, factor, _ = in_other_units(model, tmp_path, 1e9, seed, changes)
        assert_right(expcc.solve(changed, solver=SOLVERS[seed % 3]), times(factor, optimum), model.maximize)


@pytest.mark.sampled
@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES)), ids=[f.__name__ for f in FAMILIES])
def test_data_across_eighteen_orders(tmp_path, seed, family):
    random = np.random.default_rng(seed)
    for turn, unit in enumerate((1e-9, 1e9)):
        problem, optimum = family(random, unit)
        model = through_a_file(problem, tmp_path)
        solver = "scip" if model.width > 60 else SOLVERS[(seed + turn) % 3]  # Gurobi's free licence is small
        assert_right(expcc.solve(model, solver=solver), optimum, model.maximize)


@pytest.mark.parametrize("name", ["synthes3", "demb761", "syn05m", "rsyn0840m"])
def test_public_models_in_which_rounding_decides(tmp_path, name):
    path, optimum = corpus_file(name)
    for seed in range(2):
        changed, factor, _ = in_other_units(expcc.read(path), tmp_path, 1e9, seed)
        assert_right(expcc.solve(changed, solver="scip"), factor * optimum, tolerance=PUBLISHED_TOLERANCE)


@pytest.mark.sampled
@pytest.mark.parametrize("solver", ["scip", "gurobi"])
@pytest.mark.parametrize("big_m", [1e3, 1e8])
def test_a_big_m_does_not_mislead_native_rows(tmp_path, solver, big_m):
    random = np.random.default_rng(0)
    features = random.normal(size=(16, 4))
    margins = features * np.sign(features @ [1.0, -0.8, 0.5, 0.1] + 2 * random.logistic(size=16))[:, None]
    weights, on = cp.Variable(4), cp.Variable(4, boolean=True)
    rows = [weights <= big_m * on, -weights <= big_m * on, cp.sum(on) <= 2]
    model = through_a_file(cp.Problem(cp.Minimize(cp.sum(cp.logistic(-margins @ weights))), rows), tmp_path)
    optimum = min(
        optimize.minimize(lambda w, m: np.logaddexp(0, -m @ w).sum(), [0, 0], (margins[:, s],), tol=1e-10).fun
        for s in itertools.combinations(range(4), 2)
    )
    result = expcc.solve(model, method="native", solver=solver, time_limit=1)
    assert_never_wrong(result, optimum)


@pytest.mark.parametrize("digits", [3, 5, 6])
def test_a_close_fit_is_not_taken_for_an_exact_one(tmp_path, digits):
    random = np.random.default_rng(digits)
    design = random.uniform(1, 9, (8, 4))
    readings = 1e7 * (design @ [3, 5, 0, 1] + 10.0**-digits * random.normal(size=8))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(design @ cp.Variable(4) - readings)))
    assert_right(expcc.solve(through_a_file(problem, tmp_path)), np.linalg.lstsq(design, readings)[1][0])


def test_a_gain_of_a_billionth_is_proven(tmp_path):
    gain, price, all_on = 1e-9 * np.array([1.0, 2.5, 1.7, 2.1]), np.array([1, 3, 2, 2.5]), grid(0, 1, 4)
    watts, on = cp.Variable(4, nonneg=True), cp.Variable(4, boolean=True)
    rate = 1e9 * cp.sum(cp.log1p(cp.multiply(gain, watts)))
    problem = cp.Problem(cp.Maximize(rate), [watts <= on, price @ on <= 5])
    optimum = (1e9 * all_on @ np.log1p(gain))[all_on @ price <= 5].max()
    assert_right(expcc.solve(through_a_file(problem, tmp_path)), optimum, maximize=True)


def test_an_objective_that_counts_as_zero_says_so(tmp_path):
    prior = np.array([3e7, 8e7])
    problem = cp.Problem(cp.Minimize(cp.sum(cp.kl_div(cp.Variable(2), prior))))
    result = expcc.solve(through_a_file(problem, tmp_path))
    assert result.status == "optimal" and abs(result.objective) < 1e-8 * prior.sum()
    assert any("counts as 0" in note for note in result.notes)


@pytest.mark.parametrize("seed", range(6))
def test_rounding_in_a_logarithms_constant_switches_nothing_on(tmp_path, seed):
    gain, price, all_on = np.array([1.0, 2.5, 1.7, 2.1]), np.array([1, 3, 2, 2.5]), grid(0, 1, 4)
    watts, on = cp.Variable(4, nonneg=True), cp.Variable(4, boolean=True)
    rate = cp.sum(cp.log1p(cp.multiply(gain, watts)))
    model = through_a_file(cp.Problem(cp.Maximize(rate), [watts <= on, price @ on <= 5]), tmp_path)
    changed, factor, _ = in_other_units(model, tmp_path, 1e9 if seed % 2 else 1.01, seed)
    assert_right(expcc.solve(changed), factor * (all_on @ np.log1p(gain))[all_on @ price <= 5].max(), True)
