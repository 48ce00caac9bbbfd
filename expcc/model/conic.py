"""From CBF's form, blocks of variables and of rows `A x + b` in cones, to a Model.

Eleven kinds of block become rows and four kinds of cone. Dual cones are mapped to their primal ones, and
rotated cones are recovered from their plain spelling. `Origins` keeps the way back, for messages and duals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from expcc.cones import exponential
from expcc.cones.semidefinite import order_of, triangle
from expcc.errors import InputError
from expcc.model import Affine, Indices, Mask, Model, Origins, Power, Rows, SecondOrder, Semidefinite, Vector
from expcc.model.fractions import may_be_rounded, with_fractions
from expcc.runtime.arrays import marked, runs

# In this order, a linear cone's code minus that of L= is its sense. PSD is a matrix's lower triangle,
# for which a file has items of its own.
CONE_NAMES = ("F", "L-", "L=", "L+", "Q", "QR", "EXP", "EXP*", "PSD", "POW", "POW*")
FREE, NONPOSITIVE, ZERO, NONNEGATIVE, Q, QR, EXP, DUAL_EXP, PSD, POW, DUAL_POW = range(len(CONE_NAMES))
_LEAST_WEIGHT = 1e-300  # of a cone's largest: x to this power is 1, and a weight of 0 would mark a tail


@dataclass(frozen=True)
class Blocks:
    """Consecutive blocks: the code of each one's cone, its size, and for a power cone a group of weights."""

    kinds: Indices
    sizes: Indices
    heads: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))  # count of each group
    weights: Vector = field(default_factory=lambda: np.zeros(0))  # all of them, in order

    def first_misfit(self) -> tuple[int, str] | None:
        """The first block whose size its cone does not allow, and what was expected."""
        is_exp = (self.kinds == EXP) | (self.kinds == DUAL_EXP)
        least = np.where(self.kinds == QR, 2, np.where(self.kinds == Q, 1, 0))
        least[self.kinds >= POW], is_matrix = self.heads, self.kinds == PSD
        is_bad = np.where(is_exp, self.sizes != 3, self.sizes < least)
        is_bad[is_matrix] = triangle(order_of(np.maximum(self.sizes[is_matrix], 1))) != self.sizes[is_matrix]
        bad = np.flatnonzero(is_bad)
        if not len(bad):
            return None
        i = int(bad[0])
        size = "size 3" if is_exp[i] else f"a size of at least {least[i]}"
        size = "a size n (n + 1) / 2" if is_matrix[i] else size
        weights = f", which has {least[i]} weights" if self.kinds[i] >= POW else ""
        return i, f"expected {size} for the cone {CONE_NAMES[self.kinds[i]]}{weights}"

    def with_matrices(self, orders: Indices) -> "Blocks":
        kinds = np.append(self.kinds, np.full(len(orders), PSD, dtype=self.kinds.dtype))
        return replace(self, kinds=kinds, sizes=np.append(self.sizes, triangle(orders)))


def assemble(
    objective: tuple[Vector, float, bool],
    integers: Indices,
    variables: Blocks,
    constraints: Blocks,
    body: Affine,
    is_bounded: Mask | bool = False,
) -> Model:
    """The model, with its blocks sorted by kind. The objective is (costs, constant, maximize).

    A continuous variable counts as a helper if it has no cost, unless it `is_bounded` by more than its sign.
    """
    width = len(objective[0])
    variable_kind = np.repeat(variables.kinds.astype(np.int8), variables.sizes)
    lower = np.where((variable_kind == ZERO) | (variable_kind == NONNEGATIVE), 0.0, -np.inf)
    upper = np.where((variable_kind == ZERO) | (variable_kind == NONPOSITIVE), 0.0, np.inf)

    # A cone on variables is a cone on rows of the identity.
    in_cone, conic = np.flatnonzero(variable_kind >= Q), variables.kinds >= Q
    origin = np.concatenate([-1 - in_cone, np.arange(len(body))])
    body = Affine.stack(Affine.variables(in_cone), body)
    kinds = np.concatenate([variables.kinds[conic], constraints.kinds]).astype(np.int8)
    sizes = np.concatenate([variables.sizes[conic], constraints.sizes])
    kind = np.repeat(kinds, sizes)

    linear = (kind > FREE) & (kind < Q)
    integer, notes = marked(integers, width), tuple[str, ...]()
    is_helper = ~(integer | is_bounded) & (objective[0] == 0)
    if may_be_rounded(body, integer, is_helper):
        is_first = (kind < Q) | marked((np.cumsum(sizes) - sizes)[sizes > 0], len(kind))
        body, notes = with_fractions(body, np.cumsum(is_first), integer, is_helper)
    blocks = (kinds == EXP) | (kinds == DUAL_EXP), (kinds == Q) | (kinds == QR), kinds >= POW, kinds == PSD
    entries = [np.repeat(chosen, sizes) for chosen in blocks]
    (exp, soc, power, psd), (is_exp, is_soc, is_power, is_psd) = (body[chosen] for chosen in entries), blocks

    is_dual = kinds[is_exp] == DUAL_EXP
    exp_map = exponential.from_dual(is_dual) if is_dual.any() else None
    norms, soc_map = with_rotated_recovered(SecondOrder(soc, sizes[is_soc], kinds[is_soc] == QR))
    means = _power_cones(power, sizes[is_power], variables, constraints)
    factors = means.from_dual(kinds[is_power] == DUAL_POW)
    maps = exp_map, soc_map, sparse.diags_array(factors, format="csr"), None
    return Model(
        *objective,
        lower,
        upper,
        integer,
        original=width,
        rows=Rows(body[linear], kind[linear] - ZERO),
        exp=exp if exp_map is None else exp.combined(exp_map),
        soc=norms,
        power=replace(means, body=power * factors),
        psd=Semidefinite(psd, sizes[is_psd], np.flatnonzero(is_psd) < conic.sum()),
        origins=Origins(len(body) - len(in_cone), origin[linear], tuple(origin[e] for e in entries), maps),
        notes=notes,
    )


def _power_cones(body: Affine, sizes: Indices, *blocks: Blocks) -> Power:
    """The power cones, with the weights of each scaled to sum to 1."""
    (owner, place), weights = runs(sizes), np.zeros(len(body))
    is_head = place < np.concatenate([part.heads for part in blocks])[owner]
    weights[is_head] = np.concatenate([part.weights for part in blocks])
    if len(weights):  # by the largest first, or the sum could overflow
        largest = np.maximum.reduceat(weights, np.flatnonzero(place == 0))[owner]
        weights = np.maximum(weights / largest, _LEAST_WEIGHT * is_head)
    return Power(body, sizes, weights / np.bincount(owner, weights)[owner])


def with_rotated_recovered(cones: SecondOrder) -> tuple[SecondOrder, sparse.csr_array | None]:
    """The cones, with each plain one that spells a rotated one stated so; and the map to the new entries.

    That spelling, (a + b, a - b, w), loses the smaller of a and b to rounding when it is evaluated. It shows
    in the coefficients: the head and one tail entry have a sum and a difference in which terms cancel.
    """
    body, owner, head = cones.body, cones.owner, cones.starts[cones.owner]
    counts = body.lengths + (body.constant != 0)
    is_candidate = ~cones.is_head & ~cones.rotated[owner] & (counts[head] > 1) & (counts[head] <= 2 * counts)
    if not len(tails := np.flatnonzero(is_candidate)):
        return cones, None
    t, v = (Affine.variables(entries).wide(len(body)) for entries in (head[tails], tails))
    first, second = (part.lengths + (part.constant != 0) for part in (body.mixed(t + v), body.mixed(t - v)))
    gain = counts[head[tails]] + counts[tails] - first - second
    is_cancelled = (gain >= 0) & (np.minimum(first, second) < np.maximum(counts[head[tails]], counts[tails]))
    tails = tails[is_cancelled][np.argsort(-gain[is_cancelled], kind="stable")]
    chosen, best = np.unique(owner[tails], return_index=True)
    if not len(chosen):
        return cones, None
    rotated, factoring = cones.rotated | marked(chosen, len(cones)), cones.factoring(chosen, tails[best])
    return SecondOrder(body.mixed(factoring), cones.sizes, rotated), factoring


def build(
    c: ArrayLike,
    A: Any,
    b: ArrayLike,
    cones: Sequence[tuple[str, int] | tuple[str, int, ArrayLike]],
    *,
    integers: ArrayLike = (),
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    constant: float = 0.0,
    maximize: bool = False,
) -> Model:
    """The model `min c @ x + constant` with consecutive blocks of `A @ x + b` in `cones`.

    `A` is dense or sparse. `cones` holds CBF's names with sizes, such as `("L+", 2)` or `("EXP", 3)`.
    A power cone has its weights too: `("POW", 3, [0.3, 0.7])`. `("PSD", 6)` is the lower triangle of a
    semidefinite 3 x 3 matrix, row by row.
    `integers` holds indices, or is a mask. The arrays are copied.
    """
    try:
        cost, shift = np.array(c, dtype=float), np.array(b, dtype=float)
        matrix = sparse.csr_array(A, dtype=float, copy=True)
        low, high = (np.array(np.broadcast_to(v, cost.shape), dtype=float) for v in (lower, upper))
        names, sizes = [cone[0] for cone in cones], np.array([cone[1] for cone in cones], dtype=float)
        weights = {i: np.array(cone[2:], dtype=float).ravel() for i, cone in enumerate(cones) if cone[2:]}
        chosen, offset = np.asarray(integers), float(constant)
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"the arrays do not form a model: {error}") from error
    if cost.ndim != 1 or shift.ndim != 1 or matrix.shape != (len(shift), len(cost)):
        raise InputError(f"the shapes do not fit: c {cost.shape}, A {matrix.shape}, b {shift.shape}")
    if not all(np.isfinite(values).all() for values in (cost, shift, matrix.data, offset)):
        raise InputError("c, A, b and constant must be finite")
    if not ((low < np.inf) & (high > -np.inf)).all():
        raise InputError("a bound is nan, or infinite on the wrong side")
    if unknown := [name for name in names if name not in CONE_NAMES]:
        raise InputError(f"the cone {unknown[0]!r} is not supported; expected one of {', '.join(CONE_NAMES)}")
    if (sizes % 1).any() or sizes.sum() != len(shift):
        raise InputError(f"the cone sizes must be whole and add up to the {len(shift)} rows of A")
    kinds = np.array([CONE_NAMES.index(name) for name in names], dtype=int)
    for i in sorted({*weights, *np.flatnonzero(kinds >= POW).tolist()}):
        if kinds[i] < POW:
            raise InputError(f"cones[{i}]: the cone {names[i]} takes no weights")
        if not len(weights.get(i, ())) or not (np.isfinite(weights[i]) & (weights[i] > 0)).all():
            raise InputError(
                f"cones[{i}]: expected ({names[i]!r}, size, weights), with positive, finite weights"
            )
    heads = np.array([len(group) for group in weights.values()], dtype=int)
    blocks = Blocks(kinds, sizes.astype(int), heads, np.concatenate([np.zeros(0), *weights.values()]))
    if misfit := blocks.first_misfit():
        raise InputError(f"cones[{misfit[0]}]: {misfit[1]}")
    if chosen.dtype == bool and chosen.shape == cost.shape:
        chosen = np.flatnonzero(chosen)
    if chosen.dtype == bool or not np.isin(chosen, np.arange(len(cost))).all():
        raise InputError(f"integers must be indices below {len(cost)}, or a mask of that length")

    free = Blocks(np.array([FREE]), np.array([len(cost)]))
    is_bounded = (np.isfinite(low) & (low != 0)) | (np.isfinite(high) & (high != 0))
    objective = cost, offset, bool(maximize)
    model = assemble(objective, chosen.astype(int), free, blocks, Affine(matrix, shift), is_bounded)
    return replace(model, lower=low, upper=high)
