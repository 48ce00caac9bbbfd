"""The applied models: their known optima, enumeration, and the strategy that each should get."""

import csv
import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, special

import expcc
import expcc.cvxpy
from benchmarks.rescaling import rescaled
from expcc.families import APPLIED
from expcc.families.applied import applied
from tests.helpers import ROOT, SAMPLES, assert_right

FOLDER = ROOT / "benchmarks" / "applications"
with open(FOLDER / "index.csv") as index:
    OPTIMA = {row["path"].partition(".")[0]: float(row["optimum"]) for row in csv.DictReader(index)}


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("name", "solver", "spread", "finding"),
    [
        ("census_table", "highs", 1, ""),
        ("search_effort", "scip", 1e6, ""),
        ("fair_cells", "gurobi", 1e6, ""),
        ("gate_chain", "scip", 1e6, "exact tables"),
        ("patrol_assignment", "scip", 1, "sum of binaries"),
        ("risk_score", "scip", 1e6, "sum of 600 terms in 13 variables"),
        ("subset_poisson", "gurobi", 1, "sum of 440 terms in 11 variables"),
    ],
)
def test_an_application_is_proven_at_its_known_optimum(name, solver, spread, finding):
    model, factor, _ = rescaled(expcc.read(FOLDER / f"{name}.cbf.gz"), spread, seed=0)
    result = expcc.solve(model, solver=solver, time_limit=100)
    assert_right(result, factor * OPTIMA[name], model.maximize)
    assert any(finding in note for note in result.notes)


LOSSES = {
    "squares": (lambda a, y: cp.sum_squares(a - 1e3 * y), lambda a, y: ((a - 1e3 * y) ** 2).sum(), 1e3),
    "logistic": (
        lambda a, y: cp.sum(cp.logistic(-cp.multiply(np.sign(y), a))),
        lambda a, y: np.logaddexp(0, -np.sign(y) * a).sum(),
        1,
    ),
    "growth": (lambda a, y: -cp.sum(cp.log(20 + y + a)), lambda a, y: -np.log(20 + y + a).sum(), 0.2),
    "entropy": (lambda a, y: -cp.sum(cp.entr(20 + y + a)), lambda a, y: -special.entr(20 + y + a).sum(), 0.2),
}


@pytest.mark.sampled
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("solver", ["scip", "highs"])
def test_a_best_subset_agrees_with_enumeration(loss, solver, tmp_path):
    stated, evaluated, size = LOSSES[loss]
    random = np.random.default_rng(len(loss))
    features = random.normal(size=(40, 5))
    y = features @ random.normal(size=5) + random.normal(size=40)
    slopes, used, value = cp.Variable(5), cp.Variable(5, boolean=True), cp.Variable()
    rows = [cp.abs(slopes) <= 3 * size * used, cp.sum(used) <= 2, stated(features @ slopes, y) <= value]
    expcc.cvxpy.write(cp.Problem(cp.Minimize(value), rows), tmp_path / "model.cbf")
    best = min(
        optimize.minimize(
            lambda x, f=features[:, pair]: evaluated(size * f @ x, y), [0, 0], bounds=[(-3, 3)] * 2
        ).fun
        for pair in itertools.combinations(range(5), 2)
    )
    result = expcc.solve(tmp_path / "model.cbf", solver=solver)
    assert_right(result, best)
    assert any("sum of 40 terms" in note for note in result.notes) == (solver == "scip")


@pytest.mark.sampled
@pytest.mark.parametrize("family", APPLIED)
def test_the_default_agrees_with_the_papers_cutting_planes_which_use_no_structure(family):
    model = applied(family, 32 if family.startswith(("risk", "subset")) else 4, seed=1)
    plain = expcc.solve(model, method="cutting-plane", solver="highs", time_limit=3)
    result = expcc.solve(model, solver="scip", time_limit=3)
    slack = 1e-6 * abs(result.objective)
    assert plain.bound <= result.objective + slack and result.bound <= plain.objective + slack


def test_a_start_is_kept_when_there_is_no_time_to_search(cli):
    assert cli("generate", "gate-chain", "-n", 12, "--seed", 3, "-o", "chain.cbf").code == 0
    first = cli("chain.cbf", "--solve", "--solution", "a.sol", "--json").records[0]
    again = cli(
        "chain.cbf", "--solve", "--start", "a.sol", "--solution", "a.sol", "--json", "--time-limit", 1e-3
    ).records[0]
    assert again["objective"] == pytest.approx(first["objective"], rel=1e-8)
    assert cli("chain.cbf", "--solve", "--start", "a.sol", "-o", "a.sol", "--format", "lp").code == 2
    assert cli("chain.cbf", "--start", "a.sol", "-o", "a.lp").code == 2


def test_a_partial_start_is_completed_and_a_bad_one_is_named():
    model, seen = expcc.read(SAMPLES / "packing.cbf"), []
    start = np.full(model.width, np.nan)
    start[:5] = [0, 0, np.nan, 0, 0]
    result = expcc.solve(model, start=start, on_progress=seen.append)
    assert next(p.objective for p in seen if p.objective is not None) > 1.5 * result.objective
    start[:5] = 1
    assert any("starting point" in note for note in expcc.solve(model, start=start).notes)


def test_least_squares_on_large_correlated_integers_is_not_left_at_a_rounding(tmp_path):
    random = np.random.default_rng(5)
    A = random.normal(size=(35, 2)) + 30 * random.normal(size=(35, 1))
    y = A @ [212_345.4, -98_765.3] + random.normal(size=35)
    near = np.array([212_345, -98_765]) + np.array(list(itertools.product(range(-30, 31), repeat=2)))
    expcc.cvxpy.write(
        cp.Problem(cp.Minimize(cp.sum_squares(A @ cp.Variable(2, integer=True) - y))), tmp_path / "m.cbf"
    )
    result = expcc.solve(tmp_path / "m.cbf", solver="scip", time_limit=60)
    assert_right(result, ((near @ A.T - y) ** 2).sum(axis=1).min())
