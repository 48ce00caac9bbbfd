"""The model families of Ye and Xie's experiments."""

import math

import numpy as np

from expcc.errors import UsageError
from expcc.families.draft import Draft, constants, guard_size, times, total
from expcc.model import AT_LEAST, AT_MOST, EQUAL, Affine, Model, Vector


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
    """A packing or covering model over x in [0, 1]. What is not given is as in the paper.

    Packing is min sum exp(-c x) with A x <= b, and covering is min sum (c x) log(c x) with A x >= b.
    """
    is_binary = kind == "binary"
    n, step = n or ({"packing": 100, "covering": 50}[family] if is_binary else 200), 5 if is_binary else 10
    if paper and p % step:
        raise UsageError(f"the paper's {kind} instances have -p {step}, {2 * step}, {3 * step}, ...")
    guard_size(n * (m + p))
    random = np.random.RandomState(seed)
    for terms in range(step, p + 1, step) if paper else [p]:  # the paper draws a whole table from one stream
        c, A = random.randint(10, size=(terms, n)) / n, random.randint(10, size=(m, n)).astype(float)
    draft, binaries = Draft(), {"binary": n, "mixed": n // 2, "continuous": 0}[kind]
    x = draft.variables(n, 0, 1, whole=np.arange(n) < binaries)
    if family == "packing":
        draft.require(times(A, x), AT_MOST, b or (4 * n if is_binary else 2 * n))
        draft.minimise(1, draft.exp(times(-c, x)))
    else:
        draft.require(times(A, x), AT_LEAST, b or 2 * n)
        draft.minimise(1, entropies := draft.variables(p))
        draft.require_cones(constants(1, p), times(c, x), entropies * -1.0)
    return draft.finished()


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
    draft = Draft()
    theta, used, sizes, losses = draft.variables(d), draft.binaries(d), draft.variables(d), draft.variables(n)
    margins = times((1 - 2 * labels)[:, None] * features, theta)
    chances = draft.exp(Affine.stack(margins - losses, losses * -1.0))
    draft.require(total(used), EQUAL, min(k, d))
    draft.require(chances[:n] + chances[n:], EQUAL, 1)
    for limit in (used * big_m, sizes):
        draft.require(Affine.stack(limit + theta, limit - theta), AT_LEAST, 0)
    draft.minimise(penalty, sizes)
    draft.minimise(1 / n, losses)
    return draft.finished()


def with_products(features: Vector) -> Vector:
    """All products x_j x_k with j <= k."""
    guard_size(features.size * (features.shape[1] + 1) // 2)
    j, k = np.triu_indices(features.shape[1])
    with np.errstate(over="ignore"):  # the model refuses what is not finite
        return features[:, j] * features[:, k]
