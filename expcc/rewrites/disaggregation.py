"""Long second-order cones as rotated triples, after Vielma, Dunning, Huchette and Lubin."""

from dataclasses import replace

import numpy as np

from expcc.cones import second_order
from expcc.model import Affine, Model, Rows, SecondOrder
from expcc.rewrites.base import Rewrite
from expcc.runtime.arrays import summing


def disaggregate(model: Model) -> Rewrite:
    """The model with every second-order cone as rotated triples, which few cuts approximate well.

    2ab >= |u|^2 becomes 2 a s_i >= u_i^2 with sum s_i <= b; a plain cone has a = t and b = t/2.
    The triples follow the order of the tail entries.
    """
    before, soc = model, model.soc
    if not len(soc):
        return Rewrite(model)
    body, tail = soc.body, ~soc.is_head
    a, b = body[soc.starts], body[soc.starts + soc.rotated] * np.where(soc.rotated, 1.0, 0.5)
    model, shares = model.with_helpers(np.zeros(tail.sum()))
    owner = soc.owner[tail]
    sums = summing(owner, len(soc))
    model = model.with_rows(Rows.of(Affine.stack(a, b - shares.combined(sums))).informative())
    triples = Affine.interleave(a[owner], shares, body[tail])
    return Rewrite.with_helpers(
        before,
        replace(model, soc=SecondOrder.rotated_triples(triples)),
        lambda point: second_order.least_shares(triples(np.append(point, np.zeros(len(shares))))),
    )
