"""Fractions that were rounded when written get their evident answer. All other data are held exactly."""

import itertools
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import expcc
from tests import peers
from tests.by_cvxpy import result_of
from tests.helpers import assert_right

THIRD = 0.333333333


def at_least(coefficients, side, **more):
    """The fewest whole units with `coefficients @ x >= side`."""
    count, more = len(coefficients), {"integers": range(len(coefficients)), "lower": 0} | more
    return expcc.build(np.ones(count), [coefficients], [-side], [("L+", 1)], **more)


def is_told(result):
    return any("rounded fraction" in note and "missed by" in note for note in result.notes)


@pytest.mark.parametrize("digits", [8, 9, 12, 14])
def test_each_small_fraction_is_restored(digits):
    fractions = {Fraction(p, q) for q in (3, 6, 7, 9, 11, 12, 13, 30) for p in range(-3 * q, 3 * q) if p}
    exact = np.array([float(each) for each in fractions])
    model = at_least([float(f"{each:.{digits}g}") for each in exact], 1)
    assert model.rows.body.matrix.data == pytest.approx(exact, rel=5e-15, abs=0)


@pytest.mark.parametrize(
    ("coefficient", "side", "count"),
    [
        (THIRD, 1, 3),
        (0.3333333, 1, 3),
        (0.666666666, 2, 3),
        (1 / 3, 0.666666667, 2),
        (0.000277777777, 1, 3600),
    ],
)
def test_a_solve_a_check_and_a_file_agree(coefficient, side, count, tmp_path):
    model = at_least([coefficient], side)
    solved, checked, compiled = expcc.solve(model), expcc.check(model, [count]), expcc.compile(model)
    expcc.write(compiled, tmp_path / "m.mps")
    assert_right(solved, count)
    assert checked.feasible and not expcc.check(model, [count - 1]).feasible
    assert peers.scip(tmp_path / "m.mps") == count
    assert all(map(is_told, (solved, checked, compiled)))


@pytest.mark.parametrize(
    ("coefficient", "side", "count"),
    [
        (333_333_333, 1e9, 4),
        (1, 1_700_000_001, 1_700_000_001),
        (0.9999999989, 0.999999999, 2),
        (0.999999999, 1, 2),
        (0.499999999, 1, 3),
        (0.333333, 1, 4),
        (0.333333331, 1, 4),
        (33_333.33, 100_000, 4),
    ],
)
def test_other_data_are_held_exactly(coefficient, side, count):
    model = at_least([coefficient], side)
    assert not model.notes
    assert [expcc.check(model, [n]).feasible for n in (count - 1, count)] == [False, True]


def test_a_side_that_was_computed_from_the_rounded_data_keeps_its_point():
    model = at_least([-THIRD], -0.999999999)
    assert expcc.check(model, [3]).feasible and not model.notes
    by_a_row = expcc.build([1, 0], [[-THIRD, 1], [0, -1]], [0, 0.999999999], [("L+", 2)], integers=[0])
    by_a_bound = expcc.build([1, 0], [[-THIRD, 1]], [0], [("L+", 1)], integers=[0], upper=[9, 0.999999999])
    assert not by_a_row.notes and not by_a_bound.notes


def test_measured_data_and_rows_with_a_tolerance_stay_as_they_are():
    measured = np.random.default_rng(0).uniform(0, 3, (100_000, 1)).round(8)
    assert not expcc.build([1], measured, -np.ones(100_000), [("L+", 100_000)], integers=[0]).notes
    assert not at_least([THIRD, 1], 1, integers=[0]).notes
    assert not at_least(np.arange(1, 999) / 101, 1).notes


@pytest.mark.parametrize(
    ("cone", "rows", "constants"),
    [
        (("Q", 3), [0, 0.666666667, 0], [2.5, 0, 1.5]),
        (("QR", 3), [0, 0, 0.666666667], [1, 2, 0]),
        (("EXP", 3), [0, 0, 0.666666667], [1, 1, -2]),
        (("POW", 3, [1, 2]), [0, 0, 0.666666667], [8, 1, 0]),
        (("PSD", 3), [0, 0.666666667, 0], [1, 0, 4]),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_each_cone_of_a_cbf_file(cone, rows, constants, tmp_path):
    """Each says that 2n/3 <= 2. The file is written while n is continuous, so that it keeps the digits."""
    path = tmp_path / "m.cbf"
    expcc.write(expcc.build([1], np.c_[rows], constants, [cone], maximize=True), path)
    path.write_text(path.read_text().replace("\nVAR\n1 1\nF 1\n", "\nVAR\n1 1\nF 1\nINT\n1\n0\n"))
    assert_right(result := expcc.solve(path, solver="scip"), 3, maximize=True)
    assert is_told(result)


@pytest.mark.parametrize(
    ("row", "most"),
    [
        (lambda m: 0.666666667 * (m.a + m.b) <= 2, 3),
        (lambda m: (m.a + m.b) / 3 <= 1.33333333, 4),
        (lambda m: 0.666666667 * (m.a**2 + m.b**2) <= 12, 6),
        (lambda m: pyo.exp(0.142857143 * (m.a + m.b) - 1) <= 1, 7),
    ],
)
def test_an_nl_file(row, most, tmp_path):
    m = pyo.ConcreteModel()
    m.a, m.b = (pyo.Var(domain=pyo.Integers, bounds=(0, 9)) for _ in range(2))
    m.row, m.total = pyo.Constraint(expr=row(m)), pyo.Objective(expr=THIRD * (m.a + m.b), sense=pyo.maximize)
    m.write(str(tmp_path / "m.nl"))
    assert_right(result := expcc.solve(tmp_path / "m.nl", solver="scip"), THIRD * most, maximize=True)
    assert is_told(result) and result.objective == pytest.approx(THIRD * most, rel=1e-14)


@pytest.mark.parametrize(
    "row",
    [
        lambda x: cp.abs(x) <= 2,
        lambda x: cp.square(x) <= 4,
        lambda x: cp.exp(x - 2) <= 1,
        lambda x: cp.sqrt(3 - x) >= 1,
        lambda x: cp.maximum(x, 0) <= 2,
    ],
)
def test_a_constraint_that_cvxpy_spells_with_helpers(row):
    n = cp.Variable(integer=True)
    result = result_of(cp.Problem(cp.Maximize(n), [row(0.666666667 * n)]), solver="scip")
    assert_right(result, 3, maximize=True)
    assert is_told(result)


def test_a_matrix_of_thirds_is_a_partition_into_four_groups():
    n, (i, j) = 8, np.triu_indices(8, 1)
    cost, same = np.random.default_rng(1).integers(1, 10, len(i)), cp.Variable(len(i), boolean=True)
    together = (upper := cp.vec_to_upper_tri(same, strict=True)) + upper.T
    matrix = np.eye(n) + 1.33333333 * together - THIRD * (1 - np.eye(n))
    rows = [matrix >> 0, cp.sum(together, axis=1) >= 1, cp.sum(together, axis=1) <= 2]
    groups = np.array(list(itertools.product(range(4), repeat=n)))
    groups = groups[np.isin([(groups == g).sum(axis=1) for g in range(4)], (0, 2, 3)).all(axis=0)]
    result = result_of(cp.Problem(cp.Minimize(cost @ same), rows), solver="scip", threads=1)
    assert_right(result, ((groups[:, i] == groups[:, j]) @ cost).min())
    assert is_told(result)
