"""Second-order cones to linear rows."""

from functools import partial

import numpy as np

from expcc.compiler.stamping import stamp
from expcc.model import Affine, Model, Rows, SecondOrder, Vector, runs
from expcc.rewrites.base import Rewrite
from expcc.rewrites.naming import named
from expcc.schemes.polygon import polygon


def split_depth(cones: SecondOrder) -> int:
    """How many three-dimensional cones lie between a head and its farthest tail entry."""
    return max(int(cones.sizes.max(initial=0)) - 2, 1).bit_length()


def linearize(model: Model, cones: SecondOrder, levels: int, inner: bool) -> Rewrite:
    """Add rows that stand for these cones: a tree of three-dimensional ones, then a polygon for each."""
    if not len(cones):
        return Rewrite(model)
    lowered, body = named(model, cones.body, cones.body.lengths > 2, nonnegative=cones.is_head)
    lowered = lowered.followed_by(lowered.model.with_rows(Rows.of(body[cones.is_head]).informative()))
    plain = body.combined(cones.rotation())
    owner, place = runs(cones.sizes)
    heads, tails, counts = plain[place == 0], plain[place > 0], cones.sizes - 1

    pieces = []
    while (counts > 2).any():  # replace pairs in each long tail by their norms
        owner, place = runs(counts)
        left = np.flatnonzero((counts[owner] > 2) & (place % 2 == 0) & (place + 1 < counts[owner]))
        (grown, norms), pair = lowered.model.with_helpers(np.zeros(len(left))), (tails[left], tails[left + 1])
        lowered = lowered.followed_by(Rewrite.with_helpers(lowered.model, grown, partial(_norms, *pair)))
        pieces.append(Affine.interleave(norms, *pair))
        source = np.arange(len(tails))
        source[left] = len(tails) + np.arange(len(left))
        tails = Affine.stack(tails, norms)[np.delete(source, left + 1)]
        counts = counts - np.bincount(owner[left], minlength=len(counts))

    first = np.cumsum(counts) - counts
    t, u = heads[counts == 1], tails[first[counts == 1]]
    lowered = lowered.then(lambda grown: grown.with_rows(Rows.of(Affine.stack(t - u, t + u)).informative()))
    pieces.append(
        Affine.interleave(heads[counts == 2], tails[first[counts == 2]], tails[first[counts == 2] + 1])
    )
    triples = Affine.stack(*pieces)
    return (
        lowered.then(lambda grown: stamp(grown, polygon(levels, inner), triples)) if len(triples) else lowered
    )


def _norms(first: Affine, second: Affine, point: Vector) -> Vector:
    return np.hypot(first(point), second(point))
