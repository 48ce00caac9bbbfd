"""Conflicts are infeasible by themselves, need each member, and go by the user's names."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import expcc
from expcc.answers import conflict
from expcc.cvxpy import Expcc
from tests.answers.models import drawn, model_of
from tests.by_cvxpy import result_of
from tests.nl_files import INF, nl_bytes


def places(result):
    assert result.status == "infeasible" and result.conflict.minimal
    return sorted(member.where for member in result.conflict.members)


def kept(members, kind, count):
    return np.isin(np.arange(count), [member.index for member in members if member.kind == kind])


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(6))
def test_random_linear_conflicts_against_scipy(seed):
    random = np.random.default_rng(seed)
    matrix, shift = random.integers(-3, 4, (14, 5)) * 1.0, random.uniform(-4, 1, 14)
    model = expcc.build(np.ones(5), matrix, shift, [("L+", 14)], integers=[0, 1], lower=-2, upper=3)

    def has_point(members):
        rows = kept(members, "constraint", 14)
        bounds = np.where(
            [kept(members, "lower", 5), kept(members, "upper", 5)], [[-2], [3]], [[-INF], [INF]]
        )
        given = optimize.LinearConstraint(matrix[rows], -shift[rows]) if rows.any() else None
        return optimize.milp(np.zeros(5), integrality=model.integer, bounds=bounds, constraints=given).success

    members = (found := expcc.solve(model).conflict).members
    assert found.minimal and not has_point(members)
    assert all(has_point([other for other in members if other != member]) for member in members)


@pytest.mark.sampled
@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_random_nonlinear_conflicts(seed):
    bounds, objective, rows = drawn(seed, 7, (-0.9, 0.1))
    result = expcc.solve(model_of(bounds, objective, rows))
    assert result.status == "infeasible"

    def status(members):
        is_kept = np.array([kept(members, "lower", 5), kept(members, "upper", 5)]).T
        stated = [rows[member.index] for member in members if member.kind == "constraint"]
        try:
            return expcc.solve(model_of(np.where(is_kept, bounds, [-INF, INF]).tolist(), 0, stated)).status
        except expcc.InputError:  # the bound that is left out made it convex
            return "refused"

    members = result.conflict.members
    assert status(members) == "infeasible"
    without = {status([other for other in members if other != member]) for member in members}
    assert without == {"optimal"} if result.conflict.minimal else without <= {"optimal", "refused"}


def test_the_objectives_domain_and_whole_numbers_can_conflict():
    pole = model_of([(0, 5)], ("/", 1, "v0"), [(-INF, ("*", 2, "v0"), 1)], integers=1)
    assert {"constraint 0", "the domain of the objective"} <= {
        m.where for m in expcc.solve(pole).conflict.members
    }
    odd = model_of([(0, 9), (0, 9)], "v0", [(1, ("*", 2, "v0"), 1), (1, "v1", 4)], integers=2)
    assert places(expcc.solve(odd)) == ["constraint 0"]


def test_cvxpys_are_its_own_constraints_and_keep_no_domain_of_one_that_is_left_out():
    x, n = cp.Variable(3, name="x"), cp.Variable(integer=True, name="n", bounds=[0, 4])
    rows = [cp.sum(x) <= 100, cp.log(x[1]) >= -50, x <= [5, -1, 5], cp.exp(n) <= 1e3]
    assert places(result_of(cp.Problem(cp.Minimize(n), rows))) == ["constraints[1]", "constraints[2][1]"]
    rows = [x >= 0, cp.norm(x) <= n, cp.sum(cp.sqrt(x)) >= 5]
    assert places(result_of(cp.Problem(cp.Minimize(n), rows))) == [
        "constraints[1]",
        "constraints[2]",
        "n <= 4",
    ]
    problem = cp.Problem(cp.Maximize(cp.log(x[0]) - n), [x <= -1])
    problem.solve(solver=Expcc())
    assert places(problem.solver_stats.extra_stats) == ["constraints[0][0]", "the domain of the objective"]


def test_with_no_time_left_it_is_still_true_and_says_that_it_is_not_minimal(monkeypatch):
    monkeypatch.setattr(conflict, "_LEAST_SECONDS", 0.0)
    monkeypatch.setattr(conflict, "_PER_SOLVE", 0.0)
    found = expcc.solve(expcc.build([1], [[1], [-1], [1]], [-2, 1, 0], [("L+", 3)])).conflict
    assert not found.minimal and {"row 0", "row 1"} <= {member.where for member in found.members}


def test_the_command_line_names_it(cli, tmp_path):
    (tmp_path / "m.nl").write_bytes(
        nl_bytes(
            [(1, 20)], ("exp", "v0"), [(-INF, "v0", 90), (40, "v0", INF)], integers=1, longest_names=(6, 1)
        )
    )
    (tmp_path / "m.col").write_text("n\n")
    (tmp_path / "m.row").write_text("cap\ndemand\ncost\n")
    assert "conflict   constraint demand\n           n <= 20\n" in cli("m.nl", "--solve").out
    assert cli("m.nl", "--solve", "--json").records[0]["conflict"] == {
        "members": [
            {"kind": "constraint", "index": 1, "where": "constraint demand"},
            {"kind": "upper", "index": 0, "where": "n <= 20"},
        ],
        "minimal": True,
    }
