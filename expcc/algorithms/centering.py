"""Choose each exponential cone's center, and with it the range on which to be accurate."""

import os
from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.algorithms.backend import Backend, eligible
from expcc.algorithms.clock import Clock
from expcc.algorithms.continuous import Answer, solve_continuous
from expcc.algorithms.run import Run
from expcc.formats.solution import read_solution
from expcc.model import Model, Vector
from expcc.options import METHODS, PILOT_N, PILOT_SECONDS, Options
from expcc.passes.approximate import approximate
from expcc.passes.centers import binding_ratios, dual_weights
from expcc.passes.presolve import fix_integers
from expcc.passes.ranges import Ranges, Reach, assume_ranges, given_ranges, ranges_at_optimum
from expcc.passes.scaling import minimising
from expcc.passes.sizing import make_plan
from expcc.solvers.base import Request, Verdict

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


def choose_centers(model: Model, reach: Reach, run: Run) -> Centers:
    options, center = run.options, run.options.center
    if center is None and METHODS[options.method].centered:
        center = "relaxation"
    if center is None or (not model.exp_count and center in ("relaxation", "best-scale")):
        return Centers(np.zeros(model.exp_count), "none")
    if not isinstance(center, str | os.PathLike):
        return Centers(np.full(model.exp_count, float(center)), "given")
    if options.center_file:
        point = read_solution(options.center_file, model.width, options.max_bytes)
        centers = Centers(binding_ratios(model, point), "solution")
    else:
        with run.clock.deferring_interrupts():
            centers = (_from_relaxation if center == "relaxation" else _from_pilot)(model, reach, run)
    ratios = np.round(np.clip(centers.ratios, reach.low, reach.high), tolerances.CENTER_DIGITS)
    limits = options.range or (-np.inf, np.inf)
    ratios = np.clip(np.clip(ratios, *limits), -tolerances.RATIO_LIMIT, tolerances.RATIO_LIMIT)
    return replace(centers, ratios=np.asarray(ratios + 0.0, dtype=float))


def _from_relaxation(model: Model, reach: Reach, run: Run) -> Centers:
    seconds = min(run.options.relaxation_time, _TIME_SHARE * run.clock.remaining)
    answer = _solve_true(model, Clock(seconds, run.clock))
    if answer.verdict is Verdict.OPTIMAL and answer.point is not None and answer.exp_duals is not None:
        return Centers(
            binding_ratios(model, answer.point, answer.exp_duals),
            "relaxation",
            weights=dual_weights(model, answer.point, answer.exp_duals),
            objective=model.value(answer.point),
            is_optimum=answer.is_solved and not model.has_integers,
        )
    cause = _FAILURES.get(answer.verdict, "could not be solved")
    if run.clock.interrupted:
        cause = "was interrupted"
    elif answer.verdict is Verdict.STOPPED:
        cause = f"was not solved within its budget of {seconds:.3g} s (--relaxation-time)"
    run.say(f"the continuous relaxation {cause}; going on without it, with centers from the bounds")
    is_known = (
        np.isfinite(reach.low)
        & np.isfinite(reach.high)
        & (reach.low > -tolerances.WINDOW_BLIND)
        & (reach.high < tolerances.WINDOW_BLIND)
    )
    middle = (np.where(is_known, reach.low, 0.0) + np.where(is_known, reach.high, 0.0)) / 2
    is_cheap = run.options.method == "auto" and not run.options.uses_tangents
    return Centers(middle, "bounds", tolerances.WINDOW_BLIND if is_cheap else tolerances.WINDOW)


def _from_pilot(model: Model, reach: Reach, run: Run) -> Centers:
    """Ye and Xie's Best Scale: the ratios at the best point of a short solve of log-scale."""
    options = run.options
    if options.pilot_center is None:
        start = _from_relaxation(model, reach, run)
    else:
        start = Centers(np.full(model.exp_count, options.pilot_center), "given")
    pilot = Options("log-scale", N=options.pilot_n or PILOT_N, max_size=options.max_size, max_n=options.max_n)
    plan = make_plan(pilot, reach, start.ranges(reach, pilot), start.for_schemes(model, pilot))
    solver = options.solver if options.solver in ("gurobi", "scip") else "auto"
    backend = Backend(run.aside(), eligible(solver, ("clarabel", "scip"), model.has_integers, soc=True))
    backend.load(minimising(approximate(model, plan, pilot)))
    seconds = min(options.pilot_time or PILOT_SECONDS, _TIME_SHARE * run.clock.remaining)
    point = backend.solve(Request(seconds, should_stop=lambda bound: run.clock.interrupted)).point
    if point is None:
        run.say(f"the pilot solve found no point within {seconds:.3g} s (--pilot-time); keeping its centers")
        return start
    answer = _solve_true(fix_integers(model, point), Clock(seconds, run.clock))
    if answer.is_accurate and answer.point is not None:
        return Centers(binding_ratios(model, answer.point, answer.exp_duals), "best-scale")
    return Centers(binding_ratios(model, point[: model.width]), "best-scale")


def _solve_true(model: Model, clock: Clock) -> Answer:
    answer = solve_continuous(minimising(model), clock, tolerances.DEFAULT_GAP, attempts=2)
    return Answer(Verdict.STOPPED) if clock.expired and not answer.is_accurate else answer
