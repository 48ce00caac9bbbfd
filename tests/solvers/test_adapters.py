import math
from dataclasses import replace
from unittest.mock import Mock

import mosek
import numpy as np
import pytest

import expcc
from expcc.families import paper as families
from expcc.model import Affine
from expcc.solvers import SOLVERS
from expcc.solvers.base import Outcome, Request, Settings, Verdict
from expcc.solvers.scip import ScipSession
from tests.differential.drawing import draw
from tests.differential.spec import as_nl
from tests.helpers import CASES, SAMPLES, assert_right, one_cone

PACKING = SAMPLES / "packing.cbf"


def mosek_has_licence():
    try:
        mosek.Env().checkoutlicense(mosek.feature.pts)
    except mosek.Error:
        return False
    return True


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"solver": "highs", "method": "tower"}, "--target linear"),
        ({"solver": "highs", "method": "branch-and-cut"}, "--method cutting-plane"),
        ({"solver": "highs", "method": "native"}, "--solver scip"),
        ({"solver": "clarabel"}, "no integer variables"),
    ],
)
def test_a_misfit_names_the_remedy(options, remedy):
    with pytest.raises(expcc.SolverError, match=remedy):
        expcc.solve(PACKING, **options)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("solver", "option"),
    [
        ("gurobi", "NodeLimit"),
        ("cplex", "mip.limits.nodes"),
        ("xpress", "MAXNODE"),
        ("copt", "nodelimit"),
        ("scip", "limits/nodes"),
        ("highs", "mip_max_nodes"),
    ],
)
def test_options_reach_the_solver(solver, option):
    result = expcc.solve(
        families.knapsack("covering", "binary", p=15),
        method="cutting-plane" if solver == "cplex" else "auto",  # whose master fits the free licence
        solver=solver,
        solver_options={option: "1"},
        time_limit=60,
    )
    assert result.status in ("feasible", "unknown")
    assert result.stopped_by == "solver limit"
    with pytest.raises(expcc.UsageError, match="no_such"):
        expcc.solve(PACKING, solver=solver, solver_options={"no_such": 1})


def test_a_licence_that_refuses_leads_to_an_open_solver():
    count = 2500
    model = expcc.build(
        np.ones(count), np.ones((1, count)), [-2.5], [("L+", 1)], integers=range(count), lower=0
    )
    try:
        expcc.solve(model, solver="gurobi")
    except expcc.SolverError as error:
        assert "--solver scip" in str(error)
    else:
        pytest.skip("this Gurobi licence has no size limit")
    result = expcc.solve(model)
    assert (result.status, result.objective) == ("optimal", 3)
    assert result.notes == ("solving with SCIP, since the model is too large for Gurobi's licence",)


def test_a_missing_extra_names_its_command(open_solvers_only):
    with pytest.raises(expcc.MissingExtraError, match=r"pip install .*\[gurobi\]"):
        expcc.solve(PACKING, solver="gurobi")


@pytest.mark.parametrize("name", ["integer_log.cbf", "rotated_free.cbf", "dual_cones.cbf"])
def test_moseks_task_reads_back_as_the_same_problem(tmp_path, name):
    model = expcc.read(CASES / name).minimising()
    SOLVERS["mosek"].load(model, Settings()).task.writedata(str(tmp_path / "task.cbf"))
    assert expcc.solve(tmp_path / "task.cbf").objective == pytest.approx(
        expcc.solve(model).objective, rel=1e-7
    )


@pytest.mark.parametrize("value", [1e25, -1e25])
def test_mosek_does_not_lose_a_huge_fixed_value(value):
    model = expcc.build([1], [[1]], [0], [("F", 1)], lower=value, upper=value)
    _, lower, upper = SOLVERS["mosek"].load(model, Settings()).task.getvarbound(0)
    assert lower <= value <= upper


@pytest.mark.parametrize("stops", [False, True])
def test_clarabel_in_a_process_of_its_own(monkeypatch, stops):
    monkeypatch.setattr("expcc.solvers.clarabel._ISOLATE_FROM", 0)
    model, settings = one_cone([1, 1, -9], [math.e, 1, 9]).minimising(), Settings(options={"max_iter": "50"})
    outcome = SOLVERS["clarabel"].solve(model, settings, Request(should_stop=lambda bound: stops))
    expected = (Verdict.STOPPED, -np.inf) if stops else (Verdict.OPTIMAL, pytest.approx(-1))
    assert (outcome.verdict, outcome.bound) == expected


def test_mosek_solves_where_it_has_a_licence():
    if not mosek_has_licence():
        pytest.skip("MOSEK has no licence")
    assert_right(expcc.solve(PACKING, method="native", solver="mosek"), math.exp(-1.4) + math.exp(-1.5))


def test_mosek_without_a_licence_says_so():
    if mosek_has_licence():
        pytest.skip("MOSEK has a licence")
    with pytest.raises(expcc.SolverError, match="no valid licence"):
        expcc.solve(PACKING, method="native", solver="mosek")


@pytest.mark.parametrize("has_room", [True, False])
def test_scip_takes_a_large_master_through_a_file_or_else_row_by_row(has_room, monkeypatch, tmp_path):
    monkeypatch.setattr("expcc.solvers.scip._BULK_ROWS", 1)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path if has_room else tmp_path / "missing"))
    result = expcc.solve(SAMPLES / "on_off.cbf", solver="scip")
    assert_right(result, 2 + np.exp(3))
    assert result.bound_by == "outer approximation on SCIP" and not list(tmp_path.iterdir())


def test_a_false_optimum_two_flips_from_the_true_one_is_refuted(monkeypatch, tmp_path):
    """SCIP 10 gives one here, with the propagation that expcc turns off."""
    monkeypatch.setattr("expcc.solvers.scip._FAULTY", {})
    result = expcc.solve(as_nl(draw(7220), tmp_path / "m.nl"), solver="scip")
    assert result.objective == pytest.approx(-65536.44777977868)


# Minimise t - 2 n with t >= exp(n / 2), for a whole n from 0 to 9.
TRADE = expcc.build(
    [-2, 1], [[0, 1], [0, 0], [0.5, 0]], [0, 1, 0], [("EXP", 3)], integers=[0], lower=0, upper=[9, 100]
)
BEST_TRADE = min(math.exp(n / 2) - 2 * n for n in range(10))


@pytest.mark.parametrize(("method", "size"), [("tower-shift", 2), ("log", 3)])
def test_scip_takes_the_second_order_cones_of_an_approximation(method, size):
    assert expcc.solve(TRADE, solver="scip", method=method, N=size).objective == pytest.approx(BEST_TRADE)


def test_a_default_solve_that_stalls_changes_over_to_cones_on_scip(monkeypatch):
    """Every tree on tangents alone fails here, so only the cones can give the proof."""
    run = ScipSession.run
    monkeypatch.setattr(
        ScipSession,
        "run",
        lambda self, request: run(self, request) if len(self.model.soc) else Outcome(Verdict.FAILED),
    )
    result = expcc.solve(SAMPLES / "on_off.cbf", solver="scip")
    assert_right(result, 2 + math.exp(3))
    assert "tangents have stalled; changing over to second-order cones" in result.notes
    assert result.bound_by == "outer approximation on SCIP"


@pytest.mark.parametrize("error", [Exception("SCIP: error in LP solver!"), AttributeError("a bug")])
def test_only_scips_own_error_is_a_failed_run(error):
    session = SOLVERS["scip"].load(replace(TRADE, exp=Affine.stack()), Settings())
    session.scip = Mock(wraps=session.scip, **{"optimize.side_effect": error})
    if type(error) is Exception:
        assert session.solve(Request()).verdict is Verdict.FAILED
    else:
        with pytest.raises(AttributeError, match="a bug"):
            session.solve(Request())


def test_clarabel_is_stopped_before_an_overflow_makes_it_panic(capfd):
    column = np.array([[0, 0, 0, 0, 0, -1e9, 0, 0, 1e10, 0]]).T
    model = expcc.build([0], column, [1, 0, 0, 0, 1, 0, 0, 1, 1, 1], [("PSD", 10)])
    assert SOLVERS["clarabel"].solve(model, Settings(), Request()).point is None
    assert capfd.readouterr().err == ""
