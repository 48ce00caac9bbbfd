"""The list of strategies, and the remedies of the outer approximation."""

import itertools
import math

import numpy as np
import pytest

import expcc
from expcc.search import strategies
from tests.helpers import SAMPLES, assert_right

ENUMERATION = """
import itertools

import numpy as np

TITLE = "enumeration"


def applies(search):
    model = search.model
    return model.has_integers and np.prod((model.upper - model.lower + 1)[model.integer]) <= 100


def run(search):
    model, point, bounds = search.model, np.zeros(search.model.width), []
    ranges = map(np.arange, model.lower[model.integer], model.upper[model.integer] + 1)
    for point[model.integer] in itertools.product(*ranges):
        bounds.append(search.solve_subproblem(point).bound)
    search.ledger.prove(TITLE, min(bounds))
    search.context.say("enumerated")
"""


def test_a_strategy_is_one_file_and_one_entry(monkeypatch, tmp_path):
    (tmp_path / "enumeration.py").write_text(ENUMERATION)
    monkeypatch.setattr(strategies, "__path__", [*strategies.__path__, str(tmp_path)])
    monkeypatch.setattr(strategies, "STRATEGIES", ("enumeration", *strategies.STRATEGIES))
    result = expcc.solve(SAMPLES / "packing.cbf")
    assert_right(result, math.exp(-1.4) + math.exp(-1.5))
    assert result.notes[-1] == "enumerated" and result.solver == "clarabel"
    assert result.bound_by == "enumeration"
    result = expcc.solve(SAMPLES / "geometric.cbf")
    assert_right(result, math.log(4), maximize=True)
    assert "enumerated" not in result.notes


@pytest.mark.sampled
@pytest.mark.parametrize("solver", ["scip", "highs"])
def test_a_knapsack_of_cones_that_no_tangent_switches_off(solver):
    """Each x is free of cost, so a cone says only that z <= 0 unless its binary y is 1."""
    random, count = np.random.default_rng(1), 8
    charge, gain, weight = (
        random.uniform(1, 3, count),
        random.uniform(1, 5, count),
        random.integers(1, 9, count),
    )
    model = expcc.build(
        np.column_stack([np.zeros(count), charge, -gain]).ravel(),
        np.vstack([np.eye(3 * count), -np.kron(weight, [0, 1, 0])]),
        np.append(np.zeros(3 * count), weight.sum() // 3),
        [("EXP", 3)] * count + [("L+", 1)],
        lower=0,
        upper=np.tile([np.inf, 1, 1], count),
        integers=np.arange(1, 3 * count, 3),
    )
    choices = np.array(list(itertools.product((0, 1), repeat=count)))
    best = (choices @ (charge - gain))[choices @ weight <= weight.sum() // 3].min()
    result = expcc.solve(model, solver=solver)
    assert_right(result, best)
    assert any("tangents have stalled" in note for note in result.notes) == (solver == "scip")
