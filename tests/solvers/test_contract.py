"""What the algorithms rely on, of every entry of the registry that has the ability."""

import math
import os
import signal
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import expcc
from expcc.families import paper as families
from expcc.model import Affine, Rows
from expcc.options import Options
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.solvers import SOLVERS
from expcc.solvers.base import LazyCuts, LicenceError, Request, Settings, Verdict
from expcc.solvers.driver import SolverDriver
from tests.helpers import assert_right, one_cone

# Minimise 1 + 3 a + 5 b with 2 a + 3 b >= 7: 11.5 at (3.5, 0), or in integers 12 at (2, 1).
COVER = expcc.build([3, 5], [[2, 3]], [-7], [("L+", 1)], integers=[0, 1], lower=0, upper=9, constant=1)
A_AT_MOST_1 = Rows.of(Affine.row(np.array([-1.0, 0.0]), 1.0))  # then 14 at (1, 2), or 37/3 at (1, 5/3)


def solvers(ability="name"):
    return pytest.mark.parametrize("name", [name for name in SOLVERS if getattr(SOLVERS[name], ability)])


@pytest.fixture
def loaded(name):
    """A driver with a model in it, which is relaxed if the solver takes no integers."""
    context = Context(Options(threads=1), Clock())

    def load(model, unit=1.0):
        driver.load(model if SOLVERS[name].integers else model.relaxed(), unit)
        return driver

    with closing(driver := SolverDriver(context, [SOLVERS[name]])):
        try:
            load(COVER).solve(Request())
        except (LicenceError, expcc.MissingExtraError) as error:
            pytest.skip(str(error))
        yield load


@pytest.fixture(scope="module")
def knapsack():
    """It is small enough for every free licence."""
    return expcc.compile(families.knapsack("packing", "binary", 50, 5), method="tangent", N=60).model


def assert_solved(outcome, value, point):
    assert outcome.verdict is Verdict.OPTIMAL
    assert outcome.bound == pytest.approx(value, rel=1e-4)
    assert outcome.point == pytest.approx(point, abs=1e-3)


@solvers()
@pytest.mark.parametrize("is_whole", [False, True])
def test_an_optimum_and_another_after_more_rows(name, loaded, is_whole):
    is_whole &= SOLVERS[name].integers
    driver = loaded(COVER if is_whole else COVER.relaxed(), unit=4.0)
    assert_solved(driver.solve(Request()), *((12, [2, 1]) if is_whole else (11.5, [3.5, 0])))
    driver.add_rows(A_AT_MOST_1)
    outcome = driver.solve(Request(start=np.array([0.0, 3.0]), tolerance=1e-8))
    assert_solved(outcome, *((14, [1, 2]) if is_whole else (37 / 3, [1, 5 / 3])))


@solvers()
@pytest.mark.parametrize("model", [COVER, COVER.relaxed()], ids=["integer", "continuous"])
def test_no_optimum_gives_no_bound(loaded, model):
    empty = loaded(replace(model, upper=np.ones(2))).solve(Request())
    assert (empty.verdict, empty.point, empty.bound) == (Verdict.INFEASIBLE, None, -math.inf)
    endless = loaded(replace(model, cost=-model.cost, upper=np.full(2, np.inf))).solve(Request())
    assert (endless.verdict, endless.bound) == (Verdict.UNBOUNDED, -math.inf)


@solvers()
def test_a_run_with_no_time_stops(loaded, knapsack):
    assert loaded(knapsack).solve(Request(seconds=0.0)).verdict is Verdict.STOPPED


@solvers()
def test_a_stop_is_never_taken_back(loaded, knapsack):
    """HiGHS drops nodes when it is told to stop, and would give a false bound if it then went on."""
    answers = []

    def stop_once(bound):
        answers.append((bound > -np.inf or len(answers) > patience) and True not in answers)
        return answers[-1]

    driver = loaded(knapsack)
    patience = 1000 if driver.model.has_integers else 1  # for a solver that tells no bound as it goes
    assert driver.solve(Request(should_stop=stop_once)).verdict is Verdict.STOPPED
    assert answers[-1]


@solvers("lazy_cuts")
def test_ctrl_c_stops_a_run(loaded, knapsack):
    driver, clock, sent = loaded(knapsack), Clock(), []

    def press_once(bound):
        if bound > -np.inf and not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))
        return clock.expired

    with clock.catching_interrupts():
        assert driver.solve(Request(should_stop=press_once)).verdict is Verdict.STOPPED
    assert clock.interrupted


@solvers()
def test_ctrl_c_is_ours_again_after_a_run(loaded):
    loaded(COVER).solve(Request())
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@solvers()
def test_an_exception_in_a_callback_is_raised_after_the_run(loaded, knapsack):
    with pytest.raises(ZeroDivisionError):
        loaded(knapsack).solve(Request(should_stop=lambda bound: 1 / 0))


@solvers()
def test_an_unknown_option_is_a_usage_error(name, loaded):
    driver = loaded(COVER)
    driver.settings = replace(driver.settings, options={"no_such": 1})
    with pytest.raises(expcc.UsageError, match=f"{SOLVERS[name].title} does not accept .* no_such=1"):
        driver.solve(Request())


@solvers("integers")
def test_a_tiny_coefficient_is_not_dropped(name, loaded):
    model = expcc.build([-1, 0], [[-1e-10, 1]], [0], [("L+", 1)], integers=[1], lower=0, upper=[np.inf, 1])
    assert_right(expcc.solve(model, solver=name), -1e10)


@solvers("lazy_cuts")
def test_a_lazy_cut_refuses_a_point(loaded):
    assert_solved(loaded(COVER).solve(Request(lazy=LazyCuts(lambda x: A_AT_MOST_1, [0, 1]))), 14, [1, 2])


@solvers("lazy_cuts")
@pytest.mark.parametrize("slope", [1.0, 1e2, 1e4, 1e6])
@pytest.mark.parametrize("shortfall", [3e-6, 1e-4, 1e-2])
def test_a_steep_cut_loses_no_node(loaded, slope, shortfall):
    """The cut asks only that a third variable, which costs 1, be at least `shortfall / slope`."""
    model = expcc.build([3, 5, 1], [[2, 3, 0]], [-7], [("L+", 1)], integers=[0, 1], lower=0, upper=9)
    cut = Rows.of(Affine.row(np.array([0.0, 0.0, slope]), -shortfall))
    outcome = loaded(model).solve(Request(lazy=LazyCuts(lambda x: cut[cut.body(x) < 0], [2]), gap=0.0))
    assert_solved(outcome, 11 + shortfall / slope, [2, 1, shortfall / slope])


@solvers("lazy_cuts")
def test_a_variable_that_only_a_cut_has_is_not_presolved_away(loaded):
    """Without the third variable the objective is whole, and nothing would lie between 11 and 12."""
    box = {"lower": 0, "upper": [9, 9, np.inf, np.inf]}
    model = expcc.build([3, 5, 1, 1], [[2, 3, 0, 0]], [-7], [("L+", 1)], integers=[0, 1], **box)
    cut = Rows.of(Affine.row(np.array([0.0, -1.0, 1.0, 0.0]), 0.5))
    outcome = loaded(model).solve(Request(lazy=LazyCuts(lambda x: cut[cut.body(x) < 0], [1, 2])))
    assert_solved(outcome, 11.5, [2, 1, 0.5, 0])


@pytest.mark.sampled
@solvers("lazy_cuts")
def test_a_tree_with_lazy_cuts_tells_only_valid_bounds(loaded, knapsack):
    """The tangents are held back, and each is given only when a point violates it."""
    is_lazy = knapsack.rows.body.has(np.isinf(knapsack.upper)) & (np.arange(len(knapsack.rows)) % 20 > 0)
    held = knapsack.rows[is_lazy & (knapsack.rows.sense == 1)]
    optimum = expcc.solve(knapsack, solver="highs", gap=1e-7).objective
    driver, bounds = loaded(replace(knapsack, rows=knapsack.rows[~is_lazy | (knapsack.rows.sense != 1)])), []
    lazy = LazyCuts(lambda x: held[held.body(x) < 0], range(knapsack.width))
    outcome = driver.solve(Request(lazy=lazy, should_stop=lambda bound: bounds.append(bound) and False))
    assert len(held) > 200 and outcome.verdict is Verdict.OPTIMAL
    assert knapsack.value(outcome.point) == pytest.approx(optimum, rel=2e-4)
    assert -np.inf < max(bounds) <= optimum * (1 + 1e-6) and outcome.bound == pytest.approx(optimum, rel=2e-4)


@solvers("soc")
@pytest.mark.parametrize(("cone", "least"), [("Q", 5), ("QR", 16 / 6)])
def test_a_second_order_cone(loaded, cone, least):
    model = expcc.build([1], [[1], [0], [0]], [0, 3, 4], [(cone, 3)])
    assert_solved(loaded(model).solve(Request()), least, [least])


@solvers("exp")
def test_an_exponential_cone(loaded):
    model = one_cone([1, 2, -9], [2 * math.e, 2, 9]).minimising()
    assert_solved(loaded(model).solve(Request()), -2, [2 * math.e, 2, 2])


def test_highs_runs_inside_its_own_callback():
    """A guest's heuristic does so. The inner run may not end the outer one's scheduler."""
    model, inner = families.knapsack("packing", "binary", n=30, p=1), []
    linear = replace(model, exp=Affine.stack(), cost=-np.arange(1.0, model.width + 1) * model.integer)

    def should_stop(bound):
        if len(inner) < 3:
            inner.append(SOLVERS["highs"].solve(COVER, Settings(threads=1), Request()).bound)
        return False

    alone = SOLVERS["highs"].solve(linear, Settings(threads=2), Request(gap=0))
    hosting = SOLVERS["highs"].solve(linear, Settings(threads=2), Request(gap=0, should_stop=should_stop))
    assert inner == [12] * 3 and hosting.bound == pytest.approx(alone.bound)
