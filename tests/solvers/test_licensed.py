"""Licensed solvers: tokens are given back, and their refusals and codes are understood.

Servers' errors and MOSEK's answers need licences that a test cannot count on, so those are stood in for.
"""

import gc
import re
import sys
import weakref

import gurobipy
import mosek
import numpy as np
import pytest

import expcc
from expcc.solvers import SOLVERS
from expcc.solvers.base import LicenceError, Request, Settings, Verdict
from tests.helpers import SAMPLES

PACKING = SAMPLES / "packing.cbf"
WHOLE = expcc.build([1], [[1]], [-0.5], [("L+", 1)], integers=[0])


@pytest.fixture
def environments(monkeypatch):
    made, real = [], gurobipy.Env
    monkeypatch.setattr(gurobipy, "Env", lambda **options: made.append(real(**options)) or made[-1])
    return made


def assert_disposed(environments):
    assert environments
    for environment in environments:
        with pytest.raises(gurobipy.GurobiError):
            gurobipy.Model(env=environment)


@pytest.mark.parametrize("method", ["cutting-plane", "native", "branch-and-cut", "tangent"])
def test_a_solve_disposes_of_gurobis_environments(environments, method):
    expcc.solve(PACKING, solver="gurobi", method=method)
    assert_disposed(environments)


def test_so_does_a_pilot_solve(environments):
    expcc.compile(PACKING, method="log-scale", center="best-scale", solver="gurobi")
    assert_disposed(environments)


def test_so_does_a_solve_that_fails(environments):
    with pytest.raises(expcc.UsageError):
        expcc.solve(PACKING, solver="gurobi", solver_options={"no_such": 1})
    assert_disposed(environments)


@pytest.mark.parametrize("code", [10009, 10022, 10023, 10028, 10030, 10032])
def test_auto_moves_on_when_gurobi_is_out_of_reach(monkeypatch, code):
    def refuse(**options):
        raise gurobipy.GurobiError(code, "no service")

    monkeypatch.setattr(gurobipy, "Env", refuse)
    result = expcc.solve(PACKING, method="cutting-plane")
    assert (result.status, result.solver) == ("optimal", "scip")
    assert any("no service" in note for note in result.notes)
    with pytest.raises(expcc.SolverError, match="no service"):
        expcc.solve(PACKING, solver="gurobi", method="cutting-plane")


def answering(monkeypatch, termination, problem=None, solution=None):
    """A real task, whose optimiser is taken to have ended so."""
    answers = {
        "optimize": getattr(mosek.rescode, termination),
        "solutiondef": problem is not None,
        "getprosta": problem and getattr(mosek.prosta, problem),
        "getsolsta": solution and getattr(mosek.solsta, solution),
        "getxx": [1.0],
        "getintinf": 1,
        "getdouinf": 0.5,
    }
    for name, answer in answers.items():
        monkeypatch.setattr(mosek.Task, name, lambda *arguments, answer=answer: answer)
    return SOLVERS["mosek"].load(WHOLE, Settings())


@pytest.mark.parametrize(
    ("ending", "verdict", "has_point", "bound"),
    [
        (("ok", "prim_feas", "integer_optimal"), Verdict.OPTIMAL, True, 0.5),
        (("trm_max_time", "prim_feas", "prim_feas"), Verdict.STOPPED, True, 0.5),
        (("trm_user_callback", "unknown", "unknown"), Verdict.STOPPED, False, 0.5),
        (("trm_max_time",), Verdict.STOPPED, False, -np.inf),
        (("trm_stall", "unknown", "unknown"), Verdict.FAILED, False, -np.inf),
        (("trm_numerical_problem", "prim_feas", "prim_feas"), Verdict.FAILED, True, -np.inf),
        (("ok", "ill_posed", "unknown"), Verdict.FAILED, False, -np.inf),
        (("ok", "prim_and_dual_infeas", "unknown"), Verdict.INFEASIBLE, False, -np.inf),
        (("ok", "dual_infeas", "dual_infeas_cer"), Verdict.UNBOUNDED, False, -np.inf),
    ],
)
def test_moseks_endings(monkeypatch, ending, verdict, has_point, bound):
    outcome = answering(monkeypatch, *ending).solve(Request())
    assert (outcome.verdict, outcome.point is not None, outcome.bound) == (verdict, has_point, bound)


@pytest.mark.parametrize("step", ["appendvars", "putaijlist", "optimize"])
@pytest.mark.parametrize(
    ("code", "kind"),
    [
        ("err_flexlm", LicenceError),
        ("err_platform_not_licensed", LicenceError),
        ("err_space", expcc.SolverError),
    ],
)
def test_moseks_errors_become_ours(monkeypatch, step, code, kind):
    def fail(*arguments):
        raise mosek.Error(getattr(mosek.rescode, code), "cause")

    monkeypatch.setattr(mosek.Task, step, fail)
    with pytest.raises(expcc.SolverError) as caught:
        SOLVERS["mosek"].load(WHOLE, Settings()).solve(Request())
    assert caught.type is kind


def test_mosek_lets_go_of_its_callback(monkeypatch):
    session, request = answering(monkeypatch, "trm_max_time"), Request()
    session.solve(request)
    watched = weakref.ref(request)
    del request
    gc.collect()
    assert watched() is None


@pytest.mark.parametrize("name", ["gurobi", "cplex", "xpress", "copt"])
def test_auto_takes_the_licensed_solver_that_is_there_and_leaves_it_at_its_size_limit(
    all_licensed_solvers, monkeypatch, capfd, name
):
    for solver in SOLVERS.values():
        if solver.first and solver.name != name:
            monkeypatch.setitem(sys.modules, solver.package, None)
    assert expcc.solve(SAMPLES / "on_off.cbf").solver == name
    count = 6000
    large = expcc.build(
        np.ones(count), np.ones((1, count)), [-2.5], [("L+", 1)], integers=range(count), lower=0
    )
    result = expcc.solve(large, method="cutting-plane")
    assert (result.status, result.objective) == ("optimal", 3) and capfd.readouterr() == ("", "")
    if result.solver == name:
        pytest.skip("this licence has no size limit")
    assert re.match(f"solving with SCIP, since .*{SOLVERS[name].title}", result.notes[0])
    with pytest.raises(expcc.SolverError, match=r"too large.*--solver scip"):
        expcc.solve(large, method="cutting-plane", solver=name)


def test_auto_finds_the_solver_that_the_options_are_for(all_licensed_solvers):
    assert expcc.solve(SAMPLES / "on_off.cbf", solver_options={"limits/nodes": 999}).solver == "scip"
    with pytest.raises(expcc.UsageError, match=r"Gurobi does not accept .* SCIP does not accept"):
        expcc.solve(SAMPLES / "on_off.cbf", solver_options={"no_such": 1})


def test_auto_moves_on_from_a_package_that_is_too_old(monkeypatch):
    monkeypatch.delattr(gurobipy, "Env")
    result = expcc.solve(SAMPLES / "on_off.cbf")
    assert (result.status, result.solver) == ("optimal", "scip") and "Gurobi failed" in result.notes[-1]
