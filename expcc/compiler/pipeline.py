"""The compile: analyse, center, size, rewrite, and state what the result guarantees."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.ranges import Ranges
from expcc.compiler import caveats, guarantee
from expcc.compiler.completion import Completion, completed
from expcc.compiler.file_units import with_split_integers, with_users_variables
from expcc.compiler.lowering import approximate, own_cone_lifting
from expcc.compiler.matrices import check_side
from expcc.compiler.plan import Plan
from expcc.compiler.planner import Planner
from expcc.compiler.references import make_planner
from expcc.compiler.relaxation import side_clock
from expcc.compiler.scheme_sizing import assumed_tolerance
from expcc.model import Model
from expcc.options import Options
from expcc.preparation.chain import Prepared
from expcc.preparation.neighbours import neighbours
from expcc.preparation.refutation import look_without_rewrites
from expcc.preparation.restatement import Restatement
from expcc.preparation.validation import REFUTED, is_inner, is_outer
from expcc.results import CompileResult, Size
from expcc.rewrites.base import Rewrite
from expcc.runtime.context import Context
from expcc.schemes.base import ERROR_ROUNDING


@dataclass(frozen=True)
class Translation:
    """A compile's result, and the ways between the points of the original and those of the file."""

    result: CompileResult
    ways: Rewrite
    planner: Planner
    plan: Plan

    def passes(self, context: Context) -> bool:
        """Whether no point refutes the side that is claimed, or that the file is exact."""
        planner, work = self.planner, self.planner.work
        sides = {"outer", "inner"} if self.result.exact else {self.result.side} - {"nearest"}
        if not sides or work.prepared.is_tame:
            return True
        if planner.looks_infeasible and work.prepared.findings:
            look_without_rewrites(work, side_clock(context))
        near = neighbours(work.incumbent, planner.best_point, to_ends=True)
        if "outer" in sides and not is_outer(work, self.ways, near, planner.scale, planner.is_rounded):
            return False
        return "inner" not in sides or is_inner(work, self.ways, near)


def compile_model(model: Model, context: Context) -> CompileResult:
    """Return the approximate model, in which the user's variables have their own values.

    One that draws a warning is made again, if its best point shows an origin that the data did not.
    """
    restated = Restatement.of(model)
    context.say(*model.notes)
    made = translate(restated.model, first := context.silent())
    if any(note.startswith("warning") for note in first.notes):
        nearer = restated.around(restated.back(made.planner.best_point))
        if nearer is not restated:
            restated, made = nearer, translate(nearer.model, context.silent())
    context.say(*made.result.notes)
    return for_the_user(replace(made.result, notes=tuple(context.notes)), restated)


def for_the_user(result: CompileResult, restated: Restatement) -> CompileResult:
    """Return the result of a restated model as that of its source."""
    result = replace(result, read=Size.of(restated.source))
    if len(result.model.psd):
        result = replace(result, _source=restated.source)
    if not restated.findings:
        return result
    output = with_users_variables(result.model, restated.coordinates, restated.spreads)
    result = replace(
        result,
        structure=(*restated.findings, *result.structure),
        written=Size.of(output),
        coefficients=_coefficient_sizes(output),
    )
    return replace(result, model=replace(output, header=guarantee.header(result)))


def translate(model: Model, context: Context) -> Translation:
    """The approximate model, validated, with its guarantee and its warnings.

    One that fails its validation is made again without the exact rewrites, and else claims nothing.
    """
    check_side(model, context.options)
    context.say(*model.notes)
    model, completion = completed(model, context.options)
    made = _translated(make_planner(model, context), context.options, completion)
    passes = made.passes(context)
    if not passes and made.result.structure:
        context.say(f"warning: {REFUTED}, so the file is written without it")
        made = _translated(make_planner(model, context, rewrites=False), context.options, completion)
        passes = made.passes(context)
    result = made.result
    if not passes:
        context.say(
            f"warning: the {result.side} file failed its check on the true model, so no side is claimed"
        )
        result = replace(result, side="nearest", exact=False, objective_error_estimate=None)
        result = replace(result, max_error=math.inf, ratio_error=math.inf)
    context.say(*caveats.caveats(result, made.planner, made.plan, context))
    output = replace(result.model, header=guarantee.header(result), notes=())
    return replace(made, result=replace(result, model=output, notes=tuple(context.notes)))


def _translated(planner: Planner, options: Options, completion: Completion) -> Translation:
    ranges, plan = planner.plan(options)
    outer = planner.outer_matrices(options)
    lowered, norms = approximate(outer.rewrite.model, plan, options), outer.rewrite.model.soc
    ways = planner.exact.followed_by(outer.rewrite).followed_by(lowered).then(planner.twins.written)
    ways = ways.followed_by(with_split_integers(ways.model, planner.sizes))
    output, model = ways.model, planner.work.original
    stated = ranges.shifted(planner.origins)
    each = _with_rewritten_cones(stated, planner.work.prepared)
    error = float(plan.errors.max(initial=0.0))
    soc_error = own_cone_lifting(norms, plan)[1] if options.target == "linear" and len(norms) else 0.0
    is_exact = (
        error <= 2 * ERROR_ROUNDING and bool(ranges.proven.all()) and not (soc_error or planner.is_rounded)
    )
    estimate = 0.0 if is_exact else None
    if planner.references and error < np.inf:
        seen = [seen for seen in planner.references if seen.is_feasible] or planner.references
        estimate = float(seen[0].weights @ plan.near_errors) + seen[0].norm_weight * soc_error
    if completion != Completion() or outer.loose:  # no duals weigh these
        is_exact, estimate = False, None
    result = CompileResult(
        model=output,
        method=options.method,
        side=options.chosen_side,
        target="psd" if len(output.psd) else "soc" if len(output.soc) else "linear",
        schemes=plan.summary(),
        center=planner.centers.source,
        max_error=math.inf if outer.loose else error,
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
        structure=(*planner.work.prepared.findings, *plan.planes.findings),
        exact=is_exact,
        objective_scale=planner.scale,
        **asdict(completion),
        ratio_error=error,
        relaxed_matrices=outer.loose,
        eigenvector_cuts=outer.cuts,
    )
    return Translation(result, ways, planner, plan)


def _with_rewritten_cones(ranges: Ranges, prepared: Prepared) -> Ranges:
    """The ranges of all cones, also of those that a rewrite took. A merged one is as good as what stayed."""
    if (bounds := prepared.plain_bounds) is None:
        return ranges
    limit, is_kept = tolerances.RATIO_LIMIT, prepared.is_kept
    is_proven = np.full(len(is_kept), ranges.proven.all())
    low, high = np.where(is_proven, np.clip([bounds.low, bounds.high], -limit, limit), np.nan)
    low[is_kept], high[is_kept], is_proven[is_kept] = ranges.low, ranges.high, ranges.proven
    return Ranges(low, high, is_proven, is_proven)


def _coefficient_sizes(model: Model) -> tuple[float, float] | None:
    sizes = [abs(body.matrix.data) for body in model.bodies if body.matrix.nnz]
    return (min(float(s.min()) for s in sizes), max(float(s.max()) for s in sizes)) if sizes else None
