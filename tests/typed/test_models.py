"""Products, tables, curves, logic, equalities and monotone objectives, in solves and in files."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import expcc
from expcc.formats.nl.reader import parse_nl
from tests.differential.allowance import shortfalls
from tests.differential.judging import solved
from tests.differential.plan import Plan
from tests.helpers import assert_never_wrong, assert_right
from tests.nl_files import INF, nl_bytes
from tests.typed.judging import verdicts
from tests.typed.models import MODELS, model, of_text, stated


def written(m, folder):
    m.write(str(folder / "m.nl"), io_options={"symbolic_solver_labels": True})
    return folder / "m.nl"


def optimum_of(result, folder):
    """SCIP's for the file, as a value of the user's objective."""
    expcc.write(result, folder / "m.mps")
    value = solved(folder / "m.mps").getObjVal() / result.objective_scale
    return eval((result.objective_transform or "z").replace("^", "**"), {**vars(math), "z": value})


@pytest.mark.sampled
@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_proven_and_its_file_is_on_its_side(name, tmp_path):
    (m, optimum), number = MODELS[name](), list(MODELS).index(name)
    read = expcc.read(written(m, tmp_path))
    assert_right(result := expcc.solve(read, solver=("scip", "highs")[number % 2]), optimum, read.maximize)
    checked = expcc.check(read, result.x)
    assert checked.feasible and checked.objective == pytest.approx(result.objective, rel=1e-9)
    is_inner = number // 2 % 2 and not (read.inexact and len(read.inexact.relaxed))
    compiled = expcc.compile(read, side="inner" if is_inner else "outer")
    excess = read.sign * (optimum_of(compiled, tmp_path) - optimum) / abs(optimum) * (1 if is_inner else -1)
    assert -2e-6 <= excess <= (2e-6 if compiled.exact else 2e-3)
    has_flat_table = "exp(n) / (1 + exp(n))" in name  # whose slopes fall to 1e-13
    assert any(note.startswith("warning") for note in compiled.notes + result.notes) == has_flat_table


SHORTFALLS = {7: ["doubted"], 317: ["doubted"], 1087: ["relaxed"]}  # all that these seeds are allowed


@pytest.mark.sampled
@pytest.mark.parametrize(
    "seed", [*range(24), 29, 157, 317, 459, 748, 1087, 50046, 51316, 51964, 52386, 52441, 52564]
)
def test_random_models(seed):
    found = verdicts(seed, Plan([("scip", "highs")[seed % 2]]))
    assert [finding.verdict for finding in shortfalls(found)] in ([], SHORTFALLS.get(seed))


def test_an_equality_that_is_pressed_the_other_way_is_never_called_optimal(tmp_path):
    m, optimum = of_text(
        {"x": (-1, 2), "y": (0, 9), "z": (0, 1)}, "x + z - y", ["y + z == x**2", "y >= 0.5"], -2
    )
    assert_never_wrong(result := expcc.solve(path := written(m, tmp_path)), optimum)
    assert result.status == "feasible" and "constraint rows[1] is a nonlinear equality" in result.notes[-1]
    compiled = expcc.compile(path)
    assert compiled.relaxed == ("constraint rows[1]",) and compiled.side == "outer" and not compiled.exact
    assert any(line.startswith("relaxed: constraint rows[1]") for line in compiled.model.header)
    with pytest.raises(expcc.UsageError, match="only an outer file"):
        expcc.compile(path, side="inner")
    with pytest.raises(expcc.UsageError, match="compile it first"):
        expcc.write(expcc.read(path), tmp_path / "m.cbf")


def test_a_ray_that_leaves_an_equality_or_gains_ever_less_proves_nothing(tmp_path):
    for boxes, goal, rows in (
        ({"x": (0, 2), "y": (1, None)}, "-y", ["y == x**2"]),
        ({"x": (0, None), "y": (0, None)}, "-tanh(x + y)", []),
    ):
        result = expcc.solve(written(of_text(boxes, goal, rows, None)[0], tmp_path))
        assert result.status in ("feasible", "unknown") and result.bound is None
    m, _ = of_text({"x": (0, None), "y": (0, None)}, "-exp(x + y)", [], None)
    assert expcc.solve(written(m, tmp_path)).status == "unbounded"


def test_the_gap_and_the_values_are_those_of_the_users_objective(tmp_path, cli):
    """Its logarithm is near 300, so a gap of 1e-4 in that would be 3% of it."""
    weights, m = np.random.default_rng(0).uniform(20, 40, 14), model(pyo.maximize)
    m.n = pyo.Var(range(14), within=pyo.Binary)
    total = sum(weight * n for weight, n in zip(weights, m.n.values(), strict=True))
    path = written(stated(m, 2 * pyo.exp(total), total <= 300), tmp_path)
    sums = ((np.arange(2**14)[:, None] >> np.arange(14)) & 1) @ weights
    assert_right(result := expcc.solve(path, solver="highs"), 2 * math.exp(sums[sums <= 300].max()), True)
    assert result.history[-1].objective == result.objective
    assert "the model's objective is 2*exp(z)" in cli(path, "-o", "m.lp").err
    assert "the model's objective is 2*exp(z)" in (tmp_path / "m.lp").read_text()
    repaired = expcc.check(path, result.x, repair=True).repaired
    assert repaired.objective == pytest.approx(result.objective)


def test_a_strict_condition_is_stated_and_kept(tmp_path):
    m, _ = of_text({"x": (0, 9)}, "Expr_if(x > 2, x, 10)", [], None)
    result = expcc.solve(path := written(m, tmp_path))
    assert result.status == "optimal" and 2 < result.x[0] == pytest.approx(result.objective, rel=1e-12)
    outer, inner = (expcc.compile(path, side=side) for side in ("outer", "inner"))
    assert outer.strict_conditions == 1 and not outer.exact
    assert optimum_of(outer, tmp_path) == pytest.approx(2) and 2.0001 < optimum_of(inner, tmp_path) < 2.001


def test_a_start_needs_no_value_for_the_added_binaries(tmp_path):
    path = written(MODELS["piecewise"]()[0], tmp_path)
    best = expcc.solve(path)
    assert expcc.solve(path, start=best.x, time_limit=1e-9).objective == pytest.approx(best.objective)


def running_sum(periods, gain, is_each_bounded):
    stocks = [("+", gain(f"v{t}"), f"v{periods + t - 1}" if t else 0) for t in range(periods)]
    rows = [
        ((t + 1) / 4, f"v{periods + t}", INF) for t in range(0 if is_each_bounded else periods - 1, periods)
    ]
    cost = ("sum", *(f"v{t}" for t in range(periods)))
    return nl_bytes([(0, 1)] * periods, cost, rows, defined=stocks)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("gain", "each", "is_each_bounded", "periods"),
    [
        (lambda x: ("log", ("+", 1, x)), math.expm1(0.25), False, 4000),
        (lambda x: ("log", ("+", 1, x)), math.expm1(0.25), True, 700),
        (lambda x: ("*", 2, x), 0.125, True, 700),
        (lambda x: ("tanh", x), math.atanh(0.25), False, 520),
    ],
)
def test_a_running_sum_is_not_multiplied_out(gain, each, is_each_bounded, periods):
    read = parse_nl(running_sum(periods, gain, is_each_bounded), "-")
    assert read.nonzeros < 40 * periods
    assert_right(result := expcc.solve(read), periods * each)
    for share, holds in ((1e-7, True), (3e-6, False)):  # the tolerance is neither lost nor widened
        assert (read.expressions.violations(np.full(periods, each * (1 - share))).max() <= 1e-6) == holds
    assert result.max_violation <= 1e-6
