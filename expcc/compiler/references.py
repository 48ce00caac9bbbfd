"""Find the points that a file is made accurate around: the relaxation's, and a first integer point."""

import math
from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.compiler.center_source import find_center_source
from expcc.compiler.centering import Centers
from expcc.compiler.lowering import approximate
from expcc.compiler.matrices import is_relaxed
from expcc.compiler.pilot import PILOT_GAP, pilot_solve
from expcc.compiler.planner import FirstPoint, Planner
from expcc.compiler.relaxation import side_clock, subproblem
from expcc.continuous.solve import ConicSolution
from expcc.errors import LimitError
from expcc.model import Model
from expcc.options import Options
from expcc.preparation.chain import Recipe
from expcc.preparation.heuristics import find_first_point
from expcc.preparation.incumbent import Incumbent
from expcc.preparation.refutation import descend
from expcc.preparation.subproblems import Subproblems
from expcc.runtime.context import Context
from expcc.solvers.base import Verdict

_POOR_POINT = 4.0  # times the relaxation's objective: a point this far above would missize the error budget
_LARGEST_PILOT = 40_000  # nonzeros of the coarse model, so that its solve stays a small part of a compile


def make_planner(model: Model, context: Context, rewrites: bool = True) -> Planner:
    """The planner of a model's file, with its references. Without `rewrites`, no structure is used.

    If a reference shows that the model was prepared in the wrong units, all is done again, and only the notes
    of the last time are told.
    """
    options = context.options
    is_auto = options.method == "auto" and rewrites
    recipe = Recipe(
        True, is_auto, faint_cones=is_auto, keeps_cones=True, keeps_shares=options.chosen_side == "inner"
    )
    work = Subproblems(Incumbent(model, tolerances.DEFAULT_GAP), recipe, context.clock)
    while True:
        said: list[str] = []
        with context.clock.deferring_interrupts():
            planner = _with_references(work, replace(context, notes=said, on_note=lambda note: None))
        if not work.is_outdated or context.clock.expired:
            context.say(*said)
            return planner
        work.prepare_again()


def _with_references(work: Subproblems, context: Context) -> Planner:
    options, source = context.options, find_center_source(work, context)
    planner = Planner(work, options, source)
    # A given --eps needs an integer point only for the units, and to be sure that the file has one.
    is_sized = options.N is None and (options.eps is None or options.gap is not None)
    is_wanted = options.method == "auto" or is_sized or (options.N is None and options.chosen_side != "outer")
    if not (work.original.has_integers and planner.references and is_wanted):
        return planner
    if planner.model.nonzeros > _LARGEST_PILOT:
        return planner
    first = _from_a_pilot(planner, context)
    first = _from_heuristics(planner) or first
    is_telling = first and not (first.is_feasible and _is_noise(planner))
    return Planner(work, options, source, first) if is_telling else planner


def _is_noise(planner: Planner) -> bool:
    """Whether the best point's value is 0 but for noise, as a singular design's least eigenvalue is."""
    known = planner.work.incumbent
    return not known.is_zero and known.size < tolerances.SOLVER_TOLERANCE * planner.references[0].own_size


def _from_a_pilot(planner: Planner, context: Context) -> FirstPoint | None:
    """The point of a short solve of a coarse linear file: a big-M model's relaxation can be far from it.

    Where no cone is left to be sized, any point will do. It is worth a polygon for each norm only if the
    relaxation has suggested odd units. If the time runs out, the point is void.
    """
    options, clock = Options(target="linear", gap=PILOT_GAP, max_size=_LARGEST_PILOT), side_clock(context)
    model, centers = planner.model, Centers(planner.references[0].ratios, "relaxation")
    is_sized = model.exp_count or not len(model.soc) or context.options.target == "linear"
    if not (is_sized or planner.has_odd_units or is_relaxed(model, context.options).any()):
        return None
    try:
        plan = planner.around(centers, planner.references).plan(options)[1]
        coarse = planner.outer_matrices(options).rewrite.then(lambda each: approximate(each, plan, options))
    except LimitError:
        return None
    sizes = np.append(planner.sizes, np.ones(coarse.model.width - model.width))
    outcome = pilot_solve(coarse.model, sizes, clock, improves=model.exp_count > 0)
    if clock.expired:
        context.say(
            "the search for a first integer point ran out of time (--relaxation-time); going on without it"
        )
    if clock.expired or outcome.point is None:
        return None
    point = coarse.back(outcome.point) * planner.columns
    solution = subproblem(planner.work, point)
    is_cut_short = outcome.verdict is not Verdict.OPTIMAL and math.isfinite(outcome.bound)
    bound = model.sign * outcome.bound if is_cut_short else None
    if solution.verdict is Verdict.OPTIMAL and solution.point is not None:
        return FirstPoint(solution, True, bound)
    return FirstPoint(ConicSolution(Verdict.STOPPED, point), False, bound)


def _from_heuristics(planner: Planner) -> FirstPoint | None:
    """A better point, if the pilot's is missing, or too far above the relaxation to tell the units."""
    work, relaxed = planner.work, planner.references[0]
    known, before = work.incumbent, work.incumbent.value
    if known.size <= _POOR_POINT * relaxed.size and not _is_noise(planner):
        return None
    find_first_point(work, relaxed.point * planner.columns / work.prepared.scaling.columns)
    descend(work)
    if known.point is None or known.value == before:
        return None
    solution = subproblem(work, work.prepared.exact.forth(known.point))
    return None if solution.point is None else FirstPoint(solution, True)
