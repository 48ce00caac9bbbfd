"""Licensed solvers: tokens are given back, and their refusals and codes are understood.

Servers' errors and MOSEK's answers need licences that a test cannot count on, so those are stood in for.
"""

import gc
import os
import re
import subprocess
import sys
import tomllib
import weakref
from dataclasses import replace

import gurobipy
import mosek
import numpy as np
import pytest

import expcc
from expcc.solvers import SOLVERS, licence
from expcc.solvers.base import LicenceError, Request, Settings, Verdict
from tests.helpers import SAMPLES

PACKING = SAMPLES / "packing.cbf"
WHOLE = expcc.build([1], [[1]], [-0.5], [("L+", 1)], integers=[0])
LICENSED = ["gurobi", "cplex", "xpress", "copt"]
TWO_TESTS = """
import expcc

def test_first():
    expcc.solve("samples/on_off.cbf", solver="gurobi")

def test_second():
    assert expcc.solve("samples/on_off.cbf", solver="scip").objective == 0
"""
XPRESS_AND_ITS_CALLER = """
import expcc, pytest, xpress

with xpress.init():
    own = xpress.problem()
    assert expcc.solve("samples/on_off.cbf", solver="xpress").status == "optimal"
    own.addVariable()
with pytest.raises(xpress.ModelError, match="not initialized"):
    own.addVariable()
expcc.solve("samples/on_off.cbf", solver="xpress")
with xpress.init():
    own = xpress.problem()
with pytest.raises(xpress.ModelError, match="not initialized"):
    own.addVariable()
"""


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


@pytest.mark.sampled
@pytest.mark.parametrize("name", LICENSED)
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
    monkeypatch.setattr(licence, "_is_free", {})
    monkeypatch.setattr("importlib.metadata.version", lambda package: "9.5.2")
    result = expcc.solve(SAMPLES / "on_off.cbf")
    assert (result.status, result.solver) == ("optimal", "scip")
    assert "Gurobi 9.5.2 is too old" in result.notes[-1]


@pytest.mark.parametrize("name", LICENSED)
def test_the_oldest_version_is_that_of_the_extra(name):
    project = tomllib.loads((SAMPLES.parent / "pyproject.toml").read_text())["project"]
    oldest = ".".join(map(str, SOLVERS[name].oldest))
    assert project["optional-dependencies"][name] == [f"{SOLVERS[name].package}>={oldest}"]


@pytest.mark.parametrize("step", ["load_rows", "tune", "set_option", "run"])
def test_a_bug_in_an_adapter_is_not_taken_for_the_solvers_failure(monkeypatch, step):
    monkeypatch.setattr(f"expcc.solvers.gurobi.GurobiSession.{step}", lambda self, *given: self.no_such)
    with pytest.raises(AttributeError, match="no_such"):
        expcc.solve(SAMPLES / "on_off.cbf", solver_options={"Seed": 1})


def test_a_failure_under_the_users_options_is_reported_and_not_passed_on():
    with pytest.raises(expcc.SolverError, match="Gurobi failed: Out of memory"):
        expcc.solve(SAMPLES / "logistic.cbf", method="cutting-plane", solver_options={"MemLimit": 1e-6})


@pytest.mark.parametrize("name", LICENSED)
def test_the_line_that_names_the_solver_tells_of_a_free_licence(name):
    count = 6000
    large = expcc.build(
        np.ones(count), np.ones((1, count)), [-2.5], [("L+", 1)], integers=range(count), lower=0
    )
    try:
        SOLVERS[name].solve(large, Settings(), Request())
        words = ""
    except LicenceError:
        words = " on its free, restricted licence"
    assert (
        f"solving with {SOLVERS[name].title}{words}" in expcc.solve(SAMPLES / "on_off.cbf", solver=name).notes
    )


def test_a_licence_that_takes_the_larger_model_is_not_called_free(monkeypatch):
    monkeypatch.setattr(licence, "_is_free", {})
    monkeypatch.setitem(SOLVERS, "gurobi", replace(SOLVERS["gurobi"], free_size=10))
    assert "solving with Gurobi" in expcc.solve(SAMPLES / "on_off.cbf").notes


def test_xpress_gives_its_licence_back_unless_the_caller_holds_it():
    """A problem is of no use once the licence is gone. Another test may hold it, hence the fresh process."""
    subprocess.run([sys.executable, "-c", XPRESS_AND_ITS_CALLER], check=True, cwd=SAMPLES.parent)


def test_a_test_whose_licence_is_gone_skips_and_any_other_failure_stands(tmp_path):
    (tmp_path / "gurobi.lic").write_text("TYPE=NODE\nVERSION=14\nEXPIRATION=2020-01-01\n")
    (tmp_path / "test_two.py").write_text(TWO_TESTS)
    ran = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "tests.conftest", "-v", str(tmp_path / "test_two.py")],
        env=os.environ | {"GRB_LICENSE_FILE": str(tmp_path / "gurobi.lic")},
        cwd=SAMPLES.parent,
        capture_output=True,
        text=True,
    )
    assert "test_first SKIPPED" in ran.stdout and "test_second FAILED" in ran.stdout
