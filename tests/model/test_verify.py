import math

import numpy as np
import pytest

import expcc
from benchmarks.rescaling import CHANGES
from expcc.model.verify import max_violation, violations
from tests.helpers import in_other_units, one_cone


@pytest.mark.parametrize(
    ("point", "feasible"),
    [
        ((math.e, 1, 1), True),
        ((math.e - 1e-5, 1, 1), False),
        ((0, 0, -5), True),
        ((1e12, 0, 1e-3), False),
        ((-1e-3, 0, -1), False),
        ((5, -1e-3, -1), False),
        ((0, 1, -800), True),
        ((1e9, 1, 800), False),
        ((1, 1e7, -1.5e8), False),
        ((-50, 0, -1e9), False),
        ((1e9, 1, math.log(1e9) + 1e-3), False),
    ],
)
def test_the_exponential_cone_with_its_face(point, feasible):
    assert expcc.check(one_cone(-np.inf, np.inf), point).feasible == feasible


@pytest.mark.parametrize(
    ("cone", "point", "feasible"),
    [
        ("Q", (5, 3, 4), True),
        ("Q", (-5, 3, 4), False),
        ("QR", (1, 2, 2), True),
        ("QR", (1, 2, 2.001), False),
        ("QR", (-1, -2, 0), False),
        ("EXP*", (2 * math.exp(-2.5), 3, -2), True),
        ("EXP*", (2 * math.exp(-2.5) - 1e-4, 3, -2), False),
    ],
)
def test_the_other_cones(cone, point, feasible):
    assert (
        expcc.check(expcc.build(np.zeros(3), np.eye(3), np.zeros(3), [(cone, 3)]), point).feasible == feasible
    )


ALL_CONES = [("L+", 2), ("L=", 1), ("Q", 3), ("QR", 4), ("EXP", 3), ("POW", 4, [1, 2]), ("POW*", 3, [1, 2.5])]
ON_THEIR_SURFACES = [0, 0, 0, 5, 3, 4, 2.5, 5, 3, 4, 2 * math.e, 2, 2, 5, 5, 3, 4, 1 / 3.5, 2.5 / 3.5, 1]


@pytest.mark.parametrize("seed", range(6))
def test_no_change_of_units_changes_a_violation(tmp_path, seed):
    random = np.random.default_rng(seed)
    size = len(ON_THEIR_SURFACES)
    matrix = np.column_stack([np.diag(random.uniform(0.5, 2, size)), random.normal(size=size)])
    point = np.append(random.uniform(1, 3, size), 2.0)
    model = expcc.build(point, matrix, ON_THEIR_SURFACES - matrix @ point, ALL_CONES, integers=[size])
    point[:size] *= 1 + 10 ** random.uniform(-7, -3) * random.normal(size=size)
    found = violations(model, point)
    assert max_violation(model, point) > 0
    for change in set(CHANGES) - {"plain"}:  # which rounds away one of two constants of unlike size
        changed, _, columns = in_other_units(model, tmp_path, 1e9, seed, (change,))
        for kind, amounts in violations(changed, point * columns).items():
            assert amounts == pytest.approx(found[kind], rel=1e-5, abs=1e-12)


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_a_square_in_its_plain_spelling_keeps_its_digits(size):
    """t >= r^2 as (1 + t, 1 - t, 2 r)."""
    model = expcc.build([1, 0], [[1, 0], [-1, 0], [0, 2]], [1, 1, 0], [("Q", 3)])
    assert max_violation(model, np.array([size**2, size])) == 0
    assert max_violation(model, np.array([0.999 * size**2, size])) == pytest.approx(1e-3 / 3, rel=1e-2)


def test_a_row_of_integers_must_hold_exactly():
    model = expcc.build([1, 1], [[1, 1]], [-3e12], [("L-", 1)], integers=[0, 1])
    assert expcc.check(model, [1e12, 2e12]).feasible
    assert not expcc.check(model, [1e12, 2e12 + 1]).feasible
