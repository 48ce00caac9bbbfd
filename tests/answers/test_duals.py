"""Duals against closed forms, and against the slopes of the optimum in each limit."""

import math
import signal

import cvxpy as cp
import numpy as np
import pytest

import expcc
from expcc.cvxpy import Expcc
from tests.answers.models import drawn, model_of
from tests.helpers import SAMPLES, UNITS
from tests.nl_files import INF

X, Y, Z = "v0", "v1", "v2"


def assert_between_the_slopes(dual, optimum_at, step, size):
    """At a kink of the optimum, any slope between the two is a dual."""
    values = [optimum_at(shift) for shift in (-step, 0.0, step)]
    low, high = sorted(np.diff(values) / step)
    assert low - 2e-3 * abs(low) - size <= dual <= high + 2e-3 * abs(high) + size


@pytest.mark.sampled
@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 7, 9, 48])
def test_random_duals_are_the_slopes_of_the_optimum_with_the_integers_fixed(seed):
    (bounds, objective, rows), sign = drawn(seed, 3, (0.02, 0.3)), -1 if seed % 2 else 1
    objective = ("*", sign, objective)
    result = expcc.solve(model_of(bounds, objective, rows, maximize=sign < 0))
    bounds[3:] = [(value, value) for value in result.x[3:]]
    for i, (low, body, high) in enumerate(rows):

        def optimum_at(shift, i=i, low=low, body=body, high=high):
            moved = [*rows[:i], (low + shift, body, high + shift), *rows[i + 1 :]]
            found = expcc.solve(model_of(bounds, objective, moved, maximize=sign < 0), gap=1e-8).objective
            return sign * INF if found is None else found

        assert_between_the_slopes(result.duals[i], optimum_at, 2e-3, 5e-5 * abs(result.objective))


@pytest.mark.parametrize(
    ("objective", "rows", "duals"),
    [
        # z = exp(x) is defined, and y = z + 1 by it. The optimum is 3 (e^2 + 1).
        (
            ("*", 3, Y),
            [(0, ("-", Z, ("exp", X)), 0), (1, ("-", Y, Z), 1), (2, X, INF)],
            [3, 3, 3 * math.exp(2)],
        ),
        # x^2 + y^2 <= z^2 is a cone. With a limit b, z = sqrt(25 - b).
        (
            Z,
            [(-INF, ("-", ("+", ("^", X, 2), ("^", Y, 2)), ("^", Z, 2)), 0), (3, X, 3), (4, Y, 9)],
            [-0.1, 0.6, 0.8],
        ),
        # The objective is a transform of x + y, which is at least 2 sqrt(b).
        (("atan", ("+", X, Y)), [(4, ("*", X, Y), INF)], [0.5 / 17]),
    ],
)
def test_closed_forms(objective, rows, duals):
    result = expcc.solve(model_of([(0, 50)] * 3, objective, rows, integers=0))
    assert result.duals == pytest.approx(duals, rel=1e-4)


def test_a_kink_in_a_defined_variable_gives_no_duals_rather_than_false_ones():
    rows = [(0, ("-", Y, ("exp", X)), 0), (0, ("-", Z, ("exp", ("*", -3, X))), 0)]
    duals = expcc.solve(model_of([(-5, 5), (-INF, INF), (-INF, INF)], ("max", Y, Z), rows, integers=0)).duals
    assert duals is None or duals == pytest.approx([0.75, 0.25], rel=1e-4)


def test_the_row_of_a_switch_that_is_off_has_what_it_is_worth_to_relax_it():
    flow, is_open = cp.Variable(2, nonneg=True), cp.Variable(2, boolean=True)
    rows = [flow <= 100 * is_open, cp.sum(flow) <= 5, cp.sum(is_open) <= 1]
    cp.Problem(cp.Maximize([4, 2] @ cp.log(1 + flow)), rows).solve(solver=Expcc())
    assert rows[0].dual_value == pytest.approx([0, 2 - 4 / 6], rel=1e-4)
    assert (rows[1].dual_value, rows[2].dual_value) == (pytest.approx(4 / 6, rel=1e-4), 0)


@pytest.mark.sampled
@pytest.mark.parametrize(
    "path", [*sorted(SAMPLES.glob("*.cbf")), *sorted(UNITS.glob("*.cbf*"))], ids=lambda p: p.name
)
def test_the_duals_of_a_conic_file_have_its_value(path):
    """The Lagrangian at the point is the objective only if each dual is complementary to its row."""
    result = expcc.solve(path, gap=1e-6)
    if result.status == "optimal":
        model, point = result.model, result.x
        terms = result.duals[model.origins.rows] * model.rows.body(point)
        assert abs(terms).sum() <= 1e-4 * abs(model.cost) @ abs(point) + 1e-12
        assert (result.duals[model.origins.rows] * model.rows.sense >= -1e-7 * abs(result.duals).max()).all()


def test_the_command_line_gives_them_by_name(cli):
    m = SAMPLES / "on_off.cbf"
    ran = cli(m, "--solve", "--duals", "--json")
    assert [dual["value"] for dual in ran.records[0]["duals"]] == pytest.approx(
        expcc.solve(m).duals, abs=1e-4
    )
    assert ran.records[0]["duals"][1]["where"] == "row 1" and "\nduals " in ran.err
    assert "duals" not in cli(m, "--solve", "--json").records[0]


def test_ctrl_c_during_the_duals_keeps_the_point(cli, monkeypatch):
    monkeypatch.setattr("expcc.answers.duals.multipliers", lambda *given: signal.raise_signal(signal.SIGINT))
    ran = cli(path := SAMPLES / "on_off.cbf", "--solve", "--duals", "--solution", "a.sol")
    assert ran.code == 0 and "no duals were found" in ran.err and expcc.check(path, "a.sol").feasible
