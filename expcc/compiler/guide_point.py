"""The point that a compile is made accurate around: the relaxation's, a pilot solve's or the user's."""

import os
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from expcc.analysis.bounds import propagate
from expcc.analysis.ranges import find_reach, given_ranges
from expcc.analysis.ratios import binding_ratios
from expcc.analysis.units import Units
from expcc.compiler.lowering import approximate
from expcc.compiler.sizing import CENTER_LIMIT, make_plan
from expcc.continuous.solve import ConicSolution
from expcc.formats.solution import read_point
from expcc.model import Model, Vector
from expcc.options import PILOT_N, PILOT_SECONDS, Options
from expcc.preparation.subproblems import Subproblems
from expcc.rewrites.scaling import Scaling, minimising
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.schemes import METHODS
from expcc.solvers.base import Request, Verdict
from expcc.solvers.driver import SolverDriver, eligible

_TIME_SHARE = 0.5  # of a solve's time limit
# About what Clarabel takes on a model with little fill-in, for each row or cone entry and for each nonzero.
_SECONDS_PER_ENTRY, _SECONDS_PER_NONZERO = 4e-5, 2e-6
_SMALL_Y, _RUNAWAY_X = 0.5, 1e6  # in their natural units
_FAILURES = {Verdict.INFEASIBLE: "looks infeasible", Verdict.UNBOUNDED: "looks unbounded"}
_NOTHING = ConicSolution(Verdict.FAILED)


@dataclass(frozen=True)
class GuidePoint:
    """A point and where it came from, or else one `ratio` for all cones."""

    source: str
    solution: ConicSolution = _NOTHING
    ratio: float = 0.0
    relaxation: ConicSolution = _NOTHING  # whose duals weigh the cones


def find_guide(work: Subproblems, context: Context) -> GuidePoint:
    """The solutions are of the prepared model, in the user's units."""
    options, guide, model = context.options, _center(work, context), work.prepared.model
    if guide.source == "relaxation":
        return replace(guide, relaxation=guide.solution)
    has_cones = model.exp_count or (len(model.soc) and options.target == "linear")
    is_wanted = options.gap is not None or options.center is None
    if has_cones and options.sizes_by_objective and is_wanted and guide.source != "bounds":
        return replace(guide, relaxation=_relaxation(work, context, "with one accuracy for all cones"))
    if options.method == "auto" and not model.exp_count and not work.prepared.is_tame:  # for the units alone
        return replace(guide, relaxation=_relaxation(work, context, None))
    return guide


def _center(work: Subproblems, context: Context) -> GuidePoint:
    options, center = context.options, context.options.center
    if center is None and METHODS[options.method].centered:
        center = "relaxation"
    if center is None or (not work.prepared.model.exp_count and center in ("relaxation", "best-scale")):
        return GuidePoint("none")
    if not isinstance(center, str | os.PathLike):
        return GuidePoint("given", ratio=float(center))
    if options.center_file:
        values = read_point(options.center_file, work.original, options.max_bytes).values
        return GuidePoint("solution", ConicSolution(Verdict.STOPPED, work.prepared.exact.forth(values)))
    if options.pilot_center is not None:
        first = GuidePoint("given", ratio=options.pilot_center)
    else:
        first = _from_relaxation(work, context)
    return first if center == "relaxation" else _from_pilot(work, first, context)


def side_clock(context: Context) -> Clock:
    """For one of the solves that guide a compile."""
    return Clock(min(context.options.relaxation_time, _TIME_SHARE * context.clock.remaining), context.clock)


def is_affordable(model: Model, clock: Clock) -> bool:
    """A model that is too large for the time, whatever its structure, is not tried."""
    entries = sum(len(body) for body in model.bodies)
    return (
        _SECONDS_PER_ENTRY * entries + _SECONDS_PER_NONZERO * model.nonzeros <= clock.deadline - clock.started
    )


def _from_relaxation(work: Subproblems, context: Context) -> GuidePoint:
    solution = _relaxation(work, context, "with centers from the bounds")
    if solution.point is not None and _runs_to_the_face(
        work.prepared.model, work.prepared.sizes, solution.point
    ):
        context.say("the continuous relaxation runs off toward y = 0; going on with centers from the bounds")
        return GuidePoint("bounds")
    return GuidePoint("bounds" if solution.point is None else "relaxation", solution)


def _runs_to_the_face(model: Model, sizes: Vector, point: Vector) -> bool:
    """Where y is an integer and x is cheap, a small fraction for y lets x grow as no integer point does."""
    if not (is_switched := model.exp[1::3].has(model.integer)).any():
        return False
    x, y, _ = (model.exp(point) / Units.of(model, sizes).heads[0]).reshape(-1, 3).T
    return bool((is_switched & (y < _SMALL_Y) & (x > _RUNAWAY_X)).any())


def _relaxation(work: Subproblems, context: Context, instead: str | None) -> ConicSolution:
    """If it fails, a note says what is done `instead`."""
    clock = side_clock(context)
    budget = f"its budget of {clock.deadline - clock.started:.3g} s (--relaxation-time)"
    cause, verdict = f"is too large to be solved within {budget}", Verdict.FAILED
    if is_affordable(work.prepared.model, clock):
        solution = work.relax(clock)
        if clock.expired and not solution.is_accurate:
            solution = ConicSolution(Verdict.STOPPED)
        if solution.point is not None and not work.model.has_integers and not work.offer(solution):
            work.offer_unsolved(solution.point, solution.balance)
        if solution.verdict is Verdict.OPTIMAL and solution.point is not None:
            return solution.carried(work.prepared.scaling, back=True)
        cause, verdict = _FAILURES.get(solution.verdict, "could not be solved"), solution.verdict
        if context.clock.interrupted:
            cause = "was interrupted"
        elif solution.verdict is Verdict.STOPPED:
            cause = f"was not solved within {budget}"
    if instead is None:
        return ConicSolution(verdict)
    note = f"the continuous relaxation {cause}; going on without it, {instead}"
    if context.options.sizes_by_objective and cause not in _FAILURES.values():
        note = f"warning: {note}, so the error in the objective is not known"
    context.say(note)
    return ConicSolution(verdict)


def _from_pilot(work: Subproblems, first: GuidePoint, context: Context) -> GuidePoint:
    """Ye and Xie's Best Scale: the best point of a short solve of log-scale."""
    options, around = context.options, first.solution
    model = work.prepared.model
    units = Units.of(model, work.prepared.sizes, around.point, around.prices(model))
    scaling = Scaling(minimising(model), replace(units, objective=1.0))
    scaled, (x, y, _) = scaling.model, units.heads[0].reshape(-1, 3).T
    center = np.full(model.exp_count, first.ratio) - np.log(x / y) * (first.source == "given")
    if around.point is not None:
        center = binding_ratios(
            scaled, scaling.rewrite.forth(around.point), around.duals and scaling.duals_forth(around.duals)
        )
    pilot = Options("log-scale", N=options.pilot_n or PILOT_N, max_size=options.max_size, max_n=options.max_n)
    reach, center = find_reach(scaled, propagate(scaled)), np.clip(center, -CENTER_LIMIT, CENTER_LIMIT)
    plan = make_plan(pilot, reach, given_ranges(reach, center, center), center)
    solver = options.solver if options.solver in ("gurobi", "scip") else "auto"
    driver = SolverDriver(
        context.aside(), eligible(solver, ("clarabel", "scip"), model.has_integers, soc=True)
    )
    driver.load(approximate(scaled, plan, pilot).model, units.objective)
    seconds = min(options.pilot_time or PILOT_SECONDS, _TIME_SHARE * context.clock.remaining)
    with closing(driver):
        point = driver.solve(Request(seconds, should_stop=lambda bound: context.clock.interrupted)).point
    if point is None:
        context.say(
            f"the pilot solve found no point within {seconds:.3g} s (--pilot-time); keeping its centers"
        )
        return first
    point = scaling.rewrite.back(point[: model.width])
    solution = subproblem(work, point)
    return GuidePoint(
        "best-scale", solution if solution.is_accurate else ConicSolution(Verdict.STOPPED, point)
    )


def subproblem(work: Subproblems, point: Vector) -> ConicSolution:
    """The true optimum at this point's integers. Both are of the prepared model, in the user's units."""
    scaling = work.prepared.scaling
    return work.solve_subproblem(point / scaling.columns).carried(scaling, back=True)
