"""Carry out a plan: the model with no exponential cone, and under a linear target no cone at all."""

from dataclasses import replace

import numpy as np

from expcc.compiler.linearize import linearize, split_depth
from expcc.compiler.plan import Plan, check_size
from expcc.compiler.stamping import stamp, without_exp
from expcc.cones import exponential
from expcc.cuts.secants import LinedCurves, replaced_by
from expcc.model import Affine, Model, Rows, SecondOrder, Vector
from expcc.model.constraints import plane_rows, triples_of
from expcc.model.faint import FAINT
from expcc.options import Options
from expcc.rewrites.base import Rewrite
from expcc.rewrites.bounds import rows_to_bounds
from expcc.rewrites.curves import with_lines
from expcc.rewrites.naming import name_arguments
from expcc.rewrites.scaling import centered
from expcc.schemes import polygon


def approximate(model: Model, plan: Plan, options: Options) -> Rewrite:
    """The approximate model. The way forth lifts a true point to one that an outer model holds."""
    lowered = Rewrite(model)
    for lined in plan.planes.lined:
        lowered = lowered.followed_by(_with_lines(lowered.model, lined, plan.gains))
    lowered = lowered.then(name_arguments)
    # The model's own rows are most of the nonzeros. Set aside, they are copied only once.
    own_rows = lowered.model.rows
    lowered = lowered.followed_by(_replace_cones(replace(lowered.model, rows=Rows.stack()), plan, options))
    return lowered.then(lambda added: replace(added, rows=Rows.stack(own_rows, added.rows)))


def _with_lines(model: Model, lined: LinedCurves, gains: Vector) -> Rewrite:
    """The model with lines for these curves. Their cones keep their places, as constants."""
    curves, is_replaced = lined.curves, replaced_by([lined], model.exp_count)
    entries = Affine.stack(curves.value, curves.argument)
    # A helper is of no use where it would be far below 1, as the value of a faint cone is.
    is_long = (entries.lengths > 1) & (entries.reduced(np.maximum, abs(entries.matrix.data), 1.0) > FAINT)
    lines = replace(lined.lines, scales=lined.lines.scales / gains[curves.cones[lined.lines.which, 0]])
    lowered = with_lines(model, curves, lines, lined.limits, is_long)
    exp = model.exp * np.repeat(1.0 * ~is_replaced, 3)
    return replace(lowered, model=replace(lowered.model, exp=exp), kept=())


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
        planes = plane_rows(triples, cone, coefficients, tidy=True).informative()
        lowered = lowered.followed_by(lowered.model.with_rows(planes))
    return lowered.then(rows_to_bounds)


def own_cone_lifting(cones: SecondOrder, plan: Plan) -> tuple[int, float]:
    """The polygons' levels for the input's own cones, and the relative error in their norms."""
    depth = split_depth(cones)
    levels = polygon.levels_for(plan.norm_error / depth)
    return levels, float(np.expm1(depth * np.log1p(polygon.polygon_error(levels))))
