"""Carry out a plan: the model with no exponential cone, and under a linear target no cone at all."""

from dataclasses import replace

import numpy as np

from expcc.compiler.linearize import linearize, split_depth
from expcc.compiler.sizing import Plan, check_size
from expcc.compiler.stamping import stamp, without_exp
from expcc.cones import exponential
from expcc.model import Model, Rows, SecondOrder
from expcc.model.constraints import informative, plane_rows, triples_of
from expcc.options import Options
from expcc.rewrites.base import Rewrite
from expcc.rewrites.bounds import rows_to_bounds
from expcc.rewrites.naming import name_arguments
from expcc.rewrites.scaling import centered
from expcc.schemes import polygon


def approximate(model: Model, plan: Plan, options: Options) -> Rewrite:
    """The way forth lifts a true point to one that an outer model holds."""
    lowered = Rewrite(model)
    for lines in plan.planes.lines:
        lowered = lowered.followed_by(lines.written(lowered.model, plan.gains))
    lowered = lowered.then(name_arguments)
    # The model's own rows are most of the nonzeros. Set aside, they are copied only once.
    own_rows = lowered.model.rows
    lowered = lowered.followed_by(_replace_cones(replace(lowered.model, rows=Rows.stack()), plan, options))
    return lowered.then(lambda added: replace(added, rows=Rows.stack(own_rows, added.rows)))


def _replace_cones(model: Model, plan: Plan, options: Options) -> Rewrite:
    triples, inner, lowered = model.exp, options.chosen_side == "inner", Rewrite(without_exp(model))

    def linearized(levels: int) -> Rewrite:
        bare = replace(lowered.model, soc=SecondOrder.stack())
        return lowered.followed_by(linearize(bare, lowered.model.soc, levels, inner))

    if (plan.gains != 1).any():
        triples = triples * np.repeat(plan.gains, 3)
    if options.target == "linear":
        levels, _ = own_cone_lifting(model.soc, plan)
        check_size(len(model.soc.body) * polygon.polygon(levels, inner).nonzeros, options)
        lowered = linearized(levels)
    for group in plan.groups:
        inputs = centered(triples_of(triples, group.cones), group.centers)
        lowered = lowered.followed_by(stamp(lowered.model, group.scheme.block(), inputs))
        lowered = lowered if group.levels is None else linearized(group.levels)
    cone = np.append(plan.planes.cone, plan.guards.cone)
    if len(cone):
        coefficients = np.vstack([plan.planes.coefficients, exponential.tangents(plan.guards.point)])
        planes = informative(plane_rows(triples, cone, coefficients, tidy=True))
        lowered = lowered.followed_by(lowered.model.with_rows(planes))
    return lowered.then(rows_to_bounds)


def own_cone_lifting(cones: SecondOrder, plan: Plan) -> tuple[int, float]:
    """The polygons' levels for the input's own cones, and the relative error in their norms."""
    depth = split_depth(cones)
    levels = polygon.levels_for(plan.norm_error / depth)
    return levels, float(np.expm1(depth * np.log1p(polygon.polygon_error(levels))))
