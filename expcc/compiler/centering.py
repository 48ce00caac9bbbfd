"""Choose each exponential cone's center, and with it the range on which to be accurate."""

import os
from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.ranges import Ranges, Reach, assume_ranges, given_ranges, ranges_at_optimum
from expcc.analysis.ratios import binding_ratios, dual_weights
from expcc.compiler.lowering import approximate
from expcc.compiler.sizing import make_plan
from expcc.continuous.solve import ConicSolution, solve_continuous
from expcc.formats.solution import read_point
from expcc.model import Model, Vector
from expcc.options import PILOT_N, PILOT_SECONDS, Options
from expcc.rewrites.presolve import fix_integers
from expcc.rewrites.scaling import minimising
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.schemes import METHODS
from expcc.solvers.base import Request, Verdict
from expcc.solvers.driver import SolverDriver, eligible

_TIME_SHARE = 0.5  # of a solve's time limit
_FAILURES = {Verdict.INFEASIBLE: "looks infeasible", Verdict.UNBOUNDED: "looks unbounded"}


@dataclass(frozen=True)
class Centers:
    ratios: Vector
    source: str
    window: float = tolerances.WINDOW
    weights: Vector | None = None  # the objective's gain per unit of error in each cone
    objective: float | None = None  # the relaxation's
    is_optimum: bool = False  # the model is continuous, and these are its optimum's ratios

    def ranges(self, reach: Reach, options: Options) -> Ranges:
        if options.range:
            return given_ranges(reach, *options.range)
        farthest = tolerances.FARTHEST_END_LINEAR if options.uses_tangents else tolerances.FARTHEST_END_SOC
        if self.is_optimum:
            return ranges_at_optimum(reach, self.ratios, farthest)
        return assume_ranges(reach, self.ratios, self.window, farthest)

    def for_schemes(self, model: Model, options: Options) -> Vector:
        """Centering puts exp(-c) on x. Unless the user chose c, keep that a coefficient that solvers read."""
        if self.source == "given" or options.uses_tangents:
            return self.ratios
        limited = np.clip(self.ratios, -tolerances.CENTER_LIMIT, tolerances.CENTER_LIMIT)
        return np.where(model.exp.lengths[0::3] == 0, self.ratios, limited)


def choose_centers(model: Model, reach: Reach, context: Context) -> Centers:
    options, center = context.options, context.options.center
    if center is None and METHODS[options.method].centered:
        center = "relaxation"
    if center is None or (not model.exp_count and center in ("relaxation", "best-scale")):
        return Centers(np.zeros(model.exp_count), "none")
    if not isinstance(center, str | os.PathLike):
        return Centers(np.full(model.exp_count, float(center)), "given")
    if options.center_file:
        point = read_point(options.center_file, model, options.max_bytes).values
        centers = Centers(binding_ratios(model, point), "solution")
    else:
        with context.clock.deferring_interrupts():
            centers = (_from_relaxation if center == "relaxation" else _from_pilot)(model, reach, context)
    ratios = np.round(np.clip(centers.ratios, reach.low, reach.high), tolerances.CENTER_DIGITS)
    limits = options.range or (-np.inf, np.inf)
    ratios = np.clip(np.clip(ratios, *limits), -tolerances.RATIO_LIMIT, tolerances.RATIO_LIMIT)
    return replace(centers, ratios=np.asarray(ratios + 0.0, dtype=float))


def _from_relaxation(model: Model, reach: Reach, context: Context) -> Centers:
    seconds = min(context.options.relaxation_time, _TIME_SHARE * context.clock.remaining)
    answer = _solve_true(model, Clock(seconds, context.clock))
    if answer.verdict is Verdict.OPTIMAL and answer.point is not None and answer.exp_duals is not None:
        return Centers(
            binding_ratios(model, answer.point, answer.exp_duals),
            "relaxation",
            weights=dual_weights(model, answer.point, answer.exp_duals),
            objective=model.value(answer.point),
            is_optimum=answer.is_solved and not model.has_integers,
        )
    cause = _FAILURES.get(answer.verdict, "could not be solved")
    if context.clock.interrupted:
        cause = "was interrupted"
    elif answer.verdict is Verdict.STOPPED:
        cause = f"was not solved within its budget of {seconds:.3g} s (--relaxation-time)"
    context.say(f"the continuous relaxation {cause}; going on without it, with centers from the bounds")
    is_known = (
        np.isfinite(reach.low)
        & np.isfinite(reach.high)
        & (reach.low > -tolerances.WINDOW_BLIND)
        & (reach.high < tolerances.WINDOW_BLIND)
    )
    middle = (np.where(is_known, reach.low, 0.0) + np.where(is_known, reach.high, 0.0)) / 2
    is_cheap = context.options.method == "auto" and not context.options.uses_tangents
    return Centers(middle, "bounds", tolerances.WINDOW_BLIND if is_cheap else tolerances.WINDOW)


def _from_pilot(model: Model, reach: Reach, context: Context) -> Centers:
    """Ye and Xie's Best Scale: the ratios at the best point of a short solve of log-scale."""
    options = context.options
    if options.pilot_center is None:
        start = _from_relaxation(model, reach, context)
    else:
        start = Centers(np.full(model.exp_count, options.pilot_center), "given")
    pilot = Options("log-scale", N=options.pilot_n or PILOT_N, max_size=options.max_size, max_n=options.max_n)
    plan = make_plan(pilot, reach, start.ranges(reach, pilot), start.for_schemes(model, pilot))
    solver = options.solver if options.solver in ("gurobi", "scip") else "auto"
    driver = SolverDriver(
        context.aside(), eligible(solver, ("clarabel", "scip"), model.has_integers, soc=True)
    )
    driver.load(minimising(approximate(model, plan, pilot)))
    seconds = min(options.pilot_time or PILOT_SECONDS, _TIME_SHARE * context.clock.remaining)
    point = driver.solve(Request(seconds, should_stop=lambda bound: context.clock.interrupted)).point
    if point is None:
        context.say(
            f"the pilot solve found no point within {seconds:.3g} s (--pilot-time); keeping its centers"
        )
        return start
    answer = _solve_true(fix_integers(model, point), Clock(seconds, context.clock))
    if answer.is_accurate and answer.point is not None:
        return Centers(binding_ratios(model, answer.point, answer.exp_duals), "best-scale")
    return Centers(binding_ratios(model, point[: model.width]), "best-scale")


def _solve_true(model: Model, clock: Clock) -> ConicSolution:
    answer = solve_continuous(minimising(model), clock, tolerances.DEFAULT_GAP, attempts=2)
    return ConicSolution(Verdict.STOPPED) if clock.expired and not answer.is_accurate else answer
