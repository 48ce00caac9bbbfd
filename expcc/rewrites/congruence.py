"""A matrix that is nearly singular at every point is restated as T X T', which is near the identity.

That is so for a polynomial in kelvin or in years. T has an inverse, so the cone is the same. Scaling the
diagonal does not help, and a solver would resolve only the largest eigenvalues.
"""

from dataclasses import replace
from functools import reduce
from operator import matmul

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.cones.semidefinite import Stack
from expcc.model import Affine, Mask, Model, Semidefinite, Vector
from expcc.runtime.compensated import compensated_product

# Each is the size of an eigenvalue, against a diagonal of 1.
_NEARLY_SINGULAR = 1e-4
_LEAST = 1e-13  # a smaller one may be the rounding of a 0

_PRODUCTS_AT_ONCE = 2**19  # about 50 MB


def nearly_singular(model: Model, box: Box) -> list[tuple[Stack, Mask, Vector]]:
    """Each stack that has such matrices, with which those are, and T for each."""
    if not len(psd := model.psd) or box.is_empty:
        return []
    entries = psd.body(_arbitrary_weights(psd, box))
    found = ((stack, *_factors(stack, entries)) for stack in psd.stacks)
    return [each for each in found if each[1].any()]


def well_conditioned(model: Model, box: Box) -> tuple[Model, sparse.csr_array] | None:
    """The model with such matrices restated, and the map to their new entries; None if it has none."""
    if not (found := nearly_singular(model, box)):
        return None
    steps = [step for stack, chosen, factors in found for step in stack.congruence(chosen, factors)]
    terms = sparse.hstack([model.psd.body.matrix, model.psd.body.constant[:, None]], format="csr")
    for step in steps:
        terms = _product(step, terms)
    body = Affine(terms[:, :-1], terms[:, [-1]].toarray().ravel())
    return replace(model, psd=replace(model.psd, body=body)), reduce(matmul, reversed(steps))


def _product(step: sparse.csr_array, terms: sparse.csr_array) -> sparse.csr_array:
    """Return `step @ terms`, whose sums cancel to the size of the least eigenvalue, a few rows at a time."""
    block = np.cumsum(step.astype(bool) @ np.diff(terms.indptr).astype(np.int64)) // _PRODUCTS_AT_ONCE
    parts = (compensated_product(step[block == each], terms) for each in np.unique(block))
    return sparse.vstack(list(parts), format="csr")


def _arbitrary_weights(psd: Semidefinite, box: Box) -> Vector:
    """Well inside the box for the bounded variables whose own 2 x 2 minors hold, and 0 for the others.

    Those are the weights of a design. A helper, such as a factor's entry, would make any matrix look regular.
    """
    terms, (first, second) = psd.body.wide(len(box.lower)), psd.limiting
    roots = terms.maximum(0).sqrt()
    is_weight = (abs(terms) > (1 + tolerances.CONE_ROUNDING) * roots[first] * roots[second]).sum(axis=0) == 0
    shares = np.random.default_rng(0).uniform(0.25, 0.75, len(box.lower))
    with np.errstate(all="ignore"):
        inside = box.lower + shares * (box.upper - box.lower)
    return np.where(np.isfinite(inside) & is_weight, inside, 0.0)


def _factors(stack: Stack, entries: Vector) -> tuple[Mask, Vector]:
    """Which matrices are nearly singular on their positive heads, and T for each of those."""
    is_in = entries[stack.heads] > 0
    roots = np.sqrt(np.where(is_in, entries[stack.heads], 1.0))
    with np.errstate(all="ignore"):
        scaled = np.nan_to_num(
            entries[stack.places] / roots[:, :, None] / roots[:, None, :], posinf=0, neginf=0
        )
    blocks = np.where(is_in[:, :, None] & is_in[:, None, :], scaled, np.eye(is_in.shape[1]))
    values, vectors = np.linalg.eigh(blocks)
    least = abs(values).min(axis=1)
    is_chosen = (least < _NEARLY_SINGULAR) & (least > _LEAST * np.maximum(1.0, -values[:, 0]))
    halves = vectors[is_chosen] * np.sqrt(abs(values[is_chosen]))[:, None, :]
    triangles = np.linalg.qr(halves.swapaxes(1, 2)).R.swapaxes(1, 2)  # Cholesky's factors of |X|
    factors = np.tril(np.linalg.inv(triangles))
    is_own = (is_in[:, :, None] & is_in[:, None, :])[is_chosen]
    return is_chosen, np.where(is_own, factors, np.eye(is_in.shape[1])) / roots[is_chosen][:, None, :]
