"""The AMPL solver protocol, and models in natural units with known answers, through the real Pyomo."""

import itertools
import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import expcc
from tests.helpers import assert_right
from tests.nl_files import nl_bytes


def written(model):
    model.write("model.nl", io_options={"symbolic_solver_labels": True})
    return "model.nl"


@pytest.fixture(autouse=True)
def in_an_empty_folder(command_on_path, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def order_sizes():
    """Whole lots in the thousands, with a cost that equalities define in two steps. In dollars."""
    demand, holding = [2.4e6, 9e4, 5e5], [0.02, 1.5, 0.3]
    m = pyo.ConcreteModel()
    m.lot = pyo.Var(range(3), within=pyo.PositiveIntegers)
    m.cost, m.total = pyo.Var(range(3), within=pyo.NonNegativeReals), pyo.Var()
    m.each = pyo.Constraint(
        range(3), rule=lambda m, i: m.cost[i] == 80 * demand[i] / m.lot[i] + holding[i] * m.lot[i]
    )
    m.sum = pyo.Constraint(expr=m.total == sum(m.cost.values()))
    m.goal = pyo.Objective(expr=m.total)
    lots = np.arange(1, 200_000)
    return m, sum((80 * d / lots + h * lots).min() for d, h in zip(demand, holding, strict=True))


def water_filling():
    """Bits per second, from watts and hertz; two of three channels may be used."""
    noise, power = [2e-9, 5e-9, 3e-9], 2e-8
    m = pyo.ConcreteModel()
    m.p, m.on = pyo.Var(range(3), bounds=(0, None)), pyo.Var(range(3), within=pyo.Binary)
    m.switch = pyo.Constraint(range(3), rule=lambda m, i: m.p[i] <= power * m.on[i])
    m.power, m.two = (
        pyo.Constraint(expr=sum(m.p.values()) <= power),
        pyo.Constraint(expr=sum(m.on.values()) <= 2),
    )
    rate = sum(2e7 * pyo.log(1 + m.p[i] / noise[i]) / math.log(2) for i in range(3))
    m.goal = pyo.Objective(expr=rate, sense=pyo.maximize)
    return m, 2e7 * sum(math.log2(12.5e-9 / n) for n in (2e-9, 3e-9))


def cobb_douglas():
    """Each input takes its exponent's share of the budget."""
    shares, prices, budget = [0.23, 0.31, 0.4], [4e4, 12.5, 0.08], 3e8
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, None))
    m.budget = pyo.Constraint(expr=sum(p * x for p, x in zip(prices, m.x.values(), strict=True)) <= budget)
    m.goal = pyo.Objective(expr=pyo.prod(m.x[i] ** shares[i] for i in range(3)), sense=pyo.maximize)
    return m, math.prod((a / sum(shares) * budget / p) ** a for a, p in zip(shares, prices, strict=True))


def entropy_with_zeros():
    """At most three of five outcomes, so x log x is taken at 0."""
    m = pyo.ConcreteModel()
    m.p, m.on = pyo.Var(range(5), bounds=(0, 1)), pyo.Var(range(5), within=pyo.Binary)
    m.switch = pyo.Constraint(range(5), rule=lambda m, i: m.p[i] <= m.on[i])
    m.one, m.three = pyo.Constraint(expr=sum(m.p.values()) == 1), pyo.Constraint(expr=sum(m.on.values()) <= 3)
    m.goal = pyo.Objective(expr=sum(m.p[i] * pyo.log(m.p[i] / (i + 1)) for i in range(5)))
    return m, -math.log(3 + 4 + 5)


def shares_of_stock():
    """The least variance in dollars squared, of whole shares, with a covariance matrix of rank 2."""
    loadings = np.array([[310.0, -120, 85], [40, 220, -190]])
    covariance = loadings.T @ loadings
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), within=pyo.NonNegativeIntegers)
    m.all = pyo.Constraint(expr=sum(m.n.values()) == 40)
    m.goal = pyo.Objective(expr=sum(covariance[i, j] * m.n[i] * m.n[j] for i in range(3) for j in range(3)))
    splits = np.array([(a, b, 40 - a - b) for a in range(41) for b in range(41 - a)])
    return m, ((splits @ loadings.T) ** 2).sum(axis=1).min()


def nearest_disc():
    """Pyomo's own hull of a disjunction, in metres."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-9e3, 9e3)), pyo.Var(bounds=(-9e3, 9e3))
    discs = [(3e3, 4e3, 1e3), (-6e3, 1e3, 2.5e3), (0, -8e3, 500)]
    m.pick = Disjunction(expr=[[(m.x - a) ** 2 + (m.y - b) ** 2 <= r**2] for a, b, r in discs])
    m.goal = pyo.Objective(expr=pyo.sqrt(m.x**2 + m.y**2))
    pyo.TransformationFactory("gdp.hull").apply_to(m)
    return m, min(math.hypot(a, b) - r for a, b, r in discs)


def scorecard():
    """Whole points in a logistic model, with the likelihood as a textbook writes it."""
    rng = np.random.default_rng(3)
    features = rng.integers(-2, 3, (25, 2))
    labels = (features @ [1, -2] + rng.logistic(size=25) > 0).astype(int)
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(2), within=pyo.Integers, bounds=(-4, 4))
    m.p = pyo.Expression(
        range(25), rule=lambda m, i: 1 / (1 + pyo.exp(-sum(features[i] * list(m.w.values()))))
    )
    m.goal = pyo.Objective(expr=-sum(pyo.log(m.p[i] if labels[i] else 1 - m.p[i]) for i in range(25)))
    cards = np.array(list(itertools.product(range(-4, 5), repeat=2)))
    return m, np.logaddexp(0, (1 - 2 * labels) * (cards @ features.T)).sum(axis=1).min()


def multiplied_out():
    """Least squares as x'Q x - 2 b'x + c, whose terms are 1e9 times its optimum. The numbers are whole."""
    matrix, target = np.array([[3, 1], [1, -2], [2, 5]]), np.array([26_001, -3_002, 39_001])
    square, linear = matrix.T @ matrix, matrix.T @ target
    m = pyo.ConcreteModel()
    m.n, m.error = pyo.Var(range(2), within=pyo.Integers), pyo.Var(within=pyo.NonNegativeReals)
    quadratic = sum(square[i, j] * m.n[i] * m.n[j] for i in range(2) for j in range(2))
    m.fit = pyo.Constraint(expr=m.error == quadratic - 2 * sum(linear * list(m.n.values())) + target @ target)
    m.goal = pyo.Objective(expr=m.error)
    near = np.array(list(itertools.product(range(6990, 7010), range(4990, 5010))))
    return m, ((near @ matrix.T - target) ** 2).sum(axis=1).min()


def redundancy():
    """The fewest dollars for a system that fails with a probability below 1e-9."""
    fails, prices = [0.02, 0.1, 0.005], [700, 150, 2000]
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), within=pyo.Integers, bounds=(1, 20))
    m.safe = pyo.Constraint(expr=sum(fails[i] ** m.n[i] for i in range(3)) <= 1e-9)
    m.goal = pyo.Objective(expr=sum(prices[i] * m.n[i] for i in range(3)))
    counts = np.array(list(itertools.product(range(1, 21), repeat=3)))
    return m, (counts @ prices)[(np.array(fails) ** counts).sum(axis=1) <= 1e-9].min()


@pytest.mark.sampled
@pytest.mark.parametrize(
    "build",
    [
        water_filling,
        cobb_douglas,
        entropy_with_zeros,
        shares_of_stock,
        nearest_disc,
        scorecard,
        multiplied_out,
        redundancy,
        order_sizes,
    ],
)
def test_models_in_natural_units(build):
    model, optimum = build()
    assert_right(expcc.solve(written(model), time_limit=60), optimum, model.goal.sense == pyo.maximize)


def test_pyomo_finds_the_solver_and_loads_its_answer():
    (model, optimum), solver = order_sizes(), pyo.SolverFactory("expcc")
    assert solver.available() and ".".join(map(str, solver.version())).startswith(expcc.__version__)
    results = solver.solve(model, options={"gap": 1e-6, "time_limit": 60, "subsolver": "highs"})
    assert pyo.check_optimal_termination(results) and "on highs" in results.solver.message
    assert model.total.value == pytest.approx(optimum, rel=1e-6)
    assert [pyo.value(row.body - row.upper) for row in model.each.values()] == pytest.approx(
        [0] * 3, abs=1e-8
    )


def test_pyomo_hears_of_infeasibility_and_is_shown_a_refusal(caplog):
    model, _ = water_filling()
    model.more = pyo.Constraint(expr=model.goal.expr >= 1e9)
    results = pyo.SolverFactory("expcc").solve(model, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    model.more.set_value(model.goal.expr <= 1e7)
    with pytest.raises(ApplicationError):
        pyo.SolverFactory("expcc").solve(model, symbolic_solver_labels=True)
    assert "constraint more is not convex on its bounds: " in caplog.text


def answer():
    with open("model.sol") as stream:
        return parse_asl_sol_file(stream)


def test_result_codes_and_options(cli, monkeypatch):
    stub = written(order_sizes()[0]).removesuffix(".nl")
    monkeypatch.setenv("expcc_options", "timelimit 0 wantsol=1 threads = 1")
    assert cli(stub, "-AMPL").code == 0 and answer().solve_code == 470 and not answer().primals
    assert cli(stub, "-AMPL", "time_limit=60").code == 0 and answer().solve_code == 0
    assert len(answer().primals) == 7
    for words, message in (
        ("colour=red", "unknown option 'colour'"),
        ("gap=wide", "wide"),
        ("gap", "needs a value"),
    ):
        ran = cli(stub, "-AMPL", words)
        assert ran.code == 2 and message in ran.err
    monkeypatch.delenv("expcc_options")
    for objective, codes in ((("-", ("exp", "v0"), "v1"), (0, 350)), (("sin", "v0"), (1, 500))):
        Path("model.nl").write_bytes(nl_bytes([(0, math.inf)] * 2, objective))
        assert (cli(stub, "-AMPL").code, answer().solve_code) == codes
    assert "sin(x0) must be convex here" in answer().message
    assert cli("-v").out == f"expcc {expcc.__version__}\n"


def test_integers_are_found_in_every_group_of_variables():
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(range(5), within=pyo.Integers), pyo.Var(range(5))
    m.b = pyo.Var(within=pyo.Binary)
    m.row = pyo.Constraint(expr=sum(m.n[i] ** 2 + m.x[i] ** 2 for i in (0, 1, 2)) + m.b <= 9)
    m.goal = pyo.Objective(expr=sum(m.n[i] ** 2 + m.x[i] ** 2 for i in (0, 3)) + m.n[4] + m.x[4])
    model = expcc.read(written(m))
    assert model.integer[:11].tolist() == [name[0] != "x" for name in model.names]


def test_complementarity_is_refused_by_name():
    model, _ = cobb_douglas()
    model.pair = Complementarity(expr=complements(model.x[0] >= 0, model.x[1] >= 1))
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    with pytest.raises(expcc.InputError, match=r"constraint pair.c is complementary to x\["):
        expcc.read(written(model))


def test_an_optimum_of_zero_is_proven_though_rounding_is_left_in_its_squares():
    m = pyo.ConcreteModel()
    m.x, m.y, m.n = pyo.Var(), pyo.Var(), pyo.Var(within=pyo.Integers, bounds=(0, 9))
    m.goal = pyo.Objective(expr=(m.x - 1.3) ** 2 + (m.x + m.y - m.n) ** 4 + (m.n - 3) ** 2)
    result = expcc.solve(written(m), solver="scip")
    assert result.status == "optimal" and 0 <= result.objective < 1e-25
