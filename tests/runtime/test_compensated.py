from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from expcc.runtime.compensated import compensated_product


@pytest.mark.parametrize("seed", range(5))
def test_a_product_that_cancels_agrees_with_rational_arithmetic(seed):
    random = np.random.default_rng(seed)
    powers = np.vander(2019 + random.uniform(-5, 5, 12), 5) * 10.0 ** random.integers(-9, 9, (12, 1))
    inverse = np.linalg.inv(np.linalg.qr(powers / powers[:, -1:]).R)
    rational = np.vectorize(Fraction, otypes=[object])
    exact = (rational(powers) @ rational(inverse)).astype(float)
    found = compensated_product(sparse.csr_array(powers), sparse.csr_array(inverse)).toarray()
    assert found == pytest.approx(exact, rel=1e-14, abs=0)
    assert powers @ inverse != pytest.approx(exact, rel=1e-8, abs=0)


def test_a_product_with_no_terms_is_zero():
    product = compensated_product(sparse.csr_array((2, 3)), sparse.csr_array(np.ones((3, 4))))
    assert product.shape == (2, 4) and not product.nnz
