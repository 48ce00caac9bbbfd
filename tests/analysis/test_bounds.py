import numpy as np
import pytest

import expcc
from expcc.analysis.bounds import propagate


@pytest.mark.parametrize(("mismatch", "is_empty"), [(1e-13, False), (1e-8, True)])
def test_halves_of_an_equation_may_differ_in_their_last_digits(mismatch, is_empty):
    """x + y >= 1 + mismatch and x + y <= 1 with x = 0, and then x again from y."""
    model = expcc.build(
        [0, 0], [[1, 1], [-1, -1]], [-1 - mismatch, 1], [("L+", 2)], lower=0, upper=[0, np.inf]
    )
    assert propagate(model).is_empty == is_empty
