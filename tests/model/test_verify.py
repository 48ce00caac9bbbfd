import math

import numpy as np
import pytest

import expcc
from tests.helpers import one_cone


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
