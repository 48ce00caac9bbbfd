"""Find what --center names: the relaxation's point, a pilot solve's, the user's, or one ratio."""

import os
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from expcc.analysis.ratios import binding_ratios
from expcc.analysis.units import Units
from expcc.compiler.lowering import approximate
from expcc.compiler.matrices import is_relaxed, without_matrices
from expcc.compiler.plan import make_plan
from expcc.compiler.relaxation import side_clock, solve_relaxation, subproblem
from expcc.compiler.requirements import Requirements
from expcc.compiler.scheme_sizing import CENTER_LIMIT
from expcc.continuous.solve import ConicSolution
from expcc.formats.solution import read_point
from expcc.model import Model, Vector
from expcc.options import PILOT_N, PILOT_SECONDS, Options
from expcc.preparation.subproblems import Subproblems
from expcc.rewrites.scaling import Scaling
from expcc.runtime.context import Context
from expcc.schemes import METHODS
from expcc.solvers import SOLVERS
from expcc.solvers.base import Request, Verdict
from expcc.solvers.driver import SolverDriver, eligible

_SMALL_Y, _RUNAWAY_X = 0.5, 1e6  # in natural units: a fraction that rounds to 0, and an x that it lets loose
_NOTHING = ConicSolution(Verdict.FAILED)


@dataclass(frozen=True)
class CenterSource:
    """A solution of the prepared model, or else one `ratio` for all cones. Reports give it this `name`."""

    name: str
    solution: ConicSolution = _NOTHING
    ratio: float = 0.0
    relaxation: ConicSolution = _NOTHING  # whose duals weigh the cones


def find_center_source(work: Subproblems, context: Context) -> CenterSource:
    """The source, with the relaxation if that is needed for the error budget, for cuts, or for the units."""
    options, source, model = context.options, _named(work, context), work.prepared.model
    if source.name == "relaxation":
        return replace(source, relaxation=source.solution)
    has_cones = model.exp_count or (len(model.soc) and options.target == "linear")
    is_wanted = options.gap is not None or options.center is None
    if has_cones and options.sizes_by_objective and is_wanted and source.name != "bounds":
        return replace(source, relaxation=solve_relaxation(work, context, "with one accuracy for all cones"))
    if is_relaxed(model, options).any() and source.name != "bounds":
        return replace(source, relaxation=solve_relaxation(work, context, "with no eigenvector cuts"))
    if options.method == "auto" and not model.exp_count and not work.prepared.is_tame:
        return replace(source, relaxation=solve_relaxation(work, context, None))
    return source


def _named(work: Subproblems, context: Context) -> CenterSource:
    options, center = context.options, context.options.center
    if center is None and METHODS[options.method].centered:
        center = "relaxation"
    if center is None or (not work.prepared.model.exp_count and center in ("relaxation", "best-scale")):
        return CenterSource("none")
    if not isinstance(center, str | os.PathLike):
        return CenterSource("given", ratio=float(center))
    if options.center_file:
        values = read_point(options.center_file, work.original, options.max_bytes).values
        if coordinates := work.original.coordinates:
            values = work.original.completed(coordinates.forth(values))
        return CenterSource("solution", ConicSolution(Verdict.STOPPED, work.prepared.exact.forth(values)))
    if options.pilot_center is not None:
        first = CenterSource("given", ratio=options.pilot_center)
    else:
        first = _from_relaxation(work, context)
    return first if center == "relaxation" else _best_scale(work, first, context)


def _from_relaxation(work: Subproblems, context: Context) -> CenterSource:
    prepared, solution = work.prepared, solve_relaxation(work, context, "with centers from the bounds")
    if solution.point is not None and _runs_to_the_face(prepared.model, prepared.sizes, solution.point):
        context.say("the continuous relaxation runs off toward y = 0; going on with centers from the bounds")
        return CenterSource("bounds")
    return CenterSource("bounds" if solution.point is None else "relaxation", solution)


def _runs_to_the_face(model: Model, sizes: Vector, point: Vector) -> bool:
    """Whether a small fraction for an integer y lets a cheap x grow, as it does at no integer point."""
    if not (is_switched := model.exp[1::3].has(model.integer)).any():
        return False
    x, y, _ = (model.exp(point) / Units.of(model, sizes).heads[0]).reshape(-1, 3).T
    return bool((is_switched & (y < _SMALL_Y) & (x > _RUNAWAY_X)).any())


def _best_scale(work: Subproblems, first: CenterSource, context: Context) -> CenterSource:
    """Ye and Xie's Best Scale: the best point of a short solve of log-scale, centered at `first`."""
    options, around, model = context.options, first.solution, work.prepared.model
    units = Units.of(model, work.prepared.sizes, around.point, around.prices(model))
    scaling = Scaling(model.minimising(), replace(units, objective=1.0))
    scaled, (x, y, _) = scaling.model, units.heads[0].reshape(-1, 3).T
    center = np.full(model.exp_count, first.ratio) - np.log(x / y) * (first.name == "given")
    if (seen := around.carried(scaling)).point is not None:
        center = binding_ratios(scaled, seen.point, seen.duals)
    center = np.clip(center, -CENTER_LIMIT, CENTER_LIMIT)
    pilot = Options("log-scale", N=options.pilot_n or PILOT_N, max_size=options.max_size, max_n=options.max_n)
    plan = make_plan(Requirements.on_ranges(pilot, center, center, center))
    solved = [] if seen.point is None else [seen]
    outer = without_matrices(scaled, np.ones(model.width), solved, replace(pilot, takes_matrices=False))
    named = options.solver in SOLVERS and SOLVERS[options.solver].soc == "quadratic"
    solvers = eligible(
        options.solver if named else "auto", ("clarabel", "scip"), model.has_integers, soc=True
    )
    with closing(SolverDriver(context.aside(), solvers)) as driver:
        driver.load(approximate(outer.rewrite.model, plan, pilot).model, units.objective)
        seconds = side_clock(context, options.pilot_time or PILOT_SECONDS).remaining
        point = driver.solve(Request(seconds, should_stop=lambda bound: context.clock.interrupted)).point
    if point is None:
        context.say(
            f"the pilot solve found no point within {seconds:.3g} s (--pilot-time); keeping its centers"
        )
        return first
    point = scaling.rewrite.back(point[: model.width])
    solution = subproblem(work, point)
    return CenterSource(
        "best-scale", solution if solution.is_accurate else ConicSolution(Verdict.STOPPED, point)
    )
