"""The k best points, against enumeration."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest

import expcc
from expcc.cvxpy import Expcc, load
from tests.answers.models import drawn, model_of
from tests.helpers import SAMPLES
from tests.nl_files import INF


def listed(result):
    return [result, *result.alternatives]


@pytest.mark.sampled
@pytest.mark.parametrize("seed", [2, 3])
def test_all_choices_of_the_integers_come_in_order(seed):
    (bounds, objective, rows), sign = drawn(seed, 2, (0.0, 0.3)), -1 if seed % 2 else 1
    objective, truth = ("*", sign, objective), {}
    for choice in itertools.product(range(4), range(2)):
        fixed = [*bounds[:3], *((value, value) for value in choice)]
        if (value := expcc.solve(model_of(fixed, objective, rows, maximize=sign < 0)).objective) is not None:
            truth[choice] = value
    model = model_of(bounds, objective, rows, maximize=sign < 0)
    found = listed(result := expcc.solve(model, best=9))
    assert {tuple(each.x[3:]): each.objective for each in found} == pytest.approx(truth, rel=2e-4)
    assert [each.objective for each in found] == pytest.approx(sorted(truth.values())[::sign], rel=2e-4)
    assert all(each.status == "optimal" and expcc.check(model, each.x).feasible for each in found)
    assert all(sign * each.bound <= sign * each.objective for each in found)
    assert f"only {len(truth)} point" in result.notes[-1] and "no other choice" in result.notes[-1]


def test_integers_with_no_bounds():
    objective = (
        "sum",
        1,
        ("^", ("-", "v0", 0.3), 2),
        ("*", 2, ("^", ("+", "v1", 1e5 + 0.1), 2)),
        ("*", 0.7, "v2"),
    )
    found = listed(expcc.solve(model_of([(-INF, INF), (-INF, 0), (0, 1)], objective, [], integers=3), best=6))
    grid = itertools.product(range(-3, 4), range(-3, 4), range(2))
    values = sorted(1 + (a - 0.3) ** 2 + 2 * (b + 0.1) ** 2 + 0.7 * c for a, b, c in grid)
    assert [each.objective for each in found] == pytest.approx(values[:6])


def test_cvxpy_loads_an_alternative():
    x = cp.Variable(3, integer=True)
    problem = cp.Problem(cp.Maximize([3, 2, 1] @ cp.log(1 + x)), [x >= 0, [1, 2, 3] @ x <= 12])
    problem.solve(solver=Expcc(), best=3)
    grid = [np.array(p) for p in itertools.product(range(13), repeat=3) if np.dot([1, 2, 3], p) <= 12]
    truth = sorted(grid, key=lambda p: -np.log1p(p) @ [3, 2, 1])
    for other, point in zip(problem.solver_stats.extra_stats.alternatives, truth[1:3], strict=True):
        load(problem, other)
        assert list(x.value) == list(point) and problem.value == pytest.approx(np.log1p(point) @ [3, 2, 1])


def test_the_command_line_writes_a_file_for_each(cli):
    ran = cli(path := SAMPLES / "packing.cbf", "--solve", "--best", 3, "--solution", "a.sol.gz", "--json")
    best, *others = [ran.records[0], *ran.records[0]["alternatives"]]
    assert [other["solution"] for other in others] == ["a.2.sol.gz", "a.3.sol.gz"]
    first = expcc.check(path, best["solution"]).x
    for other in others:
        checked = expcc.check(path, other["solution"])
        assert checked.feasible and math.isclose(checked.objective, other["objective"])
        assert other["changes"] == {f"x{j}": checked.x[j] for j in range(5) if checked.x[j] != first[j]} != {}
    assert best["objective"] <= others[0]["objective"] <= others[1]["objective"] and "\npoint 3 " in ran.err
