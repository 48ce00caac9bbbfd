"""The model families of Ye and Xie's experiments."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from expcc.errors import LimitError, UsageError
from expcc.model import Model, Vector
from expcc.model.conic import build
from expcc.options import Options


def knapsack(
    family: str,
    kind: str,
    n: int | None = None,
    p: int = 10,
    m: int = 100,
    b: float | None = None,
    seed: int = 0,
    paper: bool = False,
) -> Model:
    """A packing or covering model. What is not given is as in the paper."""
    is_binary = kind == "binary"
    n, step = n or ({"packing": 100, "covering": 50}[family] if is_binary else 200), 5 if is_binary else 10
    if paper and p % step:
        raise UsageError(f"the paper's {kind} instances have -p {step}, {2 * step}, {3 * step}, ...")
    if n * (m + p) > Options.max_size:
        raise LimitError(f"this model would have more than {Options.max_size:,} nonzeros")
    c, A = _random_data(n, p, m, seed, range(step, p, step) if paper else ())
    b = b or (4 * n if is_binary and family == "packing" else 2 * n)
    binaries = {"binary": n, "mixed": n // 2, "continuous": 0}[kind]
    return (_packing if family == "packing" else _covering)(c, A, b, binaries)


def _random_data(n: int, p: int, m: int, seed: int, after: Iterable[int]) -> tuple[Vector, Vector]:
    """c and A as the paper draws them. One stream serves a whole table, so `after` lists the earlier p."""
    random = np.random.RandomState(seed)
    for terms in (*after, p):
        c, A = random.randint(10, size=(terms, n)) / n, random.randint(10, size=(m, n))
    return c, A.astype(float)


def _packing(c: Vector, A: Vector, b: float, binaries: int) -> Model:
    """min sum exp(-c x) with A x <= b and x in [0, 1]: the cones (v, 1, -c x)."""
    p, n = c.shape
    entries = [[None, sparse.eye_array(p)], [sparse.csr_array((p, n)), None], [-c, None]]
    return _knapsack_model(entries, (0.0, 1.0, 0.0), A, b, "L-", binaries)


def _covering(c: Vector, A: Vector, b: float, binaries: int) -> Model:
    """min sum (c x) log(c x) with A x >= b and x in [0, 1]: the cones (1, c x, -v)."""
    p, n = c.shape
    entries = [[sparse.csr_array((p, n)), None], [c, None], [None, -sparse.eye_array(p)]]
    return _knapsack_model(entries, (1.0, 0.0, 0.0), A, b, "L+", binaries)


def _knapsack_model(
    entries: list, constants: tuple[float, ...], A: Vector, b: float, cone: str, binaries: int
) -> Model:
    m, n = A.shape
    matrix = sparse.block_array([[sparse.csr_array(A), None], *entries], format="csr")
    p = matrix.shape[1] - n
    return build(
        np.repeat([0.0, 1.0], [n, p]),
        matrix[np.append(np.arange(m), m + _by_cone(p))],
        np.append(np.full(m, -b), np.tile(constants, p)),
        [(cone, m), *[("EXP", 3)] * p],
        integers=np.arange(binaries),
        lower=np.repeat([0.0, -np.inf], [n, p]),
        upper=np.repeat([1.0, np.inf], [n, p]),
    )


def logistic(
    features: Vector, labels: Vector, k: int = 20, penalty: float = 0.01, known_objective: float | None = None
) -> Model:
    """min mean loss + penalty |theta|_1, with k features allowed.

    The variables are theta, the switches, |theta|, the losses t, and two probabilities per row, with
    (p1, 1, (1 - 2y) theta x - t) and (p2, 1, -t) in the cone and p1 + p2 = 1. Since the loss is
    positive, |theta|_1 <= objective/penalty: that is big-M, from theta = 0 or a better known point.
    """
    n, d = features.shape
    big_m = min(known_objective or math.inf, math.log(2)) / penalty
    D, N, empty = sparse.eye_array(d), sparse.eye_array(n), sparse.csr_array((n, d))
    margins = sparse.csr_array((1 - 2 * labels)[:, None] * features)
    blocks = [
        [None, sparse.csr_array(np.ones((1, d))), None, None, None, None],
        [None, None, None, None, N, N],
        *([sign * D, big_m * D, None, None, None, None] for sign in (1, -1)),
        *([sign * D, None, D, None, None, None] for sign in (1, -1)),
        [None, None, None, None, N, None],
        [None, None, None, None, None, N],
        *([empty, None, None, None, None, None] for _ in range(2)),
        [margins, None, None, -N, None, None],
        [None, None, None, -N, None, None],
    ]
    linear, sizes = 1 + n + 4 * d, [d, d, d, n, 2 * n]
    return build(
        np.repeat([0.0, 0.0, penalty, 1 / n, 0.0], sizes),
        sparse.block_array(blocks, format="csr")[np.append(np.arange(linear), linear + _by_cone(2 * n))],
        np.concatenate([[-min(k, d)], -np.ones(n), np.zeros(4 * d), np.tile([0.0, 1.0, 0.0], 2 * n)]),
        [("L=", 1 + n), ("L+", 4 * d), *[("EXP", 3)] * (2 * n)],
        integers=d + np.arange(d),
        lower=np.repeat([-np.inf, 0.0, -np.inf, -np.inf, -np.inf], sizes),
        upper=np.repeat([np.inf, 1.0, np.inf, np.inf, np.inf], sizes),
    )


def with_products(features: Vector) -> Vector:
    """All products x_j x_k with j <= k."""
    j, k = np.triu_indices(features.shape[1])
    return features[:, j] * features[:, k]


def _by_cone(count: int) -> np.ndarray:
    """From all x, all y, all z to one cone's (x, y, z) after another."""
    return np.arange(3 * count).reshape(3, -1).T.ravel()
