"""The binaries in a cone's tail get a norm of their own, whose convex hull is known (Atamtürk and Gómez)."""

from dataclasses import replace

import numpy as np

from expcc.analysis.lattices import binaries
from expcc.model import Affine, Model, SecondOrder
from expcc.rewrites.base import Rewrite

_FEWEST = 3  # binaries; branching settles fewer at once


def with_binary_norms(model: Model, view: Model) -> tuple[Rewrite, int]:
    """For each cone with other entries too, or with two heads. `view` is the canonical form."""
    soc, seen = model.soc, view.soc.body
    is_binary = ~soc.is_head & (seen.lengths <= 1) & ~seen.has(~binaries(model))
    is_mixed = soc.rotated | soc.any(~soc.is_head & ~is_binary)
    if not (chosen := is_mixed & (soc.sums(is_binary & (seen.lengths == 1)) >= _FEWEST)).any():
        return Rewrite(model), 0
    is_moved, cones = is_binary & chosen[soc.owner], np.flatnonzero(chosen)
    (grown, norms), moved, owner = (
        model.with_helpers(np.zeros(len(cones))),
        soc.body[is_moved],
        soc.owner[is_moved],
    )
    counts = np.bincount(owner, minlength=len(soc))
    outer = Affine.stack(soc.body[~is_moved], norms)[
        np.argsort(np.append(soc.owner[~is_moved], cones), kind="stable")
    ]
    inner = Affine.stack(norms, moved)[np.argsort(np.append(cones, owner), kind="stable")]
    after = SecondOrder.stack(
        SecondOrder(outer, soc.sizes - counts + chosen, soc.rotated),
        SecondOrder(inner, 1 + counts[chosen], np.zeros(len(cones), dtype=bool)),
    )
    rewrite = Rewrite.with_helpers(
        model, replace(grown, soc=after), lambda point: np.sqrt(np.bincount(owner, moved(point) ** 2)[cones])
    )
    return rewrite, len(cones)
