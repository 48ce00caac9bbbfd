"""Variables that count from far away: solves, checks and files, against enumeration and closed forms."""

import itertools
import math

import cvxpy as cp
import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import expcc
import expcc.cvxpy
from benchmarks.rescaling import shifted, sizes_at
from expcc.algebra import restating
from expcc.preparation.restatement import Restatement
from tests.by_cvxpy import result_of
from tests.differential.judging import solved
from tests.helpers import BOUNDED_SAMPLES, UNIT_OPTIMA, UNITS, assert_right, corpus, corpus_file

WORK, WINDOW, FEWEST_WORKERS = [360, 226, 181, 348], 300, 15
RISKS, PRICES = np.array([0.1, 0.05, 0.2]), np.array([2, 3, 1])
SPARES = np.array(list(itertools.product(range(1, 16), repeat=3)))


@pytest.fixture
def read(tmp_path):
    def written(m):
        m.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True, "linear_presolve": False})
        return expcc.read(tmp_path / "m.nl")

    return written


@pytest.fixture
def file_of(tmp_path):
    """The optimum of a model's file on SCIP, and the values of the user's variables there."""

    def optimum(model, **options):
        expcc.write(result := expcc.compile(model, **options), tmp_path / "m.mps")
        scip = solved(tmp_path / "m.mps")
        scip.writeBestSol(str(tmp_path / "m.sol"))
        return scip.getObjVal() / result.objective_scale, tmp_path / "m.sol"

    return optimum


def crew(start, window=WINDOW):
    """The fewest workers for four stages before a deadline."""
    m = pyo.ConcreteModel()
    m.t = pyo.Var(range(5), bounds=(start, start + window))
    m.n = pyo.Var(range(4), within=pyo.Integers, bounds=(1, 20))
    m.stage = pyo.Constraint(range(4), rule=lambda m, i: m.t[i + 1] >= m.t[i] + WORK[i] / m.n[i])
    m.workers = pyo.Objective(expr=sum(m.n.values()))
    return m


def test_the_crew_is_that_of_enumeration():
    crews = np.array(list(itertools.product(range(1, 13), repeat=4)))
    assert crews[(WORK / crews).sum(axis=1) <= WINDOW].sum(axis=1).min() == FEWEST_WORKERS


@pytest.mark.sampled
@pytest.mark.parametrize("start", [1_700_000_000, -1.7e9, 1_700_000_000.37, 1.7e12])
def test_a_deadline_in_unix_time_is_met_by_the_solve_and_by_the_file(read, file_of, start):
    model = read(crew(start))
    assert_right(result := expcc.solve(model, threads=1), FEWEST_WORKERS)
    values = dict(zip(model.names, result.x, strict=True))
    times, workers = (
        np.array([values[f"{name}[{i}]"] for i in range(n)]) for name, n in (("t", 5), ("n", 4))
    )
    assert (np.diff(times) >= WORK / workers - 1e-3).all() and start <= times[0] < times[4] <= start + WINDOW
    optimum, answer = file_of(model)
    assert optimum == pytest.approx(FEWEST_WORKERS)
    assert expcc.check(model, answer, repair=True).repaired.objective == FEWEST_WORKERS
    assert expcc.check(model, result.x).feasible
    assert_right(expcc.solve(model, start=result.x, method="log", N=2, solver="scip"), FEWEST_WORKERS)


@pytest.mark.parametrize("has_bounds", [True, False])
def test_check_refuses_work_that_is_done_in_no_time(read, has_bounds):
    m = crew(start := 1_700_000_000)
    for time in () if has_bounds else m.t.values():  # then only the point shows the origin
        time.bounds = 0, None
    model = read(m)
    assert not expcc.check(model, [1 if name[0] == "n" else start for name in model.names]).feasible


def test_the_cones_are_kept_where_the_restated_expressions_are_refused(read, monkeypatch):
    def refuse(*arguments):
        raise expcc.InputError("not shown to be convex")

    model = read(crew(1_700_000_000))
    monkeypatch.setattr(restating, "conic_model", refuse)
    assert_right(result := expcc.solve(model, threads=1), FEWEST_WORKERS)
    assert expcc.check(model, result.x).feasible and result.x.max() > 1_700_000_000


def test_a_window_that_the_digits_do_not_hold_is_refused_by_name(read):
    with pytest.raises(expcc.LimitError, match=r"t\[\d\] is near 1.7e\+18.*lost to rounding"):
        expcc.solve(read(crew(1.7e18)))


def test_a_profit_between_two_balances_has_its_own_gap(read, file_of):
    opening, price, gain = 1e9, np.array([21, 22, 31, 38, 6]), np.array([30, 77, 86, 37, 41])
    m = pyo.ConcreteModel()
    m.n, m.closing = pyo.Var(range(5), within=pyo.Integers, bounds=(0, 50)), pyo.Var()
    spent = sum(int(price[i]) * m.n[i] for i in m.n)
    earned = sum(int(gain[i]) * pyo.log(1 + m.n[i]) for i in m.n)
    m.books = pyo.Constraint(expr=m.closing <= opening + earned - spent)
    m.budget = pyo.Constraint(expr=spent <= 70)
    m.profit = pyo.Objective(expr=m.closing - opening, sense=pyo.maximize)
    plans = np.array(list(itertools.product(*(range(70 // p + 1) for p in price))))
    best = (np.log1p(plans) @ gain - plans @ price)[plans @ price <= 70].max()
    assert_right(result := expcc.solve(model := read(m), threads=1), best, maximize=True)
    assert result.bound - result.objective <= 1e-4 * best
    assert file_of(model)[0] == pytest.approx(best, rel=1e-4)


def test_the_gap_is_relative_to_an_objective_whose_terms_cancel():
    """Here the two terms are 1e6 times the objective, and vary as much."""
    n, u = cp.Variable(integer=True), cp.Variable()
    objective = 1e6 * (cp.exp(u) - u - 1) + cp.exp(n / 4) + 3 * cp.inv_pos(n)
    result = result_of(cp.Problem(cp.Minimize(objective), [n >= 1, n <= 9]), solver="scip", threads=1)
    assert result.gap == pytest.approx((result.objective - result.bound) / result.objective)
    assert_right(result, min(math.exp(n / 4) + 3 / n for n in range(1, 10)), tolerance=1e-4)


def test_the_duals_are_those_of_the_model_that_counts_from_zero(read):
    def duals(start):
        m = crew(start)
        m.workers.expr += 0.05 * (m.t[4] - m.t[0])
        return expcc.solve(read(m), threads=1).duals

    assert duals(1.7e9) == pytest.approx(duals(0), rel=1e-4) and abs(duals(0)).min() > 0.01


def test_six_nines_hold_in_a_file(read, file_of):
    m = pyo.ConcreteModel()
    m.a, m.n = pyo.Var(range(3), bounds=(0.9, 1)), pyo.Var(range(3), within=pyo.Integers, bounds=(1, 12))
    m.stage = pyo.Constraint(range(3), rule=lambda m, i: m.a[i] <= 1 - float(RISKS[i]) ** m.n[i])
    m.whole = pyo.Constraint(expr=m.a[0] * m.a[1] * m.a[2] >= 0.999999)
    m.cost = pyo.Objective(expr=sum(int(PRICES[i]) * m.n[i] for i in m.n))
    least = (SPARES @ PRICES)[np.prod(1 - RISKS**SPARES, axis=1) >= 0.999999].min()
    assert file_of(read(m))[0] == pytest.approx(least)


@pytest.mark.sampled
@pytest.mark.parametrize(("count", "level"), [(2, 0.999999), (3, 0.999999), (3, 1 - 1e-9)])
def test_a_mean_of_availabilities_keeps_its_nines(tmp_path, count, level):
    a, n, spares = cp.Variable(count), cp.Variable(count, integer=True), SPARES[:, :count]
    rows = [cp.geo_mean(a) >= level ** (1 / count), a <= 1 - cp.exp(cp.multiply(np.log(RISKS[:count]), n))]
    problem = cp.Problem(cp.Minimize(PRICES[:count] @ n), [*rows, n >= 1, n <= 15])
    least = (spares @ PRICES[:count])[
        np.log1p(-(RISKS[:count] ** spares)).sum(axis=1) >= math.log(level)
    ].min()
    assert_right(result_of(problem, solver="scip", threads=1), least)
    expcc.cvxpy.write(problem, tmp_path / "m.mps")
    assert solved(tmp_path / "m.mps").getObjVal() == pytest.approx(least)


def test_the_least_chance_of_failure_is_that_of_the_file(read, file_of):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), within=pyo.Integers, bounds=(1, 12))
    m.budget = pyo.Constraint(expr=sum(int(PRICES[i]) * m.n[i] for i in m.n) <= 38)
    m.failure = pyo.Objective(expr=1 - math.prod(1 - float(RISKS[i]) ** m.n[i] for i in m.n))
    least = (1 - np.prod(1 - RISKS**SPARES, axis=1))[SPARES @ PRICES <= 38].min()
    assert_right(expcc.solve(model := read(m), threads=1), least)
    assert file_of(model)[0] == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("best", [3e7, 1e8, 1e9])
def test_a_large_integer_keeps_its_slopes_in_a_linear_file(read, tmp_path, best):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.Integers, bounds=(1, None))
    m.value = pyo.Objective(expr=pyo.log(m.n) - m.n / best, sense=pyo.maximize)
    expcc.write(result := expcc.compile(read(m), target="linear"), tmp_path / "m.mps")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "m.mps"))
    highs.run()
    assert highs.getObjectiveValue() / result.objective_scale == pytest.approx(math.log(best) - 1, rel=1e-4)
    n = highs.getSolution().col_value[0]
    assert n == pytest.approx(best, rel=0.05) and n == pytest.approx(round(n), abs=1e-3)


@pytest.mark.parametrize(("middle", "unit"), [((4.5e5, 5.4e6), 100.0), ((47.3769, 8.5417), 1e-4)])
def test_the_least_circle_on_a_map(middle, unit):
    """Three of the four places are to be covered, and the best three are a right triangle."""
    places = np.array(middle) + unit * np.array([[0, 0], [3, 0], [0, 4], [7, 8]])
    x, radius, is_covered = cp.Variable(2), cp.Variable(), cp.Variable(4, boolean=True)
    rows = [cp.norm(x - places[i]) <= radius + 20 * unit * (1 - is_covered[i]) for i in range(4)]
    problem = cp.Problem(cp.Minimize(radius), [*rows, cp.sum(is_covered) >= 3])
    result = result_of(problem, solver="scip", threads=1)
    assert_right(result, 2.5 * unit)
    assert "found 2 variables far from 0, counted from an origin" in result.notes


def test_a_file_counts_from_its_best_point_where_only_that_shows_the_origin(read, file_of):
    m, deadline = crew(0, window=1.7e9), 1.7e9
    m.workers.expr = deadline - m.t[0] + 10 * sum(m.n.values())
    best = sum(min(work / n + 10 * n for n in range(1, 21)) for work in WORK)
    assert file_of(read(m))[0] == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("level", [0, 2.5e9])
def test_the_file_of_a_reservoir_that_runs_dry(read, file_of, level):
    """The best releases hold the last levels at their bound, where the duals are not unique."""
    m, inflows = pyo.ConcreteModel(), [33, 10, 5, 0, 12, 25]
    m.level = pyo.Var(range(6), bounds=(level, None))
    m.release = pyo.Var(range(6), within=pyo.Integers, bounds=(0, 40))
    before = [level, *m.level.values()]
    m.flow = pyo.Constraint(range(6), rule=lambda m, i: m.level[i] == before[i] + inflows[i] - m.release[i])
    m.use = pyo.Objective(expr=sum(pyo.log(1 + n) for n in m.release.values()), sense=pyo.maximize)
    assert file_of(read(m))[0] == pytest.approx(5 * math.log(1 + 60 / 5) + math.log(1 + 25))


@pytest.mark.sampled
@pytest.mark.parametrize("name", UNIT_OPTIMA)
def test_an_optimum_does_not_depend_on_the_origins(name):
    model = expcc.read(UNITS / name)
    moved = shifted(model, sizes_at(model, expcc.solve(model, threads=1).x), 1e7, seed=0)
    if name in ("nine_nines.cbf", "least_failure.cbf"):  # these vary in the ninth digit, which is now lost
        with pytest.raises(expcc.LimitError, match="lost to rounding"):
            expcc.solve(moved)
    else:
        assert_right(expcc.solve(moved, threads=1), UNIT_OPTIMA[name], model.maximize, tolerance=2e-5)


def test_ordinary_models_stay_as_they_are():
    public = [path for path, optimum in corpus().items() if optimum and path.stat().st_size < 50_000]
    for model in map(expcc.read, [*BOUNDED_SAMPLES, *(UNITS / name for name in UNIT_OPTIMA), *public]):
        assert Restatement.of(model).model is model


def test_the_file_of_a_public_portfolio_whose_closed_positions_count_from_far_away(file_of, tmp_path):
    path, optimum = corpus_file("multiportfolio_socexp_cont_10")
    model = expcc.read(path)
    moved = shifted(model, sizes_at(model, expcc.solve(model).x), 1e7, seed=3689306738)
    expcc.write(moved, tmp_path / "moved.cbf")  # which states the bounds as rows
    assert file_of(tmp_path / "moved.cbf")[0] == pytest.approx(optimum, rel=1e-4)
