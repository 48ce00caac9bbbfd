"""Power cones as second-order and exponential ones, exactly. `cones/power.py` has the two forms."""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import propagate
from expcc.cones import exponential, power
from expcc.model import Affine, Indices, Model, Power, Rows, SecondOrder, Vector
from expcc.rewrites.base import Rewrite


def without_power_cones(model: Model, largest: int = power.TOWER_IN_A_FILE) -> Rewrite:
    """The model with a tower for each cone whose weights' denominator is up to `largest`, else with EXP."""
    cones = model.power
    if not len(cones):
        return Rewrite(model)
    tails = cones.sums(~cones.is_head).astype(int)
    signs = Rows.of(cones.body[cones.is_head]).informative()
    cones, tails = cones.select(tails > 0), tails[tails > 0]
    bare = replace(model.with_rows(signs), power=Power.none())
    grown, norms = bare.with_helpers(np.zeros(len(cones)), _largest_norms(model, cones))
    tail, owner = cones.body[~cones.is_head], cones.owner[~cones.is_head]

    is_single = tails[owner] == 1
    alone, limit = tail[is_single], norms[owner[is_single]]
    order = np.argsort(np.concatenate([np.flatnonzero(tails > 1), owner[~is_single]]), kind="stable")
    long, sizes = Affine.stack(norms[tails > 1], tail[~is_single])[order], tails[tails > 1] + 1
    soc = SecondOrder.stack(model.soc, SecondOrder(long, sizes, np.zeros(len(sizes), dtype=bool)))
    grown = replace(grown.with_rows(Rows.of(Affine.stack(limit - alone, limit + alone))), soc=soc)
    denominators = cones.denominators(largest)
    is_tower = denominators > 0
    return (
        Rewrite.with_helpers(model, grown, lambda point: cones.norms(cones.body(point)))
        .then(lambda model: _towers(model, cones.select(is_tower), norms[is_tower], denominators[is_tower]))
        .then(lambda model: _exponentials(model, cones.select(~is_tower), norms[~is_tower]))
    )


def _largest_norms(model: Model, cones: Power) -> Vector:
    """Twice what the heads allow. A tower has its norm among its leaves, and so cannot show that limit."""
    if (box := propagate(model, through_cones=True)).is_empty:
        return np.zeros(len(cones))
    most = 2 * cones.implied_ranges(*box.outer_interval(cones.body))[1][cones.starts + cones.sizes - 1]
    return np.where(most < tolerances.SOLVER_INFINITY, most, np.inf)


def _towers(model: Model, cones: Power, norms: Affine, denominators: Indices) -> Rewrite:
    if not len(cones):
        return Rewrite(model)
    owner = cones.owner[cones.is_head]
    leaves = Affine.stack(cones.body[cones.is_head], norms)
    padding = 2 ** np.ceil(np.log2(denominators)).astype(int) - denominators
    copies = np.append(np.round(cones.weights[cones.is_head] * denominators[owner]).astype(int), padding)
    children, roots = power.tower(np.append(owner, np.arange(len(cones))), copies)

    # An inner root is the norm's own variable, and every other inner node is new.
    is_inner = roots >= len(leaves)
    source = np.full(len(children), -1)
    source[roots[is_inner] - len(leaves)] = np.flatnonzero(is_inner)
    is_new = source < 0
    source[is_new] = len(norms) + np.arange(is_new.sum())
    grown, fresh = model.with_helpers(np.zeros(is_new.sum()))
    inner = Affine.stack(norms, fresh)[source]
    nodes = Affine.stack(leaves, inner)
    left, right = nodes[children[:, 0]], nodes[children[:, 1]]
    triples = SecondOrder.rotated_triples(Affine.interleave(left, right * 0.5, inner))
    grown = grown.with_rows(Rows.of(leaves[roots[~is_inner]] - norms[~is_inner]))

    def values(point: Vector) -> Vector:
        means = np.append(np.maximum(leaves(point), 0.0), np.zeros(len(children)))
        for _ in range(int(denominators.max()).bit_length()):
            means[len(leaves) :] = np.sqrt(means[children].prod(axis=1))
        return means[len(leaves) :][is_new]

    return Rewrite.with_helpers(model, replace(grown, soc=SecondOrder.stack(model.soc, triples)), values)


def _exponentials(model: Model, cones: Power, norms: Affine) -> Rewrite:
    if not len(cones):
        return Rewrite(model)
    x, w = cones.body[cones.is_head], norms[cones.owner[cones.is_head]]
    grown, logs = model.with_helpers(np.full(len(x), -np.inf))
    mean = Rows.of(logs.combined(cones.summing(cones.weights)[:, np.flatnonzero(cones.is_head)]))
    grown = replace(grown.with_rows(mean), exp=Affine.stack(model.exp, Affine.interleave(x, w, logs)))
    return Rewrite.with_helpers(model, grown, lambda point: exponential.largest_z(x(point), w(point)))
