"""Second-order cones to linear rows."""

import numpy as np

from expcc.compiler.stamping import stamp
from expcc.model import Affine, Model, Rows, SecondOrder, runs
from expcc.model.constraints import informative
from expcc.rewrites.naming import name
from expcc.schemes.polygon import polygon


def split_depth(cones: SecondOrder) -> int:
    """How many three-dimensional cones lie between a head and its farthest tail entry."""
    return max(int(cones.sizes.max(initial=0)) - 2, 1).bit_length()


def linearize(model: Model, cones: SecondOrder, levels: int, inner: bool) -> Model:
    """Add rows that stand for these cones: a tree of three-dimensional ones, then a polygon for each."""
    if not len(cones):
        return model
    model, body = name(model, cones.body, cones.body.lengths > 2, nonnegative=cones.is_head)
    model = model.with_rows(informative(Rows.of(body[cones.is_head])))
    plain = body.combined(cones.rotation())
    owner, place = runs(cones.sizes)
    heads, tails, counts = plain[place == 0], plain[place > 0], cones.sizes - 1

    pieces = []
    while (counts > 2).any():  # replace pairs in each long tail by their norms
        owner, place = runs(counts)
        left = np.flatnonzero((counts[owner] > 2) & (place % 2 == 0) & (place + 1 < counts[owner]))
        model, norms = model.with_helpers(np.zeros(len(left)))
        pieces.append(Affine.interleave(norms, tails[left], tails[left + 1]))
        source = np.arange(len(tails))
        source[left] = len(tails) + np.arange(len(left))
        tails = Affine.stack(tails, norms)[np.delete(source, left + 1)]
        counts = counts - np.bincount(owner[left], minlength=len(counts))

    first = np.cumsum(counts) - counts
    t, u = heads[counts == 1], tails[first[counts == 1]]
    model = model.with_rows(informative(Rows.of(Affine.stack(t - u, t + u))))
    pieces.append(
        Affine.interleave(heads[counts == 2], tails[first[counts == 2]], tails[first[counts == 2] + 1])
    )
    triples = Affine.stack(*pieces)
    return stamp(model, polygon(levels, inner), triples) if len(triples) else model
