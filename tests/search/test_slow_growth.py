"""An objective that grows without end along no ray gets no bound. One with a maximum keeps its own."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import expcc
from tests.by_cvxpy import result_of
from tests.helpers import assert_right

pytestmark = pytest.mark.filterwarnings("ignore:Power atom", "ignore:Solution may be inaccurate")


def assert_endless(result):
    assert (result.status, result.bound) == ("feasible", None)
    assert any("looks unbounded" in note for note in result.notes)


def power_of_n(a, cost=0.0, **more):
    rows, cone = [[1, 0], [0, 0], [0, 1]], ("POW", 3, [a, 1 - a])
    return expcc.build([-cost, 1], rows, [0, 1, 0], [cone], maximize=True, **more)


@pytest.mark.sampled
@pytest.mark.parametrize("integers", [[], [0]])
@pytest.mark.parametrize("a", [0.001, 0.05, 1 / (5 * np.pi), 0.25, 0.95])
def test_a_power_cone(a, integers, tmp_path):
    expcc.write(power_of_n(a, integers=integers), tmp_path / "m.cbf")
    assert_endless(expcc.solve(tmp_path / "m.cbf", solver="scip"))
    assert any("looks unbounded" in note for note in expcc.compile(tmp_path / "m.cbf").notes)


@pytest.mark.parametrize("is_a_tower", [False, True])
@pytest.mark.parametrize("a", [0.001, 0.05, 0.3])
def test_a_power_in_cvxpy(a, is_a_tower):
    n = cp.Variable(integer=True)
    problem = cp.Problem(cp.Maximize(cp.power(n, a, approx=is_a_tower)), [n >= 1])
    assert_endless(result_of(problem, solver="scip"))


@pytest.mark.parametrize(
    "gain",
    [lambda m: m.n**0.05, lambda m: pyo.log(1 + m.n**0.05), lambda m: m.n**0.05 * m.x**0.9 - m.x],
    ids=["power", "its logarithm", "with a paid input"],
)
def test_a_power_in_an_nl_file(gain, tmp_path):
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(domain=pyo.PositiveIntegers), pyo.Var(bounds=(0, None))
    m.gain = pyo.Objective(expr=gain(m), sense=pyo.maximize)
    m.write(str(tmp_path / "m.nl"))
    assert_endless(expcc.solve(tmp_path / "m.nl", solver="scip"))


def test_a_size_whose_sorting_time_is_free():
    size, steps = cp.Variable(), cp.Variable(integer=True)
    assert_endless(result_of(cp.Problem(cp.Maximize(size), [-cp.entr(size) <= steps]), solver="scip"))


@pytest.mark.parametrize("a", [0.05, 0.3])
def test_a_power_with_a_cost_keeps_its_optimum(a):
    n = np.arange(10_000)
    result = expcc.solve(power_of_n(a, cost=0.002, integers=[0]), solver="scip", gap=1e-7)
    assert_right(result, (n**a - 0.002 * n).max(), maximize=True)


def test_a_free_direction_along_the_surface_of_a_cone_is_no_growth():
    """Both heads and the tail can rise together at no cost, but the tail never passes the heads' mean."""
    a, b, w, n = *cp.Variable(3), cp.Variable(integer=True)
    gain = w - (a + b) / 2 + cp.log(n) - n / 3
    problem = cp.Problem(cp.Maximize(gain), [w <= cp.geo_mean(cp.hstack([a, b]))])
    result = result_of(problem, solver="scip")
    assert result.objective == pytest.approx(np.log(3) - 1, rel=1e-4)
    assert not any("unbounded" in note for note in result.notes)
