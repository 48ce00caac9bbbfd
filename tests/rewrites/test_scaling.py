import numpy as np

import expcc
from expcc.rewrites.scaling import fit_for_a_solver


def test_a_negligible_term_is_relaxed_and_a_small_one_is_kept():
    """The last variable has no upper bound, so its term may matter however small its coefficient is."""
    matrix = [[1, -1, 1e-16, 0], [1, -1, 1e-10, 0], [1, -1, 1e-10, 0], [1, -1, 0, 1e-12]]
    cones = [("L=", 1), ("L+", 1), ("L-", 1), ("L+", 1)]
    model = expcc.build(np.zeros(4), matrix, np.zeros(4), cones, lower=[0, 0, -1, 0], upper=[9, 9, 2, np.inf])
    body = fit_for_a_solver(model.rows, model).body
    fitted = body.wide(4).toarray()
    assert fitted[:3].tolist() == [[1, -1, 0, 0]] * 3
    assert body.constant.tolist() == [0, 2e-10, -1e-10, 0]
    assert fitted[3, 3] > 1e-9 and fitted[3, 3] / fitted[3, 0] == 1e-12
