"""Risks that fall by orders of magnitude, and objectives that hardly grow. The truth is enumerated."""

import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import expcc
from expcc.cvxpy import Expcc, write
from tests import peers
from tests.fields import grid
from tests.helpers import assert_right

FAILURE, PRICE = np.array([1e-3, 2e-4, 5e-5, 3e-2]), np.array([120, 800, 2500, 15])
DESIGNS = grid(1, 10, 4)


def solved(problem, **options):
    problem.solve(solver=Expcc(**options), warm_start=False)
    return problem.solver_stats.extra_stats


def redundancy(risk, failure=FAILURE, price=PRICE, names_stages=False):
    n, works = cp.Variable(4, integer=True), cp.Variable(4, bounds=[0, 1])
    stages = 1 - cp.exp(cp.multiply(np.log(failure), n))
    rows = [n >= 1, n <= 10, cp.sum(cp.log(works if names_stages else stages)) >= math.log1p(-risk)]
    is_safe = np.log1p(-(failure**DESIGNS)).sum(axis=1) >= math.log1p(-risk)
    problem = cp.Problem(cp.Minimize(price @ n), rows + [works <= stages] * names_stages)
    return problem, (DESIGNS[is_safe] @ price).min()


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("risk", [1e-5, 1e-7, 1e-9, 1e-12])
def test_the_cheapest_reliable_design_is_proven(risk, solver):
    problem, optimum = redundancy(risk)
    assert risk != 1e-7 or optimum == 7035
    assert_right(solved(problem, solver=solver), optimum)


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(6))
def test_so_are_those_of_random_systems_and_their_files_have_them(seed, tmp_path):
    random = np.random.default_rng(seed)
    failure, price = 10 ** random.uniform(-4, -1.2, 4), (10 ** random.uniform(1, 3.5, 4)).round()
    problem, optimum = redundancy(10.0 ** -(7 + seed % 3), failure, price, names_stages=seed % 2)
    assert_right(solved(problem, solver="highs"), optimum)
    result = write(problem, tmp_path / "m.mps", side=["outer", "inner"][seed // 3])
    assert peers.highs(tmp_path / "m.mps") == pytest.approx(optimum, rel=1e-9)
    assert not any(note.startswith("warning") for note in result.notes)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_loss_of_a_hundred_millionth_does_not_count_as_zero(solver):
    rates = np.array([[5.7, 0, 0, 0], [0, 4.38, 0, 0], [0, 0, 5.25, 1.58], [1.69, 0, 0, 5.64]])
    weights, price, designs = np.array([1e-3, 100, 10, 1]), np.array([98, 66, 2, 53]), grid(1, 6, 4)
    optimum = (np.log1p(-np.exp(-designs[designs @ price <= 818] @ rates.T)) @ weights).max()
    n = cp.Variable(4, integer=True)
    goal = cp.Maximize(weights @ cp.log(1 - cp.exp(-rates @ n)))
    result = solved(cp.Problem(goal, [n >= 1, n <= 6, price @ n <= 818]), solver=solver)
    assert_right(result, optimum, maximize=True)
    assert not any("counts as 0" in note for note in result.notes)


def interference(m):
    """Powers in dBm, and a limit of -96 dBm in mW."""
    loss, gain, powers = np.array([112, 118, 105]), np.array([3, 2, 1]), grid(-10, 23, 3)
    m.p = pyo.Var(range(3), within=pyo.Integers, bounds=(-10, 23))
    m.noise = pyo.Constraint(expr=sum(10 ** ((m.p[i] - int(loss[i])) / 10) for i in m.p) <= 10**-9.6)
    m.value = pyo.Objective(expr=sum(int(gain[i]) * m.p[i] for i in m.p), sense=pyo.maximize)
    return (powers[(10 ** ((powers - loss) / 10)).sum(axis=1) <= 10**-9.6] @ gain).max()


def failure_rate(m):
    m.n = pyo.Var(range(4), within=pyo.Integers, bounds=(1, 10))
    m.risk = pyo.Constraint(expr=sum(float(FAILURE[i]) ** m.n[i] for i in m.n) <= 1e-9)
    m.cost = pyo.Objective(expr=sum(int(PRICE[i]) * m.n[i] for i in m.n))
    return (DESIGNS[(FAILURE**DESIGNS).sum(axis=1) <= 1e-9] @ PRICE).min()


@pytest.mark.parametrize("build", [interference, failure_rate])
def test_tiny_helpers_are_scaled_in_a_file(build, tmp_path):
    optimum = build(m := pyo.ConcreteModel())
    m.write(str(tmp_path / "m.nl"))
    expcc.write(result := expcc.compile(tmp_path / "m.nl"), tmp_path / "m.mps")
    assert [peer(tmp_path / "m.mps") for peer in (peers.scip, peers.highs)] == pytest.approx([optimum] * 2)
    assert (result.notes, result.objective_scale) == ((), 1)


@pytest.mark.sampled
@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("gain", [lambda n: cp.log(1 + n), cp.sqrt], ids=["log", "root"])
def test_an_objective_that_grows_without_end_gets_no_bound(gain, solver, tmp_path):
    staff, other = cp.Variable(integer=True, nonneg=True, name="staff"), cp.Variable(bounds=[0, 1])
    problem = cp.Problem(cp.Maximize(gain(staff) + other))
    result = solved(problem, solver=solver)
    assert result.status != "optimal" and result.bound is None
    for notes in (result.notes, write(problem, tmp_path / "m.mps").notes):
        assert any("unbounded" in note and "staff" in note for note in notes)
    assert_right(
        solved(cp.Problem(cp.Maximize(gain(staff) - 0.2 * staff)), solver=solver),
        max(gain(k).value - 0.2 * k for k in range(50)),
        maximize=True,
    )


def test_a_long_sum_of_logarithms_whose_center_leaves_their_domain():
    random = np.random.default_rng(5)
    A = random.normal(size=(30, 2)).round(1)
    b = random.uniform(0.1, 3, 30).round(1) - A @ [3, 4]
    n, x, values = cp.Variable(integer=True), cp.Variable(), np.linspace(0, 8, 20001)[:, None]
    with np.errstate(all="ignore"):
        optimum = np.nanmin([-np.log(A[:, 0] * k + A[:, 1] * values + b).sum(axis=1) for k in range(11)])
    problem = cp.Problem(cp.Minimize(-cp.sum(cp.log(A[:, 0] * n + A[:, 1] * x + b))), [n >= 0, n <= 10])
    assert_right(solved(problem, solver="scip"), optimum, tolerance=1e-5)


def test_the_bounds_that_cvxpy_would_derive_for_its_helpers_are_not_asked_for():
    """For log n with n from -2 on, they are nan; for this square they are 0 and 0."""
    n, x = cp.Variable(integer=True, bounds=[-2, 5]), cp.Variable(2)
    cost = n - 2 * cp.log(n) + cp.square(3 * (np.array([1, -1]) @ x)) + cp.sum_squares(x - [1, 0])
    assert_right(solved(cp.Problem(cp.Minimize(cost))), 2 - 2 * math.log(2) + 9 / 19)


@pytest.mark.parametrize("share", [0.5, 2])
def test_the_file_of_a_risk_that_no_design_attains_gets_a_warning(tmp_path, share):
    n, rates = cp.Variable(2, integer=True, bounds=[1, 11]), np.array([2.3, 2.9])
    least = np.log1p(np.exp(-11 * rates)).sum()
    problem = cp.Problem(
        cp.Minimize(cp.sum(n)), [cp.sum(cp.logistic(-cp.multiply(rates, n))) <= share * least]
    )
    notes = write(problem, tmp_path / "m.mps").notes
    assert any(note.startswith("warning: the model looks infeasible") for note in notes) == (share < 1)
