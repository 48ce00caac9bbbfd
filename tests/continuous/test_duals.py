import numpy as np
import pytest

import expcc

CONES = [("L=", 1), ("L-", 1), ("L+", 2), ("Q", 3), ("QR", 3), ("EXP", 3), ("EXP*", 3)]
CONES += [("POW", 3, [1, 3]), ("POW*", 3, [1, 3])]


def boundary_pairs(random):
    """For each cone, a point s and a dual point y with s y = 0, from the cones' definitions."""
    r, (p, q), a = random.uniform(-1, 1), random.uniform(0.5, 2, 2), np.array([0.25, 0.75])
    exp = [np.exp(r), 1, r], [np.exp(-r), r - 1, -1]
    mean = np.prod([p, q] ** a)
    power = [p, q, mean], [*(a * mean / [p, q]), -1]
    soc = [np.hypot(p, q), p, q], [np.hypot(p, q), -p, -q]
    rotated = [p, q, np.sqrt(2 * p * q)], [q, p, -np.sqrt(2 * p * q)]
    pairs = [([0, 0, 0, p], [r, -p, q, 0]), soc, rotated, exp, exp[::-1], power, power[::-1]]
    return (np.concatenate(side) for side in zip(*pairs, strict=True))


@pytest.mark.parametrize("seed", range(8))
def test_duals_are_those_that_the_model_was_made_from_in_any_units(seed):
    random = np.random.default_rng(seed)
    s, y = boundary_pairs(random)
    A, x = random.normal(size=(len(s), 14)), random.normal(size=14)
    columns, worth, sign = 10 ** random.uniform(-6, 6, 14), 10 ** random.uniform(-6, 6), (-1) ** seed
    rows = np.repeat(10 ** random.uniform(-6, 6, len(CONES)), [cone[1] for cone in CONES])
    model = expcc.build(
        sign * worth * columns * (y @ A),
        rows[:, None] * A * columns,
        rows * (s - A @ x),
        CONES,
        maximize=sign < 0,
    )
    assert expcc.solve(model).duals * rows / worth == pytest.approx(y, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_infeasible_model_has_a_certificate(unit):
    # exp(x) <= 2 and x >= 1
    A, b = unit * np.array([[1.0], [0], [0], [1]]), np.array([-unit, 2 * unit, unit, 0])
    result = expcc.solve(expcc.build([1], A, b, [("L+", 1), ("EXP", 3)]))
    y = result.duals / result.duals[0]
    assert result.status == "infeasible" and result.duals[0] > 0
    assert y @ A / unit == pytest.approx([0], abs=1e-7) and y @ b < 0
    assert y[1] >= -y[3] * np.exp(y[2] / y[3] - 1) > 0


def test_a_row_of_integers_alone_has_zero():
    assert expcc.solve(expcc.build([1], np.eye(1), [-0.5], [("L+", 1)], integers=[0])).duals == [0]
