"""From CBF's form, blocks of variables and of rows `A x + b` in cones, to a Model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from expcc.errors import InputError
from expcc.model import Affine, Indices, Model, Origins, Rows, SecondOrder, Vector

# In this order, a linear cone's code minus that of L= is its sense.
CONE_NAMES = ("F", "L-", "L=", "L+", "Q", "QR", "EXP", "EXP*")
FREE, NONPOSITIVE, ZERO, NONNEGATIVE, Q, QR, EXP, DUAL_EXP = range(len(CONE_NAMES))


@dataclass(frozen=True)
class Blocks:
    """Consecutive blocks: the code of each one's cone, and its size."""

    kinds: Indices
    sizes: Indices

    def first_misfit(self) -> tuple[int, str] | None:
        """The first block whose size its cone does not allow, and what was expected."""
        is_exp = self.kinds >= EXP
        least = np.where(self.kinds == QR, 2, np.where(self.kinds == Q, 1, 0))
        bad = np.flatnonzero(np.where(is_exp, self.sizes != 3, self.sizes < least))
        if not len(bad):
            return None
        i = int(bad[0])
        size = "size 3" if is_exp[i] else f"a size of at least {least[i]}"
        return i, f"expected {size} for the cone {CONE_NAMES[self.kinds[i]]}"


def assemble(
    objective: tuple[Vector, float, bool],
    integers: Indices,
    variables: Blocks,
    constraints: Blocks,
    body: Affine,
) -> Model:
    """Sort the blocks by kind. The objective is (costs, constant, maximize)."""
    width = len(objective[0])
    variable_kind = np.repeat(variables.kinds.astype(np.int8), variables.sizes)
    lower = np.where((variable_kind == ZERO) | (variable_kind == NONNEGATIVE), 0.0, -np.inf)
    upper = np.where((variable_kind == ZERO) | (variable_kind == NONPOSITIVE), 0.0, np.inf)
    integer = np.zeros(width, dtype=bool)
    integer[integers] = True

    # A cone on variables is a cone on rows of the identity.
    in_cone, conic = np.flatnonzero(variable_kind >= Q), variables.kinds >= Q
    origin = np.concatenate([-1 - in_cone, np.arange(len(body))])
    body = Affine.stack(Affine.variables(in_cone), body)
    kinds = np.concatenate([variables.kinds[conic], constraints.kinds]).astype(np.int8)
    sizes = np.concatenate([variables.sizes[conic], constraints.sizes])
    kind, starts = np.repeat(kinds, sizes), np.cumsum(sizes) - sizes

    linear, is_soc = (kind > FREE) & (kind < Q), (kinds == Q) | (kinds == QR)
    return Model(
        *objective,
        lower,
        upper,
        integer,
        original=width,
        rows=Rows(body[linear], kind[linear] - ZERO),
        exp=_primal(body[kind >= EXP], np.flatnonzero(kinds[kinds >= EXP] == DUAL_EXP)),
        soc=SecondOrder(body[np.repeat(is_soc, sizes)], sizes[is_soc], kinds[is_soc] == QR),
        origins=Origins(origin[linear], origin[starts[kinds >= EXP]], origin[starts[is_soc]]),
    )


def _primal(triples: Affine, dual: Indices) -> Affine:
    """(x, y, z) is in EXP* exactly when (x, -z, z - y) is in EXP."""
    if not len(dual):
        return triples
    y, z = triples[3 * dual + 1], triples[3 * dual + 2]
    order = np.arange(len(triples))
    order[3 * dual + 1], order[3 * dual + 2] = len(triples) + np.arange(2 * len(dual)).reshape(2, -1)
    return Affine.stack(triples, z * -1.0, z - y)[order]


def build(
    c: ArrayLike,
    A: Any,
    b: ArrayLike,
    cones: Sequence[tuple[str, int]],
    *,
    integers: ArrayLike = (),
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    constant: float = 0.0,
    maximize: bool = False,
) -> Model:
    """The model `min c @ x + constant` with consecutive blocks of `A @ x + b` in `cones`.

    `A` is dense or sparse. `cones` holds CBF's names with sizes, such as `("L+", 2)` or `("EXP", 3)`.
    `integers` holds indices, or is a mask. The arrays are copied.
    """
    try:
        cost, shift = np.array(c, dtype=float), np.array(b, dtype=float)
        matrix = sparse.csr_array(A, dtype=float, copy=True)
        low, high = (np.array(np.broadcast_to(v, cost.shape), dtype=float) for v in (lower, upper))
        names, sizes = [name for name, _ in cones], np.array([size for _, size in cones], dtype=float)
        chosen, offset = np.asarray(integers), float(constant)
    except (TypeError, ValueError) as error:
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
    blocks = Blocks(np.array([CONE_NAMES.index(name) for name in names], dtype=int), sizes.astype(int))
    if misfit := blocks.first_misfit():
        raise InputError(f"cones[{misfit[0]}]: {misfit[1]}")
    if chosen.dtype == bool and chosen.shape == cost.shape:
        chosen = np.flatnonzero(chosen)
    if chosen.dtype == bool or not np.isin(chosen, np.arange(len(cost))).all():
        raise InputError(f"integers must be indices below {len(cost)}, or a mask of that length")

    free = Blocks(np.array([FREE]), np.array([len(cost)]))
    model = assemble((cost, offset, bool(maximize)), chosen.astype(int), free, blocks, Affine(matrix, shift))
    return replace(model, lower=low, upper=high)
