"""The semidefinite cone's violation, ranges and null vectors, against eigenvalues."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import expcc
from expcc.analysis.bounds import propagate
from expcc.model.verify import max_violation
from expcc.rewrites import congruence
from expcc.rewrites.congruence import nearly_singular, well_conditioned
from expcc.rewrites.presolve import presolve

SEEDS = st.integers(0, 2**32)


def lower(matrix):
    return matrix[np.tril_indices(len(matrix))]


def matrix_variable(order, **bounds):
    size = order * (order + 1) // 2
    return expcc.build(np.zeros(size), np.eye(size), np.zeros(size), [("PSD", size)], **bounds)


def with_least_eigenvalue(rng, least):
    """A matrix with a diagonal of 1 and this least eigenvalue."""
    order = rng.integers(2, 7)
    singular = np.corrcoef(rng.normal(size=(order, order)))
    return singular * (1 - least) + least * np.eye(order)


@given(SEEDS, st.sampled_from([-0.3, -1e-3, -1e-5, 0.0, 1e-9, 0.5]))
@settings(max_examples=60)
def test_the_violation_follows_the_least_eigenvalue_in_any_units(seed, least):
    matrix = with_least_eigenvalue(rng := np.random.default_rng(seed), least)
    model, units = matrix_variable(len(matrix)), 10 ** rng.uniform(-9, 9, len(matrix))
    plain, scaled = (max_violation(model, lower(each)) for each in (matrix, matrix * np.outer(units, units)))
    assert scaled == pytest.approx(plain, rel=1e-4, abs=1e-14)
    assert -least / (2 * len(matrix)) <= plain <= max(-least, 1e-14)


def test_check_names_a_broken_matrix_whose_minors_all_hold():
    matrix = np.full((3, 3), -0.6) + 1.6 * np.eye(3)  # its least eigenvalue is -0.2
    result = expcc.check(matrix_variable(3), lower(matrix) * 1e12)
    assert not result.feasible
    assert (result.violations[0].kind, result.violations[0].where) == ("psd", "PSD cone 0 (from row 0)")
    assert result.max_violation == pytest.approx(0.2 / 2.2)


def test_a_head_of_zero_leaves_its_row_no_room_and_the_others_theirs():
    model = matrix_variable(3)
    assert max_violation(model, np.array([0, 0, 1, 0, 1, 1.0])) == 0
    assert max_violation(model, np.array([0, 1e-30, 1, 0, 0, 1.0])) == 1
    assert max_violation(model, np.array([0, 0, 1, 0, 1.1, 1.0])) > 0.04


@given(SEEDS)
@settings(max_examples=30)
def test_implied_ranges_keep_each_true_point(seed):
    matrix = with_least_eigenvalue(rng := np.random.default_rng(seed), 0.0)
    point = lower(matrix * np.outer(units := 10 ** rng.uniform(-3, 3, len(matrix)), units))
    below, above = rng.choice([0, 0.1, 3, np.inf], (2, len(point))) * abs(point)
    box = propagate(
        matrix_variable(len(matrix), lower=point - below, upper=point + above), through_cones=True
    )
    slack = 1e-9 * abs(point)
    assert (box.lower <= point + slack).all() and (point - slack <= box.upper).all()


def bordered(block, border):
    """Minimise t with [[block, border], [border', t]] semidefinite."""
    entries = lower(np.block([[block, border[:, None]], [border, 0]]))
    return expcc.build([1], np.eye(len(entries))[:, -1:], entries, [("PSD", len(entries))])


@given(SEEDS)
@settings(max_examples=15)
def test_a_singular_block_takes_only_borders_in_its_range(seed):
    rng = np.random.default_rng(seed)
    vectors = rng.normal(size=(2, 4)) * 10 ** rng.uniform(-4, 4, 4)
    block, border = vectors.T @ vectors, np.array([3, -4]) @ vectors
    assert presolve(bordered(block, border * [1, 1, 1, 1.001])) is None
    result = expcc.solve(bordered(block, border))
    assert result.status == "optimal" and result.objective == pytest.approx(25, rel=1e-6)


def test_a_nearly_singular_block_is_restated_and_a_regular_one_is_not():
    vectors = np.vander([2000, 2010, 2020], increasing=True) * 1.0  # a parabola through three years
    model = bordered(vectors.T @ vectors, np.array([1, -2, 2]) @ vectors)
    restated = well_conditioned(model, propagate(model))[0].psd.body
    assert restated.constant[:6] == pytest.approx(lower(np.eye(3)), abs=1e-4)
    assert restated.constant[6:9] @ restated.constant[6:9] == pytest.approx(9, rel=1e-4)
    regular = bordered(np.eye(3) + 1, np.ones(3))
    assert well_conditioned(regular, propagate(regular)) is None


@pytest.mark.parametrize("products_at_once", [7, 10**6])
def test_a_restated_matrix_is_that_of_exact_arithmetic(products_at_once, monkeypatch):
    monkeypatch.setattr(congruence, "_PRODUCTS_AT_ONCE", products_at_once)
    vectors = np.vander([2000.1, 2010.2, 2020.3], increasing=True)
    model = bordered(vectors.T @ vectors, np.array([1, -2, 2]) @ vectors)
    ((stack, _, (factor,)),) = nearly_singular(model, propagate(model))
    exact = np.vectorize(Fraction)
    expected = exact(factor) @ exact(model.psd.body.constant[stack.places[0]]) @ exact(factor).T
    restated = well_conditioned(model, propagate(model))[0].psd.body
    assert restated.constant == pytest.approx(lower(expected.astype(float)), abs=1e-8)
