import cvxpy as cp
import numpy as np
import pytest

from expcc.analysis.diagonal import own_squares


@pytest.mark.parametrize("seed", range(4))
def test_the_diagonal_is_nearly_the_largest_that_leaves_a_convex_rest(seed):
    random = np.random.default_rng(seed)
    matrix, chosen = random.normal(size=(20, 10)) + seed * random.normal(size=(20, 1)), np.arange(10) >= seed
    matrix /= np.linalg.norm(matrix, axis=0)
    units, gram, d = 10 ** random.uniform(-6, 6, 10), matrix.T @ matrix, cp.Variable(10, nonneg=True)
    found = own_squares(matrix * units, chosen) / units**2
    largest = cp.Problem(cp.Maximize(chosen @ d), [gram - cp.diag(d) >> 0]).solve(solver="CLARABEL")
    assert np.linalg.eigvalsh(gram - np.diag(found))[0] > 0 and not found[~chosen].any()
    assert found.sum() >= 0.97 * largest


def test_a_singular_sum_keeps_the_squares_that_it_states():
    matrix = np.array([[1.0, 1, 1], [2, 0, 0]])
    assert own_squares(matrix, np.ones(3, dtype=bool)).tolist() == [4, 0, 0]
