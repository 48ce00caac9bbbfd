"""Stamp a scheme's rows over many cones at once."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from expcc.model import Affine, Model, Rows, SecondOrder
from expcc.rewrites.base import Rewrite
from expcc.schemes.block import Block


def stamp(model: Model, block: Block, triples: Affine) -> Rewrite:
    """Add one copy of the block, with helpers of its own, for each triple of inputs."""
    count, helpers_each = len(triples) // 3, len(block.helper_lower)
    grown, helpers = model.with_helpers(np.tile(block.helper_lower, count))
    places = np.arange(len(triples)).reshape(count, 3), np.arange(len(helpers)).reshape(count, helpers_each)
    inputs = Affine.stack(triples, helpers)[np.hstack([places[0], len(triples) + places[1]]).ravel()]
    rows, cones = (
        inputs.combined(sparse.kron(sparse.eye_array(count), block.matrix(forms), format="csr"))
        for forms in (block.rows, block.cone_entries)
    )
    grown = grown.with_rows(Rows(rows, np.tile(np.array(block.senses, dtype=np.int8), count)))
    grown = replace(grown, soc=SecondOrder.stack(model.soc, SecondOrder.rotated_triples(cones)))
    return Rewrite.with_helpers(model, grown, lambda point: block.lifted(triples(point)))


def without_exp(model: Model) -> Model:
    """Drop the exponential cones, but keep x >= 0 and y >= 0, which no scheme's rows imply."""
    signs = Rows.of(Affine.stack(model.exp[0::3], model.exp[1::3]))
    return replace(model.with_rows(signs.informative()), exp=Affine.stack())
