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
from expcc.rewrites.bounds import rows_to_bounds
from expcc.rewrites.naming import name_arguments
from expcc.rewrites.scaling import centered
from expcc.schemes import polygon


def approximate(model: Model, plan: Plan, options: Options) -> Model:
    if plan.planes.softplus:
        model = plan.planes.softplus.written(model, plan.gains)
    model = name_arguments(model).model
    # The model's own rows are most of the nonzeros. Set aside, they are copied only once.
    added = _replace_cones(replace(model, rows=Rows.stack()), plan, options)
    return replace(added, rows=Rows.stack(model.rows, added.rows))


def _replace_cones(model: Model, plan: Plan, options: Options) -> Model:
    triples, own, inner = model.exp, model.soc, options.chosen_side == "inner"
    model = without_exp(model)
    if (plan.gains != 1).any():
        triples = triples * np.repeat(plan.gains, 3)
    if options.target == "linear":
        levels, _ = own_cone_lifting(own, plan)
        check_size(len(own.body) * polygon.polygon(levels, inner).nonzeros, options)
        model = linearize(replace(model, soc=SecondOrder.stack()), own, levels, inner)
    for group in plan.groups:
        model = stamp(model, group.scheme.block(), centered(triples_of(triples, group.cones), group.centers))
        if group.levels is not None:
            model = linearize(replace(model, soc=SecondOrder.stack()), model.soc, group.levels, inner)
    cone = np.append(plan.planes.cone, plan.guards.cone)
    if len(cone):
        coefficients = np.vstack([plan.planes.coefficients, exponential.tangents(plan.guards.point)])
        model = model.with_rows(informative(plane_rows(triples, cone, coefficients, tidy=True)))
    return rows_to_bounds(model)


def own_cone_lifting(cones: SecondOrder, plan: Plan) -> tuple[int, float]:
    """The polygons' levels for the input's own cones, and the relative error in their norms."""
    depth = split_depth(cones)
    levels = polygon.levels_for(plan.norm_error / depth)
    return levels, float(np.expm1(depth * np.log1p(polygon.polygon_error(levels))))
