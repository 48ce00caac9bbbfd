"""Look at a model before it is compiled: at its relaxation, and at a first integer point."""

from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.ranges import find_reach
from expcc.analysis.units import Units
from expcc.compiler.aim import Sighting
from expcc.compiler.centering import Centers, choose_centers
from expcc.compiler.file_units import file_units, objective_scale
from expcc.compiler.guide_point import GuidePoint, find_guide, side_clock, subproblem
from expcc.compiler.lowering import approximate
from expcc.compiler.planner import Planner, Structure
from expcc.continuous.solve import ConicSolution
from expcc.errors import LimitError
from expcc.model import Model, Vector
from expcc.options import Options
from expcc.preparation.chain import Recipe
from expcc.preparation.first_point import PILOT_GAP, find_first_point, pilot_solve
from expcc.preparation.incumbent import Incumbent
from expcc.preparation.refutation import descend
from expcc.preparation.subproblems import Subproblems
from expcc.rewrites.negligible import without_negligible_terms
from expcc.rewrites.poles import with_held_faces
from expcc.rewrites.scaling import Scaling
from expcc.runtime.context import Context
from expcc.schemes import METHODS
from expcc.solvers.base import Verdict

_POOR_POINT = 4.0  # times the size of the relaxation's objective
_ODD_UNIT = 2.0**-12  # of a variable
_LARGEST_PILOT = 40_000  # nonzeros of the coarse model


@dataclass(frozen=True)
class _FirstPoint:
    solution: ConicSolution  # of the prepared model
    is_feasible: bool
    bound: float | None  # of a search that was cut short


def make_planner(model: Model, context: Context, rewrites: bool = True) -> Planner:
    """Prepare the model, and look at its relaxation and at a first integer point. These may narrow it.

    Without `rewrites`, no structure is used.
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
            planner = _looked_at(work, replace(context, notes=said, on_note=lambda note: None))
        if not work.is_outdated or context.clock.expired:
            context.say(*said)
            return planner
        work.prepare_again()


def _looked_at(work: Subproblems, context: Context) -> Planner:
    options, guide = context.options, find_guide(work, context)
    planner = _planner(work, guide, None, context)
    # A given --eps needs an integer point only for the units, and to be sure that the file has one.
    is_sized = options.N is None and (options.eps is None or options.gap is not None)
    is_wanted = options.method == "auto" or is_sized or (options.N is None and options.chosen_side != "outer")
    if not (work.original.has_integers and planner.sightings and is_wanted):
        return planner
    first = _pilot(planner, context)
    if planner.model.nonzeros <= _LARGEST_PILOT:
        first = _improved(work, planner.sightings[0], planner.columns) or first
    return _planner(work, guide, first, context) if first else planner


def _improved(work: Subproblems, relaxed: Sighting, columns: Vector) -> _FirstPoint | None:
    """A better point, if the pilot's is missing, or too far above the relaxation to tell the units."""
    known, before = work.incumbent, work.incumbent.value
    if known.size <= _POOR_POINT * relaxed.size:
        return None
    find_first_point(work, relaxed.point * columns / work.prepared.scaling.columns, dives=False)
    descend(work)
    if known.point is None or known.value == before:
        return None
    solution = subproblem(work, work.prepared.exact.forth(known.point))
    return None if solution.point is None else _FirstPoint(solution, True, None)


def _planner(work: Subproblems, guide: GuidePoint, first: _FirstPoint | None, context: Context) -> Planner:
    prepared = work.prepared
    model, sizes = prepared.model, prepared.sizes
    known = [first.solution] if first and first.is_feasible else []
    units, size = _natural_units(work, [guide.solution, guide.relaxation, *known])
    if prepared.is_tame:
        scaling = Scaling(model, Units(sizes, np.ones(len(model.rows)), units.heads, 1.0))
    else:
        scaling = Scaling(model, file_units(model, units, METHODS[context.options.method].centered))
    exact, heads = prepared.exact.followed_by(scaling.rewrite), scaling.units.heads[0]
    rounded = exact.model
    if prepared.recipe.structure and not (prepared.is_tame or prepared.box.is_empty):
        options, narrow = context.options, prepared.box.in_units(scaling.columns)
        rounded = without_negligible_terms(
            exact.model, narrow, options.accuracy, options.chosen_side == "inner"
        )
    on_faces, box = with_held_faces(rounded)
    is_rounded, exact = rounded is not exact.model, exact.followed_by(on_faces)
    origins, reach = np.log(heads[0::3] / heads[1::3]), find_reach(exact.model, box)
    structure = Structure(prepared.findings, prepared.is_kept, prepared.reach)
    if before := structure.before:  # with whole integers, a perspective is the cone that it was, or 0
        is_new = reach.touches_face & ~before.touches_face
        low, high = (
            np.where(is_new, old - origins, new)
            for old, new in ((before.low, reach.low), (before.high, reach.high))
        )
        reach = replace(reach, low=low, high=high)
    centers = choose_centers(
        exact.model, reach, origins, replace(guide, solution=guide.solution.carried(scaling)), context
    )
    sightings = []
    if guide.relaxation.point is not None:
        sightings.append(Sighting.of(exact.model, guide.relaxation.carried(scaling), not model.has_integers))
    if first:
        seen = Sighting.of(exact.model, first.solution.carried(scaling), first.is_feasible)
        sightings.append(seen if first.bound is None else seen.short_of(first.bound))
    if context.options.chosen_side == "inner" and guide.source == "relaxation":
        centers = centers.above_the_noise(exact.model, reach, sightings[-1].ratios if sightings else None)
    return Planner(
        work=work,
        exact=exact,
        structure=structure,
        columns=scaling.columns,
        sizes=units.columns / scaling.columns,
        scale=objective_scale(model, units.columns, size, scaling.columns),
        origins=origins,
        box=box,
        reach=reach,
        centers=centers,
        sightings=tuple(sightings),
        looks_infeasible=box.is_empty
        or Verdict.INFEASIBLE in (guide.solution.verdict, guide.relaxation.verdict),
        is_rounded=is_rounded,
    )


def _natural_units(work: Subproblems, solutions: list[ConicSolution]) -> tuple[Units, float]:
    """Those of the solved points, of which the last is the best; and the size of the objective's terms."""
    model, sizes = work.prepared.model, work.prepared.sizes
    if work.prepared.is_tame:
        return Units(sizes, np.zeros(0), tuple(np.ones(len(cones.body)) for cones in model.cones), 1.0), 1.0
    solved = [(solution, solution.point) for solution in solutions if solution.point is not None]
    if not solved:
        units = Units.of(model, sizes)
        return units, float(abs(model.cost) @ units.columns) + abs(model.offset)
    best, point = solved[-1]
    is_zero = abs(model.value(point)) <= best.zero or work.incumbent.is_zero
    if model.has_integers and work.incumbent.point is None:  # a big-M model's relaxation is often just 0
        is_zero |= bool(abs(model.cost) @ (abs(point) - tolerances.ZERO_SHARE * sizes) <= 0)
    largest = np.max([abs(point) for _, point in solved], axis=0)
    units = Units.of(model, np.maximum(sizes, largest), point, None if is_zero else best.prices(model))
    return units, float(abs(model.cost) @ (units.columns if is_zero else abs(point))) + abs(model.offset)


def _pilot(planner: Planner, context: Context) -> _FirstPoint | None:
    """From a short solve of a coarse linear file. A big-M model's relaxation can be far from its optimum.

    Where no cone is left to be sized, any point will do. It is worth a polygon for each norm only if the
    relaxation has suggested odd units. If the time runs out, the point is void.
    """
    options, clock = Options(target="linear", gap=PILOT_GAP, max_size=_LARGEST_PILOT), side_clock(context)
    work, model, relaxed = planner.work, planner.model, planner.sightings[0]
    is_sized = model.exp_count or not len(model.soc) or context.options.target == "linear"
    is_odd = planner.scale != 1 or (planner.sizes * planner.columns).min(initial=1.0) < _ODD_UNIT
    if model.nonzeros > _LARGEST_PILOT or not (is_sized or is_odd):
        return None
    around = replace(planner, centers=Centers(relaxed.ratios, "relaxation"))
    try:
        coarse = approximate(model, around.plan(options)[1], options)
    except LimitError:
        return None
    sizes = np.append(planner.sizes, np.ones(coarse.model.width - model.width))
    outcome = pilot_solve(coarse.model, sizes, clock, improves=model.exp_count > 0)
    if clock.expired:
        context.say(
            "the search for a first integer point ran out of time (--relaxation-time); going on without it"
        )
        return None
    if outcome.point is None:
        return None
    point = coarse.back(outcome.point) * planner.columns
    solution = subproblem(work, point)
    bound = None if outcome.verdict is Verdict.OPTIMAL else model.sign * outcome.bound
    if solution.verdict is Verdict.OPTIMAL and solution.point is not None:
        return _FirstPoint(solution, True, bound)
    return _FirstPoint(ConicSolution(Verdict.STOPPED, point), False, bound)
