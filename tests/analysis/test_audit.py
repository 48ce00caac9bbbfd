"""Which cuts put a MILP solver's bound in doubt."""

import numpy as np
import pytest

import expcc
from expcc.analysis.audit import audit
from expcc.model import Affine, Rows


@pytest.mark.parametrize(
    ("slope", "most", "is_doubted"),
    [(1e-3, 300, False), (3e-8, 300, True), (3e-16, 300, False), (3e-16, np.inf, True), (3e-8, 1, False)],
)
def test_a_tiny_slope_on_an_integer_is_doubted_unless_it_is_rounding(slope, most, is_doubted):
    model = expcc.build([1, 1], [[1, 1]], [0], [("L+", 1)], lower=[0, 0], upper=[most, 9], integers=[0])
    cut = Rows.of(Affine.row(np.array([slope, -1.0]), 0.9))
    assert (audit(model, str, cut) is not None) == is_doubted
