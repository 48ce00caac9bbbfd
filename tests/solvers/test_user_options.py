"""A user's solver options mean what they would on the user's own model, and bad ones are refused quietly."""

import itertools
from dataclasses import replace
from functools import cache

import mosek
import numpy as np
import pytest

import expcc
from expcc.solvers import SOLVERS
from expcc.solvers.base import Request, Settings, Verdict
from tests.helpers import CASES, SAMPLES

# Minimise 3 a + 5 b with 2 a + 3 b >= 7: 11, at (2, 1).
COVER = expcc.build([3, 5], [[2, 3]], [-7], [("L+", 1)], integers=[0, 1], lower=0, upper=9)


@cache
def packing(seed, unit):
    """Four exponentials of 18 binaries under 12 rows, and the optimum. A negative unit maximises."""
    rng, points = np.random.default_rng(seed), np.array(list(itertools.product((0, 1), repeat=18)))
    weights, gains = rng.integers(1, 10, (12, 18)), rng.integers(0, 10, (4, 18)) / 18
    matrix, constant = np.zeros((24, 22)), [36] * 12 + [0, 1, 0] * 4
    matrix[:12, :18], matrix[12::3, 18:], matrix[14::3, :18] = -weights, np.eye(4), -gains
    cones, box = [("L+", 12)] + [("EXP", 3)] * 4, {"integers": range(18), "lower": 0, "upper": 1}
    model = expcc.build([0] * 18 + [unit] * 4, matrix, constant, cones, maximize=unit < 0, **box)
    return model, unit * np.exp(-points[(points @ weights.T <= 36).all(axis=1)] @ gains.T).sum(axis=1).min()


def early_stops(optimum):
    """Each solver's options that end a search for this optimum early. A negative one is a maximum."""
    worse, better = ("upper", "lower") if optimum > 0 else ("lower", "upper")
    distance, cutoff, target = 0.2 * abs(optimum), 0.9 * optimum, 1.3 * optimum
    return {
        "gurobi": {"MIPGap": 0.3, "MIPGapAbs": distance, "Cutoff": cutoff, "BestObjStop": target}
        | {"BestBdStop": 0.7 * optimum, "WorkLimit": 1e-4, "SoftMemLimit": 1e-6, "TimeLimit": 0}
        | dict.fromkeys(("NodeLimit", "SolutionLimit", "IterationLimit"), 1),
        "cplex": {"mip.tolerances.mipgap": 0.3, "mip.tolerances.absmipgap": distance}
        | {"mip.tolerances.relobjdifference": 0.2, "mip.tolerances.objdifference": distance}
        | {f"mip.tolerances.{worse}cutoff": cutoff, f"mip.limits.{better}objstop": target}
        | {"mip.limits.nodes": 1, "mip.limits.solutions": 1, "dettimelimit": 0.5, "timelimit": 0},
        "xpress": {"miprelstop": 0.3, "mipabsstop": distance, "mipabscutoff": cutoff}
        | {"miprelcutoff": 0.2, "mipaddcutoff": -0.2 * optimum, "worklimit": 1e-4}
        | dict.fromkeys(("maxnode", "maxmipsol", "lpiterlimit", "mipstopstage"), 1),
        "copt": {"RelGap": 0.3, "AbsGap": distance, "NodeLimit": 1, "MemLimit": 1, "TimeLimit": 0},
        "scip": {"limits/gap": 0.3, "limits/absgap": distance, "limits/primal": target}
        | {"limits/dual": 0.7 * optimum, "limits/time": 0}
        | {f"limits/{name}": 1 for name in ("nodes", "stallnodes", "solutions", "bestsol", "memory")},
        "highs": {"mip_rel_gap": 0.3, "mip_abs_gap": distance, "objective_bound": cutoff}
        | {"objective_target": target, "time_limit": 0}
        | dict.fromkeys(("mip_max_nodes", "mip_max_leaves", "mip_max_improving_sols"), 1),
    }


@pytest.mark.sampled
@pytest.mark.parametrize(("seed", "unit", "method"), [(1, 100, "auto"), (3, -0.01, "cutting-plane")])
@pytest.mark.parametrize("solver", early_stops(1))
def test_an_early_stop_is_the_solvers_limit_and_gives_no_false_bound(solver, seed, unit, method):
    model, optimum = packing(seed, unit)
    for name, value in early_stops(optimum)[solver].items():
        result = expcc.solve(model, solver=solver, method=method, solver_options={name: value}, threads=1)
        assert (result.stopped_by, result.solver) == ("solver limit", solver), name
        assert all(step.bound is None or step.bound / optimum <= 1 + 1e-6 for step in result.history), name
        if name.lower().endswith(("mipgap", "relgap", "relstop", "/gap", "rel_gap")):
            assert result.gap <= 0.3 + 1e-4, name


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("solver", "name"), [("cplex", "mip.tolerances.relobjdifference"), ("xpress", "miprelcutoff")]
)
def test_the_bound_holds_for_the_nodes_that_a_least_gain_skips(solver, name, seed):
    model, optimum = packing(seed, 1)
    result = expcc.solve(model, solver=solver, solver_options={name: 0.2}, threads=1)
    assert 0.75 * optimum <= result.bound <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("unit", [0.25, -8.0])
@pytest.mark.parametrize(
    ("solver", "levels", "gap"),
    [
        ("gurobi", ["cutoff", "BestObjStop", "BestBdStop"], "MIPGapAbs"),
        ("xpress", ["mipabscutoff"], "mipabsstop"),
        ("copt", [], "AbsGap"),
        ("scip", ["limits/primal", "limits/dual"], "limits/absgap"),
        ("highs", ["objective_bound", "objective_target"], "mip_abs_gap"),
    ],
)
def test_levels_take_the_unit_and_gaps_its_size(solver, levels, gap, unit):
    options = dict.fromkeys([*levels, gap], "2")
    session = SOLVERS[solver].load(COVER, Settings(options=options, objective_unit=unit))
    for _ in range(2):  # and only once
        session.configure(Request())
        assert list(map(session.option, options)) == [2 / unit] * len(levels) + [2 / abs(unit)]
    session.close()


def test_moseks_cuts_change_ends_in_a_maximisation():
    options = {"MSK_DPAR_LOWER_OBJ_CUT": 8, "MSK_DPAR_MIO_TOL_ABS_GAP": 2}
    session = SOLVERS["mosek"].load(COVER, Settings(options=options, objective_unit=-4))
    session.configure(Request())
    assert session.task.getdouparam(mosek.dparam.upper_obj_cut) == -2
    assert session.task.getdouparam(mosek.dparam.lower_obj_cut) < -1e20
    assert session.task.getdouparam(mosek.dparam.mio_tol_abs_gap) == 0.5


@pytest.mark.parametrize(
    ("solver", "name"),
    [
        ("gurobi", "Cutoff"),
        ("cplex", "CPXPARAM_MIP_Tolerances_UpperCutoff"),
        ("xpress", "MIPABSCUTOFF"),
        ("highs", "objective_bound"),
    ],
)
@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_a_cutoff_is_in_the_users_units_and_proves_no_infeasibility(solver, name, unit):
    model = replace(COVER, cost=COVER.cost * unit)
    loose = expcc.solve(model, solver=solver, method="cutting-plane", solver_options={name: 11.5 * unit})
    assert (loose.status, loose.objective) == ("optimal", pytest.approx(11 * unit))
    tight = expcc.solve(model, solver=solver, method="cutting-plane", solver_options={name: 5 * unit})
    assert tight.status != "infeasible"
    assert tight.bound <= 11 * unit * (1 + 1e-9)
    outcome = SOLVERS[solver].load(COVER, Settings(options={name: 5})).solve(Request())
    assert outcome.verdict is not Verdict.INFEASIBLE and outcome.bound <= 11


@pytest.mark.parametrize(
    ("solver", "name", "value"),
    [
        ("scip", "limits/nodes", -7),
        ("scip", "limits/nodes", 1e40),
        ("scip", "limits/restarts", 10**12),
        ("scip", "limits/gap", None),
        ("scip", "limits/gap", np.nan),
        ("scip", "branching/scorefunc", "?"),
        ("scip", "conflict/enable", "maybe"),
        ("gurobi", "Seed", 1.5),
        ("gurobi", "Cutoff", "low"),
        ("cplex", "randomseed", -1),
        ("cplex", "mip.limits", 1),
        ("xpress", "maxnode", "many"),
        ("copt", "RelGap", -1),
        ("highs", "random_seed", -1),
        ("highs", "objective_bound", [1]),
        ("clarabel", "direct_solve_method", "guess"),
        ("clarabel", "direct_kkt_solver", False),
        ("clarabel", "max_iter", -1),
        ("mosek", "MSK_DPAR_MIO_TOL_ABS_GAP", "small"),
        ("mosek", "MSK_IPAR_NO_SUCH", 1),
    ],
)
def test_a_bad_value_is_a_usage_error_and_prints_nothing(capfd, solver, name, value):
    path = CASES / "continuous.cbf" if solver == "clarabel" else SAMPLES / "packing.cbf"
    with pytest.raises(expcc.UsageError, match=name):
        expcc.solve(path, solver=solver, solver_options={name: value})
    assert capfd.readouterr() == ("", "")


def test_gurobi_tells_unbounded_from_infeasible_whatever_the_user_asks_of_its_presolve():
    endless = replace(COVER.relaxed(), cost=-COVER.cost, upper=np.full(2, np.inf))
    outcome = SOLVERS["gurobi"].solve(endless, Settings(options={"DualReductions": 1}), Request())
    assert outcome.verdict is Verdict.UNBOUNDED


def test_scips_nonlinear_rows_print_nothing(capfd):
    """On this model, SCIP's default settings ask its LP solver for a tolerance that it lacks."""
    options = {"solver": "scip", "method": "native", "solver_options": {"limits/nodes": 300}}
    assert expcc.solve(SAMPLES / "entropy_covering.cbf", **options).x is not None
    assert capfd.readouterr() == ("", "")


@pytest.mark.sampled
@pytest.mark.parametrize("scale", [-6, 6])
@pytest.mark.parametrize("name", ["user_objective_scale", "user_bound_scale"])
def test_highs_proves_a_model_that_it_rescales(name, scale):
    plain = expcc.solve(SAMPLES / "logistic.cbf", solver="highs")
    result = expcc.solve(SAMPLES / "logistic.cbf", solver="highs", solver_options={name: scale})
    assert (result.status, result.objective) == ("optimal", pytest.approx(plain.objective, rel=1e-4))
    assert all(step.bound is None or step.bound <= plain.objective * (1 + 1e-6) for step in result.history)


@pytest.mark.parametrize(("solver", "name"), [("highs", "log_file"), ("gurobi", "LogFile")])
def test_a_log_file_is_written_while_the_screen_stays_quiet(capfd, tmp_path, solver, name):
    expcc.solve(SAMPLES / "on_off.cbf", solver=solver, solver_options={name: str(log := tmp_path / "log")})
    assert "bound" in log.read_text().lower() and capfd.readouterr() == ("", "")


def test_gurobi_takes_an_option_of_its_environment_and_says_why_it_refuses_one():
    session = SOLVERS["gurobi"].load(COVER, Settings(options={"ThreadLimit": "1"}))
    assert session.solve(Request()).bound == 11 and session.option("ThreadLimit") == 1
    session.close()
    with pytest.raises(expcc.UsageError, match="minimum is 0"):
        expcc.solve(SAMPLES / "packing.cbf", solver="gurobi", solver_options={"Seed": -4})


@pytest.mark.parametrize("solver", ["gurobi", "cplex", "xpress", "copt", "highs"])
def test_the_count_of_threads_reaches_each_solver_that_has_any(solver):
    session = SOLVERS[solver].load(COVER, Settings(threads=3))
    session.configure(Request())
    assert session.option(session.option_name("threads")) == 3
    session.close()
