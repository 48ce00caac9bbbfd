"""The diagonal that a sum of squares can give up: |A x|^2 = x'(A'A - D)x + sum d x^2, with both parts convex.

The square of one switched variable has a perspective form, which is far tighter (Frangioni and Gentile). The
largest D is a semidefinite program, whose structure makes a barrier method a few lines (Dong).
"""

import numpy as np

from expcc.model import Mask, Vector

LARGEST_ORDER = 2000  # of a matrix that is looked at: each look is a dense factorisation
_LARGEST_IMPROVED = 400  # order up to which the barrier method's 30 or so factorisations take under a second
_LEAST_EIGENVALUE = 1e-7  # with a unit diagonal: nearer to singular, a factor loses too many digits
_FIRST_SHARE = 0.95  # of the first guess's largest multiple that leaves the rest semidefinite
_BARRIERS = (0.1, 0.02, 0.004)  # times the mean d: what the last leaves unused is about 1% of the sum
_CENTERED, _MOST_STEPS = 0.5, 20  # Newton's decrement at which the next barrier is taken up


def stated_squares(matrix: Vector) -> Vector:
    """The d of each column that rows of A with no other entry give."""
    return (matrix[(matrix != 0).sum(axis=1) == 1] ** 2).sum(axis=0)


def own_squares(matrix: Vector, chosen: Mask) -> Vector:
    """A large d for each chosen column of A, and 0 for the others."""
    stated, sizes = stated_squares(matrix) * chosen, np.linalg.norm(matrix, axis=0)
    used = np.flatnonzero(sizes)
    among, unit = chosen[used], matrix[:, used] / sizes[used]
    shares = (stated[used] / sizes[used] ** 2)[among]
    if (shares >= _FIRST_SHARE).all() or len(used) > min(len(matrix), LARGEST_ORDER):
        return stated
    if np.linalg.eigvalsh(gram := unit.T @ unit)[0] < _LEAST_EIGENVALUE:
        return stated
    found = np.zeros(len(sizes))
    found[used[among]] = _largest(np.linalg.inv(gram)[np.ix_(among, among)])
    return found * sizes**2 if found.sum() > shares.sum() else stated


def _largest(inverse: Vector) -> Vector:
    """A d of nearly the largest sum that leaves S - D definite, from the inverse of S.

    It starts from a multiple of the part of each variable that no other explains, 1 / diag(S^-1).
    """
    root = np.sqrt(np.diag(inverse))
    d = _FIRST_SHARE / (root**2 * np.linalg.eigvalsh(inverse / np.outer(root, root))[-1])
    if len(d) > _LARGEST_IMPROVED:
        return d
    matrix, d = np.linalg.inv(inverse).astype(float), d / 2
    for share in _BARRIERS:  # maximise sum d / mu + log det (S - D) + sum log d
        mu = share * d.mean()
        for _ in range(_MOST_STEPS):
            rest = np.linalg.inv(matrix - np.diag(d))
            gradient = 1 / mu - np.diag(rest) + 1 / d
            step = np.linalg.solve(rest**2 + np.diag(d**-2.0), gradient)
            decrement = np.sqrt(max(gradient @ step, 0.0))
            d = d + _longest(matrix, d, step, 1 / (1 + decrement)) * step
            if decrement < _CENTERED:
                break
    return d


def _longest(matrix: Vector, d: Vector, step: Vector, safe: float) -> float:
    """A length that keeps well inside. The `safe` one does so by self-concordance, but may be short."""
    length = 1.0
    while length > safe:
        farther = d + 1.5 * length * step
        try:
            if (farther > 0).all():
                np.linalg.cholesky(matrix - np.diag(farther))
                return length
        except np.linalg.LinAlgError:
            pass
        length /= 2
    return safe
