"""Stamp a scheme's rows over many cones at once."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from expcc.model import Affine, Indices, Model, Rows, SecondOrder, Vector
from expcc.schemes.block import Block


def triples_of(triples: Affine, cones: Indices) -> Affine:
    return triples[(3 * cones[:, None] + np.arange(3)).ravel()]


def centered(triples: Affine, center: Vector) -> Affine:
    """(x, y, z) is in the cone exactly when (x exp(-c), y, z - c y) is: the paper's scaling and shifting."""
    if not center.any():
        return triples
    x, y, z = triples[0::3], triples[1::3], triples[2::3]
    return Affine.interleave(x * np.exp(-center), y, z - y * center)


def stamp(model: Model, block: Block, triples: Affine) -> Model:
    """Add one copy of the block, with helpers of its own, for each triple of inputs."""
    count, helpers_each = len(triples) // 3, len(block.helper_lower)
    model, helpers = model.with_helpers(np.tile(block.helper_lower, count))
    places = np.arange(len(triples)).reshape(count, 3), np.arange(len(helpers)).reshape(count, helpers_each)
    inputs = Affine.stack(triples, helpers)[np.hstack([places[0], len(triples) + places[1]]).ravel()]
    rows, cones = (
        inputs.combined(sparse.kron(sparse.eye_array(count), block.matrix(forms), format="csr"))
        for forms in (block.rows, block.cone_entries)
    )
    model = model.with_rows(Rows(rows, np.tile(np.array(block.senses, dtype=np.int8), count)))
    return replace(model, soc=SecondOrder.stack(model.soc, SecondOrder.rotated_triples(cones)))


def plane_rows(triples: Affine, cone: Indices, coefficients: Vector) -> Rows:
    """For each plane, the row `coefficients @ (its cone's three entries) >= 0`."""
    where = (3 * cone[:, None] + np.arange(3)).ravel(), np.arange(0, 3 * len(cone) + 1, 3)
    weights = sparse.csr_array((coefficients.ravel(), *where), shape=(len(cone), len(triples)))
    return Rows.of(triples.combined(weights))


def informative(rows: Rows) -> Rows:
    """Without the rows that have no variable and hold."""
    value = rows.body.constant
    return rows[(rows.body.lengths > 0) | ((value != 0) & (value * rows.sense <= 0))]


def without_exp(model: Model) -> Model:
    """Drop the exponential cones, but keep x >= 0 and y >= 0, which no scheme's rows imply."""
    signs = Rows.of(Affine.stack(model.exp[0::3], model.exp[1::3]))
    return replace(model.with_rows(informative(signs)), exp=Affine.stack())
