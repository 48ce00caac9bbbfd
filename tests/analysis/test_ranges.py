import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import expcc
from expcc.analysis.bounds import propagate
from tests.helpers import SAMPLES, one_cone


@given(st.integers(0, 10_000))
def test_propagation_cuts_off_no_point(seed):
    random = np.random.default_rng(seed)
    A = random.integers(-3, 4, (4, 4)) * (random.random((4, 4)) < 0.6)
    lower, upper = (
        np.where(random.random(4) < 0.3, sign * np.inf, sign * random.integers(0, 5, 4)) for sign in (-1, 1)
    )
    b = random.integers(0, 4, 4)
    box = propagate(expcc.build(np.zeros(4), A, b, [("L+", 4)], lower=lower, upper=upper))
    for j, unit in enumerate(np.eye(4)):
        for sign, limit in ((1, box.lower[j]), (-1, box.upper[j])):
            exact = linprog(sign * unit, -A, b, bounds=np.column_stack([lower, upper]))
            assert sign * limit <= (exact.fun if exact.status == 0 else -np.inf) + 1e-9


def test_a_range_is_found_through_the_equations_of_a_cone_on_variables():
    A = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 1, -3]]
    bounds = {"lower": [-np.inf] * 3 + [-1], "upper": [np.inf] * 3 + [2]}
    result = expcc.compile(expcc.build([1, 0, 0, -1], A, [0, 0, 0, -2, 0], [("EXP", 3), ("L=", 2)], **bounds))
    assert result.range == pytest.approx((-1.5, 3))
    assert (result.ranges_proven, result.ranges_assumed) == (1, 0)


def test_a_bound_on_x_narrows_the_range():
    assert expcc.compile(one_cone([2, 1, -np.inf], [5, 1, np.inf])).range == pytest.approx(np.log([2, 5]))


def test_an_open_end_is_assumed_and_a_given_range_overrides():
    assumed, chosen = (expcc.compile(SAMPLES / "on_off.cbf", range=ends) for ends in (None, (0, 3)))
    assert assumed.ranges_assumed == 2
    assert chosen.range == (0, 3)
    assert chosen.written.soc_cones < assumed.written.soc_cones


def test_a_narrow_cone_gets_fewer_rows():
    lower, upper = [0, 1, -0.05, 0, 1, -5], [np.inf, 1, 0.05, np.inf, 1, 5]
    result = expcc.compile(
        expcc.build([1, 0, 0, 1, 0, 0], np.eye(6), np.zeros(6), [("EXP", 3)] * 2, lower=lower, upper=upper)
    )
    assert [scheme["N"] + scheme.get("s", 0) for scheme in result.schemes] == [1, 7]
