"""What a compile knows before a scheme is chosen: the units of its file, and where each cone binds."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box, propagate
from expcc.analysis.curves import Curves, find_curves, share_columns
from expcc.analysis.dependents import Dependents
from expcc.analysis.ranges import Ranges, Reach, find_reach, given_ranges
from expcc.analysis.units import Units
from expcc.compiler.aim import Sighting, take_aim
from expcc.compiler.centering import Centers, choose_centers
from expcc.compiler.file_units import LEAST_VARIABLE, Twins, file_units, objective_scale
from expcc.compiler.guide_point import GuidePoint, find_guide, side_clock, subproblem
from expcc.compiler.interpolation import Interpolation
from expcc.compiler.lines import Lines, replaced_by
from expcc.compiler.logic import face_sizes, pinned_ratios
from expcc.compiler.lowering import approximate
from expcc.compiler.sizing import Needs, Plan, make_plan
from expcc.continuous.solve import ConicSolution
from expcc.errors import LimitError
from expcc.model import Mask, Model, Vector
from expcc.options import Options
from expcc.preparation.chain import ANALYSED_BELOW, Recipe
from expcc.preparation.descent import descend
from expcc.preparation.first_point import PILOT_GAP, find_first_point, pilot_solve
from expcc.preparation.incumbent import Incumbent
from expcc.preparation.subproblems import Subproblems
from expcc.rewrites.base import Rewrite
from expcc.rewrites.negligible import without_negligible_terms
from expcc.rewrites.scaling import Scaling
from expcc.runtime.context import Context
from expcc.schemes import METHODS
from expcc.schemes.tangent import Grid
from expcc.solvers.base import Verdict

_OPEN_MARGIN = 256.0  # a compile with other options may find sizes that are off by this factor
_ROUNDED_SHARE = 1e-2  # of the accuracy: a term that moves a cone's z/y by less is rounded away
_POOR_POINT = 4.0  # times the size of the relaxation's objective
_LARGEST_PILOT = 40_000  # nonzeros of the coarse model


@dataclass(frozen=True)
class Structure:
    """What the exact reformulation did."""

    findings: tuple[str, ...]
    is_kept: Mask  # for each exponential cone before it
    whole: Reach | None = None  # of those cones, in the user's ratios

    @property
    def before(self) -> Reach | None:
        """Of the kept cones."""
        return self.whole and Reach(*(values[self.is_kept] for values in astuple(self.whole)))

    def stated(self, ranges: Ranges) -> Ranges:
        """With the cones that were rewritten. One that was merged is only as good as the one that stayed."""
        if self.whole is None:
            return ranges
        limit, is_proven = tolerances.RATIO_LIMIT, np.full(len(self.is_kept), ranges.proven.all())
        low, high = (
            np.where(is_proven, np.clip(end, -limit, limit), np.nan)
            for end in (self.whole.low, self.whole.high)
        )
        low[self.is_kept], high[self.is_kept], is_proven[self.is_kept] = (
            ranges.low,
            ranges.high,
            ranges.proven,
        )
        return Ranges(low, high, is_proven, is_proven)


@dataclass(frozen=True)
class Planner:
    """`model` is the prepared one in the units of its file. Ratios count from each cone's natural one, `origins`."""

    work: Subproblems
    exact: Rewrite  # from the original
    structure: Structure
    columns: Vector  # the variables' units here, against the user's
    sizes: Vector  # the variables' natural sizes here
    scale: float  # of the file's objective
    origins: Vector
    box: Box
    reach: Reach
    centers: Centers
    sightings: tuple[Sighting, ...]  # of the relaxation, and then of a first integer point
    is_rounded: bool  # negligible terms were left out, which is right only for the points that matter

    @property
    def model(self) -> Model:
        return self.exact.model

    @property
    def best_point(self) -> Vector:
        """Of the original: a verified point, or else a solved one, or else one within the bounds."""
        if self.work.incumbent.point is not None:
            return self.work.incumbent.point
        inside = np.clip(0.0, self.box.lower, self.box.upper)
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                self.exact.back(self.sightings[-1].point if self.sightings else inside),
                posinf=0.0,
                neginf=0.0,
            )

    @cached_property
    def is_left_open(self) -> Mask:
        """The original's variables that a file may leave at 0: those that only spell a function, or are tiny."""
        original, model = self.work.original, self.model
        is_open = (self.columns * self.sizes < _OPEN_MARGIN * LEAST_VARIABLE) | (model.lower == model.upper)
        plain = self.work.prepared.plain
        for curves in (
            find_curves(plain, propagate(plain), nested=True) if plain.nonzeros < ANALYSED_BELOW else ()
        ):
            is_open[share_columns(curves)] = True
        tidy = self.work.incumbent.dependents
        is_open[tidy.shares] = True
        return is_open[: original.width] & ~original.integer & (tidy.model.lower < tidy.model.upper)

    @cached_property
    def twins(self) -> Twins:
        columns = np.flatnonzero(self.columns[: self.model.original] != 1)
        is_tied = self.columns[columns] >= LEAST_VARIABLE
        if (
            not is_tied.all() and self.work.prepared.recipe.structure
        ):  # only what `check` can fill in is left out
            is_tied |= ~self._is_filled_in[columns]
        else:
            is_tied[:] = True
        return Twins(columns, self.columns[columns], is_tied, self.scale)

    @property
    def _is_filled_in(self) -> Mask:
        original = self.work.original
        if original.expressions:
            return np.isin(np.arange(original.width), original.expressions.defined)
        return Dependents(self.work.incumbent.dependents.model, among=self.is_left_open).is_output

    @cached_property
    def face_sizes(self) -> Vector:
        """A cone that got its face from the perspective has its argument at 0 there."""
        before = self.structure.before
        return np.where(before.touches_face if before else True, face_sizes(self.model, self.box), 0.0)

    @cached_property
    def curves(self) -> list[Curves]:
        return find_curves(self.model, self.box) if self.model.nonzeros < ANALYSED_BELOW else []

    @cached_property
    def _pins(self) -> Grid:
        return pinned_ratios(self.model, self.box)

    def pins(self, options: Options) -> Grid:
        return Grid.empty() if options.chosen_side == "outer" else self._pins

    def ranges(self, options: Options) -> Ranges:
        if options.range:
            return given_ranges(self.reach, options.range[0] - self.origins, options.range[1] - self.origins)
        return self.centers.ranges(self.reach, options, self.sightings[-1].ratios if self.sightings else None)

    def stated_ranges(self, options: Options) -> Ranges:
        """Those that a compile reports. Only lines for whole curves change them."""
        return self.plan(options)[0] if options.method == "auto" and self.curves else self.ranges(options)

    def plan(self, options: Options) -> tuple[Ranges, Plan]:
        model, ranges = self.model, self.ranges(options)
        lines = self._interpolated(options)
        is_lined = replaced_by(lines, model.exp_count)
        aim = take_aim(options, model.exp_count, tuple(seen.without(is_lined) for seen in self.sightings))
        curves = self.curves if options.method == "auto" and options.target != "soc" else []
        is_x_constant = model.exp.lengths[0::3] == 0
        needs = Needs(
            aim, self.pins(options), self.face_sizes, is_x_constant, model.has_integers, curves, lines
        )
        plan = make_plan(options, self.reach, ranges, self.centers.ratios, needs)
        for part in () if options.range else plan.planes.lines:
            ranges = self._with_span(ranges, part)
        return ranges, plan

    def _interpolated(self, options: Options) -> list[Lines]:
        model, narrow = self.model, self.work.prepared.box
        if (
            options.method != "auto"
            or not self.work.prepared.recipe.structure
            or options.range
            or not self.curves
            or self.box.is_empty
        ):
            return []
        narrow = self.box if narrow.is_empty else narrow.in_units(self.columns)
        takes_secants = model.has_integers and options.target != "soc"
        curves = find_curves(model, self.box, nested=True) if takes_secants else []
        return Interpolation(model, self.box, narrow, self.sizes, options.chosen_side == "inner").lines(
            curves
        )

    def _with_span(self, ranges: Ranges, lines: Lines) -> Ranges:
        """The cones of these lines have their whole reach, or else what the lines span."""
        limit, cones = tolerances.RATIO_LIMIT, lines.curves.cones
        low, high, low_proven, high_proven = (np.array(values) for values in astuple(ranges)[:4])
        low[cones], high[cones] = (
            np.clip(end[cones], -limit, limit) for end in (self.reach.low, self.reach.high)
        )
        is_cut = np.isfinite(lines.span).any(axis=0)
        ends = np.clip(self.box.interval(lines.curves.argument), *lines.span)
        first, second = (
            np.clip(np.nan_to_num(lines.curves.ratios(end)), -limit, limit)[is_cut] for end in ends
        )
        low[cones[is_cut]], high[cones[is_cut]] = np.minimum(first, second), np.maximum(first, second)
        low_proven[cones] = high_proven[cones] = ~is_cut[:, None]
        return replace(ranges, low=low, high=high, low_proven=low_proven, high_proven=high_proven)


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


def _improved(work: Subproblems, relaxed: Sighting, columns: Vector) -> "_FirstPoint | None":
    """A better point, if the pilot's is missing or so far above the relaxation that it says little of the units."""
    known, before = work.incumbent, work.incumbent.value
    if known.size <= _POOR_POINT * relaxed.size:
        return None
    find_first_point(work, relaxed.point * columns / work.prepared.scaling.columns, dives=False)
    descend(work)
    if known.point is None or known.value == before:
        return None
    solution = subproblem(work, work.prepared.exact.forth(known.point))
    return None if solution.point is None else _FirstPoint(solution, True, None)


@dataclass(frozen=True)
class _FirstPoint:
    solution: ConicSolution  # of the prepared model
    is_feasible: bool
    bound: float | None  # of a search that was cut short


def _planner(work: Subproblems, guide: GuidePoint, first: _FirstPoint | None, context: Context) -> Planner:
    prepared = work.prepared
    model, sizes = prepared.model, prepared.sizes
    known = [first.solution] if first and first.is_feasible else []
    units, size = _natural_units(work, [guide.solution, guide.relaxation, *known])
    scale = objective_scale(model, units.columns, size)
    if prepared.is_tame:
        scaling = Scaling(model, Units(sizes, np.ones(len(model.rows)), units.heads, 1.0))
    else:
        scaling = Scaling(model, file_units(model, units, METHODS[context.options.method].centered))
    exact, heads = prepared.exact.followed_by(scaling.rewrite), scaling.units.heads[0]
    rounded = exact.model
    if prepared.recipe.structure and not (prepared.is_tame or prepared.box.is_empty):
        error = min(tolerances.FEASIBILITY, _ROUNDED_SHARE * context.options.accuracy)
        is_inner = context.options.chosen_side == "inner"
        rounded = without_negligible_terms(
            exact.model, prepared.box.in_units(scaling.columns), error, is_inner
        )
    is_rounded, exact = rounded is not exact.model, exact.followed_by(rounded)
    origins, box = np.log(heads[0::3] / heads[1::3]), propagate(exact.model)
    reach, structure = (
        find_reach(exact.model, box),
        Structure(prepared.findings, prepared.is_kept, prepared.reach),
    )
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
    columns = scaling.columns
    return Planner(
        work,
        exact,
        structure,
        columns,
        units.columns / columns,
        scale,
        origins,
        box,
        reach,
        centers,
        tuple(sightings),
        is_rounded,
    )


def _natural_units(work: Subproblems, solutions: list[ConicSolution]) -> tuple[Units, float]:
    """Those of the solved points, of which the last is nearest to the optimum; and the size of the objective's terms."""
    model, sizes = work.prepared.model, work.prepared.sizes
    if work.prepared.is_tame:
        return Units(sizes, np.zeros(0), tuple(np.ones(len(cones.body)) for cones in model.cones), 1.0), 1.0
    solved = [(solution, solution.point) for solution in solutions if solution.point is not None]
    if not solved:
        units = Units.of(model, sizes)
        return units, float(abs(model.cost) @ units.columns) + abs(model.offset)
    best, point = solved[-1]
    is_zero = abs(model.value(point)) <= best.zero
    largest = np.max([abs(point) for _, point in solved], axis=0)
    units = Units.of(model, np.maximum(sizes, largest), point, None if is_zero else best.prices(model))
    return units, float(abs(model.cost) @ (units.columns if is_zero else abs(point))) + abs(model.offset)


def _pilot(planner: Planner, context: Context) -> _FirstPoint | None:
    """From a short solve of a coarse linear file. A big-M model's relaxation can be far from its optimum.

    Where no cone is left to be sized, any point will do, and none is worth a polygon for each norm.
    If the time runs out, the point is void.
    """
    options, clock = Options(target="linear", gap=PILOT_GAP, max_size=_LARGEST_PILOT), side_clock(context)
    work, model, relaxed = planner.work, planner.model, planner.sightings[0]
    if model.nonzeros > _LARGEST_PILOT or (
        len(model.soc) and not model.exp_count and context.options.target != "linear"
    ):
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
    solution, bound = (
        subproblem(work, point),
        None if outcome.verdict is Verdict.OPTIMAL else model.sign * outcome.bound,
    )
    if solution.verdict is Verdict.OPTIMAL and solution.point is not None:
        return _FirstPoint(solution, True, bound)
    return _FirstPoint(ConicSolution(Verdict.STOPPED, point), False, bound)
