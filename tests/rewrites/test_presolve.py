import numpy as np
import pytest

import expcc
from expcc.rewrites.bounds import rows_to_bounds
from expcc.rewrites.presolve import fix_integers, presolve
from tests.helpers import SAMPLES, one_cone


def test_a_cone_on_the_face_becomes_linear():
    model = rows_to_bounds(expcc.read(SAMPLES / "on_off.cbf"))
    reduced = presolve(fix_integers(model, np.array([0, 1, 0, 0, 0, 0.0])))
    assert reduced.kept[0][::3].tolist() == [True, False]
    assert (reduced.values[2], reduced.values[5]) == pytest.approx((3, 0))


def test_positive_z_on_the_face_is_infeasible():
    assert presolve(one_cone([0, 0, 1], [np.inf, 0, 2])) is None
