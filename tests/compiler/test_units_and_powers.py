"""A file keeps its optimum in any units; and power cones compile to every target."""

import csv

import numpy as np
import pytest

import expcc
from benchmarks.rescaling import rescaled
from tests import peers
from tests.helpers import BOUNDED_SAMPLES, ROOT, one_cone

UNITS = ROOT / "tests" / "units"
with open(UNITS / "index.csv") as index:
    OPTIMA = {row["path"]: float(row["optimum"]) for row in csv.DictReader(index) if row["optimum"][0] != "i"}


def optimum_of(result, folder):
    expcc.write(result, folder / "m.mps")
    peer = peers.highs if result.target == "linear" else peers.scip
    return peer(folder / "m.mps", folder / "m.sol") / result.objective_scale


def is_warned(result):
    return any(note.startswith("warning") for note in result.notes)


@pytest.mark.sampled
@pytest.mark.parametrize("target", [None, "linear"])
@pytest.mark.parametrize("sample", BOUNDED_SAMPLES, ids=lambda path: path.stem)
def test_units_of_rows_and_cones_change_nothing(tmp_path, sample, target):
    model = expcc.read(sample)
    optimum = expcc.solve(model, gap=1e-7, solver="highs").objective
    for seed in range(2):
        changed, _, _ = rescaled(model, 1e6, seed, ("rows", "cones", "exp"))
        result = expcc.compile(changed, target=target)
        assert optimum_of(result, tmp_path) == pytest.approx(optimum, rel=1e-4)
        assert result.max_error <= 1e-4


@pytest.mark.sampled
@pytest.mark.parametrize("sample", BOUNDED_SAMPLES, ids=lambda path: path.stem)
def test_in_any_units_a_file_is_right_or_warns(tmp_path, sample):
    model = expcc.read(sample)
    optimum = expcc.solve(model, gap=1e-7, solver="highs").objective
    for seed, spread in enumerate([1e2, 1e4, 1e6, 1e9]):
        changed, factor, _ = rescaled(model, spread, seed)
        result = expcc.compile(changed, target="linear")
        assert is_warned(result) or optimum_of(result, tmp_path) == pytest.approx(
            optimum * factor, rel=1e-4, abs=0
        )
        assert spread > 1e4 or not is_warned(result) or sample.stem == "on_off"


@pytest.mark.sampled
@pytest.mark.parametrize("name", OPTIMA)
def test_a_model_in_its_own_units_is_right(tmp_path, name):
    result = expcc.compile(UNITS / name, target="linear")
    assert optimum_of(result, tmp_path) == pytest.approx(OPTIMA[name], rel=1e-4, abs=0)
    assert not is_warned(result)


@pytest.mark.parametrize(("size", "cost"), [(1e-6, 1), (1e-9, 1), (1e12, 1), (2, 1e-9), (2, 1e18)])
def test_a_variable_or_an_objective_far_from_one_is_scaled(tmp_path, size, cost):
    """The largest cost * log x. The solver's answer is still in the user's units."""
    model = one_cone([size / 2, 1, -np.inf], [size, 1, np.inf], cost=(0, 0, cost))
    result = expcc.compile(model, target="linear")
    assert not is_warned(result) and (cost == 1 or result.objective_scale != 1)
    assert optimum_of(result, tmp_path) == pytest.approx(cost * np.log(size), rel=1e-4, abs=0)
    assert (result.objective_scale != 1) == any(line.startswith("scale") for line in result.model.header)
    checked = expcc.check(model, tmp_path / "m.sol")
    assert checked.max_violation <= 1e-4 and checked.objective == pytest.approx(
        cost * np.log(size), rel=1e-4, abs=0
    )


def test_an_integer_too_large_for_solvers_gets_a_warning():
    model = one_cone([5e11, 1, -np.inf], [1e12, 1, np.inf], integers=[0])
    assert any("x0 is of the order of 1e+12, too large" in note for note in expcc.compile(model).notes)


@pytest.mark.sampled
@pytest.mark.parametrize("side", ["outer", "inner", "nearest"])
@pytest.mark.parametrize("target", [None, "soc", "linear"])
@pytest.mark.parametrize("weights", [(1, 3), (1, np.pi, 2)], ids=["fractions", "irrational"])
def test_power_cones_compile_with_a_side_and_an_error(tmp_path, weights, target, side):
    """The largest weighted geometric mean on the simplex is at x = the weights."""
    count, shares = len(weights), np.array(weights) / sum(weights)
    A = np.vstack([np.eye(count + 1), [1] * count + [0]])
    cones = [("POW", count + 1, weights), ("L=", 1)]
    model = expcc.build(np.eye(count + 1)[-1], A, [0] * (count + 1) + [-1], cones, maximize=True)
    result = expcc.compile(model, target=target, side=side)
    assert (result.side, result.written.power_cones, result.written.exp_cones) == (side, 0, 0)
    assert result.exact == (count == 2 and target != "linear")
    assert result.exact or 0 < max(result.max_error, result.soc_error) <= 1e-4

    error = optimum_of(result, tmp_path) / np.prod(shares**shares) - 1
    slack = 2e-5 if result.target == "soc" else 1e-7  # the solver's tolerance
    assert (-slack if side == "outer" else -1e-4) <= error <= (slack if side == "inner" else 1e-4)


@pytest.mark.parametrize("options", [{}, {"target": "linear"}, {"method": "tangent", "N": 5}], ids=str)
@pytest.mark.parametrize(("most_x", "most_y"), [(3, 0), (0, 3)])
def test_a_cone_that_the_bounds_hold_on_its_face_is_exact(tmp_path, most_x, most_y, options):
    """There, y is 0 and z is at most 0."""
    model = one_cone([0, 0, -np.inf], [most_x, most_y, np.inf], cost=(0, 100, 1))
    assert optimum_of(result := expcc.compile(model, **options), tmp_path) == pytest.approx(0, abs=1e-9)
    assert not any("y can be 0" in note for note in result.notes)


@pytest.mark.parametrize("cone", [("QR", 3), ("POW", 3, (1, 15))], ids=["square", "tower"])
def test_a_root_of_a_head_that_is_held_at_zero_does_not_leak(tmp_path, cone):
    """The largest z with x = 0. A solver's tolerance of 1e-6 would let it be 1e-3, or 0.4 in the tower."""
    rows = np.vstack([np.eye(3), [1, 0, 0], [0, 1, 0]])
    model = expcc.build([0, 0, 1], rows, [0, 0, 0, 0, -5], [cone, ("L-", 2)], maximize=True)
    assert optimum_of(expcc.compile(model, target="linear"), tmp_path) == pytest.approx(0, abs=1e-9)
