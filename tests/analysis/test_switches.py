"""What a literal implies, against linear programs."""

import numpy as np
import pytest
from scipy import optimize

import expcc
from expcc.analysis.bounds import propagate
from expcc.analysis.switches import NO_LITERAL, Switches
from expcc.model import Affine


def model_of(matrix, constant, equations, binaries, lower=-np.inf, upper=np.inf):
    width, is_binary = matrix.shape[1], np.arange(matrix.shape[1]) < binaries
    cones = [("L=", equations)] * bool(equations) + [("L+", len(matrix) - equations)]
    bounds = {"lower": np.where(is_binary, 0, lower), "upper": np.where(is_binary, 1, upper)}
    return expcc.build(np.zeros(width), matrix, constant, cones, integers=is_binary, **bounds)


@pytest.mark.parametrize("seed", [0, 1, *range(3, 9)])
def test_no_implied_bound_cuts_a_point_off(seed):
    random = np.random.default_rng(seed)
    matrix = random.integers(-9, 10, (6, 7)) * (random.random((6, 7)) < 0.35) / 3
    constant = random.integers(0, 4, 6) * np.array([0, 1, 1, 1, 1, 1]) / 2
    model = model_of(matrix, constant, 1, 3, -4, 4)
    found = Switches.of(model, propagate(model))
    assert (found.depth > 0).any()
    for key, low, high in zip(found.keys, found.lower, found.upper, strict=True):
        (binary, value), column = divmod(key // 7, 2), key % 7
        lower, upper = model.lower.copy(), model.upper.copy()
        lower[binary] = upper[binary] = value
        rows = optimize.LinearConstraint(matrix, -constant, np.append(0, np.full(5, np.inf)))
        for way, bound in ((1, low), (-1, high)):
            least = optimize.milp(
                way * np.eye(7)[column], constraints=rows, integrality=model.integer, bounds=(lower, upper)
            )
            assert least.fun is None or way * bound <= least.fun + 1e-6


def test_a_switch_is_found_behind_another_binary_an_absolute_value_and_an_alias():
    """y = 3 x + 2, |x| <= u, u <= 9 c, and c <= b. The last variable has no switch."""
    rows = [
        [0, 0, 0, 3, -1, 0],
        [0, 0, 1, 1, 0, 0],
        [0, 0, 1, -1, 0, 0],
        [0, 9, -1, 0, 0, 0],
        [1, -1, 0, 0, 0, 0],
    ]
    model = model_of(np.array(rows, dtype=float), [2, 0, 0, 0, 0], 1, 2)
    literals, values = Switches.of(model, propagate(model)).fixing(Affine.variables(np.array([3, 4, 5])))
    assert literals.tolist() == [2, 2, NO_LITERAL]  # c = 0, which is nearer than b = 0
    assert values[:2].tolist() == [0, 2]


@pytest.mark.parametrize("switched", [0.0, 5.0])
def test_a_term_within_the_rounding_of_its_row_is_not_held_at_zero(switched):
    """y + 5 u - 1e-16 x >= 11 with y <= 11 leaves no room at u = 0, and says nothing of x."""
    model = model_of(np.array([[switched, -1e-16, 1.0]]), np.array([-11.0]), 0, 1, -4, 11)
    box = propagate(model)
    assert box.upper[1] == 11 and Switches.of(model, box).bounds(np.array([1]))[1] == 11
