"""Symmetric matrices as sums of squares, or as squares less one product. Linear algebra only."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from expcc.algebra.forms import Form
from expcc.model import Vector

Symmetric = dict[int, dict[int, float]]  # by row and column; both triangles, and no zeros
Squares = list[tuple[Form, float]]  # the sum of weight * form^2

# Q passes as L L' if no entry differs by more than this share of sqrt(Q_ii Q_jj). That is the rounding of
# a singular matrix that was printed to 15 digits and then factored; any more is a negative eigenvalue.
_RESIDUAL = 1e-12
_NOISE = 1e-13  # of sqrt(Q_jj): a smaller entry of a factor is the rounding of its pivots, and is 0
_NULL_PIVOT = 1e-9  # of Q_jj: a smaller pivot may come from the shift alone
_DENSE_ORDER, _DENSE_SHARE = 200, 0.1  # a larger matrix with a smaller share of nonzeros stays sparse
_LARGEST_DENSE = 4000  # order up to which a sparse matrix that fails is tried again, with pivoting
_FEW, _SURPLUS = 8, 1.5  # squares are made fewer from this many on, and from so many for each term
_LARGEST_CONE = 500  # order of an indefinite block that is searched for a cone


def blocks(matrix: Symmetric) -> Iterator[list[int]]:
    """The sets of terms that the matrix connects."""
    seen = set()
    for first in matrix:
        if first not in seen:
            seen.add(first)
            block = [first]
            for term in block:
                new = matrix[term].keys() - seen
                seen |= new
                block += new
            yield sorted(block)


def squares(matrix: Symmetric, block: list[int]) -> Squares | None:
    """One block as a sum of squares, by Cholesky's method; None unless it is positive semidefinite."""
    diagonal = [matrix[term].get(term, 0.0) for term in block]
    if not all(value > 0 for value in diagonal):
        return None
    if len(block) == 1:
        return [(((block[0], 1.0),), diagonal[0])]
    scale, order = np.sqrt(diagonal), len(block)
    rows, columns, values = _entries(matrix, block)
    values = values / scale[rows] / scale[columns]
    if not (abs(values) <= 1 + _RESIDUAL).all():
        return None
    factor = None
    if is_sparse := order > _DENSE_ORDER and len(values) < _DENSE_SHARE * order**2:
        factor = _sparse_factor(sparse.csc_array((values, (rows, columns)), shape=(order, order)))
    if factor is None and (not is_sparse or order <= _LARGEST_DENSE):
        unit = np.zeros((order, order))
        unit[rows, columns] = values
        factor = _pivoted_factor(unit)
    if factor is None:
        return None
    return _rows_as_squares(factor, block, scale)


def fewer(found: Squares) -> Squares:
    """An equal sum, by QR: many dense squares of few terms, as in least squares, become one a term."""
    if len(found) < _FEW:
        return found
    terms = sorted({term for line, _ in found for term, _ in line}, key=lambda term: (term < 0, term))
    count, size = len(terms), sum(len(line) for line, _ in found)
    if len(found) < _SURPLUS * count or size < max(count**2 / 2, _DENSE_SHARE * count * len(found)):
        return found
    place, matrix = {term: j for j, term in enumerate(terms)}, np.zeros((len(found), count))
    for row, (line, weight) in zip(matrix, found, strict=True):
        row[[place[term] for term, _ in line]] = np.array([value for _, value in line]) * np.sqrt(weight)
    scale = np.linalg.norm(matrix, axis=0)
    if not (np.isfinite(scale).all() and scale.all()):
        return found
    factor = np.linalg.qr(matrix / scale, mode="r")
    return _rows_as_squares(factor, terms, scale)


def _rows_as_squares(factor: Vector | sparse.csr_array, terms: list[int], scale: Vector) -> Squares:
    lines: list[list[tuple[int, float]]] = [[] for _ in range(factor.shape[0])]
    rows, columns = (abs(factor) > _NOISE).nonzero()
    for row, column, value in zip(
        rows.tolist(), columns.tolist(), (factor[rows, columns] * scale[columns]).tolist(), strict=True
    ):
        lines[row].append((terms[column], value))
    return [_with_unit_size(sorted(line)) for line in lines if line]


def _with_unit_size(line: list[tuple[int, float]]) -> tuple[Form, float]:
    """The line's square as a form and a weight. With 1 as its largest coefficient, it has natural units."""
    size = max((value for term, value in line if term >= 0), key=abs, default=line[0][1])
    return tuple([(term, value / size) for term, value in line]), size * size


def _entries(matrix: Symmetric, block: list[int]) -> tuple[np.ndarray, np.ndarray, Vector]:
    rows = np.repeat(np.arange(len(block)), [len(matrix[term]) for term in block])
    columns = np.searchsorted(block, [other for term in block for other in matrix[term]])
    return rows, columns, np.array([value for term in block for value in matrix[term].values()])


def _pivoted_factor(unit: Vector) -> Vector | None:
    """U with U'U near the matrix, and no more rows than its rank."""
    from scipy.linalg import lapack

    upper, pivots, rank, _ = lapack.dpstrf(unit, tol=_RESIDUAL / 2)
    factor = np.triu(upper[:rank])[:, np.argsort(pivots)]
    return factor if abs(factor.T @ factor - unit).max() <= _RESIDUAL else None


def _sparse_factor(unit: sparse.csc_array) -> sparse.csr_array | None:
    """U with U'U near the matrix, from an LU without pivoting. A tiny shift lets a singular one through."""
    from scipy.sparse.linalg import splu

    shifted = sparse.csc_array(unit + sparse.eye_array(unit.shape[0]) * _RESIDUAL / 100)
    try:
        lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots = lu.U.diagonal()
    if not (pivots > 0).all():
        return None
    factor = sparse.csr_array(sparse.diags_array(pivots**-0.5) @ lu.U)[:, lu.perm_c]
    versions = factor[pivots > _NULL_PIVOT], factor
    tried = versions[: 1 + (len(pivots) > _LARGEST_DENSE)]  # or pivoting will do better than tiny squares
    return next((u for u in tried if abs(u.T @ u - unit).max() <= _RESIDUAL), None)


def squares_less_product(matrix: Symmetric, block: list[int]) -> tuple[Squares, Form, Form] | None:
    """(squares, f, g) with the block equal to squares - f g, if it has just one negative eigenvalue.

    Squares are completed on positive diagonal entries while there are any. The product is taken out at a
    zero diagonal entry if there is one, so that x^2 - y z gives y and z themselves, whose signs are known.
    """
    if len(block) > _LARGEST_CONE:
        return None
    rest = np.zeros((len(block), len(block)))
    rows, columns, values = _entries(matrix, block)
    rest[rows, columns] = values
    sizes, found, product = abs(rest), [], None

    def form(vector: Vector) -> Form:
        return tuple((block[i], float(vector[i])) for i in np.flatnonzero(vector))

    while rest.any():
        diagonal = rest.diagonal()
        if len(positive := np.flatnonzero(diagonal > 0)):
            i = positive[-1]  # the constant is first in the block, and so is taken last
            left, right = rest[i] / rest[i, i], rest[i].copy()
            found.append((form(left), float(rest[i, i])))
        elif product:
            return None
        elif len(hollow := np.flatnonzero((diagonal == 0) & rest.any(axis=1))):
            j = hollow[-1]
            i = np.flatnonzero(rest[j])[-1]
            left = rest[j] / rest[i, j]
            right = 2 * rest[i] - rest[i, i] * left
            product = form(left), form(-right)
        else:
            i = np.flatnonzero(diagonal)[-1]
            left, right = rest[i] / np.sqrt(-rest[i, i]), -rest[i] / np.sqrt(-rest[i, i])
            product = form(left), form(left)
        step = (np.outer(left, right) + np.outer(right, left)) / 2
        rest, sizes = rest - step, sizes + abs(step)
        if not np.isfinite(rest).all():
            return None
        rest[abs(rest) <= _RESIDUAL * sizes] = 0.0
    return product and (found, *product)
