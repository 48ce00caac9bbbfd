"""Each rewrite of the preparation keeps the value of every integer point. A broken one is caught."""

from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import expcc
from benchmarks.rescaling import rescaled
from expcc.preparation.chain import Recipe, prepare
from expcc.preparation.validation import excess
from expcc.rewrites.structure import STEPS, reformulate
from tests import peers
from tests.helpers import assert_never_wrong
from tests.rewrites.families import (
    FAMILIES,
    REWRITES,
    as_model,
    example,
    intercept,
    miscalculated,
    news,
    solver_of,
)

CLARABEL = 2e-6  # absolute: its accuracy on these models, whose numbers are near 1


def least(family):
    return min(value for _, value, _ in example(family)[1])


def assert_exact(family, spread):
    """The truth is that of the model as written. The rewrites get it in other units."""
    model, truths = example(family)
    changed, factor, columns = rescaled(model, spread, seed=1)
    natural = prepare(changed, Recipe(for_a_file=True, structure=True, keeps_cones=True)).natural
    after = replace(natural.model, cost=natural.model.cost / factor, offset=natural.model.offset / factor)
    best = solver_of(after, np.pad(model.integer, (0, after.width - model.width)))
    for whole, value, point in truths:
        new_value, new_point = best(whole)
        assert new_value == pytest.approx(value, rel=CLARABEL, abs=CLARABEL)
        if value < np.inf:
            assert excess(model, natural.back(new_point) / columns, CLARABEL) <= CLARABEL
            assert excess(after, natural.forth(point * columns), CLARABEL) <= CLARABEL
    assert sum(value < np.inf for _, value, _ in truths) > 2


def by_family(names):
    """One case for each model, with the rewrites that it is for."""
    groups = {}
    for name in names:
        groups.setdefault(FAMILIES[name], []).append(name)
    cases = [pytest.param(family, group, id=", ".join(group)) for family, group in groups.items()]
    return pytest.mark.parametrize(("family", "names"), cases)


@by_family(REWRITES)
def test_every_integer_point_keeps_its_value(family, names, monkeypatch):
    active = set()

    def watched(name, before, after):
        entries, bounds = news(before, after)
        if np.concatenate([*entries, *bounds]).any():
            active.add(name)
        return after

    example(family)
    for name in names:
        intercept(name, monkeypatch, partial(watched, name))
    assert_exact(family, 1e4)
    assert active == set(names)


@pytest.mark.parametrize("name", REWRITES)
def test_a_broken_rewrite_fails_that_test_and_loses_its_claim(name, tmp_path, monkeypatch):
    family = FAMILIES[name]
    model, optimum = example(family)[0], least(family)
    # Where z is negative, as in a softplus, it is a larger y that asks for too much.
    intercept(name, monkeypatch, partial(miscalculated, error=-0.1 if name == "pairs" else 0.1))
    with pytest.raises(AssertionError):
        assert_exact(family, 1)
    result = expcc.compile(model)
    assert any("failed its check on the true model" in note for note in result.notes)
    expcc.write(result, tmp_path / "m.mps")
    assert result.side == "nearest" or peers.scip(tmp_path / "m.mps") <= optimum + 1e-5 * abs(optimum)
    assert_never_wrong(expcc.solve(model, solver="highs"), optimum, tolerance=1e-5)


@pytest.mark.parametrize("side", ["outer", "inner"])
@pytest.mark.parametrize("name", ["secants", "tables"])
def test_a_file_that_asks_too_little_is_not_called_exact(name, side, monkeypatch):
    model = example(FAMILIES[name])[0]
    assert expcc.compile(model, side=side).exact
    intercept(name, monkeypatch, partial(miscalculated, error=-0.01))
    assert any("failed its check on the true model" in note for note in expcc.compile(model, side=side).notes)


@by_family(name for name in STEPS if name != "binary norms")  # it is the cuts on those that tighten
def test_the_relaxation_tightens(family, names):
    model, optimum = example(family)[0], least(family)
    rewrite, findings = reformulate(model)
    assert all(any(STEPS[name].finding in line for line in findings) for name in names)
    before, after = (expcc.solve(m.relaxed(), gap=1e-7).objective for m in (model, rewrite.model))
    assert before + 1e-4 * abs(optimum) < after <= optimum + 1e-6 * abs(optimum)


@pytest.mark.parametrize(("shift", "is_a_tower"), [(0, False), (1, False), (0, True)])
@pytest.mark.parametrize("power", [1.5, 2.5, 3, 4])
@pytest.mark.filterwarnings("ignore:Power atom")
def test_the_perspective_of_a_power_is_its_convex_hull(power, shift, is_a_tower, tmp_path):
    """A unit of output costs the least of (fixed cost + rise) / x, over the x that the machine can run at."""
    b, (x, t, bought), grid = cp.Variable(boolean=True), cp.Variable(3), np.linspace(1, 3, 20_001)
    rows = [x + bought >= 0.5, x >= 0, x <= 3 * b, bought >= 0]
    rows.append(t >= cp.power(x, power) if is_a_tower else cp.PowCone3D(t, 1, shift + x, 1 / power))
    prepared = prepare(
        as_model(t + 30 * b + 999 * bought, rows, tmp_path), Recipe(for_a_file=False, structure=True)
    )
    hull = shift + min((30 + (shift + grid) ** power - shift) / grid) / 2
    assert expcc.solve(prepared.model.relaxed()).objective == pytest.approx(hull, rel=1e-5)


def test_a_value_that_a_row_holds_up_is_not_merged(tmp_path):
    n, t = cp.Variable(integer=True), cp.Variable(2)
    rows = [n >= 0, n <= 100, t[0] >= cp.exp(n), t[1] >= cp.exp(n), t[0] + n >= 5]
    rewrite, _ = reformulate(as_model(cp.sum(t), rows, tmp_path))
    assert expcc.solve(rewrite.model).objective == pytest.approx(6)


@pytest.mark.parametrize("is_held", [False, True])
def test_values_of_nested_cones_are_merged_unless_another_cone_holds_them_up(is_held, tmp_path):
    """Both t are at least -log(1 - exp(-n)). The costs t + 3 exp(-t) and t + 9 exp(-2 t) hold them higher."""
    n, share, t = cp.Variable(integer=True), cp.Variable(2), cp.Variable(2)
    cones = [cp.ExpCone(*cone) for i in range(2) for cone in ((-t[i], 1, 1 - share[i]), (-n, 1, share[i]))]
    cost = n + cp.sum(t) + (3 * cp.exp(-t[0]) + 9 * cp.exp(-2 * t[1]) if is_held else 0)
    rewrite, findings = reformulate(as_model(cost, [n >= 1, n <= 200, *cones], tmp_path))
    optimum = 1 + (np.log(3) + 1 + (np.log(18) + 1) / 2 if is_held else -2 * np.log(1 - np.exp(-1)))
    assert expcc.solve(rewrite.model).objective == pytest.approx(optimum)
    assert any("merged" in line for line in findings) != is_held
