"""Where a compiled model may not keep its guarantee, or serve its user: each case with its remedy."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.audit import audit
from expcc.analysis.ranges import Ranges
from expcc.analysis.units import Units
from expcc.compiler.error_budget import RATIO_DIGITS
from expcc.compiler.file_units import LARGE_VARIABLE, LEAST_VARIABLE
from expcc.compiler.pilot import pilot_solve
from expcc.compiler.plan import Plan, make_plan
from expcc.compiler.planner import Planner
from expcc.compiler.relaxation import is_affordable, side_clock
from expcc.compiler.requirements import Requirements
from expcc.compiler.scheme_sizing import MOST_CONES, TIGHT_EPS, assumed_tolerance, largest_size, named_scheme
from expcc.continuous.solve import solve_continuous
from expcc.errors import counted
from expcc.model import Model, Vector
from expcc.options import Options
from expcc.preparation.chain import ANALYSED_BELOW
from expcc.results import CompileResult
from expcc.rewrites.congruence import nearly_singular
from expcc.rewrites.naming import name_entries
from expcc.rewrites.presolve import fix_integers
from expcc.rewrites.scaling import Scaling
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.schemes import METHODS, accuracy
from expcc.solvers.base import Verdict

_SENSITIVE_OBJECTIVE = 1e-2  # of the objective: a named method's larger estimated error gets a warning
_COARSE = 1e-3  # in z/y: a given -N with a larger error gets advice
_HUGE = 2.0**31  # solvers count in 32 bits, and may take a larger integer for continuous
_WIDEST_CONES = 32  # that stand for all when the error of N tangents is sought


def caveats(result: CompileResult, planner: Planner, plan: Plan, context: Context) -> Iterator[str]:
    yield from _numbers(result, planner, plan)
    yield from _objective(result, planner)
    yield from _matrices(result, planner)
    yield from _lost_points(result, planner, plan, context)
    yield from _false_points(result, planner)
    yield from _larger_size(result, planner, plan)
    yield from _filled_in(result, planner)
    yield from _units(result, planner)
    if note := planner.work.endless_growth():
        yield note


def _numbers(result: CompileResult, planner: Planner, plan: Plan) -> Iterator[str]:
    """Where a solver's tolerances, or its limits on coefficients, outweigh the stated error."""
    options, bounds = result.options, planner.bounds
    promised = options.accuracy if options.N is None and options.gap is None else result.ratio_error
    if plan.roots and result.tolerance_error > max(promised, TIGHT_EPS):
        yield (
            f"warning: {plan.roots} square roots magnify the solver's tolerance to about "
            f"{result.tolerance_error:.2g}, which dominates the error; use fewer, or --method auto"
        )
    if options.N is None and options.accuracy < TIGHT_EPS and result.range and not result.exact:
        yield (
            f"warning: --eps {options.accuracy:g} holds only if the solver's feasibility tolerance is "
            f"set to {assumed_tolerance(options.accuracy):g}"
        )
    is_loose = np.full(len(bounds.low), options.target == "linear" or options.uses_tangents)
    for group in plan.groups:
        is_loose[group.cones] |= not group.scheme.exact_on_face
    if result.side != "inner" and (loose := int((is_loose & np.isinf(planner.face_sizes)).sum())):
        yield (
            f"warning: in {counted(loose, 'cone')}, y can be 0 and x has no upper bound; these rows then "
            "let z be positive at y = 0, by any amount. Bound x, or use --method auto with --target soc"
        )
    if beyond := int(((bounds.low > tolerances.RATIO_LIMIT) | (bounds.high < -tolerances.RATIO_LIMIT)).sum()):
        yield (
            f"warning: in {counted(beyond, 'cone')}, |z/y| is sure to pass {tolerances.RATIO_LIMIT:g}, "
            "where no approximation is accurate; rescale the model"
        )
    least, most = result.coefficients or (1.0, 1.0)
    if least <= tolerances.SMALLEST_COEFFICIENT or most >= tolerances.LARGEST_COEFFICIENT:
        yield (
            f"warning: coefficients run from {least:.2g} to {most:.2g}; solvers may drop those up to "
            f"{tolerances.SMALLEST_COEFFICIENT:g} and refuse those from {tolerances.LARGEST_COEFFICIENT:g}"
        )


def _objective(result: CompileResult, planner: Planner) -> Iterator[str]:
    """Where the objective's estimated error passes the gap, or the optimum's size is a guess."""
    options, estimate = result.options, result.objective_error_estimate
    if not estimate or options.N is not None or (options.eps is not None and options.gap is None):
        return
    best = planner.references[-1]
    allowed = options.relative_gap if options.sizes_by_objective else _SENSITIVE_OBJECTIVE
    if estimate > allowed * (abs(best.objective) if best.bound is None else best.size):
        remedy = "--solve proves the optimum" if options.sizes_by_objective else "ask for more with --gap"
        where = "the relaxation's value of" if not best.is_feasible else "a value near"
        value = best.objective if best.bound is None else best.bound
        yield f"warning: the objective may be off by {estimate:.2g}, on {where} {value:.2g}; {remedy}"
    elif not options.sizes_by_objective or result.exact:
        return
    elif not best.is_feasible or (best.bound is not None and best.bound * best.objective <= 0):
        yield (
            f"note: a short search did not tell the optimum's size, so the file is sized for "
            f"{best.size:.2g}; if the optimum is much smaller, use a smaller --gap"
        )


def _matrices(result: CompileResult, planner: Planner) -> Iterator[str]:
    """Where semidefinite cones are relaxed, are beyond a solver, or are passed on in other units."""
    if result.relaxed_matrices:
        yield (
            "warning: with a semidefinite cone relaxed, the file's points may be far from feasible; "
            "`expcc check --repair` judges one, and --solve proves the optimum"
        )
    if nearly_singular(planner.model, planner.box):
        yield (
            "warning: a semidefinite matrix is nearly singular throughout, so a solver's tolerance may let "
            "false points pass; center your data, or use --solve"
        )
    if len(result.model.psd) and planner.scales_matrices:
        yield "note: a matrix whose diagonal is far from 1 has its rows and columns scaled, which is exact"


def _lost_points(result: CompileResult, planner: Planner, plan: Plan, context: Context) -> Iterator[str]:
    """Where a file that is not outer may have cut off every point."""
    options = result.options
    if result.side == "outer" or result.exact:
        return
    if len(lost := plan.cut_off(planner.pins)):
        ratio = round(lost.point[0] + planner.origins[lost.cone[0]], RATIO_DIGITS) + 0.0
        centered = "" if METHODS[options.method].twin else f"--center={ratio:.8g}, "
        cones = counted(len(np.unique(lost.cone)), "cone")
        yield (
            f"warning: the rows can force {cones} to hold with equality, as at z/y = {ratio:.4g}, and "
            f"the file cuts such points off, so it may have none; use {centered}--method auto with "
            "--target linear, or --side outer"
        )
    elif options.N is None or result.side == "inner":
        yield from _lost_solution(result, planner, context)


def _lost_solution(result: CompileResult, planner: Planner, context: Context) -> Iterator[str]:
    """A warning, unless a trial finds a point in the file: with the integers of a true one, or relaxed."""
    options, model, clock = result.options, result.model.minimising(), side_clock(context)
    remedy = "if the solver finds none, use a smaller --eps, or --side outer"
    if planner.references and (best := planner.references[-1]).is_feasible:
        model = fix_integers(model, np.append(best.point, np.zeros(model.width - len(best.point))))
    elif result.side == "inner" and options.N is None and (planner.references or result.center == "bounds"):
        yield f"warning: the file is not known to have a point; {remedy}"
        return
    elif not planner.references and (result.side != "inner" or options.N is not None):
        return
    if is_affordable(model, clock) and _relaxed_verdict(model, clock) in (Verdict.INFEASIBLE, Verdict.FAILED):
        yield f"warning: a trial found no point in the file, which may have none or only poor ones; {remedy}"


def _relaxed_verdict(model: Model, clock: Clock) -> Verdict:
    """Whether the relaxation has a point. The simplex method sees a lack that a barrier spreads thin."""
    if model.used_cones:
        return solve_continuous(model, clock, tolerances.DEFAULT_GAP, attempts=1).verdict
    return pilot_solve(model.relaxed(), np.ones(model.width), clock, improves=False).verdict


def _false_points(result: CompileResult, planner: Planner) -> Iterator[str]:
    """With no point to center on, the ranges are guesses, and the file can have points beyond them."""
    is_doubted = planner.looks_infeasible and planner.work.incumbent.point is None
    if is_doubted and result.side != "inner" and not result.exact:
        yield "warning: the model looks infeasible, but the file may have points; --solve settles it"


def _filled_in(result: CompileResult, planner: Planner) -> Iterator[str]:
    """The user's variables whose values in the file are not yet those of a true point."""
    model, count = planner.work.original, planner.model.original
    is_zero = (result.model.lower[:count] == 0) & (result.model.upper[:count] == 0)
    if is_zero.any() and len(columns := np.flatnonzero(is_zero & planner.is_left_open[:count])):
        yield (
            f"note: {counted(len(columns), 'variable')}, such as {model.name_of(int(columns[0]))}, only "
            "spell a function, and are 0 in the file; `expcc check` fills them in"
        )
    if model.expressions and len(unpriced := model.expressions.unpriced):
        yield (
            f"note: the file keeps {counted(len(unpriced), 'variable')}, such as "
            f"{model.name_of(int(unpriced[0]))}, only on one side of the equation that defines it; "
            "`expcc check` sets each to its definition"
        )


def _larger_size(result: CompileResult, planner: Planner, plan: Plan) -> Iterator[str]:
    options, eps = result.options, tolerances.DEFAULT_EPS
    if options.N is None or result.ratio_error <= _COARSE:
        return
    said = f"note: -N {options.N} is coarse"
    centers = plan.groups[0].centers if plan.groups else planner.centers.ratios
    if (N := _least_size(options, planner.ranges(options), centers)) is None:
        yield f"{said}, and no N reaches {eps:g} in z/y on this range; --method auto does"
    else:
        yield f"{said}; -N {N} would reach {eps:g} in z/y. With no -N, each cone gets the size that it needs"


def _least_size(options: Options, ranges: Ranges, centers: Vector) -> int | None:
    """The least N that reaches the default eps, found by doubling and then by halves; None if none does."""
    assert options.N is not None
    below, above = ranges.low - centers, ranges.high - centers
    most = largest_size(options, np.inf if options.uses_tangents else MOST_CONES)
    widest = np.argsort(below - above)[:_WIDEST_CONES]

    def reaches(N: int) -> bool:
        if options.uses_tangents:
            ends = ranges.low[widest], ranges.high[widest]
            error = make_plan(
                Requirements.on_ranges(replace(options, N=N), *ends, centers[widest])
            ).errors.max()
        else:
            error = accuracy.error(named_scheme(options, N), float(below.min()), float(above.max()))
        return bool(error <= tolerances.DEFAULT_EPS)

    low, high = options.N, most + 1
    while high - low > 1:
        N = min(2 * low + 1, most) if high > most else (low + high) // 2
        low, high = (low, N) if reaches(N) else (N, high)
    return high if high <= most else None


def _units(result: CompileResult, planner: Planner) -> Iterator[str]:
    """What the file's scaling tells the user, and what no scaling of ours can mend."""
    model, twins = planner.model, planner.twins
    if result.objective_scale != 1:
        scaled = "z" if result.objective_transform else "the model's"
        yield (
            f"note: the file's objective is {result.objective_scale:g} times {scaled}; "
            "`expcc check` gives the model's"
        )
    sizes = (planner.sizes * planner.columns)[: model.original]
    is_small = np.isin(np.arange(len(sizes)), twins.columns[twins.is_tied & (twins.units < LEAST_VARIABLE)])
    is_large = (sizes > _HUGE) & (model.integer & (model.lower < model.upper))[: model.original]
    for is_off, what in ((is_small, "small"), (is_large, "large")):
        if is_off.any():
            worst, others = int(np.where(is_off, abs(np.log(sizes)), 0.0).argmax()), int(is_off.sum()) - 1
            also = f" (and {others:,} more)" if others else ""
            yield (
                f"warning: {model.name_of(worst)}{also} is of the order of {sizes[worst]:.0e}, too {what} "
                "for a solver's tolerances; the stated error may not hold. Choose other units, or use --solve"
            )
    if model.nonzeros < ANALYSED_BELOW:
        natural = name_entries(Scaling(model, Units.of(model, planner.sizes), LARGE_VARIABLE).model)
        if doubt := audit(natural.model, model.name_of):
            yield f"warning: {doubt.reason}; a solver's tolerances may void the stated error"
