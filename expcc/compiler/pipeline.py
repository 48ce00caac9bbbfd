"""The compile: analyse, center, size, rewrite, and state what the result guarantees."""

from dataclasses import replace

import numpy as np

from expcc.compiler import caveats, guarantee
from expcc.compiler.lowering import approximate, own_cone_lifting
from expcc.compiler.preparation import prepare
from expcc.compiler.sizing import assumed_tolerance
from expcc.errors import UsageError
from expcc.formats import format_of
from expcc.formats.sink import open_output
from expcc.model import Model
from expcc.results import CompileResult, Size
from expcc.rewrites.naming import plain_cones
from expcc.runtime.context import Context
from expcc.schemes.base import ERROR_ROUNDING


def compile_model(model: Model, context: Context) -> CompileResult:
    options = context.options
    context.say(*model.notes)
    analysis = prepare(model, context)
    ranges, plan = analysis.plan(options)
    output = approximate(analysis.model, plan, options)
    stated = ranges.shifted(analysis.origins)
    each = analysis.structure.stated(stated)
    error = float(plan.errors.max(initial=0.0))
    lifts_own_cones = options.target == "linear" and len(analysis.model.soc) > 0
    soc_error = own_cone_lifting(analysis.model.soc, plan)[1] if lifts_own_cones else 0.0
    is_exact = error <= 2 * ERROR_ROUNDING and bool(ranges.proven.all()) and not soc_error
    estimate = 0.0 if is_exact else None
    if analysis.sightings and error < np.inf:
        seen = [seen for seen in analysis.sightings if seen.is_feasible] or analysis.sightings
        estimate = float(seen[0].weights @ plan.near_errors) + seen[0].norm_weight * soc_error
    result = CompileResult(
        model=output,
        method=options.method,
        side=options.chosen_side,
        target="linear" if options.target == "linear" or not len(output.soc) else "soc",
        schemes=plan.summary(),
        center=analysis.centers.source,
        max_error=error,
        range=(each if ranges.proven.all() else stated).span,
        ranges=np.column_stack([each.low, each.high]),
        ranges_proven=int(each.proven.sum()),
        ranges_assumed=int((~ranges.proven).sum()),
        tolerance_error=2.0**plan.roots * assumed_tolerance(options.accuracy),
        soc_error=soc_error,
        objective_error_estimate=estimate,
        coefficients=_coefficient_sizes(output),
        read=Size.of(model),
        written=Size.of(output),
        notes=(),
        options=options,
        structure=analysis.structure.findings + plan.planes.findings,
        exact=is_exact,
    )
    context.say(*caveats.caveats(model, result, analysis, plan, context))
    output = replace(output, header=guarantee.header(result), notes=(), expressions=None)
    return replace(result, model=output, notes=tuple(context.notes))


def write_model(model: Model, path: str, named_format: str | None = None) -> Size:
    """Write the model in the form that the format needs, and return that form's size."""
    chosen = format_of(path, named_format)
    if not chosen.conic:
        if model.exp_count or len(model.power):
            raise UsageError(
                "MPS and LP have no exponential or power cone: compile the model first, or write CBF"
            )
        model = plain_cones(model).model
    with open_output(path) as stream:
        chosen.write(model, stream)
    return Size.of(model)


def _coefficient_sizes(model: Model) -> tuple[float, float] | None:
    sizes = [abs(body.matrix.data) for body in model.bodies if body.matrix.nnz]
    return (min(float(s.min()) for s in sizes), max(float(s.max()) for s in sizes)) if sizes else None
