"""What comes back to Pyomo: through the plain AMPL route, and through the solver of `expcc.pyomo`."""

import importlib
import itertools
import math
import random

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import expcc


@pytest.fixture
def registered():
    importlib.reload(importlib.import_module("expcc.pyomo"))
    yield pyo.SolverFactory("expcc")
    pyo.SolverFactory.unregister("expcc")


def budget():
    """The optimum is at x = (1, 3) and n = 2, and one more unit of the budget is worth 1."""
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var([0, 1], bounds=(0, None)), pyo.Var(within=pyo.Integers, bounds=(0, 5))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.budget = pyo.Constraint(expr=m.x[0] + m.x[1] <= 2 + m.n)
    m.gain = pyo.Objective(expr=pyo.log(m.x[0]) + 3 * pyo.log(m.x[1]) - m.n**2 / 4, sense=pyo.maximize)
    return m, 3 * math.log(3) - 1


def market_split():
    draw, m = random.Random(1), pyo.ConcreteModel()
    m.x = pyo.Var(range(120), within=pyo.Binary)
    misses = (sum(draw.randint(0, 99) * v for v in m.x.values()) - 3001.2 for _ in range(12))
    m.miss = pyo.Objective(expr=sum(miss**2 for miss in misses))
    return m


def test_the_plain_route_has_duals_a_clean_message_and_takes_any_start(command_on_path, tmp_path):
    m, _ = budget()
    m.x[0].set_value(math.nan, skip_validation=True)
    m.x[1].set_value(math.inf, skip_validation=True)
    options = {"subsolver": "highs", "solver_option": f"log_file={tmp_path}/bob's"}
    results = pyo.SolverFactory("expcc").solve(m, options=options)
    assert m.dual[m.budget] == pytest.approx(1, rel=1e-4) and "\\x3a" not in results.solver.message


def test_bounds_duals_options_and_alternatives(registered):
    m, optimum = budget()
    options = {"solver": "scip", "best": 3, "solver_options": {"limits/nodes": 999, "lp/scaling": 0}}
    results = registered.solve(m, options=options)
    assert pyo.check_optimal_termination(results) and m.dual[m.budget] == pytest.approx(1, rel=1e-4)
    assert (
        results.problem.lower_bound <= optimum + 1e-7 <= results.problem.upper_bound + 2e-7 <= optimum + 1e-3
    )
    m.solutions.select(2)
    assert m.n.value == 1
    m.solutions.select(1)
    assert m.n.value == 3 and m.dual[m.budget] == pytest.approx(0.8, rel=1e-4)


def test_a_conflict_by_name(registered):
    m, _ = budget()
    m.demand = pyo.Constraint(expr=m.n >= 40)
    results = registered.solve(m, load_solutions=False)
    assert results.solver.termination_condition == "infeasible"
    assert results.solver.conflict == ["constraint demand", "n <= 5"] and "demand" in results.solver.message


def test_a_time_limit_keeps_the_point_and_a_warm_start_keeps_it_again(registered):
    m = market_split()
    results = registered.solve(m, timelimit=1.5, options={"threads": 1})
    assert results.solver.termination_condition == "maxTimeLimit"
    assert "time limit, feasible solution" in results.solver.message  # JuMP looks for these words
    assert results.problem.lower_bound < results.problem.upper_bound == pytest.approx(first := m.miss())
    assert registered.solve(m, timelimit=0, warmstart=True).problem.upper_bound <= first * (1 + 1e-9)


def test_a_file_is_solved_by_its_name(registered, tmp_path):
    m, optimum = budget()
    m.write(path := str(tmp_path / "m.1.nl"))
    assert registered.solve(path).problem.lower_bound == pytest.approx(optimum, rel=1e-4)


WORTHS = 2, 3, 0.5, 2.5


def with_sets(level, sets):
    m = pyo.ConcreteModel()
    m.x, m.dual = pyo.Var(range(4), bounds=(0, 1)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.sos = pyo.SOSConstraint(range(len(sets)), rule=lambda m, k: [m.x[i] for i in sets[k]], sos=level)
    m.gain = pyo.Objective(
        expr=sum(w * pyo.log(1 + m.x[i]) for i, w in enumerate(WORTHS)), sense=pyo.maximize
    )
    return m


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("level", "sets"),
    [(1, [[0, 1], [1, 2]]), (1, [[0, 1], [1, 3], [3, 0]]), (2, [[0, 2, 1], [1, 0, 3], [3, 2, 0]])],
)
def test_overlapping_sos_sets_all_hold(registered, level, sets):
    def holds(used, members):
        places = [place for place, member in enumerate(members) if used[member]]
        return not places or places[-1] - places[0] < level

    choices = (used for used in itertools.product((0, 1), repeat=4) if all(holds(used, s) for s in sets))
    best = max(sum(itertools.compress(WORTHS, used)) for used in choices) * math.log(2)
    m = with_sets(level, sets)
    before = [part.name for part in m.component_data_objects(active=True)]
    assert pyo.check_optimal_termination(registered.solve(m)) and m.gain() == pytest.approx(best, rel=1e-4)
    assert [part.name for part in m.component_data_objects(active=True)] == before
    m.x.set_values(dict.fromkeys(m.x, 0))
    m.solutions.load_from(registered.solve(m, load_solutions=False))
    assert m.clone().gain() == pytest.approx(best, rel=1e-4)


def test_a_fixed_member_of_an_sos_set_stays_fixed(registered):
    m = with_sets(1, [[0, 1, 2, 3]])
    m.x[2].fix(1)
    registered.solve(m)
    assert m.gain() == pytest.approx(0.5 * math.log(2), rel=1e-4)


def test_overlapping_sos_sets_of_a_kernel_model_are_refused(registered):
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(lb=0, ub=1) for _ in range(3))
    m.left, m.gain = pmo.sos1([m.x[0], m.x[1]]), pmo.objective(sum(m.x), sense=pmo.maximize)
    registered.solve(m)
    assert m.gain() == pytest.approx(2)
    m.right = pmo.sos1([m.x[1], m.x[2]])
    with pytest.raises(expcc.UsageError, match="right has a shared"):
        registered.solve(m)


def test_check_and_start_read_the_sol_file_and_files_keep_the_names_of_constraints(cli, tmp_path):
    m, optimum = budget()
    m.end = pyo.Constraint(["a b"], rule=lambda m, _: (-9, m.x[0] - m.x[1], 9))
    m.r0 = pyo.Constraint(expr=pyo.exp(m.x[0]) + m.x[1] <= 90)
    m.write("m.nl", io_options={"symbolic_solver_labels": True})
    assert cli("m", "-AMPL").code == 0
    assert expcc.check("m.nl", "m.sol").objective == pytest.approx(optimum, rel=1e-4)
    assert expcc.solve("m.nl", start="m.sol", time_limit=0).objective == pytest.approx(optimum, rel=1e-4)
    for kind, words in (
        ("lp", [" budget: ", " _end(a_b)~", " _r0: "]),
        ("mps", [" L  budget\n", " G  end[a_b]~"]),
    ):
        cli("m.nl", "-o", f"m.{kind}")
        assert [word for word in words if word not in (tmp_path / f"m.{kind}").read_text()] == []
